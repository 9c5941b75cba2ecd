"""The errors of the site file as states: the speed of sound, the surfaces and the arrays.

Given these, tracks are independent. So each track holds what its paths say of them, in information
form, and they are solved for here: the second stage of Friedland's filter (1969).

A site file is mostly about as good as it says, and now and then far worse. So each block's prior is
a mixture of a few scales, and its variance is their mean, weighed by the evidence so far.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.geometry import stretched
from massloc_ros.core.room.images import unfold
from massloc_ros.core.tracking.clutter import BOUNCE_ODDS
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.motion import CRYSTAL_M_S, ODD_CLOCK_PROBABILITY, RESONATOR_M_S
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.types import Floats, Ints

SPEED_OF_SOUND = 0  # the logarithm of its ratio to the stated one; then surfaces, then arrays
PER_SURFACE = 3  # its offset into the room, and two tilts
PER_ARRAY = 4  # its rotation vector in its own frame, and its clock's rate as a speed
CLOCK_RATE = 3

GROSS_PROBABILITY = 0.003  # that a block is far worse than the site file says
LEAST_TURN_RAD = math.radians(0.05)  # unequal microphones turn all bearings by about this
GROSS_TURN_RAD = math.radians(2.0)
LEAST_SPEED_SIGMA = 0.001  # 0.6 degrees Celsius
GROSS_SPEED_SIGMA = 0.02
TAPED_SIGMA_M = 0.03  # a room is as likely measured so as it is true to its stated sigmas
MISTYPED_PROBABILITY = 0.05  # that it is worse still
GROSS_SURFACE_M = 0.25
TILT_LEVER_M = 5.0  # a surface's tilt moves it by one sigma over this distance
MEMORY_S = 1800.0  # what was learned fades over so long, as the air warms and mounts creep


class Evidence(NamedTuple):
    """What some tracks say of the states in their columns."""

    columns: Ints  # (tracks, k)
    quadratic: Floats  # (tracks, 1 + k, 1 + k): chi-squared is [1, step] Q [1, step]'


class _Blocks(NamedTuple):
    columns: Ints  # (blocks, size)
    sigmas: Floats  # (blocks, scales, size)
    probabilities: Floats  # (scales,)


class SiteFilter:
    """`mean` and `covariance` end with one more array, for seats that are free."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.room = settings, settings.room
        self.first_array = 1 + PER_SURFACE * len(self.room)
        stated = np.r_[list(settings.pose_sigmas.values()), 0]
        size = self.first_array + PER_ARRAY * len(stated)
        self.mean, self._prior_mean = np.zeros((2, size))
        self._information: Floats = np.zeros((size, size))
        self._pull: Floats = np.zeros(size)
        self._time, self.knocks = math.nan, np.zeros((len(stated), 3))  # the sums of their steps

        self.arrays = np.arange(self.first_array, size).reshape(-1, PER_ARRAY)
        self.surfaces = np.arange(1, self.first_array)
        self.seated_rates = self.arrays[: settings.seats, CLOCK_RATE]  # among a track's columns
        self.offsets = self.surfaces[::PER_SURFACE]
        turns = np.c_[np.hypot(stated, LEAST_TURN_RAD), np.hypot(stated, GROSS_TURN_RAD)]
        # A speed that is off by 1 % turns a usual ray by about as many hundredths of a radian.
        speed = np.clip(stated.max(), LEAST_SPEED_SIGMA, GROSS_SPEED_SIGMA)
        rates = np.tile([[CRYSTAL_M_S], [RESONATOR_M_S]], (len(stated), 1, 1))
        offsets = np.maximum(self.room.sigmas, np.c_[[0, TAPED_SIGMA_M, GROSS_SURFACE_M]])
        tilts = np.setdiff1d(self.surfaces, self.offsets)
        usual, taped = _scale_priors(2, GROSS_PROBABILITY), _scale_priors(3, MISTYPED_PROBABILITY)
        self._turns = _Blocks(self.arrays[:, :CLOCK_RATE], turns[..., None].repeat(3, 2), usual)
        self._blocks = [
            self._turns,
            _Blocks(self.arrays[:, CLOCK_RATE:], rates, _scale_priors(2, ODD_CLOCK_PROBABILITY)),
            _Blocks(
                np.array([[SPEED_OF_SOUND]]), np.array([[[speed], [GROSS_SPEED_SIGMA]]]), usual
            ),
            _Blocks(self.offsets[None], offsets[None], taped),
            _Blocks(tilts[None], offsets.repeat(2, 1)[None] / TILT_LEVER_M, taped),
        ]
        self._prior_variance = np.zeros(size)
        for columns, sigmas, probabilities in self._blocks:
            self._prior_variance[columns] = probabilities @ sigmas**2
        self.covariance = np.diag(self._prior_variance)
        self._apply()

    def columns(self, arrays: Ints) -> Ints:
        """Return the states (n, k) that tracks with these arrays (n, seats) rest on."""
        shared = np.broadcast_to(np.arange(self.first_array), (len(arrays), self.first_array))
        return np.hstack(
            [shared, self.arrays[arrays].reshape(len(arrays), PER_ARRAY * arrays.shape[1])]
        )

    def covariance_of(self, columns: Ints) -> Floats:
        """Return the covariances (n, k, k) of some states (n, k)."""
        return self.covariance[columns[:, :, None], columns[:, None]]

    def covariance_under(self, arrays: Ints) -> Floats:
        """Return the covariances of the states that tracks with these arrays rest on."""
        return self.covariance_of(self.columns(arrays))

    def corrected(self, straight: Observations) -> Observations:
        """Return rays with the arrays' errors taken out, and followed through the room."""
        own = (straight.direction[:, None] @ straight.mirror)[:, 0]
        own = stretched(own, straight.normal, self.mean[SPEED_OF_SOUND])
        direction = (straight.mirror @ (self.turns[straight.array] @ own[..., None]))[..., 0]
        speed = (
            straight.radial_speed * np.exp(self.mean[SPEED_OF_SOUND]) - self.rates[straight.array]
        )
        rays = replace(straight, direction=direction, radial_speed=speed)
        if len(self.room):
            rays = unfold(rays, self.room)
            echo_odds = rays.echo_odds + BOUNCE_ODDS * rays.bounces
            rays.log_odds = np.where(rays.bounces, echo_odds, rays.log_odds)
        return rays

    def keep(self, evidence: Evidence) -> None:
        """Take evidence for good."""
        information, pull = self._summed(evidence)
        self._information += information
        self._pull += pull

    def solve(self, evidence: Evidence, time: float) -> Floats:
        """Estimate all states from what was kept and from this; return how far they moved."""
        fade, self._time = math.exp(-np.nan_to_num(abs(time - self._time)) / MEMORY_S), time
        self._information *= fade
        self._pull *= fade
        information, pull = self._summed(evidence)
        information, pull = information + self._information, pull + self._pull
        step = self._step(information, pull)
        for blocks in self._blocks:
            self._weigh_scales(blocks, self.mean + step)
        step = self._step(information, pull)
        self.mean = self.mean + step
        self._pull -= self._information @ step
        self._apply()
        return step

    def reset_turn(self, array: int, turn: Floats) -> Floats:
        """Take a step of an array's rotation as known only roughly; return how far states moved."""
        columns = self._turns.columns[array]
        self._prior_mean[columns] = self.mean[columns] + turn
        self.knocks[array] += turn
        self._turns.sigmas[array] = np.maximum(self._turns.sigmas[array], np.linalg.norm(turn) / 3)
        return self._reset(columns, turn, self._turns.sigmas[array, 0] ** 2)

    def reset_surfaces(self, step: Floats) -> Floats:
        """Forget what was learned of the surfaces, and start again so far from here."""
        variances = self._prior_variance.copy()
        variances[self.offsets] = GROSS_SURFACE_M**2
        return self._reset(self.surfaces, step, variances[self.surfaces])

    def _step(self, information: Floats, pull: Floats) -> Floats:
        """Return the way to the posterior mean under the priors as they are; set its covariance."""
        self.covariance = np.linalg.inv(information + np.diag(1 / self._prior_variance))
        return self.covariance @ (pull + (self._prior_mean - self.mean) / self._prior_variance)

    def _reset(self, columns: Ints, moves: Floats, variances: Floats) -> Floats:
        noise, step = np.zeros((2, len(self.mean)))
        noise[columns], step[columns] = 1, moves  # a metre or a radian: nothing is known
        fading = np.linalg.inv(np.eye(len(noise)) + self._information * noise)
        self._information, self._pull = fading @ self._information, fading @ self._pull
        self._prior_variance[columns], self.mean = variances, self.mean + step
        self.covariance = np.linalg.inv(self._information + np.diag(1 / self._prior_variance))
        self._apply()
        return step

    def _summed(self, evidence: Evidence) -> tuple[Floats, Floats]:
        (columns, quadratic), size = evidence, len(self.mean)
        cells = (columns[:, :, None] * size + columns[:, None]).ravel()
        information = np.bincount(cells, quadratic[:, 1:, 1:].ravel(), size**2).reshape(size, size)
        return information, -np.bincount(columns.ravel(), quadratic[:, 0, 1:].ravel(), size)

    def _weigh_scales(self, blocks: _Blocks, mean: Floats) -> None:
        """Divide the prior out of the posterior, and try each scale on what is left."""
        columns, sigmas, probabilities = blocks
        ones, precision = np.eye(columns.shape[1]), np.linalg.inv(self.covariance_of(columns))
        pull = (precision @ (mean - self._prior_mean)[columns][..., None])[:, None]
        information = (precision - ones / self._prior_variance[columns][:, None])[:, None]
        system = ones + sigmas[..., None] * information * sigmas[..., None, :]
        pull = sigmas[..., None] * pull
        evidence = (pull * np.linalg.solve(system, pull)).sum((2, 3)) - np.linalg.slogdet(system)[1]
        odds = probabilities * np.exp((evidence - evidence.max(1)[:, None]) / 2)
        shares = odds / odds.sum(1, keepdims=True)
        # Arrays that can each explain one miss would widen and narrow by turns, so go halfway.
        change = (shares[..., None] * sigmas**2).sum(1) - self._prior_variance[columns]
        self._prior_variance[columns] += change / (2 if blocks is self._turns else 1)

    def _apply(self) -> None:
        self.turns = Rotation.from_rotvec(self.mean[self._turns.columns]).as_matrix()
        self.rates = self.mean[self.arrays[:, CLOCK_RATE]]
        self.room = self._settings.room.moved(self.mean[self.surfaces].reshape(-1, PER_SURFACE))


def _scale_priors(count: int, gross: float) -> Floats:
    """Return the probabilities of so many scales, of which the last is the gross one."""
    return np.append(np.full(count - 1, (1 - gross) / (count - 1)), gross)
