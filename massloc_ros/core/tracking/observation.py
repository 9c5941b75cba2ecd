"""Rays as measurements of tracks: a direction on the sphere, and a radial speed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massloc_ros.core.geometry import tangent_basis
from massloc_ros.core.measurements import Ray
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.imm import Belief
from massloc_ros.core.types import Bools, Floats

SIGMA_FLOOR = np.radians(0.005)
SPEED_SIGMA_FLOOR = 0.003  # m/s: a window's mean speed is not quite the speed at its middle
UNMEASURED_SPEED_SIGMA = 1e3
GATE = 20.0  # chi-squared
POSE_ALLOWANCE = np.radians(0.4)  # in the gate, so that a rough survey does not shut an array out


@dataclass(frozen=True)
class Observations:
    """One array's rays, linearised about their tags' tracks; the first axis is the ray."""

    slopes: Floats  # (3, size)
    surprises: Floats  # (models, 3)
    noise: Floats  # (models, 3, 3)
    plausible: Bools
    miss: Floats  # (3,): from the track's direction to the ray's
    distance: Floats
    variance: Floats  # of the direction, summed over both axes
    information: Floats  # (3, 3): what the ray alone says of the position


def observe(
    rays: Sequence[Ray],
    belief: Belief,
    array: int,
    time: float,
    speed_of_sound: float,
    since_last: Floats,
    bias: Floats,
    pose_sigma: float,
) -> Observations:
    """Compare rays with their tracks, which stand at `time`.

    `since_last` is the time since this array's previous ray of each tag, and `bias` (rays, 3) is
    by how much its rays have kept missing.
    """
    means, covariances, chances = belief
    origin = np.array([ray.origin for ray in rays])
    seen = np.array([ray.direction for ray in rays])
    arrived, speed, speed_sigma, window = np.array(
        [
            (r.bearing.time, r.radial_speed, r.bearing.radial_speed_sigma, r.bearing.window_s)
            for r in rays
        ]
    ).T
    mean = (chances[:, None] @ means)[:, 0]
    offset = arrived - time - np.linalg.norm(mean[:, :3] - origin, axis=1) / speed_of_sound
    shift = motion.shift(offset, mean.shape[1])
    then = (shift @ mean[..., None])[..., 0]
    toward, velocity = then[:, :3] - origin, then[:, 3:]
    distance = np.maximum(np.linalg.norm(toward, axis=1), 1e-3)
    toward /= distance[:, None]

    basis = tangent_basis(seen)
    turning = (np.eye(3) - toward[:, :, None] * toward[:, None]) / distance[:, None, None]
    local = np.zeros((len(rays), 3, 6))
    local[:, :2, :3] = basis @ turning
    local[:, 2, :3], local[:, 2, 3:] = (turning @ velocity[..., None])[..., 0], toward
    slopes = local @ shift
    slopes[:, 2, motion.KINEMATIC + array] = 1
    surprise = np.empty((len(rays), 3))
    surprise[:, :2] = -(basis @ toward[..., None])[..., 0]
    surprise[:, 2] = speed - (toward * velocity).sum(1) - mean[:, motion.KINEMATIC + array]
    surprises = surprise[:, None] - (means - mean[:, None]) @ slopes.swapaxes(1, 2)

    single = basis @ np.array([ray.covariance for ray in rays]) @ basis.swapaxes(1, 2)
    variance = np.einsum("nii->n", single) + 2 * SIGMA_FLOOR**2
    single += (SIGMA_FLOOR**2 + (bias * bias).sum(1))[:, None, None] * np.eye(2)
    # Windows overlap, so several rays together hold one window's worth of news.
    overlap = np.clip(window / np.maximum(since_last, 1e-3), 1, None)
    position_drift, speed_drift = motion.drift(offset)
    noise = np.zeros((*chances.shape, 3, 3))
    noise[:, :, :2, :2] = (single * overlap[:, None, None])[:, None]
    noise[:, :, :2, :2] += (position_drift / distance[:, None] ** 2)[..., None, None] * np.eye(2)
    speed_variance = np.minimum(speed_sigma, UNMEASURED_SPEED_SIGMA) ** 2 + SPEED_SIGMA_FLOOR**2
    noise[:, :, 2, 2] = (speed_variance * overlap)[:, None] + speed_drift

    spread = slopes[:, None] @ covariances @ slopes[:, None].swapaxes(2, 3)
    # A wild speed spoils only itself; the direction may still be right.
    wild = (surprises[..., 2] ** 2 > GATE * (spread + noise)[..., 2, 2]).all(1)
    noise[wild, :, 2, 2] = UNMEASURED_SPEED_SIGMA**2
    angular = (
        spread[..., :2, :2] + single[:, None] + max(POSE_ALLOWANCE, pose_sigma) ** 2 * np.eye(2)
    )
    error = surprises[..., :2, None]
    plausible = ((error * np.linalg.solve(angular, error)).sum((2, 3)) < GATE).any(1)
    plausible &= (toward * seen).sum(1) > 0
    information = basis.swapaxes(1, 2) @ np.linalg.inv(single) @ basis
    information /= distance[:, None, None] ** 2
    return Observations(
        slopes, surprises, noise, plausible, seen - toward, distance, variance, information
    )
