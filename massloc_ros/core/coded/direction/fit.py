"""Fit wavefronts to paths' snapshots, by least squares whitened with the interference."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from massloc_ros.core.coded.direction.interference import Interference
from massloc_ros.core.coded.direction.manifold import MOST_CURVATURE, USUAL_CURVATURE, Manifold
from massloc_ros.core.coded.paths import LOBES, Paths
from massloc_ros.core.coded.phasors import energy, inner, power
from massloc_ros.core.geometry import identity, inverse_2x2, length, tangent_basis, unit
from massloc_ros.core.table import Table
from massloc_ros.core.types import Complexes, Floats

# A microphone's complex gain has a variance of about 0.01 (0.5 dB and 5 degrees). That counts
# several times over, since the tracker can average noise away but not this.
MISMATCH = 0.06
ROUNDING = 1e-6  # single precision says nothing of what is smaller by more
LONGEST_STEP_RAD = 0.5  # beyond it a tangent plane is no picture of the sphere
CURVATURE_SIGMA = 1.0  # 1/m, before a snapshot is seen; it holds what a small array cannot see
FOCUSED_MATCH = 0.6  # a clear snapshot that no direction matches so well may be of a near tag


@dataclass(eq=False)
class Snapshots(Table):
    """Paths' array responses, and what a direction fit needs to know of them."""

    values: Complexes  # (paths, microphones)
    stretch: Floats  # (paths, 1), received over sent frequency
    curvature: Floats  # (paths, 1) of their wavefronts, as far as it is known
    noise_scale: Floats  # (paths,): their noise is the interference's covariance times this
    loading: Floats  # (paths, 1): white interference to assume on top of that

    @classmethod
    def of(
        cls, values: Complexes, paths: Paths, noise_scale: Floats, mismatch: float = MISMATCH
    ) -> "Snapshots":
        """Count microphone mismatch, which no null can remove, as white interference."""
        loading = (mismatch / values.shape[1] * energy(values) / noise_scale).astype(np.float32)
        stretch = 1 - paths.delay_rate[:, None]
        return cls(values, stretch, paths.curvature[:, None], noise_scale, loading[:, None])


class Fit(NamedTuple):
    """Wavefronts that were fitted to snapshots."""

    direction: Floats  # (n, 3)
    curvature: Floats  # (n,)
    covariance: Floats  # (n, 3, 3) of the direction
    misfit: Floats  # (n,): what the starting wavefront left unexplained, in units of the noise


def refine_directions(
    manifold: Manifold, interference: Interference, snapshots: Snapshots, directions: Floats
) -> Fit:
    """Take one whitened Gauss-Newton step in direction, and one in curvature."""
    basis = tangent_basis(directions)
    count, microphones = snapshots.values.shape
    rows = np.empty((count, 5, microphones), np.complex64)
    rows[:, 0] = manifold.steering(directions, snapshots.stretch, snapshots.curvature)
    np.multiply((basis @ manifold.phases.T).astype(np.float32), 1j * rows[:, :1], out=rows[:, 1:3])
    rows[:, 3] = snapshots.values
    rows[:, 4] = 1j * rows[:, 0] * manifold.bending(directions)
    rows = (rows.reshape(-1, microphones) @ interference.to_eigen).reshape(rows.shape)
    whitening = (1 / (interference.levels + snapshots.loading))[:, None]
    # The amplitude is free, so the steering vector's part is projected out of the rest.
    overlaps = inner(rows[:, :1] * whitening, rows)
    shares = overlaps[:, 1:] / overlaps[:, :1].real
    rest = rows[:, 1:] - shares[..., None] * rows[:, :1]
    whitened = rest * whitening
    gram = inner(whitened[:, :, None], rest[:, None])
    amplitude, scale = shares[:, 2:3].astype(complex), snapshots.noise_scale[:, None, None]
    level = power(amplitude)[..., None]
    information = level * gram[:, :2, :2].real
    # A planar array cannot see a tilt out of its own plane; the floor keeps that finite.
    floor = scale + ROUNDING * information.trace(0, 1, 2)[:, None, None]
    inverse = inverse_2x2(information + floor * identity(2))
    step = (amplitude.conj() * gram[:, :2, 2]).real[:, None] @ inverse
    step /= np.maximum(1, length(step) / min(manifold.lobe, LONGEST_STEP_RAD))[..., None]
    moved = manifold.in_front(unit(directions + (step @ basis)[:, 0]))

    # A bend is nearly orthogonal to a tilt, so the two steps need not be solved together.
    prior, curvature = scale[:, 0, 0] / (2 * CURVATURE_SIGMA**2), snapshots.curvature[:, 0]
    pull = (amplitude[:, 0].conj() * gram[:, 3, 2]).real + prior * (USUAL_CURVATURE - curvature)
    curvature = curvature + pull / (level[:, 0, 0] * gram[:, 3, 3].real + prior)

    # The loading shapes the fit but is not noise, so the covariance is a sandwich.
    heard = whitened[:, :2]
    noise = level * inner(heard[:, :, None], (heard * interference.levels)[:, None]).real
    spread = inverse @ (basis - (basis @ moved[..., None]) * moved[:, None])
    covariance = (
        spread.swapaxes(1, 2)
        @ ((noise + noise.swapaxes(1, 2)) / 2 + floor * identity(2))
        @ spread
        * (scale / 2)
    )
    misfit = gram[:, 2, 2].real / snapshots.noise_scale
    return Fit(moved, curvature.clip(0, MOST_CURVATURE), covariance, misfit)


