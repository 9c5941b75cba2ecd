"""Test whether an array's channels are wired as its layout says.

A fault bends every path's snapshot alike. On a small array some false direction fits the bent
snapshot fairly well, so the misfit alone says little. But undoing the true fault fits better, and
in the direction that the envelope comes from.
"""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from massloc_ros.core.coded.direction.distortion import CLEAR_RATIO
from massloc_ros.core.coded.direction.fit import Snapshots, highest_lobes
from massloc_ros.core.coded.direction.interference import Interference
from massloc_ros.core.coded.direction.lobes import CARRIER_DEGREES, envelope_cost, envelope_penalty
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.phasors import energy, inner, power
from massloc_ros.core.coded.window import Window
from massloc_ros.core.layout import Layout, cis
from massloc_ros.core.measurements import Misfit
from massloc_ros.core.types import Bools, Floats

SAMPLE_RATES_HZ = (16000.0, 48000.0, 96000.0)  # a skew at 44.1 kHz is near enough to 48's
PATHS_PER_LOOK = 4
SNAPSHOTS = 24  # that are judged together
LONGEST_PAUSE_HOPS = 40  # between looks; it grows from one, so that a fault precedes any pose
PHASE_SIGMA_RAD = np.radians(8)  # of good microphones; no hypothesis earns by fitting better
SHARED_ERROR = 0.2  # the correlation of paths' misfits, which the same microphones give them all
SKEWED_ODDS = math.log(40)  # of the likeliest fault against none
CLEARED_ODDS = math.log(4)  # a fault that was found stands down to these
LARGER_GROUP_COST = 5.0  # on a small array several skews fit alike, and that of neighbours is usual
FEWEST_MICROPHONES = 12  # with fewer, some direction fits any order of the channels nearly
SCRAMBLED_RAD = np.radians(35)  # rms; poor microphones leave 25 degrees, 16 shuffled ones about 45


class _Seen(NamedTuple):
    """What one snapshot says. A cost (hypotheses,) is minus a log-likelihood."""

    path: int
    variance: float  # of the phases about the best wavefront, as wired, in rad²
    carrier_cost: Floats
    envelope_cost: Floats


class WiringMonitor:
    """Fits wavefronts to clear snapshots as they are wired, and with each likely fault undone."""

    def __init__(self, layout: Layout, manifold: Manifold, window: Window) -> None:
        channels, carrier_hz = layout.wirings[min(layout.wirings)], window.signal.carrier_hz
        steps = [2 * np.pi * carrier_hz / rate for rate in SAMPLE_RATES_HZ if rate > 2 * carrier_hz]
        # Channels share data lines and converters in groups of a power of two.
        faults = [(0, 0.0)] + [
            (1 << bit, turn)
            for bit in range(int(channels.max()).bit_length())
            for turn in (np.pi, *steps, *np.negative(steps))
        ]
        self._groups = np.array([group for group, _ in faults])
        self._cures = cis(np.array([turn * (channels & group > 0) for group, turn in faults]))
        self._manifold, self._white = manifold, Interference(np.eye(len(channels), dtype="c8"))
        self._window = window
        self._seen: deque[_Seen] = deque(maxlen=SNAPSHOTS)
        self._wait = self._looks = 0
        self.misfit: Misfit | None = None

    def add(self, paths: Paths, trusted: Bools, noise: float) -> None:
        """Take a hop's paths and the noise's power in a snapshot, and update `misfit`."""
        self._wait -= 1
        if self._wait > 0:
            return
        level = energy(paths.snapshot) * trusted / paths.snapshot.shape[1]
        rows = np.argsort(-level)[:PATHS_PER_LOOK]
        if not len(rows := rows[level[rows] > CLEAR_RATIO * noise]):
            return
        self._looks += 1
        self._wait = min(self._looks**2, LONGEST_PAUSE_HOPS)
        self._seen.extend(self._examine(paths.take(rows)))
        costs = self._costs()
        # A fault spares no path, while echoes that arrive together spoil many.
        error = math.sqrt(np.quantile([seen.variance for seen in self._seen], 0.25))
        if costs[0] - costs.min() > (CLEARED_ODDS if self.misfit else SKEWED_ODDS):
            self.misfit = Misfit(error, int(self._groups[costs.argmin()]))
        elif error > SCRAMBLED_RAD and self._cures.shape[1] >= FEWEST_MICROPHONES:
            self.misfit = Misfit(error, 0)
        else:
            self.misfit = None

    def _costs(self) -> Floats:
        """Return each hypothesis's cost. A path counts once, however often it was seen."""
        paths, _, carrier, envelope = zip(*self._seen, strict=True)
        counts = Counter(paths)
        weights = 1 / np.array([counts[path] for path in paths])
        alike = 1 + SHARED_ERROR * (len(counts) - 1)
        prior = LARGER_GROUP_COST * (self._groups > 1)
        return weights @ carrier / alike + weights @ envelope + prior

    def _examine(self, found: Paths) -> list[_Seen]:
        """Fit each path under every hypothesis, and keep the likeliest lobe of each."""
        manifold, (faults, microphones) = self._manifold, self._cures.shape
        # Real microphones differ more in gain than in phase, and a fault changes no gain.
        values = (cis(np.angle(found.snapshot))[:, None] * self._cures).reshape(-1, microphones)
        paths = found.take(np.arange(len(found)).repeat(faults))
        snapshots = Snapshots.of(values, paths, np.full(len(paths), PHASE_SIGMA_RAD**2))
        penalty = envelope_penalty(found, manifold).repeat(faults, 0) if manifold.aliases else 0.0
        lobes = highest_lobes(manifold, self._white, snapshots, paths.direction, penalty)
        steering = manifold.steering(
            lobes.direction, snapshots.stretch[:, None], lobes.curvature[..., None]
        )
        match = power(inner(steering, values[:, None])) / microphones**2
        variances = -np.log(match.clip(1e-9, 1)).reshape(len(found), faults, -1)
        carrier = min((microphones + 1) / 2, CARRIER_DEGREES) * np.log(
            variances + PHASE_SIGMA_RAD**2
        )
        directions = lobes.direction.reshape(len(found), -1, 3)
        envelope = envelope_cost(found, directions, manifold, self._window).reshape(carrier.shape)
        best = (carrier + envelope).argmin(2)[..., None]
        costs = (np.take_along_axis(cost, best, 2)[..., 0] for cost in (carrier, envelope))
        return list(map(_Seen, found.serial.tolist(), variances[:, 0].min(1), *costs))
