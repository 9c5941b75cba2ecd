"""One array's receiver: from baseband to the bearings of the direct paths."""

from collections.abc import Sequence

import numpy as np

from massloc_ros.core.baseband import Baseband
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.direct_path import Arrival, mark_direct
from massloc_ros.core.coded.disturbance import subdue
from massloc_ros.core.coded.lock import Locks
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.search import Search
from massloc_ros.core.coded.spatial import Manifold
from massloc_ros.core.coded.window import STILL_WINDOWS, Window
from massloc_ros.core.codes import Signal
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import Bearing, BearingFrame, DoaFrame
from massloc_ros.core.types import Complexes

REPORT_SINR = 12.0
TRUSTED_SINR = 13.0


class CodedReceiver:
    """An `Identifier` that works as a GNSS receiver does; docs/method.md explains it."""

    def __init__(
        self, layout: Layout, signal: Signal, speed_of_sound: float, tags: Sequence[int]
    ) -> None:
        self.speed_of_sound = speed_of_sound
        self._layout, self._signal = layout, signal
        self._codebook = Codebook(signal)
        self._tags = list(tags)
        self._previous: Baseband | None = None
        self._pending: Complexes = np.empty((0, len(layout.mics)), np.complex64)
        self._residual = self._pending

    def set_candidates(self, tags: Sequence[int]) -> None:
        """Listen for these tags from now on."""
        self._tags = list(tags)
        if self._previous is not None:
            self._locks.paths = self._locks.paths[np.isin(self._locks.paths["tag"], self._tags)]

    def add_doas(self, frame: DoaFrame) -> list[BearingFrame]:
        """Take blind directions as hints for the search; they complete no frame."""
        if self._previous is not None:
            self._search.seed(frame.directions)
        return []

    def add_baseband(self, block: Baseband) -> list[BearingFrame]:
        """Return a frame for each hop that this sound completes."""
        if not block.follows(self._previous):
            self._restart(block.rate)
        self._previous = block
        self._locks.manifold.set_speed_of_sound(self.speed_of_sound)
        window = self._window
        sound = np.concatenate([self._pending, np.nan_to_num(block.samples, posinf=0, neginf=0)])
        frames = []
        while len(sound) >= window.length:
            newest = block.end_time - (len(sound) - window.length + 1) / block.rate
            frames.append(self._update(sound[: window.length], newest))
            sound = sound[window.hop :]
        self._pending = sound
        return frames

    def _restart(self, rate: float) -> None:
        self._window = Window(self._signal, rate)
        manifold = Manifold(self._layout, self._signal.carrier_hz, self.speed_of_sound)
        self._locks = Locks(self._codebook, self._window, manifold)
        self._search = Search(self._codebook, self._window, manifold)
        self._pending = self._residual = self._pending[:0]

    def _update(self, sound: Complexes, newest: float) -> BearingFrame:
        locks, window = self._locks, self._window
        if sound.any(1).mean() < 0.5:
            # A muted stream has no noise to measure anything against.
            locks.paths, self._residual = locks.paths[:0], self._residual[:0]
            return BearingFrame(newest, ())
        residual = locks.follow(subdue(sound))
        older = self._residual[: max(0, len(self._residual) - window.length + window.hop)]
        self._residual = np.concatenate([older[-(STILL_WINDOWS - 1) * window.length :], residual])

        self._follow_up(locks.drop_lost())
        bearings = self._bearings(newest - window.times[-1])
        finds = self._search.step(self._residual, locks.interference, locks.paths, self._tags)
        if finds:
            self._follow_up(locks.admit(finds, residual))
        return BearingFrame(newest, bearings)

    def _follow_up(self, dropped: Paths) -> None:
        """Look again where a direct path was lost, or where an alias outshone its tag's paths."""
        kept = self._locks.paths
        for path in dropped:
            loudest = kept["power"][kept["tag"] == path["tag"]].max(initial=0)
            if path["behind"] == 0 and path["recent_power"] > loudest / 2:
                self._search.follow_up(int(path["tag"]), path["direction"])

    def _bearings(self, middle: float) -> tuple[Bearing, ...]:
        paths = self._locks.paths
        # A path is trusted once it has held in sound that the search never saw.
        trusted = paths["age"] > self._window.seconds
        trusted &= (paths["mean_sinr"] > TRUSTED_SINR) | paths["direct"]
        columns = (
            *paths["motion"][:, :2].T,
            paths["power"],
            paths["age"],
            trusted,
            self._locks.still,
        )
        marks = paths["direct"], paths["behind"]
        arrivals = list(map(Arrival, *(column.tolist() for column in (*columns, *marks))))
        by_tag: dict[int, list[Arrival]] = {}
        for tag, arrival in zip(paths["tag"].tolist(), arrivals, strict=True):
            by_tag.setdefault(tag, []).append(arrival)
        for tag, own in by_tag.items():
            if self._search.has_surveyed(tag):
                mark_direct(tag, own, self._window)
        paths["direct"] = [arrival.direct for arrival in arrivals]
        paths["behind"] = [arrival.behind for arrival in arrivals]
        clear = np.flatnonzero(paths["direct"] & (paths["sinr"] > REPORT_SINR))
        return tuple(self._bearing(paths[row], middle) for row in clear)

    def _bearing(self, path: Paths, middle: float) -> Bearing:
        rate, age = float(path["motion"][1]), float(path["snapshot_age"])
        speed_sigma = self.speed_of_sound * float(np.sqrt(path["rate_variance"]))
        return Bearing(
            time=middle - age,
            tag=int(path["tag"]),
            direction=path["direction"].copy(),
            covariance=path["covariance"].copy(),
            quality_db=float(10 * np.log10(path["sinr"])),
            radial_speed=self.speed_of_sound * rate / (1 - rate),
            radial_speed_sigma=np.inf if self._signal.family == "zc" else speed_sigma,
            window_s=self._window.seconds + 2 * age,
        )
