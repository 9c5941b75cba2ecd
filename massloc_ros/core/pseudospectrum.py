"""The MUSIC pseudospectrum of a signal subspace, and its peaks."""

import numpy as np
from scipy.spatial import KDTree

from massloc_ros.core.geometry import tangent_basis, unit
from massloc_ros.core.layout import Layout, cis
from massloc_ros.core.types import Complexes, Floats

STEP_PHASE = 0.22  # radians, rms over the microphones, between neighbours on the grid
COARSEST_STEP = 0.1
MOST_DIRECTIONS = 20_000
SAME_PEAK = 1.5  # grid steps; nearer peaks are one source that a fault in the subspace has split
NEIGHBOURS = 8
NEWTON_STEPS = 2
LEAST_SHARE = 0.3  # a steering vector with less of itself in the subspace is no source


def decibels(shares: Floats) -> Floats:
    """Return the pseudospectrum's level where these shares lie in the signal subspace."""
    return -10 * np.log10(np.maximum(1 - shares, 1e-6))


class Pseudospectrum:
    """Searches a grid of directions, then climbs to each peak between the grid's points.

    It works on the share of a steering vector's energy that lies in the signal subspace. That
    has the peaks of MUSIC's 1 / (1 - share), but is as smooth as a beam, so a coarse grid does.
    """

    def __init__(self, layout: Layout, wavenumber: float) -> None:
        self.wavenumber = wavenumber
        self._normal = layout.normal
        self._plane = None if layout.normal is None else tangent_basis(layout.normal)
        self._mics = layout.mics - layout.mics.mean(0)
        step = min(STEP_PHASE / (wavenumber * layout_radius(layout)), COARSEST_STEP)
        if self._plane is None:
            self._step = max(step, np.sqrt(4 * np.pi / MOST_DIRECTIONS))
            self.directions = points = layout.search_grid(self._step)
        else:
            # A plane resolves the direction's projection on it evenly, not the angle.
            self._step = max(step, np.sqrt(np.pi / MOST_DIRECTIONS))
            side = self._step * np.arange(-int(1 / self._step), int(1 / self._step) + 1)
            points = np.stack(np.meshgrid(side, side), -1).reshape(-1, 2)
            points = points[(points**2).sum(1) < 1]
            self.directions = self._lift(points)
        self._neighbours = KDTree(points).query(points, NEIGHBOURS + 1)[1][:, 1:].T.copy()
        self._steering = cis(self.directions @ (wavenumber * self._mics.T))

    def shares(self, subspace: Complexes) -> Floats:
        """Return each grid direction's share in an orthonormal subspace (microphones, sources)."""
        parts = (self._steering @ subspace.conj()).view(np.float32)
        return np.einsum("ij,ij->i", parts, parts) / len(self._mics)

    def peaks(self, subspace: Complexes, wavenumber: float) -> tuple[Floats, Floats]:
        """Return at most one direction (n, 3) a source, highest first, and their levels in dB."""
        sources = subspace.shape[1]
        shares = self.shares(subspace)
        tops = np.flatnonzero((shares >= shares[self._neighbours].max(0)) & (shares > LEAST_SHARE))
        tops = tops[np.argsort(-shares[tops])[: 2 * sources]]
        directions, heights = self.directions[tops], shares[tops]
        for _ in range(NEWTON_STEPS):
            directions, heights = self._climb(directions, subspace, wavenumber)
        order = np.argsort(-heights)
        directions, heights = directions[order], heights[order]
        points = directions if self._plane is None else directions @ self._plane.T
        close = ((points[:, None] - points) ** 2).sum(-1) < (SAME_PEAK * self._step) ** 2
        first = np.flatnonzero(close.argmax(0) == np.arange(len(close))) if len(tops) else tops
        return directions[first[:sources]], decibels(heights[first[:sources]])

    def _climb(
        self, directions: Floats, subspace: Complexes, wavenumber: float
    ) -> tuple[Floats, Floats]:
        """Take one Newton step toward each peak; return the new directions and their shares."""
        axes = tangent_basis(directions) if self._plane is None else self._plane
        phases = wavenumber * self._mics.T
        slopes = (axes @ phases).astype(np.float32)  # (..., 2, microphones), phase per step
        steering, conjugate = cis(directions @ phases)[:, None], subspace.conj()
        overlap = steering * ((steering[:, 0] @ conjugate) @ subspace.T).conj()[:, None]
        turned = ((slopes * steering) @ conjugate).view(np.float32)
        # Half the gradient, and minus half the Hessian, of the energy in the subspace.
        gradient = -(slopes * overlap.imag).sum(-1)
        curvature = (slopes * overlap.real) @ slopes.swapaxes(-1, -2)
        curvature -= turned @ turned.swapaxes(-1, -2)

        xx, xy, yy = curvature[:, 0, 0], curvature[:, 0, 1], curvature[:, 1, 1]
        # On a ridge or a saddle, add curvature until the step goes uphill and stays local.
        lowest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
        needed = np.hypot(gradient[:, 0], gradient[:, 1]) / self._step + 1e-3
        curvature += np.maximum(needed - lowest, 0)[:, None, None] * np.eye(2, dtype=np.float32)
        steps = np.linalg.solve(curvature.astype(float), gradient[..., None])[..., 0]

        energy = overlap.real.sum((1, 2)) + (gradient * steps).sum(1)
        if self._plane is None:
            directions = unit(directions + (steps[:, None] @ axes)[:, 0])
        else:
            directions = self._lift(directions @ self._plane.T + steps)
        return directions, energy / len(self._mics)

    def _lift(self, points: Floats) -> Floats:
        """Return the directions in front of a planar array that project on points (n, 2)."""
        assert self._plane is not None and self._normal is not None
        height = np.sqrt(np.maximum(1 - (points * points).sum(1, keepdims=True), 0))
        return unit(points @ self._plane + height * self._normal)


def layout_radius(layout: Layout) -> float:
    """Return the microphones' rms distance from their centre along their longest axis."""
    return float(np.linalg.norm(layout.mics - layout.mics.mean(0), 2) / np.sqrt(len(layout.mics)))
