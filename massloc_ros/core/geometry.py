"""Poses and directions."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.types import Floats


@dataclass(frozen=True, eq=False)
class Pose:
    """Where a frame lies in its parent: position (3,) in metres, and rotation to the parent."""

    position: Floats
    rotation: Rotation

    def __matmul__(self, child: "Pose") -> "Pose":
        """Return the pose, in this frame's parent, of a frame given in this one."""
        return Pose(self.apply(child.position), self.rotation * child.rotation)

    def apply(self, points: Floats) -> Floats:
        """Carry points (..., 3) from this frame to its parent."""
        return points @ self.rotation.as_matrix().T + self.position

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


def unit(vectors: Floats) -> Floats:
    """Scale vectors (..., 3) to length one."""
    return vectors / np.sqrt((vectors * vectors).sum(-1, keepdims=True))


def angle_between(first: Floats, second: Floats) -> Floats:
    """Return the angles in radians between vectors (..., 3), exact also near zero."""
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(-1))


def tangent_basis(directions: Floats) -> Floats:
    """Return two unit vectors (..., 2, 3) square to each other and to unit vectors (..., 3)."""
    x, y, z = directions[..., 0], directions[..., 1], directions[..., 2]
    sign = np.copysign(1.0, z)
    scale = -1 / (sign + z)
    basis = np.empty((*x.shape, 2, 3))
    basis[..., 0, 0] = 1 + sign * x * x * scale
    basis[..., 0, 1] = sign * x * y * scale
    basis[..., 0, 2] = -sign * x
    basis[..., 1, 0] = x * y * scale
    basis[..., 1, 1] = sign + y * y * scale
    basis[..., 1, 2] = -y
    return basis


def sphere_grid(step: float) -> Floats:
    """Return unit vectors (n, 3) spread evenly over the sphere, about `step` radians apart."""
    count = int(np.ceil(4 * np.pi / step**2))
    z = 1 - (2 * np.arange(count) + 1) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
