"""The interacting-multiple-model filter (Blom and Bar-Shalom, 1988), on all tags at once.

Each mode's estimate is conditional on the site's states: for a step b from their estimate, it is
`means` @ [1, b]. So the first column is the mean and the others are its sensitivity S, and
`covariances` is what would be left if the site were known (Friedland, 1969).
"""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.geometry import identity
from massloc_ros.core.table import Table
from massloc_ros.core.types import Floats

LEAST_PROBABILITY = 1e-12  # a mode at exactly zero could never be mixed


@dataclass(eq=False)
class Belief(Table):
    """What each mode's Kalman filter holds, a row a tag."""

    means: Floats  # (modes, size, 1 + k)
    covariances: Floats  # (modes, size, size)
    mode_probabilities: Floats  # (modes,)

    @property
    def mean(self) -> Floats:
        """The states (tags, size) over all modes."""
        return (self.mode_probabilities[:, None] @ self.means[..., 0])[:, 0]

    def merged(self, size: int | None = None) -> tuple[Floats, Floats]:
        """Return the means (tags, size, 1 + k) and the covariances of the first states, or all."""
        means, covariances = _mixtures(
            self.means[:, :, :size],
            self.covariances[..., :size, :size],
            self.mode_probabilities[:, None],
        )
        return means[:, 0], covariances[:, 0]

    def marginal(self, site_covariance: Floats, size: int) -> tuple[Floats, Floats]:
        """Return the first states' means, and their covariances with the site's: P + S Σ S'."""
        means, covariances = self.merged(size)
        by_site = means[..., 1:] @ site_covariance @ means[..., 1:].swapaxes(1, 2)
        return means[..., 0], covariances + by_site

    def mix(self, transitions: Floats) -> None:
        """Let tags change their modes with these probabilities (tags, from, to)."""
        joint = transitions.swapaxes(1, 2) * self.mode_probabilities[:, None]
        probabilities = joint.sum(2)
        self.means, self.covariances = _mixtures(
            self.means, self.covariances, joint / probabilities[..., None]
        )
        self.mode_probabilities = probabilities

    def update(self, rows: Floats, site_covariance: Floats) -> Floats:
        """Take measurements; return what they say of the site, as a quadratic form in [1, b].

        Each is a row (tags, m, size + 1 + k) whose product with [state less the merged mean, 1, b]
        has unit variance. A row of zeros says nothing.
        """
        mean = self.mean
        misses, projected, spread = _innovations(self.means, self.covariances, mean, rows)
        gains = projected.swapaxes(2, 3) @ np.linalg.inv(spread)
        # A mode's likelihood allows for the site's errors: a clock's would pass for motion.
        by_site = misses[..., 1:] @ site_covariance[:, None] @ misses[..., 1:].swapaxes(2, 3)
        self._weigh_modes(_gaussian_cost(misses[..., 0], spread + by_site))
        self.means -= gains @ misses
        self.covariances -= gains @ projected
        self.covariances += self.covariances.swapaxes(2, 3)
        self.covariances /= 2

        # The modes speak of the site as one, or a sure mode that is unlikely would speak for all.
        misses, spread = _mixtures(misses, spread, self.mode_probabilities[:, None])
        return (misses.swapaxes(2, 3) @ np.linalg.solve(spread, misses))[:, 0]

    def _weigh_modes(self, cost: Floats) -> None:
        """Take minus twice the modes' log-likelihoods."""
        odds = self.mode_probabilities * np.exp((cost.min(1, keepdims=True) - cost) / 2)
        odds += LEAST_PROBABILITY * odds.max(1, keepdims=True)
        self.mode_probabilities = odds / odds.sum(1, keepdims=True)


def _mixtures(means: Floats, covariances: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the moments of mixtures, one for each row of weights (tags, mixtures, modes)."""
    mixed, spreads = (
        (weights @ part.reshape(*part.shape[:2], part.shape[2] * part.shape[3])).reshape(
            weights.shape[:2] + part.shape[2:]
        )
        for part in (means, covariances)
    )
    apart = means[:, None, :, :, 0] - mixed[:, :, None, :, 0]
    spreads += (apart * weights[..., None]).swapaxes(2, 3) @ apart
    return mixed, spreads


def _innovations(
    means: Floats, covariances: Floats, origin: Floats, rows: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each mode's residuals in [1, b], H P, and H P H' + I; `rows` are about `origin`."""
    jacobian, offsets = rows[:, None, :, : origin.shape[1]], rows[:, None, :, origin.shape[1] :]
    misses, projected = jacobian @ means + offsets, jacobian @ covariances
    misses[..., :1] -= jacobian @ origin[:, None, :, None]
    return misses, projected, projected @ jacobian.swapaxes(2, 3) + identity(rows.shape[1])


def _gaussian_cost(misses: Floats, covariances: Floats) -> Floats:
    """Return the chi-squared of misses (..., m), plus their covariances' log-determinants."""
    # One Cholesky factor gives both: that of the matrix with the misses as its last row.
    size = misses.shape[-1]
    bordered = np.zeros((*misses.shape[:-1], size + 1, size + 1))
    bordered[..., :size, :size], bordered[..., size, :size] = covariances, misses
    bordered[..., size, size] = 1e30
    root = np.linalg.cholesky(bordered)
    volume = 2 * np.log(root.diagonal(0, -2, -1)[..., :size]).sum(-1)
    return volume + np.square(root[..., size, :size]).sum(-1)
