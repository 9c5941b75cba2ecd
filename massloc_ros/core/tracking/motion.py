"""How tags move: four models, and the chances of going from one to another.

A state is position, velocity and acceleration, then one radial-speed offset for each array: the
difference between the tag's clock and that array's.
"""

import numpy as np

from massloc_ros.core.types import Floats

KINEMATIC = 9
# Each row: white noise on position (m²/s), on velocity (m²/s³) and on acceleration (m²/s⁵);
# then the seconds that a tag usually stays in the model, and the model's share of all changes.
_MODELS = np.array(
    [
        [1e-6, 0.0, 0.0, 20.0, 0.3],  # at rest
        [0.0, 0.0, 0.1, 5.0, 0.3],  # driven
        [0.0, 0.0, 8.0, 5.0, 0.3],  # carried
        [0.0, 5.0, 500.0, 0.15, 0.1],  # starting, stopping or knocked
    ]
)
MODEL_COUNT = len(_MODELS)
FIRST_CHANCES = _MODELS[:, 4]
ACCELERATION_LASTS_S = 0.7
CLOCK_WANDER = 1e-7  # (m/s)²/s: about 1 ppm a second, as when a crystal warms
TAG_CLOCK_SIGMA, ARRAY_CLOCK_SIGMA = 0.015, 0.007  # m/s: 45 and 20 ppm
FIRST_SPEED_SIGMA, FIRST_ACCELERATION_SIGMA = 1.0, 2.0


def first_covariance(position: Floats, arrays: int) -> Floats:
    """Return each model's covariance (models, size, size) for a tag seen once."""
    covariance = np.zeros((MODEL_COUNT, KINEMATIC + arrays, KINEMATIC + arrays))
    covariance[:, :3, :3] = position
    covariance[1:, 3:6, 3:6] = FIRST_SPEED_SIGMA**2 * np.eye(3)
    covariance[1:, 6:9, 6:9] = FIRST_ACCELERATION_SIGMA**2 * np.eye(3)
    covariance[:, 9:, 9:] = TAG_CLOCK_SIGMA**2 + ARRAY_CLOCK_SIGMA**2 * np.eye(arrays)
    return covariance


def changes(seconds: float) -> Floats:
    """Return the chances (from, to) of being in each model so much later."""
    leave = -np.expm1(-seconds / _MODELS[:, 3])
    return np.diag(1 - leave) + np.outer(leave, _MODELS[:, 4])


def step(seconds: float, size: int) -> tuple[Floats, Floats]:
    """Return each model's transition and process noise, both (models, size, size)."""
    t = seconds
    chain = np.zeros((MODEL_COUNT, 3, 3))
    chain[0, 0, 0] = 1
    chain[1:] = [[1, t, t * t / 2], [0, 1, t], [0, 0, np.exp(-t / ACCELERATION_LASTS_S)]]
    integrals = [
        [t, 0, 0, 0, 0, 0, 0, 0, 0],
        [t**3 / 3, t**2 / 2, 0, t**2 / 2, t, 0, 0, 0, 0],
        [t**5 / 20, t**4 / 8, t**3 / 6, t**4 / 8, t**3 / 3, t**2 / 2, t**3 / 6, t**2 / 2, t],
    ]
    transition, noise = np.zeros((2, MODEL_COUNT, size, size))
    for axis in range(3):
        own = slice(axis, KINEMATIC, 3)
        transition[:, own, own] = chain
        noise[:, own, own] = (_MODELS[:, :3] @ integrals).reshape(-1, 3, 3)
    clocks = np.arange(KINEMATIC, size)
    transition[:, clocks, clocks] = 1
    noise[:, KINEMATIC:, KINEMATIC:] = CLOCK_WANDER * t
    return transition, noise


def drift(seconds: Floats) -> tuple[Floats, Floats]:
    """Return the variances (n, models) that position and speed gain over times (n,)."""
    t = np.abs(seconds)[:, None]
    position, velocity, acceleration = _MODELS[:, :3].T
    return (
        position * t + velocity * t**3 / 3 + acceleration * t**5 / 20,
        velocity * t + acceleration * t**3 / 3,
    )


def shift(seconds: Floats, size: int) -> Floats:
    """Return matrices (n, 6, size) from a state to its position and velocity at times (n,)."""
    t = seconds[:, None, None]
    matrix = np.zeros((len(seconds), 6, size))
    matrix[:, :, :6] = np.eye(6)
    matrix[:, :, 3:9] += t * np.eye(6)
    matrix[:, :3, 6:9] = t * t / 2 * np.eye(3)
    return matrix
