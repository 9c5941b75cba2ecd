"""Poses and directions."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.types import Floats

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)


@dataclass(frozen=True, eq=False)
class Pose:
    """Where a frame lies in its parent: position (3,) in metres, and rotation to the parent."""

    position: Floats
    rotation: Rotation

    @cached_property
    def matrix(self) -> Floats:
        """The rotation as a matrix (3, 3)."""
        return self.rotation.as_matrix()

    @property
    def yaw(self) -> float:
        """The direction of the x axis as seen from above, in radians."""
        return math.atan2(self.matrix[1, 0], self.matrix[0, 0])

    def __matmul__(self, child: "Pose") -> "Pose":
        """Return the pose, in this frame's parent, of a frame given in this one."""
        return Pose(self.apply(child.position), self.rotation * child.rotation)

    def apply(self, points: Floats) -> Floats:
        """Carry points (..., 3) from this frame to its parent."""
        return points @ self.matrix.T + self.position

    def inverse(self) -> "Pose":
        """Return the parent's pose in this frame."""
        back = self.rotation.inv()
        return Pose(-(back.as_matrix() @ self.position), back)


def looking_at(position: Floats, target: Floats) -> Pose:
    """Return the pose of an array that faces a target, with its x axis level."""
    face = unit(np.subtract(target, position))
    level = np.cross([0.0, 0.0, 1.0], face)
    across = unit(level) if np.linalg.norm(level) > 1e-9 else np.array([1.0, 0.0, 0.0])
    axes = np.column_stack([across, np.cross(face, across), face])
    return Pose(np.array(position, float), Rotation.from_matrix(axes))


@cache
def identity(size: int) -> Floats:
    """Return a read-only identity matrix; making one costs as much as using it."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def inverse_2x2(matrices: Floats) -> Floats:
    """Return the inverses of matrices (n, 2, 2), by Cayley and Hamilton."""
    adjugates = matrices.trace(0, 1, 2)[:, None, None] * identity(2) - matrices
    return adjugates / (adjugates[:, :1] @ matrices[:, :, :1])


def length(vectors: Floats) -> Floats:
    """Return the lengths of vectors (..., 3), with less overhead than `np.linalg.norm`."""
    return np.sqrt((vectors * vectors).sum(-1))


def unit(vectors: Floats) -> Floats:
    """Scale vectors (..., 3) to length one."""
    return vectors / length(vectors)[..., None]


def angle_between(first: Floats, second: Floats) -> Floats:
    """Return the angles in radians between vectors (..., 3), exact also near zero."""
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(-1))


def tangent_basis(directions: Floats) -> Floats:
    """Return two unit vectors (..., 2, 3) square to each other and to unit vectors (..., 3)."""
    # Two rows of the Householder reflection that takes each direction to the nearer pole.
    axis = np.array(directions, float)
    sign = np.copysign(1.0, axis[..., 2:])
    axis[..., 2:] += sign
    basis = (
        identity(3)[:2] - (axis[..., :2] / np.abs(axis[..., 2:]))[..., None] * axis[..., None, :]
    )
    basis[..., 1, :] *= sign  # so that the two and the direction are right-handed
    return basis


def cross_matrices(vectors: Floats) -> Floats:
    """Return matrices (..., 3, 3) that take the cross product with vectors (..., 3) on the left."""
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


def nearest_rotations(matrices: Floats) -> Floats:
    """Return the rotations nearest to matrices (..., 3, 3); never a mirror.

    Of the cross-covariance of two sets of points, this is Kabsch's fit. scipy's takes no batches.
    """
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def stretched(direction: Floats, normal: Floats, log_ratio: float) -> Floats:
    """Return directions (n, 3) as flat arrays find them if sound is faster by a small ratio.

    They measure only the wavenumber along their faces. A normal of zeros stands for a solid array.
    """
    ahead = (direction * normal).sum(1, keepdims=True)
    along = (direction - ahead * normal) * np.exp(log_ratio)
    left = np.maximum(1 - (along * along).sum(1, keepdims=True), ahead**2 / 4)
    return unit(along + np.copysign(np.sqrt(left), ahead) * normal)


def sphere_grid(step: float) -> Floats:
    """Return unit vectors (n, 3) spread evenly over the sphere, about `step` radians apart."""
    count = int(np.ceil(4 * np.pi / step**2))
    z = 1 - (2 * np.arange(count) + 1) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
