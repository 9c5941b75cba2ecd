"""Notice pairs of arrays whose rays to the same tag never meet."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from massloc_ros.core.geometry import Pose, unit
from massloc_ros.core.measurements import Ray
from massloc_ros.core.types import Floats
from massloc_ros.health.finding import Finding, error

SAMPLE_EVERY_S = 0.07
SAME_MOMENT_S = 0.025
KEPT_SIGHTINGS = 32  # of a tag by an array: another array's may come that much later
MEMORY_S = 10.0
FEWEST_PAIRS = 10
MISS_ANGLE = np.radians(3.0)
LEAST_SPREAD = np.radians(5.0)  # with less, a wrong guess at the wiring can fit by chance

# What the wrong wirings of a square grid do to a direction's x and y.
_MISWIRINGS = {
    "mirrored in x": [[-1, 0], [0, 1]],
    "mirrored in y": [[1, 0], [0, -1]],
    "mirrored about the diagonal (rows and columns exchanged)": [[0, 1], [1, 0]],
    "mirrored about the other diagonal": [[0, -1], [-1, 0]],
    "in reverse order (or the array is turned by 180 degrees)": [[-1, 0], [0, -1]],
    "turned by 90 degrees": [[0, 1], [-1, 0]],
    "turned by -90 degrees": [[0, -1], [1, 0]],
}


class _Sighting(NamedTuple):
    ray: Ray
    pose: Pose


class RayMonitor:
    """Samples pairs of rays, and tries the usual wrong wirings on those that miss."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._seen: dict[int, dict[str, deque[_Sighting]]] = defaultdict(dict)
        self._sampled: dict[tuple[str, str, int], float] = {}
        self._pairs: dict[tuple[str, str], deque[tuple[float, _Sighting, _Sighting]]]
        self._pairs = defaultdict(lambda: deque(maxlen=100))

    def add(self, rays: Sequence[Ray], pose: Pose) -> None:
        """Take rays of one array, and the pose that they were cast from."""
        for ray in rays:
            tag, when = ray.bearing.tag, ray.bearing.time
            seen, ours = self._seen[tag], _Sighting(ray, pose)
            seen.setdefault(ray.array, deque(maxlen=KEPT_SIGHTINGS)).append(ours)
            for other, sightings in seen.items():
                first, second = sorted((ray.array, other))
                sampled = self._sampled.get((first, second, tag), -np.inf)
                if first == second or abs(when - sampled) < SAMPLE_EVERY_S:
                    continue
                theirs = min(sightings, key=lambda sighting: abs(sighting.ray.bearing.time - when))
                if abs(theirs.ray.bearing.time - when) <= SAME_MOMENT_S:
                    self._sampled[first, second, tag] = when
                    pair = (theirs, ours) if first == other else (ours, theirs)
                    self._pairs[first, second].append((self._clock(), *pair))

    def findings(self) -> list[Finding]:
        """Name each pair of arrays whose rays have nearly always missed of late."""
        found = []
        oldest = self._clock() - MEMORY_S
        for (first, second), pairs in self._pairs.items():
            recent = [pair[1:] for pair in pairs if pair[0] >= oldest]
            if len(recent) < FEWEST_PAIRS:
                continue
            ours, theirs = zip(*recent, strict=True)
            misses = _miss_angles(*_lines(ours), *_lines(theirs))
            if np.mean(misses > MISS_ANGLE) < 0.8:
                continue
            seen = (
                f"the rays of arrays {first} and {second} always miss each other, "
                f"typically by {np.degrees(np.median(misses)):.0f} degrees"
            )
            fits = sorted([*_cures(ours, theirs), *_cures(theirs, ours)])
            cures = [cure for miss, cure in fits if miss <= 2 * fits[0][0]]
            if 1 <= len(cures) <= 2:
                advice = f"they would meet if {', or if '.join(cures)}; set its channel_map"
                found.append(error("mirrored_channels", f"{seen}; {advice}"))
            else:
                advice = "check their poses, pitch and channel order, or calibrate again"
                found.append(error("rays_miss", f"{seen}; {advice}"))
        return found


def _lines(sightings: Sequence[_Sighting]) -> tuple[Floats, Floats]:
    rays = [sighting.ray for sighting in sightings]
    return np.array([ray.origin for ray in rays]), np.array([ray.direction for ray in rays])


def _cures(suspect: Sequence[_Sighting], other: Sequence[_Sighting]) -> Iterator[tuple[float, str]]:
    """Yield each wrong wiring of the suspect that explains the misses, after the miss it leaves."""
    local = np.array([sighting.ray.bearing.direction for sighting in suspect])
    if np.linalg.norm(local.std(0)) < LEAST_SPREAD:
        return
    turns = np.array([sighting.pose.rotation.as_matrix() for sighting in suspect])
    origins, others = _lines(suspect)[0], _lines(other)
    for name, matrix in _MISWIRINGS.items():
        rewired = np.column_stack([local[:, :2] @ np.transpose(matrix), local[:, 2]])
        misses = _miss_angles(origins, np.einsum("nij,nj->ni", turns, rewired), *others)
        if np.mean(misses < MISS_ANGLE) > 0.8 and np.median(misses) < MISS_ANGLE / 2:
            yield np.median(misses), f"the channels of array {suspect[0].ray.array} are {name}"


def _miss_angles(origins: Floats, rays: Floats, others: Floats, other_rays: Floats) -> Floats:
    """Return roughly how far one ray of each pair (n, 3) must turn to meet the other."""
    baseline = others - origins
    baseline /= np.maximum(np.linalg.norm(baseline, axis=1, keepdims=True), 1e-9)
    # Rays meet if they lie in one half plane through the baseline, and do not diverge in it.
    along = [np.clip((ray * baseline).sum(1), -1, 1) for ray in (rays, other_rays)]
    across = [unit(np.cross(baseline, ray) + 1e-12) for ray in (rays, other_rays)]
    twist = np.arccos(np.clip((across[0] * across[1]).sum(1), -1, 1))
    lever = np.sqrt(1 - np.maximum(along[0] ** 2, along[1] ** 2))
    divergence = np.maximum(np.arccos(along[0]) - np.arccos(along[1]), 0)
    return np.hypot(twist * lever, divergence)
