"""Test whether an array's channels are wired as its layout says.

A fault bends every path's snapshot alike. On a small array some false direction fits the bent
snapshot fairly well, so the misfit alone says little; but undoing the true fault fits far better.
"""

import math
from collections import deque

import numpy as np

from massloc_ros.core.coded.direction.fit import Snapshots, highest_lobes
from massloc_ros.core.coded.direction.interference import Interference
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.phasors import energy, inner, power
from massloc_ros.core.layout import Layout, cis
from massloc_ros.core.measurements import Misfit
from massloc_ros.core.types import Bools, Floats

SAMPLE_RATES_HZ = (16000.0, 48000.0, 96000.0)  # a skew at 44.1 kHz is near enough to 48's
CLEAR_RATIO = 12.0  # of a snapshot's power over its noise; fainter ones say little
PATHS_PER_LOOK = 4
SNAPSHOTS = 24  # that are judged together
LONGEST_PAUSE_HOPS = 40  # between looks; it grows from one, so that a fault precedes any pose
PHASE_SIGMA_RAD = np.radians(8)  # of good microphones; no hypothesis earns by fitting better
SKEWED_RATIO = 1.4  # of the phases' variance, as wired over with a skew undone
CLEARED_RATIO = 1.15  # what chance gives; a fault that was found stands down to this
LARGER_GROUP_COST = 0.1  # on a small array several skews fit alike, and that of neighbours is usual
FEWEST_MICROPHONES = 12  # with fewer, some direction fits any order of the channels nearly
SCRAMBLED_RAD = np.radians(35)  # rms; poor microphones leave 25 degrees, 16 shuffled ones about 45


class WiringMonitor:
    """Fits wavefronts to clear snapshots as they are wired, and with each likely fault undone."""

    def __init__(self, layout: Layout, manifold: Manifold, carrier_hz: float) -> None:
        channels = layout.wirings[min(layout.wirings)]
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
        self._variances: deque[Floats] = deque(maxlen=SNAPSHOTS)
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
        self._variances.extend(self._phase_variances(paths.take(rows)))
        variances = np.array(self._variances)
        costs = np.log(variances + PHASE_SIGMA_RAD**2).mean(0)
        # A fault spares no path, while echoes that arrive together spoil many.
        error = math.sqrt(np.quantile(variances[:, 0], 0.25))
        if costs[0] - costs.min() > math.log(CLEARED_RATIO if self.misfit else SKEWED_RATIO):
            costs[self._groups > 1] += LARGER_GROUP_COST
            self.misfit = Misfit(error, int(self._groups[costs.argmin()]))
        elif error > SCRAMBLED_RAD and self._cures.shape[1] >= FEWEST_MICROPHONES:
            self.misfit = Misfit(error, 0)
        else:
            self.misfit = None

    def _phase_variances(self, paths: Paths) -> Floats:
        """Return what the best wavefront leaves of the phases (paths, hypotheses), in rad²."""
        count, microphones = len(paths), self._cures.shape[1]
        # Real microphones differ more in gain than in phase, and a fault changes no gain.
        values = (cis(np.angle(paths.snapshot))[:, None] * self._cures).reshape(-1, microphones)
        paths = paths.take(np.arange(count).repeat(len(self._cures)))
        snapshots = Snapshots.of(values, paths, np.full(len(paths), PHASE_SIGMA_RAD**2))
        lobes = highest_lobes(self._manifold, self._white, snapshots, paths.direction)
        steering = self._manifold.steering(
            lobes.direction, snapshots.stretch[:, None], lobes.curvature[..., None]
        )
        match = power(inner(steering, values[:, None])).max(1) / microphones**2
        return -np.log(np.minimum(match, 1)).reshape(count, -1)
