"""How likely each ray is to lead to its tag, before any place is known: detection over clutter."""

import math

import numpy as np

from massloc_ros.core.arrivals import Role
from massloc_ros.core.rays import Rays
from massloc_ros.core.types import Floats, Ints

CLUTTER_SR = math.pi  # clutter's directions are spread over about this
CLUTTER_RANGE_M = 10.0  # and its ranges over this, though more thickly just behind the first path
EARLY_CLUTTER_M = 1.0
USUAL_PATHS = 8  # of a tag; the more are locked beyond these, the thicker the clutter
# A rough surface scatters sound about its image: so much of all clutter follows each path closely.
SCATTER_SHARE, SCATTER_RAD, SCATTER_M = 0.4, math.radians(7), 0.25
# The log-odds of a line of sight, by the role that the receiver gives a path.
SIGHT_ODDS = {Role.UNSORTED: -1.0, Role.DIRECT: 5.0, Role.PENDING: 2.0, Role.ECHO: -4.0}
LEVEL_ODDS = 0.12  # for each dB by which an echo is louder than the mean of its tag's paths
LOBE_POWER = 0.6  # scattered sound bends an echo's envelope, so its lobes are less sure than said
BOUNCE_ODDS = -2.0  # each bounce makes an echo fainter, and less likely to be locked


def sight_odds(rays: Rays) -> Floats:
    """Return the log-odds that straight rays are the line of sight, against even clutter."""
    return np.array([SIGHT_ODDS[role] for role in sorted(SIGHT_ODDS)])[rays.role] + np.log(
        rays.probability
    )


def echo_odds(rays: Rays, look: Ints, lag_m: Floats) -> Floats:
    """Return the same for echoes, but for their bounces. Lags are from each look's first path."""
    behind = lag_m[:, None] - lag_m
    path, earlier = np.nonzero((look[:, None] == look) & (behind > 0))
    cosine = (rays.direction[path] * rays.direction[earlier]).sum(1)
    near = rays.probability[earlier] * np.exp(
        (cosine - 1) / SCATTER_RAD**2 - behind[path, earlier] / SCATTER_M
    )
    scattered = (
        np.bincount(path, near, len(rays)) * CLUTTER_SR / (2 * np.pi * SCATTER_RAD**2 * SCATTER_M)
    )
    spread = 1 / (lag_m + EARLY_CLUTTER_M) / math.log1p(CLUTTER_RANGE_M / EARLY_CLUTTER_M)
    density = CLUTTER_RANGE_M * (spread + SCATTER_SHARE * scattered)
    paths = np.bincount(look, rays.probability)
    mean_db = np.bincount(look, rays.probability * rays.level_db) / paths
    density *= np.maximum(paths / USUAL_PATHS, 1)[look]
    return np.log(rays.probability**LOBE_POWER / density) + LEVEL_ODDS * (
        rays.level_db - mean_db[look]
    )