def refine_lobes(
    manifold: Manifold,
    interference: Interference,
    snapshots: Snapshots,
    lobes: Floats,
    curvatures: Floats,
) -> Fit:
    """Take that step from each path's lobes (paths, lobes, 3); the fits keep those two axes."""
    repeated = snapshots.take(np.arange(len(lobes)).repeat(lobes.shape[1]))
    repeated.curvature = curvatures.reshape(-1, 1)
    fit = refine_directions(manifold, interference, repeated, lobes.reshape(-1, 3))
    return Fit(*(part.reshape(lobes.shape[:2] + part.shape[1:]) for part in fit))


def highest_lobes(
    manifold: Manifold,
    interference: Interference,
    snapshots: Snapshots,
    present: Floats,
    penalty: Floats | float = 0.0,
) -> Fit:
    """Search the whole grid for rivals of the present directions (paths, 3).

    Returns LOBES fits a path, or two on an array that does not alias, the present one first. The
    penalty (paths, grid points) is on the scale of a misfit's logarithm.
    """
    values = snapshots.values
    match, curvature = _focused_match(manifold, interference, snapshots)
    # A grid point is up to a tenth short of its lobe's top.
    match = -np.log(1.1 - match) - penalty

    # A sparse array has lobes of nearly one height, which only refining can rank.
    count = LOBES if manifold.aliases else 2
    starts = np.empty((len(values), count), np.intp)
    starts[:, 0] = (present @ manifold.grid.T).argmax(1)
    for lobe in range(1, count):
        match[manifold.same_lobe(starts[:, lobe - 1])] = -np.inf
        starts[:, lobe] = match.argmax(1)
    lobes = manifold.grid[starts]
    lobes[:, 0] = present
    curvatures = np.where(np.arange(count), curvature[:, None], snapshots.curvature)
    for _ in range(2):
        fit = refine_lobes(manifold, interference, snapshots, lobes, curvatures)
        lobes, curvatures = fit.direction, fit.curvature
    return fit


def _focused_match(
    manifold: Manifold, interference: Interference, snapshots: Snapshots
) -> tuple[Floats, Floats]:
    """Return the grid's matches (paths, points), from 0 to 1, and the curvatures they are at."""
    softened = interference.weights(snapshots.values, interference.mean_level + snapshots.loading)
    softened = softened.conj() / np.sqrt(energy(softened) * softened.shape[1])[:, None]
    focus = np.abs(snapshots.curvature - manifold.foci).argmin(1)
    match = np.empty((len(softened), len(manifold.grid)), np.float32)
    for index in set(focus.tolist()):
        match[focus == index] = power(softened[focus == index] @ manifold.focused_grids[index].T)
    clear = snapshots.loading[:, 0] > interference.mean_level
    for row in np.flatnonzero(clear & (match.max(1) < FOCUSED_MATCH)):
        matches = np.array([power(grid @ softened[row]) for grid in manifold.focused_grids])
        focus[row] = matches.max(1).argmax()
        match[row] = matches[focus[row]]
    return match, manifold.foci[focus]


def find_directions(
    manifold: Manifold, interference: Interference, snapshots: Snapshots, present: Floats
) -> tuple[Floats, Floats]:
    """Return the directions (paths, 3) and curvatures that fit best, however far from `present`."""
    lobes = highest_lobes(manifold, interference, snapshots, present)
    best = np.arange(len(present)), lobes.misfit.argmin(1)
    return lobes.direction[best], lobes.curvature[best]
