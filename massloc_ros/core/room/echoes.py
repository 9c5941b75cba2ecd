"""Collect, during a walk, where each echo seems to come from."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from massloc_ros.core.arrivals import Arrivals, Role
from massloc_ros.core.geometry import Pose
from massloc_ros.core.measurements import Fix
from massloc_ros.core.table import Table
from massloc_ros.core.types import Floats

SAMPLE_EVERY_S = 0.09  # half a window, so that samples are nearly independent
MOST_SAMPLES = 40_000  # of an array's echoes, and of a tag's places; the newest are kept
VAGUE_M = 0.15  # a fix with a larger sigma places no image
LONGEST_GAP_S = 0.25  # between fixes that are interpolated
LIKELY = 0.9  # of a path's lobe
DIRECT_MISS_RAD = np.radians(3)  # a ray that is further from the fix is not the direct one
SAME_SPOT_M = 0.05  # a tag that rests gives one echo many times; it counts a few
MOST_AT_A_SPOT = 12


@dataclass(eq=False)
class Echoes(Table):
    """A row an echo, in the site's frame."""

    time: Floats
    source: Floats  # (3,): where the tag was
    origin: Floats  # (3,): the array
    image: Floats  # (3,): along the echo's direction, as far as it has travelled
    covariance: Floats  # (3, 3) of that direction


class EchoLog:
    """Takes paths and fixes in any order, and pairs them when asked."""

    def __init__(self) -> None:
        # Rows of time, tag, lag behind the direct path, direction, the direct one's, covariance.
        self._heard: dict[str, deque[list[float]]] = {}
        self._places: dict[int, deque[list[float]]] = {}
        self._sampled: dict[str, float] = {}

    def add_paths(self, array: str, time: float, paths: Arrivals) -> None:
        """Take one frame's paths, in the array's own frame."""
        if abs(time - self._sampled.get(array, -np.inf)) < SAMPLE_EVERY_S:
            return
        self._sampled[array] = time
        heard = self._heard.setdefault(array, deque(maxlen=MOST_SAMPLES))
        sure = (paths.probability > LIKELY) & np.isfinite(paths.lag_s)
        spreads = (paths.covariance + paths.lasting_covariance).reshape(-1, 9)
        for direct in np.flatnonzero((paths.role == Role.DIRECT) & sure):
            lags = paths.lag_s - paths.lag_s[direct]
            for row in np.flatnonzero(sure & (paths.tag == paths.tag[direct]) & (lags > 0)):
                ways = *paths.direction[row], *paths.direction[direct]
                heard.append([paths.time[row], paths.tag[row], lags[row], *ways, *spreads[row]])

    def add_fixes(self, fixes: Iterable[Fix]) -> None:
        """Take where the tags were."""
        for fix in fixes:
            places = self._places.setdefault(fix.tag, deque(maxlen=MOST_SAMPLES))
            due = not places or fix.time - places[-1][0] > SAMPLE_EVERY_S / 3
            if due and fix.covariance.trace() < VAGUE_M**2:
                places.append([fix.time, *fix.position])

    def walk(self) -> Floats:
        """Return all the places (n, 3) where a tag was."""
        return np.reshape([row for rows in self._places.values() for row in rows], (-1, 4))[:, 1:]

    def echoes(self, poses: Mapping[str, Pose], speed_of_sound: float) -> Echoes:
        """Return the echoes whose tags' places are known, at the arrays that have poses."""
        found = Echoes(
            np.empty(0), np.empty((0, 3)), np.empty((0, 3)), np.empty((0, 3)), np.empty((0, 3, 3))
        )
        for array in sorted(self._heard.keys() & poses.keys()):
            rows = np.reshape(self._heard[array], (-1, 18))
            for tag, places in self._places.items():
                if len(places) > 1 and (own := rows[:, 1] == tag).any():
                    more = _place(rows[own], np.array(places), poses[array], speed_of_sound)
                    found = found.joined(more)
        return found


def _place(rows: Floats, places: Floats, pose: Pose, speed_of_sound: float) -> Echoes:
    def at(times: Floats) -> Floats:
        return np.stack([np.interp(times, places[:, 0], axis) for axis in places[:, 1:].T], -1)

    time, lag_s = rows[:, 0], rows[:, 2]
    direction, direct = rows[:, 3:6] @ pose.matrix.T, rows[:, 6:9] @ pose.matrix.T
    left = time - np.linalg.norm(at(time) - pose.position, axis=1) / speed_of_sound
    sight = at(left) - pose.position
    distance = np.linalg.norm(sight, axis=1)
    after = np.clip(np.searchsorted(places[:, 0], left), 1, len(places) - 1)
    good = np.abs(places[after, 0] - left) + np.abs(left - places[after - 1, 0]) < LONGEST_GAP_S
    good &= np.linalg.norm(sight / distance[:, None] - direct, axis=1) < DIRECT_MISS_RAD
    image = pose.position + direction * (distance + lag_s * speed_of_sound)[:, None]
    source = at(left - lag_s)
    spot = np.unique(np.floor(source / SAME_SPOT_M), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(spot, kind="stable")
    good[order] &= np.arange(len(spot)) - np.searchsorted(spot[order], spot[order]) < MOST_AT_A_SPOT
    origin = np.tile(pose.position, (len(rows), 1))
    covariance = pose.matrix @ rows[:, 9:].reshape(-1, 3, 3) @ pose.matrix.T
    return Echoes(time, source, origin, image, covariance).take(good)
