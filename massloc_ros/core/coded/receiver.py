"""One array's receiver: from baseband to the bearings of the direct paths."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from massloc_ros.core.arrivals import Arrivals
from massloc_ros.core.baseband import Baseband
from massloc_ros.core.coded.acquisition.beams import Residual
from massloc_ros.core.coded.acquisition.search import Search
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.direct_path import mark_direct
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.direction.wiring import WiringMonitor
from massloc_ros.core.coded.disturbance import subdue
from massloc_ros.core.coded.echo_use import CANCELLED, EchoUse
from massloc_ros.core.coded.lock.detectors import are_trusted
from massloc_ros.core.coded.lock.locks import Locks
from massloc_ros.core.coded.noise import NoiseWatch
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.report import arrivals_of
from massloc_ros.core.coded.second_player import have_two_players
from massloc_ros.core.coded.shadows import ShadowWatch
from massloc_ros.core.coded.window import Window, Windows
from massloc_ros.core.codes import Signal
from massloc_ros.core.history import History
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import BearingFrame, DoaFrame, bearings_of
from massloc_ros.core.types import Complexes

SHARED_HOPS = 5  # between looks for a second player of a code
NOISE_DIRECTION_HOPS = 10  # between looks for where a noise comes from


class CodedReceiver:
    """An `Identifier` built as a GNSS receiver is; see docs/how-it-works/receiver.md."""

    def __init__(
        self,
        layout: Layout,
        signal: Signal,
        speed_of_sound: float,
        tags: Sequence[int],
        echo_use: EchoUse = CANCELLED,
        turns: bool = False,
    ) -> None:
        self.speed_of_sound, self._echo_use, self._turns = speed_of_sound, echo_use, turns
        self._layout, self._signal = layout, signal
        self._codebook = Codebook(signal)
        self._tags = list(tags)
        self._previous: Baseband | None = None

    def set_candidates(self, tags: Sequence[int]) -> None:
        """Listen for these tags from now on."""
        self._tags = list(tags)
        if self._previous is not None:
            paths = self._locks.paths
            self._locks.paths = paths.take(np.isin(paths.tag, self._tags))

    def add_doas(self, frame: DoaFrame) -> list[BearingFrame]:
        """Return no frame: the residual shows where to search better than blind directions do."""
        return []

    def add_baseband(self, block: Baseband) -> list[BearingFrame]:
        """Return a frame for each hop that this sound completes."""
        if not block.follows(self._previous):
            self._restart(block)
        self._previous = block
        if self.speed_of_sound != self._locks.manifold.speed_of_sound:
            self._locks.manifold.set_speed_of_sound(self.speed_of_sound)
        if not math.isfinite(np.vdot(block.samples, block.samples).real):
            block = replace(block, samples=np.nan_to_num(block.samples, posinf=0, neginf=0))
        self._incoming.add(block)
        window, frames = self._window, []
        while (left := self._incoming.end_index - self._next - window.length) >= 0:
            sound = self._incoming.window(self._next, window.length)
            frames.append(self._update(sound, block.end_time - (left + 1) / block.rate))
            self._next += window.hop
        return frames

    def _restart(self, block: Baseband) -> None:
        self._window = Window(self._signal, block.rate)
        manifold = Manifold(self._layout, self._signal.carrier_hz, self.speed_of_sound)
        self._locks = Locks(self._codebook, self._window, manifold, self._echo_use, self._turns)
        self._search = Search(self._window, manifold, self._echo_use)
        self._shadows = ShadowWatch(self._codebook, self._window, manifold)
        self._wiring = WiringMonitor(self._layout, manifold, self._window)
        self._noise = NoiseWatch(self._window, manifold)
        self._incoming, self._next = History(self._window.seconds), block.index
        self._sounds, self._residuals = (Windows(self._window) for _ in range(2))
        self._hop = 0

    def _update(self, sound: Complexes, newest: float) -> BearingFrame:
        locks, window, noisy = self._locks, self._window, self._noise.noise is not None
        if not sound[:, 0].all() and sound.any(1).mean() < 0.5:
            # A muted stream has no noise to measure anything against.
            locks.paths = locks.paths.blank_like(0)
            self._sounds, self._residuals = (Windows(window) for _ in range(2))
            return BearingFrame(newest, (), None, Arrivals.blank(0))
        sound = subdue(sound)
        residual = locks.follow(sound, noisy)
        sounds, residuals = self._sounds.extended(sound), self._residuals.extended(residual)
        self._hop += 1
        if dropped := locks.drop_lost(noisy):
            self._follow_up(dropped)
        paths, interference = locks.paths, locks.directions.interference
        trusted = are_trusted(paths, window)
        self._wiring.add(paths, trusted, locks.snapshot_noise)
        mark_direct(paths, trusted, paths.are_still(self.speed_of_sound), window)
        # A tag's first find may be an echo.
        paths.direct &= np.fromiter(map(self._search.surveys.is_done, paths.tag.tolist()), bool)
        if self._hop % SHARED_HOPS == 0 and len(paths):
            paths.shared = have_two_players(paths, window, locks.manifold)
        self._noise.update(interference, paths, self._hop % NOISE_DIRECTION_HOPS == 0)

        left = Residual(self._codebook, window, locks.manifold, interference, residuals, noisy)
        finds, misfit = self._shadows.vet(paths, sounds, left), self._wiring.misfit
        arrivals = arrivals_of(
            paths, newest - window.times[-1], window, locks.manifold, bool(misfit)
        )
        if finds := finds + self._search.step(left, paths, self._tags):
            self._follow_up(locks.admit(finds, residual, noisy))
        return BearingFrame(
            newest, bearings_of(arrivals), None, arrivals, self._noise.noise, misfit
        )

    def _follow_up(self, dropped: Paths) -> None:
        """Look again where a direct path was lost, or where an alias outshone its tag's paths."""
        kept = self._locks.paths
        for row in np.flatnonzero(dropped.behind == 0):
            loudest = kept.power[kept.tag == dropped.tag[row]].max(initial=0)
            if dropped.recent_power[row] > loudest / 2:
                self._search.follow_up(int(dropped.tag[row]), dropped.direction[row])
