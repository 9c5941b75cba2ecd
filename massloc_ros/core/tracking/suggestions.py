"""Suggest places for a tag: where two of its paths agree, or where one meets its stated height."""

import numpy as np
from scipy.spatial.distance import cdist

from massloc_ros.core.crossing import ranges_to_crossing
from massloc_ros.core.geometry import length
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.measurement import BEYOND_M, WIDEST_MISS_RAD
from massloc_ros.core.types import Bools, Floats, Ints

MOST_PLACES = 8  # that are suggested; this and the next bound the work
MOST_RAYS = 100  # that are paired, and pairs that are kept
SAME_PLACE_M = 0.2


def suggest(rays: Observations, height: float, speed_of_sound: float) -> Floats:
    """Return places (n, 3) that lie apart, those with the most support from near them first."""
    rays = rays.take(np.argsort(-rays.log_odds)[:MOST_RAYS])
    elsewhere = rays.array[:, None] != rays.array
    first, second = np.nonzero(np.triu(elsewhere | (rays.path[:, None] != rays.path)))
    along, other = rays.direction[first], rays.direction[second]
    between = rays.origin[first] - rays.origin[second]
    ahead, crossing = (between * along).sum(1), ranges_to_crossing(-between, along, other)[0]
    lag_m = (rays.lag_s[second] - rays.lag_s[first]) * speed_of_sound
    with np.errstate(all="ignore"):
        # At one array the lag gives the range far better than the crossing does.
        by_lag = ((between * between).sum(1) - lag_m**2) / (2 * (lag_m - ahead))
        ranges = np.where(elsewhere[first, second] | np.isnan(lag_m), crossing, by_lag)
        seen = between + ranges[:, None] * along
        far = length(seen)
        miss = length(seen / far[:, None] - other)
        level = (height - rays.origin[:, 2]) / rays.direction[:, 2]

    def on(rows: Ints, distances: Floats) -> Bools:
        nearest = np.maximum(rays.nearest[rows] - BEYOND_M, 0)
        return (distances > nearest) & (distances < rays.farthest[rows] + BEYOND_M)

    good = np.flatnonzero(on(first, ranges) & on(second, far) & (miss < WIDEST_MISS_RAD))
    # Halfway between two rays, since neither is known to be the better.
    crossed = rays.origin[second[good]] + (seen[good] + far[good, None] * other[good]) / 2
    odds = rays.log_odds[first[good]] + rays.log_odds[second[good]]
    odds -= np.log1p(np.degrees(miss[good]) ** 2)
    lone = np.flatnonzero(on(np.arange(len(rays)), level))
    levelled = rays.origin[lone] + level[lone, None] * rays.direction[lone]
    return _distinct(np.vstack([levelled, crossed]), np.r_[rays.log_odds[lone], odds])


def _distinct(points: Floats, log_odds: Floats) -> Floats:
    best = np.argsort(-log_odds)[:MOST_RAYS]
    near = cdist(points[best], points[best]) < SAME_PLACE_M
    order = np.argsort(-(near @ np.exp(log_odds[best] / 2)), kind="stable")
    return points[best[order]][~np.tril(near[order][:, order], -1).any(1)][:MOST_PLACES]
