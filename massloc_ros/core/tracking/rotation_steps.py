"""Notice a knock: a likelihood-ratio test for a step in each array's rotation.

When an array turns, all of its direct paths leave their tracks together, and one rotation cures
them. A moving tag's path alone is more likely to have been bent, or to have slipped on to an echo.
"""

import math

import numpy as np

from massloc_ros.core.geometry import cross_matrices, identity, inverse_2x2, length, tangent_basis
from massloc_ros.core.tracking.association import log_student, mahalanobis, student_scale
from massloc_ros.core.tracking.confirmation import faded
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.site_filter import GROSS_TURN_RAD
from massloc_ros.core.types import Floats

LEAST_STEP_RAD = math.radians(1.0)  # a smaller one is left to the biases and the site filter
ASTRAY_ODDS = 6.5, 9.0  # against a path going astray by itself: a moving tag's, and a resting one's
STEP_ODDS = 14.0  # a knock comes about once in a million windows


class RotationSteps:
    """Keeps for each array the step that would cure its newest misses, and a score for it."""

    def __init__(self, count: int) -> None:
        self._turns, self._log_odds = np.zeros((count, 3)), np.zeros(count)
        self._stamps = np.full(count, -np.inf)

    def add(
        self, rays: Observations, misses: Floats, errors: Floats, resting: Floats
    ) -> list[tuple[int, Floats]]:
        """Take direct rays, their misses (n, 2) and errors; return which arrays turned, and how.

        `resting` is the probability that each ray's tag is at rest.
        """
        array, count = rays.array, len(self._turns)
        own = (rays.direction[:, None] @ rays.mirror)[:, 0]
        jacobian = tangent_basis(rays.direction) @ rays.mirror @ cross_matrices(own)
        # The step is judged on misses that it was not fitted to.
        tried = self._turns * (length(self._turns) > LEAST_STEP_RAD)[:, None]
        cured = misses - (jacobian @ tried[array, :, None])[..., 0]
        before, after = (mahalanobis(some, errors) for some in (misses, cured))
        gains = log_student(after, 2) - log_student(before, 2)
        gains = np.bincount(
            array, np.minimum(gains, np.interp(resting, (0, 1), ASTRAY_ODDS)), count
        )
        heard, stamps = np.unique(array), self._stamps.copy()
        self._stamps[array] = rays.stamp
        seconds = self._stamps[heard] - stamps[heard]
        self._log_odds[heard] = np.maximum(faded(self._log_odds[heard], gains[heard], seconds), 0)

        weights = (1 / student_scale(after, 2))[:, None, None] * inverse_2x2(errors)
        weighted = jacobian.swapaxes(1, 2) @ weights
        sums = np.zeros((count, 3, 4))
        np.add.at(sums, array, weighted @ np.concatenate([jacobian, misses[..., None]], 2))
        information = sums[heard, :, :3] + identity(3) / GROSS_TURN_RAD**2
        self._turns[heard] = np.linalg.solve(information, sums[heard, :, 3:])[..., 0]
        turned = heard[self._log_odds[heard] > STEP_ODDS]
        steps = list(zip(turned.tolist(), self._turns[turned], strict=True))
        self._turns[turned] = self._log_odds[turned] = 0
        return steps
