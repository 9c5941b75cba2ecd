"""Beams and directions against the interference that despreading leaves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from massloc_ros.core.coded.despreading import inner, power
from massloc_ros.core.geometry import tangent_basis, unit
from massloc_ros.core.layout import Layout, cis
from massloc_ros.core.types import Bools, Complexes, Floats, Ints

# A microphone's complex gain varies by about 0.01 (0.5 dB and 5 degrees). That counts several
# times over, since the tracker can average noise away but not this.
MISMATCH = 0.06
MAX_GRID_POINTS = 20_000
MAX_CACHED_VALUES = 2_000_000
LOBES_TRIED = 5
SEARCH_LOADING = 0.3


class Manifold:
    """An array's response to plane waves at the carrier."""

    def __init__(self, layout: Layout, carrier_hz: float, speed_of_sound: float) -> None:
        self.normal = layout.normal
        self._offsets, self._carrier_hz = layout.mics - layout.mics.mean(0), carrier_hz
        self.set_speed_of_sound(speed_of_sound)
        # Turning by this angle shifts the microphones' phases by one radian, root mean square.
        self.lobe = float(np.sqrt(len(self.phases)) / np.linalg.norm(self.phases, 2))
        step = np.clip(0.6 * self.lobe, np.sqrt(4 * np.pi / MAX_GRID_POINTS), 0.3)
        self.grid = layout.search_grid(step)
        self.grid_steering = self.steering(self.grid)
        self._uncovered: dict[int, Floats] = {}

    def set_speed_of_sound(self, speed_of_sound: float) -> None:
        """Follow the temperature. The grid only starts searches, so it may stay as it is."""
        self.speed_of_sound = speed_of_sound
        self.leads = self._offsets / speed_of_sound  # (microphones, 3), seconds
        self.phases = 2 * np.pi * self._carrier_hz * self.leads

    def steering(self, directions: Floats, stretch: Floats | float = 1.0) -> Complexes:
        """Return responses (n, microphones); `stretch` (n, 1) is received over sent frequency."""
        return cis((directions * stretch) @ self.phases.T)

    def left_uncovered(self, point: int) -> Floats:
        """Return, from 0 to 1, how little of each grid direction a beam at this one hears."""
        if point not in self._uncovered:
            if len(self._uncovered) * len(self.grid) > MAX_CACHED_VALUES:
                self._uncovered.clear()
            steering = self.grid_steering
            overlap = power(steering @ steering[point].conj()) / steering.shape[1] ** 2
            self._uncovered[point] = np.clip((0.7 - overlap) / 0.4, 0.001, 1)
        return self._uncovered[point]

    def in_front(self, directions: Floats) -> Floats:
        """Mirror directions that lie behind a planar array, which hears both sides alike."""
        if self.normal is None:
            return directions
        return directions - 2 * np.minimum(directions @ self.normal, 0)[:, None] * self.normal


class Interference:
    """The eigenvectors and powers of the residual's spatial covariance."""

    def __init__(self, covariance: Complexes) -> None:
        levels, vectors = eigh(covariance, driver="evd", check_finite=False)
        # The floor is single precision's, and keeps digital silence from dividing by zero.
        self.levels = np.maximum(levels, max(1e-6 * levels[-1], 1e-18))
        self.to_eigen = vectors.conj()
        self._from_eigen = vectors.T

    def weights(self, steering: Complexes, loading: Floats | float) -> Complexes:
        """Return unit-gain minimum-variance beams (n, microphones), to apply conjugated."""
        turned = steering @ self.to_eigen
        weights = turned / (self.levels + np.float32(loading))
        weights /= inner(weights, turned).real[:, None]
        return weights @ self._from_eigen

    def levels_toward(self, steering: Complexes) -> Floats:
        """Return the level that plain beams (n, microphones) hear, on the eigenvalues' scale."""
        return self.beam_power(steering) / steering.shape[1]

    def search_weights(self, steering: Complexes) -> Complexes:
        """Return beams so loaded that a loud tag a little off their axis does not cancel itself."""
        return self.weights(steering, SEARCH_LOADING * self.levels_toward(steering)[:, None])

    def beam_power(self, weights: Complexes) -> Floats:
        """Return the interference that each beam lets through."""
        return power(weights @ self.to_eigen) @ self.levels


@dataclass(frozen=True)
class Snapshots:
    """Paths' array responses, and what a direction fit needs to know of them."""

    values: Complexes  # (paths, microphones)
    stretch: Floats  # (paths, 1), received over sent frequency
    noise_scale: Floats  # (paths,): their noise is the interference's covariance times this
    loading: Floats  # (paths, 1): white interference to assume on top of that

    @classmethod
    def of(
        cls, values: Complexes, rates: Floats, noise_scale: Floats, mismatch: float = MISMATCH
    ) -> "Snapshots":
        """Count microphone mismatch, which no null can remove, as white interference."""
        loading = mismatch * power(values).mean(1) / noise_scale
        return cls(values, 1 - rates[:, None], noise_scale, loading[:, None].astype(np.float32))

    def take(self, rows: Ints | Bools) -> "Snapshots":
        """Return some paths' part."""
        return Snapshots(*(part[rows] for part in vars(self).values()))


