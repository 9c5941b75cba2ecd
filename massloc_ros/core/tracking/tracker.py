"""Start, feed and end the tags' tracks, and read poses off them at a steady rate."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from massloc_ros.core.measurements import Fix, Ray
from massloc_ros.core.tracking import imm, motion
from massloc_ros.core.tracking.lasting_errors import LastingErrors
from massloc_ros.core.tracking.observation import observe
from massloc_ros.core.triangulation import Crossing, cross_rays

LAG_S = 0.07  # poses end this far behind the newest sample, near the middle of its window
FRESH_S = 0.22  # an array that has given no ray for this long does not hear the tag
COAST_S = 1.5  # a track lives this long on fewer than two arrays
SETTLED_S = 1.0  # until then, one array's dissent is enough to start a track afresh
MAX_SIGMA_M = 0.25  # a coasting track less certain than this gives no poses
MAX_SKEW_S = 0.6  # between one array's clock and the others'


class Tracker:
    """A `Locator` with one filter a tag; docs/method.md explains it.

    `pose_sigmas` names the arrays, each with how far its pose may turn its rays, in radians.
    """

    def __init__(
        self,
        pose_sigmas: Mapping[str, float],
        speed_of_sound: float,
        rate_hz: float,
        divergence_limit_m: float,
    ) -> None:
        self.speed_of_sound = speed_of_sound
        self._arrays = list(pose_sigmas)
        self._pose_sigmas = list(pose_sigmas.values())
        self._lasting = LastingErrors(self._pose_sigmas)
        self._rate_hz, self._divergence_limit_m = rate_hz, divergence_limit_m
        count, models = len(self._arrays), motion.MODEL_COUNT
        size = motion.KINEMATIC + count
        self._record = np.dtype(
            [
                ("tag", np.intp),
                ("born", float),
                ("means", float, (models, size)),
                ("covariances", float, (models, size, size)),
                ("chances", float, models),
                # The rest has a row for each array, about its newest accepted ray.
                ("heard", float, count),
                ("miss_m", float, count),
                ("distance", float, count),
                ("bias", float, (count, 3)),
                ("information", float, (count, 3, 3)),
            ]
        )
        self._reset()

    def add(self, array: str, time: float, rays: Sequence[Ray]) -> list[Fix]:
        """Take the rays, perhaps none, of an array's frame at `time`; return the new fixes."""
        if array not in self._arrays or not self._keeps_time(array, time):
            return []
        self._advance(time - LAG_S)
        rays = list({ray.bearing.tag: ray for ray in rays if _usable(ray, time)}.values())
        for ray in self._correct(self._arrays.index(array), time, rays):
            self._strays.setdefault(ray.bearing.tag, {})[array] = (time, ray)
        self._start_tracks(time)
        return self._fixes()

    def _reset(self) -> None:
        self._tracks: NDArray[Any] = np.zeros(0, self._record)
        self._time = -math.inf
        self._next_tick: int | None = None
        self._clocks: dict[str, float] = {}
        self._strays: dict[int, dict[str, tuple[float, Ray]]] = {}  # rays that fit no track

    def _keeps_time(self, array: str, time: float) -> bool:
        """Note an array's clock; refuse a frame that is far from every other array's."""
        if not math.isfinite(time):
            return False
        if time < self._clocks.get(array, -math.inf) - MAX_SKEW_S:
            self._reset()
        self._clocks[array] = time
        near = [abs(time - t) < MAX_SKEW_S for name, t in self._clocks.items() if name != array]
        return any(near) and time - LAG_S > self._time - MAX_SKEW_S

    def _advance(self, time: float) -> None:
        if time <= self._time:
            return
        tracks = self._tracks
        if len(tracks):
            silent = np.sort(time + LAG_S - tracks["heard"], axis=1)
            self._tracks = tracks = tracks[(silent[:, 0] < 2 * FRESH_S) & (silent[:, 1] < COAST_S)]
        if len(tracks):
            belief = imm.predict(*_belief(tracks), time - self._time)
            tracks["means"], tracks["covariances"], tracks["chances"] = belief
        self._time = time

    def _correct(self, array: int, time: float, rays: list[Ray]) -> list[Ray]:
        """Feed rays to their tracks; return those that have none or do not fit theirs."""
        tracks = self._tracks
        row_of = {tag: row for row, tag in enumerate(tracks["tag"].tolist())}
        strays = [ray for ray in rays if ray.bearing.tag not in row_of]
        rays = [ray for ray in rays if ray.bearing.tag in row_of]
        if not rays:
            return strays
        rows = np.array([row_of[ray.bearing.tag] for ray in rays])
        belief = _belief(tracks[rows])
        since_last, bias = time - tracks["heard"][rows, array], tracks["bias"][rows, array]
        seen = observe(
            rays,
            belief,
            array,
            self._time,
            self.speed_of_sound,
            since_last,
            bias,
            self._pose_sigmas[array],
        )
        belief = imm.correct(belief, seen.slopes, seen.surprises, seen.noise)

        good = seen.plausible
        rows = rows[good]
        for name, part in zip(("means", "covariances", "chances"), belief, strict=True):
            tracks[name][rows] = part[good]
        tracks["bias"][rows, array] = self._lasting.learn(bias, seen, since_last)[good]
        tracks["heard"][rows, array] = time
        tracks["distance"][rows, array] = seen.distance[good]
        tracks["miss_m"][rows, array] = (np.linalg.norm(seen.miss, axis=1) * seen.distance)[good]
        tracks["information"][rows, array] = seen.information[good]
        return strays + [ray for ray, fits in zip(rays, good, strict=True) if not fits]

    def _start_tracks(self, time: float) -> None:
        """Start a track where stray rays cross, in place of one that they contradict."""
        for tag, by_array in list(self._strays.items()):
            rays = [ray for heard, ray in by_array.values() if time - heard < FRESH_S / 2]
            old = self._tracks["tag"] == tag
            support = (time - self._tracks["heard"][old] < FRESH_S).sum()
            if not rays:
                del self._strays[tag]
            elif support == 1 and time - self._tracks["born"][old][0] < SETTLED_S:
                self._tracks = self._tracks[~old]
            elif support < min(2, len(rays) - 1) and (agreed := self._agree(rays)):
                self._tracks = np.append(self._tracks[~old], self._new_track(tag, time, *agreed))
                del self._strays[tag]

    def _agree(self, rays: list[Ray]) -> tuple[Crossing, list[Ray]] | None:
        """Return the crossing that most rays pass near, and those rays."""
        best: list[Ray] = []
        for pair in combinations(rays, 2):
            crossing = cross_rays(pair)
            if crossing and crossing.divergence <= (limit := self._limit(pair, crossing)):
                near = [r for r in rays if r in pair or _distance(r, crossing) < 2 * limit]
                best = max(best, near, key=len)
            if len(best) == len(rays):
                break
        crossing = cross_rays(best) if best else None
        return (crossing, best) if crossing else None

    def _limit(self, rays: Sequence[Ray], at: Crossing) -> float:
        """Return the divergence limit, or more where the arrays' stated errors call for it."""
        sigmas = [self._pose_sigmas[self._arrays.index(ray.array)] for ray in rays]
        distances = [np.linalg.norm(at.position - ray.origin) for ray in rays]
        return max(self._divergence_limit_m, float(np.dot(sigmas, distances)))

    def _new_track(self, tag: int, time: float, at: Crossing, rays: list[Ray]) -> NDArray[Any]:
        track = np.zeros(1, self._record)
        track["tag"], track["born"], track["heard"] = tag, time, -math.inf
        track["means"][..., :3], track["chances"] = at.position, motion.FIRST_CHANCES
        # The rays are not of one instant, and the tag may be moving.
        smear = max(abs(ray.bearing.time - self._time) for ray in rays) * max(
            abs(ray.radial_speed) for ray in rays
        )
        covariance = at.covariance + smear**2 * np.eye(3)
        track["covariances"] = motion.first_covariance(covariance, len(self._arrays))
        for ray in rays:
            array = self._arrays.index(ray.array)
            track["heard"][0, array], track["miss_m"][0, array] = time, _distance(ray, at)
            track["distance"][0, array] = np.linalg.norm(at.position - ray.origin)
            track["information"][0, array] = np.linalg.inv(at.covariance) / len(rays)
        return track

    def _fixes(self) -> list[Fix]:
        last = math.floor(self._time * self._rate_hz)
        first = max(self._next_tick or last, math.ceil((self._time - FRESH_S) * self._rate_hz))
        self._next_tick = max(self._next_tick or last, last + 1)
        fresh = self._time + LAG_S - self._tracks["heard"] < FRESH_S
        # A track's first rays cannot show its velocity, so it waits for the next ones.
        ready = fresh.any(1) & (self._time + LAG_S - self._tracks["born"] > FRESH_S / 4)
        if first > last or not ready.any():
            return []
        tracks, fresh = self._tracks[ready], fresh[ready]
        times = np.arange(first, last + 1) / self._rate_hz
        mean, covariance = imm.blend(*_belief(tracks)[:2], tracks["chances"][:, None])
        shift = motion.shift(times - self._time, mean.shape[2])
        states = (shift @ mean[..., None])[..., 0]
        spreads = shift @ covariance @ shift.swapaxes(1, 2)
        lasting = self._lasting.covariance(tracks["information"], tracks["distance"])
        spreads[..., :3, :3] += lasting[:, None]
        divergences = ((tracks["miss_m"] * fresh).sum(1) / fresh.sum(1)).tolist()
        sure = (fresh.sum(1) > 1) | (np.trace(spreads[:, -1, :3, :3].T) < MAX_SIGMA_M**2)
        tags = tracks["tag"].tolist()
        names = [tuple(a for a, on in zip(self._arrays, row, strict=True) if on) for row in fresh]
        return [
            Fix(
                time,
                tags[row],
                states[row, tick, :3],
                spreads[row, tick, :3, :3],
                divergences[row],
                names[row],
                states[row, tick, 3:],
                spreads[row, tick, 3:, 3:],
            )
            for tick, time in enumerate(times.tolist())
            for row in np.flatnonzero(sure).tolist()
        ]


def _belief(tracks: NDArray[Any]) -> imm.Belief:
    return tracks["means"], tracks["covariances"], tracks["chances"]


def _usable(ray: Ray, time: float) -> bool:
    total = ray.origin.sum() + ray.direction.sum() + ray.covariance.sum() + ray.radial_speed
    return math.isfinite(total) and abs(time - ray.bearing.time) < COAST_S


def _distance(ray: Ray, crossing: Crossing) -> float:
    return float(np.linalg.norm(np.cross(crossing.position - ray.origin, ray.direction)))
