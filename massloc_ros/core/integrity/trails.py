"""The last seconds of each tag's bearings at each array, thinned out."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from massloc_ros.core.measurements import Ray
from massloc_ros.core.types import Floats

SAMPLE_EVERY_S = 0.09  # half a window, so that samples are nearly independent
MEMORY_S = 12.0  # also the largest offset between recordings that can be found, less an overlap
FEWEST_SAMPLES = 10  # of a trail that is judged


@dataclass(frozen=True, eq=False)
class Trail:
    """One tag at one array; the first axis is the sample."""

    time: Floats
    local: Floats  # (3,): the direction in the array's frame
    turn: Floats  # (3, 3): the array's rotation
    origin: Floats  # (3,)
    radial_speed: Floats  # NaN where it was not measured
    code_phase_s: Floats  # likewise
    variance: float  # of a direction, over both axes

    @classmethod
    def of(cls, times: Sequence[float], rays: Sequence[Ray]) -> "Trail":
        """Gather rays that know their poses, given their times without the clock's drift."""
        bearings = [ray.bearing for ray in rays]
        measured = np.isfinite([bearing.radial_speed_sigma for bearing in bearings])
        return cls(
            np.array(times),
            np.array([bearing.direction for bearing in bearings]),
            np.array([ray.pose.matrix for ray in rays if ray.pose]),
            np.array([ray.origin for ray in rays]),
            np.where(measured, [ray.radial_speed for ray in rays], np.nan),
            np.array([bearing.code_phase_s for bearing in bearings]),
            float(np.median([ray.covariance.trace() for ray in rays[::4]])),
        )


class Trails:
    """Keeps them, and knows which pairs of arrays share tags."""

    def __init__(self) -> None:
        self._rays: dict[int, dict[str, deque[tuple[float, Ray]]]] = defaultdict(
            lambda: defaultdict(deque)
        )

    def add(self, rays: Sequence[Ray], offset_s: float) -> None:
        """Take some rays, whose stamps are so far ahead."""
        for ray in rays:
            trail, time = self._rays[ray.bearing.tag][ray.array], ray.bearing.time - offset_s
            if ray.pose and (not trail or time - trail[-1][0] > SAMPLE_EVERY_S):
                trail.append((time, ray))

    def drop(self, tag: int) -> None:
        """Forget a tag."""
        self._rays.pop(tag, None)

    def forget(self, now: float) -> None:
        """Drop what is too old."""
        for by_array in self._rays.values():
            for array, trail in list(by_array.items()):
                while trail and trail[0][0] < now - MEMORY_S:
                    trail.popleft()
                if not trail:
                    del by_array[array]

    def pairs(self) -> Iterator[tuple[tuple[str, str], int]]:
        """Yield each pair of arrays with each tag that both have long enough trails of."""
        for tag, by_array in self._rays.items():
            long = sorted(array for array, rays in by_array.items() if len(rays) >= FEWEST_SAMPLES)
            yield from ((pair, tag) for pair in combinations(long, 2))

    def trail(self, array: str, tag: int) -> Trail:
        """Return one."""
        return Trail.of(*zip(*self._rays[tag][array], strict=True))
