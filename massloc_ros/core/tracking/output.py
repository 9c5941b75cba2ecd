"""Read poses off the tracks at a steady rate."""

import math
from collections.abc import Iterator

import numpy as np

from massloc_ros.core.measurements import Fix, State
from massloc_ros.core.room.surfaces import Room
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.motion import KINEMATIC, POSITION, VELOCITY
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.tracks import FRESH_S, Tracks

LAG_S = 0.07  # poses end this far behind the newest sample, near the middle of its window


class Beat:
    """Hands out each instant once to each tag or robot, also across a change of rate."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._done: dict[int | str, int] = {}  # the last instant handed out, in periods

    def set_rate(self, rate_hz: float) -> None:
        """Change the beat. Everyone's times go on rising."""
        faster, self.rate_hz = rate_hz / self.rate_hz, rate_hz
        self._done = {key: math.ceil(tick * faster) for key, tick in self._done.items()}

    def due(self, key: int | str, stamp: float) -> list[float]:
        """Return the instants that sound up to this stamp makes due, but no stale ones."""
        end = (stamp - LAG_S) * self.rate_hz
        last = math.floor(end)
        done = max(self._done.get(key, last - 1), math.floor(end - FRESH_S * self.rate_hz))
        self._done[key] = max(done, last)
        return [tick / self.rate_hz for tick in range(done + 1, last + 1)]


class Output:
    """Keeps each tag's beat, also from one of its tracks to the next."""

    def __init__(self, settings: Settings) -> None:
        self.beat, self._names = Beat(settings.rate_hz), list(settings.pose_sigmas)

    def fixes(self, tracks: Tracks, room: Room, now: float) -> list[Fix]:
        """Return in order of time the fixes that are due, of the tracks that have passed."""
        mean, covariance = tracks.pose_mean, tracks.pose_covariance
        if not (due := sorted(self._due(tracks, now))):
            return []
        times, rows = map(np.array, zip(*due, strict=True))
        shift = motion.shift(times - tracks.time[rows], KINEMATIC)
        states = (shift @ mean[rows, :, None])[..., 0]
        spreads = shift @ covariance[rows] @ shift.swapaxes(1, 2)
        positions, fresh = room.pulled_in(states[:, POSITION]), tracks.are_fresh(now)
        divergences = ((tracks.miss_m * fresh).sum(1) / np.maximum(fresh.sum(1), 1)).tolist()
        tags, seated = tracks.tag.tolist(), np.where(fresh, tracks.array, -1).tolist()
        modes = tracks.mode_probabilities.copy()
        beliefs = {
            row: State(
                tracks.time.item(row),
                mean[row].copy(),
                covariance[row].copy(),
                modes[row],
                tracks.window_s.item(row),
            )
            for row in set(rows.tolist())
        }
        arrays = {
            row: tuple(self._names[array] for array in sorted(seated[row]) if array >= 0)
            for row in beliefs
        }
        return [
            Fix(
                time,
                tags[row],
                place,
                spread,
                divergences[row],
                arrays[row],
                speed,
                blur,
                beliefs[row],
            )
            for (time, row), place, spread, speed, blur in zip(
                due,
                positions,
                spreads[:, POSITION, POSITION],
                states[:, VELOCITY],
                spreads[:, VELOCITY, VELOCITY],
                strict=True,
            )
        ]

    def _due(self, tracks: Tracks, now: float) -> Iterator[tuple[float, int]]:
        """Yield the time and the row of each pose that is due. One that is withheld is done too."""
        stamps = tracks.newest
        for row in np.flatnonzero((tracks.heard == now).any(1) & np.isfinite(stamps)).tolist():
            times = self.beat.due(tracks.tag.item(row), stamps.item(row))
            if tracks.passed[row]:
                yield from ((time, row) for time in times)
