"""The interacting-multiple-model filter, on all tags at once.

Means are (tags, models, size), covariances (tags, models, size, size), chances (tags, models).
"""

import numpy as np

from massloc_ros.core.tracking import motion
from massloc_ros.core.types import Floats

Belief = tuple[Floats, Floats, Floats]


def blend(means: Floats, covariances: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the moments of mixtures, one for each row of weights (tags, mixtures, models)."""
    mean = weights @ means
    spread = means[:, None] - mean[:, :, None]
    flat = weights @ covariances.reshape(*means.shape[:2], -1)
    between = (spread * weights[..., None]).swapaxes(2, 3) @ spread
    return mean, flat.reshape(between.shape) + between


def predict(means: Floats, covariances: Floats, chances: Floats, seconds: float) -> Belief:
    """Mix the models, then run each forward."""
    joint = motion.changes(seconds).T * chances[:, None]
    chances = joint.sum(2)
    means, covariances = blend(means, covariances, joint / chances[..., None])
    transition, noise = motion.step(seconds, means.shape[2])
    covariances = transition @ covariances @ transition.swapaxes(1, 2) + noise
    return (transition @ means[..., None])[..., 0], covariances, chances


def correct(belief: Belief, slopes: Floats, surprises: Floats, noise: Floats) -> Belief:
    """Take one measurement a tag.

    `slopes` is its Jacobian (tags, 3, size); `surprises` (tags, models, 3) and `noise`
    (tags, models, 3, 3) are each model's innovation and measurement noise.
    """
    means, covariances, chances = belief
    cross = slopes[:, None] @ covariances
    spread = cross @ slopes[:, None].swapaxes(2, 3) + noise
    inverse = np.linalg.inv(spread)
    weighted = (inverse @ surprises[..., None])[..., 0]
    fit = -0.5 * ((weighted * surprises).sum(2) + np.log(np.linalg.det(spread)))
    chances = chances * np.exp(fit - fit.max(1, keepdims=True)) + 1e-12
    covariances = covariances - cross.swapaxes(2, 3) @ inverse @ cross
    return (
        means + (weighted[:, :, None] @ cross)[:, :, 0],
        (covariances + covariances.swapaxes(2, 3)) / 2,
        chances / chances.sum(1, keepdims=True),
    )
