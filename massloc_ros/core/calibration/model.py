"""How poses, the speed of sound and tag positions explain bearings."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.calibration.tracks import Views
from massloc_ros.core.crossing import cross_pairs
from massloc_ros.core.geometry import Pose, tangent_basis, unit
from massloc_ros.core.types import Bools, Floats

# A step holds each array's shift and turn, six numbers each, and then these two entries.
STRETCH = -2
LAG = -1
FAR_OFF = 1.0  # radians, beyond any gate: the miss of a point behind its array, or of none


@dataclass(frozen=True, eq=False)
class Guess:
    """Values for the unknowns."""

    rotations: Floats  # (arrays, 3, 3)
    positions: Floats  # (arrays, 3)
    stretch: float = 1.0  # the speed of sound that bearings assumed, over the true one
    lag: float = 0.0  # seconds by which known positions are stamped late

    @staticmethod
    def joined(parts: list["Guess"]) -> "Guess":
        """Return the arrays of several guesses as one."""
        rotations = np.concatenate([part.rotations for part in parts])
        return Guess(rotations, np.concatenate([part.positions for part in parts]))

    def pose(self, array: int) -> Pose:
        """Return an array's pose."""
        return Pose(self.positions[array], Rotation.from_matrix(self.rotations[array]))

    def stepped(self, step: Floats) -> "Guess":
        """Add a step. Its shifts and turns are along the site's axes."""
        shifts, turns = step[:STRETCH].reshape(-1, 2, 3).swapaxes(0, 1)
        return Guess(
            Rotation.from_rotvec(turns).as_matrix() @ self.rotations,
            self.positions + shifts,
            self.stretch + step[STRETCH],
            self.lag + step[LAG],
        )

    def moved(self, by: Pose, scale: float = 1.0) -> "Guess":
        """Scale the layout about the origin, then move it as a whole."""
        rotations = by.rotation.as_matrix() @ self.rotations
        return replace(self, rotations=rotations, positions=by.apply(scale * self.positions))

    def differences(self, other: "Guess") -> tuple[Floats, Floats]:
        """Return each array's distance and angle from its pose in another guess."""
        turns = Rotation.from_matrix(self.rotations @ other.rotations.swapaxes(1, 2))
        return np.linalg.norm(self.positions - other.positions, axis=1), turns.magnitude()


@dataclass(frozen=True, eq=False)
class Model:
    """Bearings as the arrays measure them.

    A planar array measures the two direction cosines in its plane. Its errors are even in those,
    not in angle, and a wrong speed of sound scales them. A 3-D array measures a direction.
    """

    views: Views
    normals: Floats  # (arrays, 3) in each array's frame; zero for a 3-D array

    @cached_property
    def _planar(self) -> Bools:
        return np.linalg.norm(self.normals, axis=1) > 0

    @cached_property
    def _measured(self) -> Floats:
        return np.where(self.views.heard[..., None], self.views.directions, [0.0, 0.0, 1.0])

    @cached_property
    def _faces(self) -> Floats:
        return np.where(self._planar[:, None], self.normals, self._measured)

    @cached_property
    def _axes(self) -> Floats:
        return tangent_basis(self._faces)

    def only(self, arrays: list[int]) -> "Model":
        """Keep some arrays."""
        return Model(self.views.only(arrays), self.normals[arrays])

    def mirrored(self, array: int) -> "Model":
        """Return the model in which one array's microphones are numbered from the other side."""
        across = tangent_basis(self.normals[array])[0]
        directions = self.views.directions.copy()
        directions[:, array] -= 2 * np.outer(directions[:, array] @ across, across)
        return Model(replace(self.views, directions=directions), self.normals)

    def residuals(self, guess: Guess, points: Floats) -> Floats:
        """Return predicted less measured bearings (moments, arrays, 2), in about radians."""
        local = (unit(points - guess.positions[:, None]) @ guess.rotations).swapaxes(0, 1)
        error = self._gains(guess)[:, None] * local - self._measured
        # A little room behind the plane keeps grazing bearings from flickering in and out.
        ahead = np.einsum("mai,mai->ma", local, self._faces) > np.where(self._planar, -0.05, 0)
        return np.where(ahead[..., None], np.einsum("maki,mai->mak", self._axes, error), FAR_OFF)

    def misses(self, guess: Guess, points: Floats) -> Floats:
        """Return the residuals' lengths (moments, arrays); NaN where there is no bearing."""
        lengths = np.linalg.norm(self.residuals(guess, points), axis=-1)
        return np.where(self.views.heard, lengths, np.nan)

    def slopes(self, guess: Guess, points: Floats) -> tuple[Floats, Floats]:
        """Return the residuals' derivatives (moments, arrays, 2, ...) by step and by point."""
        offsets = points[:, None] - guess.positions
        ranges = np.linalg.norm(offsets, axis=-1)[..., None, None]
        rays = offsets[:, :, None] / ranges
        axes = self._axes @ guess.rotations.swapaxes(1, 2) * self._gains(guess)[:, None, None]
        along = (axes * rays).sum(-1)
        by_point = (axes - along[..., None] * rays) / ranges
        by_pose = np.concatenate([-by_point, np.cross(axes, rays)], axis=-1)
        count = len(self.normals)
        by_step = np.zeros((len(points), count, 2, 6 * count + 2))
        for array in range(count):
            by_step[:, array, :, 6 * array : 6 * array + 6] = by_pose[:, array]
        by_step[..., STRETCH] = along * self._planar[:, None] / guess.stretch
        by_step[..., LAG] = np.einsum("maki,mi->mak", by_point, self.views.velocities)
        return by_step, by_point

    def locate(self, guess: Guess, gates: Floats) -> Floats:
        """Return the tag's positions (moments, 3), NaN where no rays cross.

        An unknown one is the crossing of two rays that misses all rays least, with each array's
        miss counted up to its gate.
        """
        if self.views.are_known:
            return self.views.known + guess.lag * self.views.velocities
        rays = np.einsum("aij,maj->mai", guess.rotations, self._unstretched(guess))
        points, least = np.full((len(rays), 3), np.nan), np.full(len(rays), np.inf)
        for a, b in combinations(range(len(self.normals)), 2):
            crossing = cross_pairs(guess.positions[a], rays[:, a], guess.positions[b], rays[:, b])
            loss = np.nansum(np.minimum(self.misses(guess, crossing) / gates, 1) ** 2, axis=1)
            better = (loss < least) & ~np.isnan(crossing[:, 0])
            points[better], least[better] = crossing[better], loss[better]
        return points

    def _gains(self, guess: Guess) -> Floats:
        return np.where(self._planar, guess.stretch, 1.0)

    def _unstretched(self, guess: Guess) -> Floats:
        measured = self.views.directions
        flat = measured - (measured * self.normals).sum(-1, keepdims=True) * self.normals
        flat /= guess.stretch
        height = np.sqrt(np.maximum(1 - (flat * flat).sum(-1, keepdims=True), 0))
        return unit(flat + height * self.normals)