def refine_directions(
    manifold: Manifold, interference: Interference, snapshots: Snapshots, directions: Floats
) -> tuple[Floats, Floats, Floats]:
    """Take one whitened Gauss-Newton step.

    Returns the new directions, their covariances, and how much of each snapshot the old ones leave
    unexplained, in units of its noise.
    """
    basis = tangent_basis(directions)
    count, microphones = snapshots.values.shape
    rows = np.empty((count, 4, microphones), np.complex64)
    rows[:, 0] = manifold.steering(directions, snapshots.stretch)
    rows[:, 1:3] = (basis @ manifold.phases.T).astype(np.float32) * (1j * rows[:, :1])
    rows[:, 3] = snapshots.values
    total = interference.levels + snapshots.loading
    rows = (rows.reshape(-1, microphones) @ interference.to_eigen).reshape(rows.shape)
    rows *= (total**-0.5)[:, None]
    steering, slopes, observed = rows[:, :1], rows[:, 1:3], rows[:, 3:]

    norm = power(steering).sum(-1)
    amplitude = inner(steering, observed) / norm
    slopes = (slopes - (inner(steering, slopes) / norm)[..., None] * steering) * amplitude[
        ..., None
    ]
    adjoint = slopes.conj()
    information = (adjoint @ slopes.transpose(0, 2, 1)).real.astype(float)
    # A planar array cannot see a tilt out of its own plane; the floor keeps that finite.
    floor = snapshots.noise_scale + 1e-9 * np.trace(information, axis1=1, axis2=2)
    inverse = np.linalg.inv(information + floor[:, None, None] * np.eye(2))
    step = (inverse @ (adjoint * observed).sum(-1).real[..., None])[..., 0]
    step /= np.maximum(1, np.linalg.norm(step, axis=1, keepdims=True) / min(manifold.lobe, 0.5))
    moved = manifold.in_front(unit(directions + (step[:, None] @ basis)[:, 0]))

    # The loading shapes the fit but is not noise, so the covariance is a sandwich.
    noise = ((adjoint * (interference.levels / total)[:, None]) @ slopes.transpose(0, 2, 1)).real
    noise = noise + snapshots.noise_scale[:, None, None] * np.eye(2)
    tangent = inverse @ noise @ inverse * (snapshots.noise_scale / 2)[:, None, None]
    basis = basis - (basis @ moved[..., None]) * moved[:, None]
    misfit = power(observed - amplitude[..., None] * steering).sum((1, 2)) / snapshots.noise_scale
    return moved, basis.transpose(0, 2, 1) @ tangent @ basis, misfit


def find_directions(
    manifold: Manifold,
    interference: Interference,
    snapshots: Snapshots,
    present: Floats,
    envelope_misfit: Floats | None = None,
) -> Floats:
    """Search the whole grid for better directions than the present ones (paths, 3).

    A real array may fit its model far worse than noise explains. So misfits count by their
    logarithms, as in a likelihood whose variance is unknown; that lets the envelope's misfit
    (paths, grid points) choose between grating lobes.
    """
    values = snapshots.values
    softened = interference.weights(values, interference.levels.mean() + snapshots.loading)
    match = power(softened.conj() @ manifold.grid_steering.T)
    match /= power(softened).sum(1, keepdims=True) * values.shape[1]
    envelope = np.zeros_like(match) if envelope_misfit is None else np.log(envelope_misfit + 1) / 2
    # A grid point is up to a tenth short of its lobe's top.
    match = -np.log(1.1 - match) - envelope

    # A sparse array has lobes of nearly one height, which only refining can rank.
    starts = np.empty((len(values), LOBES_TRIED), np.intp)
    for lobe in range(LOBES_TRIED):
        starts[:, lobe] = (match if lobe else present @ manifold.grid.T).argmax(1)
        near = manifold.grid[starts[:, lobe]] @ manifold.grid.T > np.cos(min(2 * manifold.lobe, 1))
        match[near] = -np.inf
    repeated = snapshots.take(np.arange(len(values)).repeat(LOBES_TRIED))
    directions = manifold.grid[starts.ravel()]
    directions[::LOBES_TRIED] = present
    for _ in range(2):
        directions, _, misfit = refine_directions(manifold, interference, repeated, directions)
    cost = np.log(misfit + 1).reshape(starts.shape) + np.take_along_axis(envelope, starts, 1)
    return directions.reshape(*starts.shape, 3)[np.arange(len(values)), cost.argmin(1)]


def envelope_misfit(
    manifold: Manifold,
    interference: Interference,
    snapshots: Snapshots,
    slope_snapshots: Complexes,
    slope_power: float,
) -> Floats:
    """Return how badly each grid direction explains when the envelope reached each microphone.

    That is a coarse clue, but it has no grating lobes. `slope_power` is the mean square of the
    envelope's derivative.
    """
    leads = np.vstack([manifold.leads.T, np.ones(len(manifold.leads)) * manifold.leads.std()])
    rows = np.concatenate([leads * snapshots.values[:, None], slope_snapshots[:, None]], axis=1)
    # The snapshots carry the microphones' mismatch into the model, so it needs little loading.
    total = (interference.levels + snapshots.loading / 20) * snapshots.noise_scale[:, None]
    rows = rows @ interference.to_eigen * np.sqrt(slope_power / total)[:, None]
    gram = (rows.conj() @ rows.transpose(0, 2, 1)).real
    # The path's own delay is free, so its column is eliminated.
    gram -= gram[:, :, 3:4] * gram[:, 3:4] / gram[:, 3:4, 3:4]
    grid = manifold.grid
    cost = ((grid @ gram[:, :3, :3]) * grid).sum(-1) - 2 * gram[:, 4, :3] @ grid.T
    return np.maximum(cost + gram[:, 4, 4:], 0)
