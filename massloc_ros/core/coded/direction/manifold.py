"""An array's response to a spherical wave, by its direction and its curvature, 1 / range."""

import numpy as np

from massloc_ros.core.coded.phasors import power
from massloc_ros.core.geometry import inverse_2x2, tangent_basis
from massloc_ros.core.layout import Layout, cis
from massloc_ros.core.types import Bools, Complexes, Floats, Ints

GRID_STEP_LOBES = 0.6  # a grid point is then at most a tenth short of its lobe's top
COARSEST_STEP_RAD = 0.3  # for an array so small that it has hardly a lobe
MAX_GRID_POINTS = 20_000  # bounds the cost of a very wide array
MAX_CACHED_VALUES = 2_000_000  # 8 MB of beam patterns
COVERED_GAIN = 0.7  # a beam with so much of its power gain toward a direction has searched it
UNCOVERED_GAIN = 0.3  # and one with so little has not
LOBE_RADIUS_RAD = 2.0  # of phase, rms over the microphones: a main lobe's first null
ALIAS_GAIN = 0.45  # an array aliases if a false direction gets so much of the true one's power
# Near a flat array's plane its board and microphones shadow each other. That changes how fast a
# wave seems to cross it, which no snapshot shows.
GRAZING_SIGMA = 0.02  # of that speed, as a share
GRAZING_SINE = 0.25  # of the elevation, over which this fades
USUAL_CURVATURE = 0.25  # 1/m: a tag 4 m away
MOST_CURVATURE = 5.0  # 1/m
MOST_FOCI = 6  # curvatures that the grid is searched at, a radian of phase apart


