"""The measurement model: what a path should read if a tag is where a hypothesis says.

A *look* is what one array heard of one tag in one frame. Each of its paths gives a direction, a
radial speed and a range, which is known but for one offset a look. A path also has a *bias*: close
echoes and unequal microphones make the tag seem displaced, and that lasts until the tag moves.
"""

import math
from dataclasses import dataclass

import numpy as np

from massloc_ros.core.geometry import cross_matrices, identity, length, tangent_basis
from massloc_ros.core.room.images import surface_jacobians
from massloc_ros.core.room.merging import merged_echoes
from massloc_ros.core.table import Table, run_starts
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.motion import ACCELERATION, CLOCK_RATE, MOVING, POSITION, VELOCITY
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.site_filter import PER_ARRAY, SPEED_OF_SOUND, SiteFilter
from massloc_ros.core.types import Bools, Floats, Ints

DIRECTION, SPEED, RANGE = slice(0, 2), 2, 3  # a path's measurements
WIDEST_MISS_RAD = math.radians(12)  # a ray that misses by more is not linearised; an echo, by half
BEYOND_M = 0.3  # how far outside its stretch a ray still counts, as near a corner
# A direction's bias is as large as its noise, which steady echoes and tags make, and then this
# share of the receiver's lasting covariance. The rest of that is the array's fixed turn.
LASTING_SHARE = 0.25
# Further errors of a direct path, and of an echo, which a rough surface blurs.
BIAS_RAD = np.radians([0.02, 0.7])
BIAS_M = np.array([0.003, 0.015])
SPEED_NOISE_M_S = np.array([0.004, 0.006])
FLUTTER_SHARE = 0.4  # of a bias's variance is noise too, once the tag moves a wavelength a window


@dataclass(eq=False)
class Hypotheses(Table):
    """Where tags may be."""

    time: Floats
    mean: Floats  # (MOVING + k,); the site's states as steps from their estimate
    covariance: Floats  # (MOVING + k, MOVING + k)
    jerk_density: Floats  # m²/s⁵, which blurs what is heard of other instants


@dataclass(eq=False)
class Residuals(Table):
    """A row for each ray that a hypothesis may explain, in order of hypothesis and seat."""

    ray: Ints
    owner: Ints  # the hypothesis
    seat: Ints  # of the ray's array there
    sight: Floats  # (3,): from the ray's origin to the tag
    residual: Floats  # (4,): direction, speed and range, measured less expected
    measured: Floats  # (4,): 1, or 0 where it was not
    jacobian: Floats  # (4, MOVING + k)
    shifting: Floats  # (4, 3): the same for the path's bias
    bias: Floats  # (3, 3): the covariance of that, in metres
    noise: Floats  # (4, 4) of one window
    errors: Floats  # (4, 4) of noise and bias together

    @property
    def looks(self) -> Bools:
        """Which rows begin a look."""
        return run_starts(self.owner) | run_starts(self.seat)


