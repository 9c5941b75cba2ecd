"""Where rays cross: many pairs at once, or several rays as in the paper's section III-C."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massloc_ros.core.geometry import identity
from massloc_ros.core.measurements import Ray
from massloc_ros.core.types import Floats

LEAST_ANGLE = math.radians(3)  # rays nearer to parallel say too little of the distance
MIN_CROSSING_SINE = 0.05  # rays nearer to parallel than this give no point


@dataclass(frozen=True, eq=False)
class Crossing:
    """The point nearest to some rays."""

    position: Floats  # (3,)
    covariance: Floats  # (3, 3)
    divergence: float  # the mean distance from the position to the rays, metres


def cross_rays(rays: Sequence[Ray]) -> Crossing | None:
    """Cross rays by least squares; None if they are nearly parallel or meet behind an array."""
    if len(rays) < 2:
        return None
    origins = np.array([ray.origin for ray in rays])
    directions = np.array([ray.direction for ray in rays])
    if not np.isfinite(origins + directions).all():
        return None
    across = identity(3) - directions[:, :, None] * directions[:, None]
    values, vectors = np.linalg.eigh(across.sum(0))
    if values[0] < 1 - math.cos(LEAST_ANGLE):
        return None
    inverse = vectors / values @ vectors.T
    position = inverse @ np.einsum("nij,nj->i", across, origins)  # eq. 5
    ranges = ((position - origins) * directions).sum(1)
    if ranges.min() <= 0:
        return None
    misses = position - origins - ranges[:, None] * directions
    spread = np.einsum("n,nij->ij", ranges**2, [ray.covariance for ray in rays])
    divergence = float(np.sqrt((misses * misses).sum(1)).mean())  # eq. 6 of III-C
    return Crossing(position, inverse @ spread @ inverse, divergence)


def ranges_to_crossing(baseline: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return how far along each of two lines they come nearest; NaN if they are parallel.

    All are (..., 3): the way from the first's origin to the second's, and their directions.
    """
    cosine = (first * second).sum(-1)
    sine2 = np.where(cosine**2 < 1, 1 - cosine**2, np.nan)
    along_first, along_second = (baseline * first).sum(-1), (baseline * second).sum(-1)
    near = (along_first - cosine * along_second) / sine2
    return near, cosine * near - along_second


def cross_pairs(first: Floats, first_rays: Floats, second: Floats, second_rays: Floats) -> Floats:
    """Return the points (..., 3) that pairs of rays miss by equal angles; NaN if none is ahead."""
    near, far = ranges_to_crossing(second - first, first_rays, second_rays)
    sine2 = 1 - (first_rays * second_rays).sum(-1) ** 2
    good = (sine2 > MIN_CROSSING_SINE**2) & (np.minimum(near, far) > 1e-6)
    near, far = (np.where(good, ranges, np.nan)[..., None] for ranges in (near, far))
    return (far * (first + near * first_rays) + near * (second + far * second_rays)) / (near + far)
