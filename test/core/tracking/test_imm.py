"""The modes' update, against the textbook's on the joint state."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from massloc_ros.core.tracking.imm import Belief

MODES, SIZE, SITE = 3, 4, 2


def some_belief(random):
    roots, odds = random.normal(size=(1, MODES, SIZE, SIZE)), random.uniform(0.1, 1, (1, MODES))
    means = random.normal(size=(1, MODES, SIZE, 1 + SITE))
    return Belief(means, roots @ roots.swapaxes(2, 3), odds / odds.sum())


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 6), st.integers(0, 2))
def test_each_mode_is_a_kalman_filter_weighed_by_its_likelihood(seed, count, padding):
    random = np.random.default_rng(seed)
    belief, rows = some_belief(random), random.normal(size=(count, SIZE + 1 + SITE))
    before, site = belief.take(np.array([0])), np.diag(random.uniform(0.1, 1, SITE))
    belief.update(np.pad(rows, ((0, padding), (0, 0)))[None], site[None])

    jacobian, odds = rows[:, :SIZE], before.mode_probabilities[0].copy()
    for mode, (mean, prior) in enumerate(zip(before.means[0], before.covariances[0], strict=True)):
        misses = jacobian @ mean + rows[:, SIZE:]
        misses[:, 0] -= jacobian @ before.mean[0]
        posterior = np.linalg.solve(np.eye(SIZE) + prior @ jacobian.T @ jacobian, prior)
        assert_allclose(belief.covariances[0, mode], posterior, atol=1e-9)
        assert_allclose(belief.means[0, mode], mean - posterior @ jacobian.T @ misses, atol=1e-9)
        spread = jacobian @ prior @ jacobian.T + misses[:, 1:] @ site @ misses[:, 1:].T
        odds[mode] *= multivariate_normal(cov=spread + np.eye(count)).pdf(misses[:, 0])
    assert_allclose(belief.mode_probabilities[0], odds / odds.sum(), atol=1e-9)