class Model:
    """The site as it is believed to be, and the speed of sound that the receivers work with."""

    def __init__(self, settings: Settings, stated_speed: float) -> None:
        self.settings, self.site, self.stated_speed = settings, SiteFilter(settings), stated_speed

    @property
    def speed_of_sound(self) -> float:
        """As it is believed to be."""
        return self.stated_speed * math.exp(self.site.mean[SPEED_OF_SOUND])

    def linearise(
        self, rays: Observations, pairs: tuple[Ints, Ints, Ints], hypotheses: Hypotheses
    ) -> Residuals:
        """Take pairs of a ray and a hypothesis, with the seat; return those that nearly meet."""
        ray, owner, seat = pairs
        sight = hypotheses.mean[owner, POSITION] - rays.origin[ray]
        ahead = (sight * rays.direction[ray]).sum(1)
        near = ahead > np.cos(WIDEST_MISS_RAD / (1 + (rays.bounces[ray] > 0))) * length(sight)
        near &= (ahead > rays.nearest[ray] - BEYOND_M) & (ahead < rays.farthest[ray] + BEYOND_M)
        ray, owner, seat, sight = ray[near], owner[near], seat[near], sight[near]
        rays, mean, count = rays.take(ray), hypotheses.mean[owner], len(ray)

        # Each reading is of the instant at which its sound left the tag.
        arrival = hypotheses.time[owner] + length(sight) / self.speed_of_sound
        later, speed_later = (rays.time - arrival)[:, None], (rays.speed_time - arrival)[:, None]
        sight += later * (mean[:, VELOCITY] + later / 2 * mean[:, ACCELERATION])
        velocity = mean[:, VELOCITY] + speed_later * mean[:, ACCELERATION]
        distance, basis = length(sight), tangent_basis(rays.direction)
        toward = sight / distance[:, None]
        across = identity(3) - toward[:, :, None] * toward[:, None]
        shifting, jacobian = np.zeros((count, 4, 3)), np.zeros((count, 4, mean.shape[1]))
        shifting[:, DIRECTION], shifting[:, RANGE] = (
            basis @ across / distance[:, None, None],
            toward,
        )
        jacobian[..., POSITION], jacobian[..., VELOCITY] = shifting, later[..., None] * shifting
        jacobian[..., ACCELERATION] = later[..., None] ** 2 / 2 * shifting
        jacobian[:, SPEED, POSITION] = (across @ velocity[..., None])[..., 0] / distance[:, None]
        jacobian[:, SPEED, VELOCITY], jacobian[:, SPEED, CLOCK_RATE] = toward, 1
        jacobian[:, SPEED, ACCELERATION] = speed_later * toward
        self._add_site(jacobian[..., MOVING:], rays, seat, sight, basis, shifting)

        residual, measured = np.empty((count, 4)), np.ones((count, 4))
        residual[:, DIRECTION] = -(basis @ toward[..., None])[..., 0]
        residual[:, SPEED] = rays.radial_speed - (toward * velocity).sum(1) - mean[:, CLOCK_RATE]
        residual[:, RANGE] = np.nan_to_num(rays.lag_s) * self.speed_of_sound - distance
        residual -= (jacobian[..., MOVING:] @ mean[:, MOVING:, None])[..., 0]
        measured[:, SPEED] = np.isfinite(rays.radial_speed_sigma)
        measured[:, RANGE] = np.isfinite(rays.lag_s)

        signal, echo = self.settings.signal, np.minimum(rays.bounces, 1)
        surfaces, chip_m = self.settings.close_surfaces, self.speed_of_sound / signal.chip_rate_hz
        pull, bias = merged_echoes(surfaces, mean[:, POSITION], sight, chip_m)
        if len(self.site.room):  # or else the floor is only a guess
            residual -= (shifting @ pull[..., None])[..., 0]
        angular = rays.covariance + LASTING_SHARE * rays.lasting_covariance
        bias += (angular + BIAS_RAD[echo, None, None] ** 2 * across) * distance[:, None, None] ** 2
        bias += BIAS_M[echo, None, None] ** 2 * identity(3)
        lasting, jerk = shifting @ bias @ shifting.swapaxes(1, 2), hypotheses.jerk_density[owner]
        cycles = length(velocity) * rays.window_s * signal.carrier_hz / self.speed_of_sound
        noise = FLUTTER_SHARE * np.minimum(cycles, 1)[:, None, None] * lasting
        blur = jerk * np.abs(later[:, 0]) ** 5 / 20 + (BIAS_M[0] / 2) ** 2
        noise += blur[:, None, None] * shifting @ shifting.swapaxes(1, 2)
        noise[:, DIRECTION, DIRECTION] += basis @ rays.covariance @ basis.swapaxes(1, 2)
        noise[:, SPEED, SPEED] = (
            np.minimum(rays.radial_speed_sigma, 1) ** 2 + SPEED_NOISE_M_S[echo] ** 2
        )
        noise[:, SPEED, SPEED] += jerk * np.abs(speed_later[:, 0]) ** 3 / 3
        noise[:, RANGE, RANGE] += (rays.lag_sigma_s * self.speed_of_sound) ** 2
        return Residuals(
            ray,
            owner,
            seat,
            sight,
            residual,
            measured,
            jacobian,
            shifting,
            bias,
            noise,
            noise + lasting,
        )

    def _add_site(
        self,
        jacobian: Floats,
        rays: Observations,
        seat: Ints,
        sight: Floats,
        basis: Floats,
        shifting: Floats,
    ) -> None:
        """Fill in the site's columns.

        They take the expected direction, since the measured one's noise would bias the estimates.
        """
        site, distance, each = self.site, length(sight), np.arange(len(rays))[:, None]
        own = (sight[:, None] @ rays.mirror)[:, 0] / distance[:, None]  # in the array's frame
        seen, columns = basis @ rays.mirror, site.first_array + PER_ARRAY * seat[:, None]
        jacobian[each, DIRECTION, columns + np.arange(3)] = (seen @ cross_matrices(own)).swapaxes(
            1, 2
        )
        jacobian[each, SPEED, columns + 3] = 1
        # A flat array measures only the wavenumber along its face; see `stretched`.
        sine = (own * rays.normal).sum(1, keepdims=True)
        steepening = (rays.normal - sine * own) * sine / (sine**2 + WIDEST_MISS_RAD**2)
        jacobian[:, DIRECTION, SPEED_OF_SOUND] = (seen @ steepening[..., None])[..., 0]
        jacobian[:, RANGE, SPEED_OF_SOUND] = -distance
        if rays.bounces.any():
            moves = surface_jacobians(rays, rays.origin + sight, site.room)
            jacobian[..., 1 : site.first_array] = -shifting @ moves