class Manifold:
    """An array's response at the carrier."""

    def __init__(self, layout: Layout, carrier_hz: float, speed_of_sound: float) -> None:
        self.normal = layout.normal
        self._offsets, self._carrier_hz = layout.mics - layout.mics.mean(0), carrier_hz
        self._axes = self._offsets.T.astype(np.float32)
        self._squares = (self._axes**2).sum(0)
        self.set_speed_of_sound(speed_of_sound)
        # Turning by this angle shifts the microphones' phases by one radian, root mean square.
        self.lobe = float(np.sqrt(len(self.phases)) / np.linalg.norm(self.phases, 2))
        step = np.clip(
            GRID_STEP_LOBES * self.lobe, np.sqrt(4 * np.pi / MAX_GRID_POINTS), COARSEST_STEP_RAD
        )
        self.grid = layout.search_grid(step)
        self.grid_steering = self.steering(self.grid)
        bent = float(self.bending(self.grid[:: len(self.grid) // 20]).std(1).max())
        self.foci = np.arange(USUAL_CURVATURE, MOST_CURVATURE, 1 / bent)[:MOST_FOCI]
        near = (self.steering(self.grid, curvature=focus) for focus in self.foci[1:])
        self.focused_grids = [self.grid_steering, *near]
        self._uncovered: dict[int, Floats] = {}
        self._to_lobes = np.linalg.qr(self.phases)[1].T / np.sqrt(len(self.phases))
        # Any quadratic of the grid's directions is one product with these.
        terms = np.c_[self.grid, np.ones(len(self.grid))].T.astype(np.float32)
        self._monomials = (terms[:, None] * terms).reshape(16, -1)
        self.aliases = self._highest_false_lobe(layout.search_grid(0.5)) > ALIAS_GAIN
        self.tilts, self.bends = _smooth_shapes(self._offsets, 3 if self.normal is None else 2)

    def _highest_false_lobe(self, probes: Floats) -> float:
        gain = power(self.steering(probes).conj() @ self.grid_steering.T) / len(self.phases) ** 2
        own = self.same_lobe((probes @ self.grid.T).argmax(1))
        return float(gain[~own].max(initial=0))

    @property
    def shape_count(self) -> int:
        """The number of tilts and bends together."""
        return self.tilts.shape[1] + self.bends.shape[1]

    def tilt_covariance(self, directions: Floats, variances: Floats) -> Floats:
        """Return the covariances (n, 3, 3) that phase tilts of these variances give directions."""
        seen = basis = tangent_basis(directions)
        steepening = np.zeros((len(directions), 2, 2))
        if self.normal is not None:
            # A flat array measures the cosine of the elevation, which hardly changes near its
            # plane. So the slope is the secant to the lowest elevation within two sigma.
            sine = np.abs(directions @ self.normal)
            grazing = GRAZING_SIGMA * np.exp(-((sine / GRAZING_SINE) ** 2) / 2)
            sigma = np.sqrt(variances * self.lobe**2 + grazing**2)
            slope = (sine + np.sqrt(np.maximum(sine**2 - 4 * sigma, 0))) / 2
            slope = np.maximum(slope, np.sqrt(sigma / 2))
            rising = (basis @ self.normal)[..., None]
            outward = directions - sine[:, None] * self.normal
            outward *= ((slope - sine) / (1.001 - sine**2))[:, None]
            seen = basis - rising * outward[:, None]
            steepening = rising * rising.swapaxes(1, 2) * ((grazing / slope) ** 2)[:, None, None]
        spread = variances[:, None, None] * inverse_2x2(
            seen @ self._sharpness @ seen.swapaxes(1, 2)
        )
        return basis.swapaxes(1, 2) @ (spread + steepening) @ basis

    def set_speed_of_sound(self, speed_of_sound: float) -> None:
        """Follow the temperature. The grid only starts searches, so it may stay as it is."""
        self.speed_of_sound = speed_of_sound
        self.leads = self._offsets / speed_of_sound  # (microphones, 3), seconds
        self.phases = 2 * np.pi * self._carrier_hz * self.leads
        self._wavenumber = 2 * np.pi * self._carrier_hz / speed_of_sound
        self._sharpness = self.phases.T @ self.phases / len(self.phases)

    def steering(
        self,
        directions: Floats,
        stretch: Floats | float = 1.0,
        curvature: Floats | float = USUAL_CURVATURE,
    ) -> Complexes:
        """Return responses (n, microphones); `stretch` (n, 1) is received over sent frequency."""
        bend = np.asarray(curvature, np.float32)
        # Range less each microphone's distance, in a form that holds for a plane wave too.
        twice = 2 * (directions.astype(np.float32) @ self._axes) - bend * self._squares
        nearer = twice / (1 + np.sqrt(np.abs(1 - bend * twice)))
        return cis(nearer * np.asarray(self._wavenumber * stretch, np.float32))

    def bending(self, directions: Floats) -> Floats:
        """Return the phases' derivatives (n, microphones) by the curvature."""
        along = directions.astype(np.float32) @ self._axes
        return (along * along - self._squares) * np.float32(self._wavenumber / 2)

    def left_uncovered(self, point: int) -> Floats:
        """Return, from 0 to 1, how little of each grid direction a beam at this one hears."""
        if point not in self._uncovered:
            if len(self._uncovered) * len(self.grid) > MAX_CACHED_VALUES:
                self._uncovered.clear()
            steering = self.grid_steering
            overlap = power(steering @ steering[point].conj()) / steering.shape[1] ** 2
            share = (COVERED_GAIN - overlap) / (COVERED_GAIN - UNCOVERED_GAIN)
            self._uncovered[point] = np.clip(share, 0.001, 1)
        return self._uncovered[point]

    def same_lobe(self, points: Ints) -> Bools:
        """Say which grid directions (n, grid points) lie within the lobes of these."""
        metric = self._to_lobes @ self._to_lobes.T
        return self.quadratic_over_grid(self.grid[points], metric[None]) < LOBE_RADIUS_RAD**2

    def quadratic_over_grid(
        self, centres: Floats, matrices: Floats, slopes: Floats | float = 0.0
    ) -> Floats:
        """Return d' M d - 2 s' d (n, grid points), where d leads from each centre (n, 3)."""
        forms = np.zeros((len(centres), 4, 4), np.float32)
        pulled = (matrices @ centres[..., None])[..., 0]
        forms[:, :3, :3], forms[:, :3, 3] = matrices, -2 * (pulled + slopes)
        forms[:, 3, 3] = ((pulled + 2 * slopes) * centres).sum(1)
        return forms.reshape(-1, 16) @ self._monomials

    def in_lobes(self, directions: Floats) -> Floats:
        """Return coordinates (..., 3) whose distances are rms differences of phase, in radians."""
        return directions @ self._to_lobes

    def in_front(self, directions: Floats) -> Floats:
        """Mirror directions that lie behind a planar array, which hears both sides alike."""
        if self.normal is None:
            return directions
        return directions - 2 * np.minimum(directions @ self.normal, 0)[:, None] * self.normal


def _smooth_shapes(offsets: Floats, dimensions: int) -> tuple[Floats, Floats]:
    """Return the linear and the quadratic shapes (microphones, n) over an array, of unit rms."""
    count = len(offsets)
    tilts = np.linalg.svd(offsets, full_matrices=False)[0][:, :dimensions]
    first, second = np.triu_indices(dimensions)
    squares = tilts[:, first] * tilts[:, second]
    squares -= squares.mean(0) + tilts @ (tilts.T @ squares)
    bends, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    return tilts * np.sqrt(count), bends[:, sizes > 0.05 / np.sqrt(count)] * np.sqrt(count)
