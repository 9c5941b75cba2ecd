"""A robot's IMM filter. It turns in the same modes as it travels, as a point 1 m from its axis."""

import math

import numpy as np

from massloc_ros.core.beacons.measurement import Poses, turned
from massloc_ros.core.beacons.rig import (
    ANGLE,
    ANGULAR_VELOCITY,
    OFF_FLOOR,
    POSE,
    SPEED_OF_SOUND,
    TURNING,
    Rig,
)
from massloc_ros.core.beacons.sights import Sights
from massloc_ros.core.beacons.slots import CLOCK, Slots
from massloc_ros.core.geometry import identity, length
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.association import (
    SWERVE_M_S,
    Matches,
    outlier_variance,
    student_scale,
)
from massloc_ros.core.tracking.confirmation import CONFIRMED_ODDS
from massloc_ros.core.tracking.imm import Belief
from massloc_ros.core.tracking.measurement import DIRECTION, RANGE, SPEED
from massloc_ros.core.tracking.motion import (
    AT_REST,
    DRIVEN,
    HEIGHT_SIGMA_M,
    KINEMATIC,
    LIFTED,
    MODES,
    MOVING,
    POSITION,
    VELOCITY,
)
from massloc_ros.core.tracking.output import LAG_S
from massloc_ros.core.tracking.rivals import FIRST_SIGMAS
from massloc_ros.core.tracking.site_filter import LEAST_TURN_RAD
from massloc_ros.core.tracking.tracks import FRESH_S
from massloc_ros.core.types import Floats

CLOCK_STEP_S = 2.0  # a speed that stays wrong for about so long is put down to the beacon's clock
_HELD = np.r_[OFF_FLOOR, OFF_FLOOR + 3, OFF_FLOOR + 6]
_HELD_VARIANCES = np.array([HEIGHT_SIGMA_M, LEAST_TURN_RAD, LEAST_TURN_RAD]) ** 2


