"""Plane surfaces that enclose one convex space."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from massloc_ros.core.geometry import tangent_basis, unit
from massloc_ros.core.types import Floats

TYPED_SIGMA_M = 0.01  # of a surface whose uncertainty is not stated: a tape measure's
FACING_ALIKE = np.cos(np.radians(8))  # two surfaces so parallel are taken for one
MAX_SURFACES = 48  # each adds three states to every track


@dataclass(frozen=True, eq=False)
class Surface:
    """A wall, a floor or a ceiling, at any angle."""

    point: Floats  # (3,), on it
    normal: Floats  # (3,), a unit vector into the room
    sigma_m: float = TYPED_SIGMA_M  # how far it may lie from there, along its normal


def box(size: Sequence[float]) -> tuple[Surface, ...]:
    """Return the six surfaces of a box with one corner at the origin."""
    near = (Surface(np.zeros(3), axis) for axis in np.eye(3))
    far = (Surface(length * axis, 0.0 - axis) for length, axis in zip(size, np.eye(3), strict=True))
    return *near, *far


def overlaid(old: Sequence[Surface], new: Sequence[Surface]) -> tuple[Surface, ...]:
    """Return the new surfaces, after those of the old that none of them faces like."""
    kept = (s for s in old if all(s.normal @ other.normal < FACING_ALIKE for other in new))
    return *kept, *new


class Room:
    """Surfaces as arrays. With none, it is the open space."""

    def __init__(self, surfaces: Sequence[Surface] = ()) -> None:
        self.normals = np.reshape([surface.normal for surface in surfaces], (-1, 3))
        self.offsets = np.array([surface.normal @ surface.point for surface in surfaces], float)
        self.sigmas = np.array([surface.sigma_m for surface in surfaces], float)
        # Each tilts about its point nearest to the room's middle.
        points = np.reshape([surface.point for surface in surfaces], (-1, 3))
        middle = points.sum(0) / max(len(points), 1)
        middle -= np.linalg.pinv(self.normals, 0.1) @ self.clearances(middle)
        self.pivots = middle - self.clearances(middle)[:, None] * self.normals
        self.tangents = tangent_basis(self.normals)

    def __len__(self) -> int:
        return len(self.offsets)

    def moved(self, steps: Floats) -> "Room":
        """Return a copy after steps (surfaces, 3): into the room, and the slopes of that move."""
        room = copy(self)
        room.pivots = self.pivots + steps[:, :1] * self.normals
        room.normals = unit(self.normals - (steps[:, None, 1:] @ self.tangents)[:, 0])
        room.offsets = (room.normals * room.pivots).sum(1)
        return room

    def clearances(self, points: Floats) -> Floats:
        """Return the distances (..., surfaces) of points (..., 3); negative behind a surface."""
        return points @ self.normals.T - self.offsets

    def pulled_in(self, points: Floats) -> Floats:
        """Return points (..., 3), with those just outside moved on to the surfaces."""
        return points - np.minimum(self.clearances(points), 0) @ self.normals
