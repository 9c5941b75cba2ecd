"""A rigid body's pose from the positions of tags on it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose, cross_matrices, nearest_rotations
from massloc_ros.core.types import Bools, Floats

MIN_SPREAD_M = 0.05  # tags that reach less far across an axis do not show a turn about it
MOUNTING_SIGMA_M = 0.002  # how well anyone knows where a loudspeaker's sound starts
MISFIT_M = 0.1  # tags are refused if they miss their places on the body by this much
MISFIT_SIGMAS = 5.0  # and by this many sigmas, so that an uncertain fix alone refuses nothing
SETTLED_RAD = 1e-3  # the next step would be about its square
ITERATIONS = 3  # of Gauss-Newton; few, as the closed form starts near the answer


@dataclass(frozen=True, eq=False)
class Attitude:
    """What is known of the body's rotation apart from its tags. The default: about upright."""

    rotation: Rotation | None = None
    tilt_sigma: float = math.radians(1)
    heading_sigma: float = math.radians(5)  # of `rotation`, where there is one


@dataclass(frozen=True, eq=False)
class BodyPose:
    """A body's pose, and how much of its rotation the tags gave."""

    pose: Pose
    covariance: Floats  # (6, 6): position, then turns about the site's fixed x, y and z
    measured: Bools  # (3,): the turns that were heard, and not assumed
    has_heading: bool  # if not, the rotation is the identity, and the lever arm is an error


class RobotFix(NamedTuple):
    """Where a robot was, in the site's frame."""

    time: float
    robot: str
    body: BodyPose


def fit_body(
    offsets: Floats, positions: Floats, covariances: Floats, attitude: Attitude
) -> BodyPose:
    """Fit tags' offsets (n, 3) on the body to their positions (n, 3) with covariances (n, 3, 3).

    Three tags off a line give the whole rotation, and two side by side the heading. The attitude
    supplies only the rest, because it may itself stem from these poses, through a filter.
    """
    assumed = Rotation.identity() if attitude.rotation is None else attitude.rotation
    rotation, measured = _first_rotation(offsets, positions, assumed)
    has_heading = bool(measured[2]) or attitude.rotation is not None
    sigmas = np.array([attitude.tilt_sigma, attitude.tilt_sigma, attitude.heading_sigma])
    stiffness = np.where(measured, 0.0, sigmas**-2)
    if (np.linalg.eigvalsh(covariances) < -(MOUNTING_SIGMA_M**2) / 2).any():
        raise MasslocError("a tag's covariance is not positive")
    weights = np.linalg.inv(covariances + MOUNTING_SIGMA_M**2 * np.eye(3))

    first, origin = rotation, (positions - offsets @ rotation.as_matrix().T).mean(0)
    jacobians = np.tile(np.eye(3, 6), (len(offsets), 1, 1))
    for _ in range(ITERATIONS):
        arms = offsets @ rotation.as_matrix().T
        misses = positions - origin - arms
        jacobians[:, :, 3:] = -cross_matrices(arms)
        weighted = jacobians.transpose(0, 2, 1) @ weights
        covariance = np.linalg.inv((weighted @ jacobians).sum(0) + np.diag([0, 0, 0, *stiffness]))
        pull = np.einsum("nij,nj->i", weighted, misses)
        if rotation is not first:
            pull[3:] -= stiffness * (rotation * first.inv()).as_rotvec()
        step = covariance @ pull
        origin, rotation = origin + step[:3], Rotation.from_rotvec(step[3:]) * rotation
        if np.abs(step[3:]).max() < SETTLED_RAD:
            misses = misses - jacobians @ step
            break
    _check_misses(misses, weights)

    if not has_heading:  # the origin may lie anywhere on a circle about the tags
        arm = offsets.mean(0)[:2]
        origin[:2] += arm
        covariance[[0, 1], [0, 1]] += arm @ arm / 2
        rotation = assumed
    return BodyPose(Pose(origin, rotation), covariance, measured, has_heading)


def _first_rotation(
    offsets: Floats, positions: Floats, assumed: Rotation
) -> tuple[Rotation, Bools]:
    """Return a closed-form rotation, and about which of the site's axes the tags give it."""
    arms, seen = offsets - offsets.mean(0), positions - positions.mean(0)
    across = np.linalg.svd(arms)[2][1]
    if np.ptp(arms @ across) >= MIN_SPREAD_M:
        return Rotation.from_matrix(nearest_rotations(seen.T @ arms)), np.array([True, True, True])
    flat_arms = (arms @ assumed.as_matrix().T)[:, :2] @ [1, 1j]
    if 2 * np.abs(flat_arms).max() < MIN_SPREAD_M:
        return assumed, np.array([False, False, False])
    turn = np.angle(np.vdot(flat_arms, seen[:, :2] @ [1, 1j]))
    return Rotation.from_rotvec([0, 0, turn]) * assumed, np.array([False, False, True])


def _check_misses(misses: Floats, weights: Floats) -> None:
    sigmas = math.sqrt(np.einsum("ni,nij,nj->", misses, weights, misses))
    apart = np.linalg.norm(misses[:, None] - misses, axis=-1).max()
    if apart > MISFIT_M and sigmas > MISFIT_SIGMAS:
        raise MasslocError(
            f"the tags lie {apart:.2f} m from where their offsets put them; "
            "if this lasts, measure the offsets again"
        )