class Track:
    """Starts from one pose. Its angle is kept near zero, by turning `rotation` instead."""

    def __init__(self, rig: Rig, first: Poses, stamp: float) -> None:
        self.matched = stamp  # of the last frame that fed it
        self.score, self.lead, self.confirmed = 0.0, 0.0, False  # see `tracking.confirmation`
        self.rival, self.protection = np.zeros(6), np.zeros((6, 6))
        self._rig, self.time, self.rotation = rig, float(first.time[0]), first.rotation
        self._slots = Slots(rig)
        core, size = len(rig.prior), self._slots.size
        means, covariances = np.zeros((len(MODES), size, 1)), np.zeros((len(MODES), size, size))
        means[:, POSE, 0] = first.mean[0, POSE]
        # Doppler is far from linear in a state that takes a moving robot to be at rest.
        means[AT_REST + 1 :, VELOCITY, 0] = velocity = first.mean[0, VELOCITY]
        odds = motion.FIRST_PROBABILITIES.copy()
        odds[AT_REST] /= 1 + (length(velocity) / SWERVE_M_S) ** 2
        covariances[:, :core, :core] = rig.prior
        covariances[:, :MOVING, :MOVING] = moving = motion.first_covariance(np.zeros((3, 3)))
        covariances[:, TURNING, TURNING] = moving[:, :KINEMATIC, :KINEMATIC]
        fitted = first.covariance[0, POSE[:, None], POSE]
        covariances[:, POSE[:, None], POSE] = FIRST_SIGMAS**2 * fitted
        self._belief = Belief(means[None], covariances[None], odds[None] / odds.sum())

    @property
    def position(self) -> Floats:
        """Where the robot is (3,)."""
        return self._belief.mean[0, POSITION]

    @property
    def least_odds(self) -> float:
        """The lesser of its log-odds against clutter and against its best rival."""
        return min(self.score, self.lead)

    @property
    def is_steady(self) -> bool:
        """Whether it is beyond doubt, and the robot rests or drives smoothly."""
        smooth = self._belief.mode_probabilities[0, [AT_REST, DRIVEN]].sum() > 0.5
        return self.confirmed and self.least_odds > CONFIRMED_ODDS and bool(smooth)

    def hypothesis(self) -> Poses:
        """Return the state of `rig`, over all modes."""
        means, covariances = self._belief.merged(len(self._rig.prior))
        return Poses(np.array([self.time]), means[..., 0], covariances, np.zeros(1), self.rotation)

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the positions and turns (n, 6) at some times, and their covariances."""
        belief, ahead = self._leading(SPEED_OF_SOUND), times.max() - self.time
        if ahead := ahead * (ahead > LAG_S):  # beyond the newest sound, the mode may change
            self._move(belief, ahead)
        (mean,), (covariance,) = belief.merged()
        shift, later = np.zeros((len(times), 6, SPEED_OF_SOUND)), times - self.time - ahead
        shift[:, :3, :KINEMATIC] = shift[:, 3:, TURNING] = motion.shift(later, KINEMATIC)[:, :3]
        return shift @ mean[:, 0], shift @ covariance @ shift.swapaxes(1, 2)

    def predict(self, time: float) -> None:
        """Move on to a later time."""
        seconds, mean = max(time - self.time, 0.0), self._belief.mean[0]
        speed, turn_rate = math.hypot(*mean[VELOCITY]), math.hypot(*mean[ANGULAR_VELOCITY])
        self._move(self._belief, seconds)
        self._slots.fade(self._belief, seconds, speed, turn_rate)
        self.time += seconds

    def update(self, matches: Matches, rays: Sights, trust: Floats) -> None:
        """Take paths, a row a match, each with the probability that its beacon is in its place."""
        belief, slots = self._belief, self._slots.seat(self._belief, matches, rays, self.time)
        if not (seated := slots >= 0).all():
            matches, rays = matches.take(seated), rays.take(seated)
            slots, trust = slots[seated], trust[seated]
        (mean,), (covariance,) = belief.merged()
        rows = self._slots.jacobian(matches, rays, slots)
        innovation = matches.residual[:, :RANGE] - (rows @ mean)[..., 0]
        rows[..., : matches.jacobian.shape[2]] = matches.jacobian[:, :RANGE]

        noise = matches.noise[:, :RANGE, :RANGE].copy()
        spread = rows @ covariance @ rows.swapaxes(1, 2) + noise
        noise[:, DIRECTION, DIRECTION] += outlier_variance(innovation, spread)
        usual = spread[:, SPEED, SPEED] + SWERVE_M_S**2
        excess = (student_scale(innovation[:, SPEED] ** 2 / usual, 1) - 1) * usual
        noise[:, SPEED, SPEED] += excess
        since, clocks = rays.stamp - self._slots.stamps[slots], self._slots.columns[slots, CLOCK]
        belief.covariances[..., clocks, clocks] += excess * since.clip(0, FRESH_S) / CLOCK_STEP_S

        # Windows overlap, so several looks together hold one window's worth of news.
        news = (since[:, None] / rays.windows()).clip(0, 1) * matches.measured * trust[:, None]
        whitening = np.linalg.inv(np.linalg.cholesky(noise)) * np.sqrt(news[:, None, :RANGE])
        whitened = whitening @ np.concatenate([rows, -innovation[..., None]], 2)
        belief.update(whitened.reshape(1, -1, len(mean) + 1), np.zeros((1, 0, 0)))
        self._slots.stamps[slots], turn = rays.stamp, belief.mean[:, ANGLE]
        self.rotation = turned(self.rotation, turn)
        belief.means[:, :, ANGLE, 0] -= turn

    def _leading(self, size: int) -> Belief:
        belief = self._belief
        return Belief(
            belief.means[:, :, :size],
            belief.covariances[..., :size, :size],
            belief.mode_probabilities,
        )

    def _move(self, belief: Belief, seconds: float) -> None:
        """Take a step of the motion's states."""
        belief.mix(motion.mode_transitions(np.array([seconds])))
        own = slice(SPEED_OF_SOUND)
        transition, noise = np.zeros((2, 1, len(MODES), SPEED_OF_SOUND, SPEED_OF_SOUND))
        step = motion.step(np.array([seconds]), MOVING)
        for whole, part in zip((transition, noise), step, strict=True):
            whole[..., :MOVING, :MOVING] = part
            whole[..., TURNING, TURNING] = part[..., :KINEMATIC, :KINEMATIC]
        belief.means[:, :, own] = transition @ belief.means[:, :, own]
        belief.covariances[:, :, own] = transition @ belief.covariances[:, :, own]
        belief.covariances[..., own] = belief.covariances[..., own] @ transition.swapaxes(2, 3)
        belief.covariances[..., own, own] += noise
        if self._rig.on_floor:  # but in the modes that leave a stated height
            means, covariances = belief.means[0, :LIFTED], belief.covariances[0, :LIFTED]
            means[:, _HELD] = covariances[:, _HELD] = covariances[..., _HELD] = 0
            means[:, OFF_FLOOR[1:], 0] = np.cross(self.rotation[0, :, 2], identity(3)[2])[:2]
            covariances[:, OFF_FLOOR, OFF_FLOOR] = _HELD_VARIANCES
