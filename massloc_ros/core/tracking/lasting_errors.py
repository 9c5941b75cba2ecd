"""The part of a position's error that no amount of filtering removes."""

from collections.abc import Sequence

import numpy as np

from massloc_ros.core.tracking.observation import SIGMA_FLOOR, Observations
from massloc_ros.core.types import Floats

ECHO_SHARE = 0.01  # of a ray's variance comes from its tag's own steady echoes
MEMORY_S = 1.0
NOISE_LEFT = 0.15  # the share of a ray's variance that averaging for so long leaves
# Two rays show only how they miss each other, and each shows half of that. They are taken to err
# as much in the ways that do not show.
MISS_TO_ERROR = 2.0
LARGEST_SIGMA_M = 1.0


class LastingErrors:
    """What the site file admits of each array's pose, and what the rays' misses betray."""

    def __init__(self, pose_sigmas: Sequence[float]) -> None:
        self._stated = np.square(pose_sigmas) + SIGMA_FLOOR**2
        self._mean_square_miss = 0.0

    def learn(self, bias: Floats, seen: Observations, since_last: Floats) -> Floats:
        """Take one array's rays; return each one's mean miss (rays, 3), which was `bias`."""
        # After a pause, a ray's miss is the track's fault.
        gain = since_last / MEMORY_S
        gain = np.where((gain > 0) & (gain < 0.15), gain, 0)
        bias = bias + gain[:, None] * (seen.miss - bias)
        if (good := seen.plausible).any():
            excess = (bias * bias).sum(1) - NOISE_LEFT * seen.variance
            mean = max(0.0, np.average(excess[good], weights=seen.variance[good] ** -2))
            # A wrong pose hides in parts of a room, so what was seen is forgotten slowly.
            pace = (
                gain[good].min() / len(self._stated) * (1 if mean > self._mean_square_miss else 0.2)
            )
            self._mean_square_miss += pace * (mean - self._mean_square_miss)
        return bias

    def covariance(self, information: Floats, distance: Floats) -> Floats:
        """Return covariances (tags, 3, 3) from each array's information and distance."""
        pose_variance = np.maximum(self._stated, MISS_TO_ERROR * self._mean_square_miss)
        angular_information = np.einsum("taii->ta", information) * distance**2 / 2
        weights = 1 / (ECHO_SHARE + pose_variance * angular_information)
        total = (information * weights[..., None, None]).sum(1)
        return np.linalg.inv(total + np.eye(3) / LARGEST_SIGMA_M**2)
