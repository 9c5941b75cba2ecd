"""How well two arrays' trails of one tag agree, under many hypotheses at once.

Two rays check each other in one way only, by their miss. Doppler adds two more: each range that
the crossing gives must change as the radial speed says.
"""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.integrity.trails import FEWEST_SAMPLES, Trail
from massloc_ros.core.table import Table
from massloc_ros.core.types import Bools, Floats

LONGEST_GAP_S = 0.3  # between samples that are interpolated, or integrated over
LEAD_MEMORY_S = 2.0  # the codes' lead steps when a recorder loses sound
USUAL_MISS_RAD = np.radians(0.4)  # the three scales of a healthy site's disagreement
USUAL_WANDER_M = 0.04
USUAL_CREEP_M_S = 0.05


@dataclass(eq=False)
class Agreement(Table):
    """A row a hypothesis; infinite where the trails overlap too little."""

    miss: Floats  # the median angle by which one ray must turn to meet the other
    wander: Floats  # metres, rms: the ranges less their integrated Doppler, about a line
    creep: Floats  # m/s: that line's slope, which is a clock's error if all else fits
    code_lead: Floats  # seconds by which the second array's stamps lead, modulo the period

    def cost(self, variance: float) -> Floats:
        """Return about minus the log-likelihood of a healthy site, whose rays are so noisy."""
        scaled = (
            self.miss / USUAL_MISS_RAD,
            self.wander / USUAL_WANDER_M,
            self.creep / USUAL_CREEP_M_S,
        )
        miss, wander, creep = np.log1p(np.square(scaled) / max(variance / USUAL_MISS_RAD**2, 1))
        return miss + wander + creep / 2


@dataclass(eq=False)
class Hypotheses(Table):
    """What may be wrong with a pair of arrays; a row each."""

    first: Floats  # (3, 3): takes the first array's directions to the true ones
    second: Floats  # (3, 3)
    exchanged: Bools  # each has the other's sound
    lead_s: Floats  # the second's stamps are so much later than the first's for the same sound

    @classmethod
    def healthy(cls, count: int) -> "Hypotheses":
        """Return rows in which nothing is wrong."""
        first, second = np.tile(np.eye(3), (2, count, 1, 1))
        return cls(first, second, np.zeros(count, bool), np.zeros(count))


def compare(
    first: Trail, second: Trail, hypotheses: Hypotheses, speed_of_sound: float, period_s: float
) -> Agreement:
    """Judge each hypothesis at the first trail's times."""
    times = first.time + hypotheses.lead_s[:, None]
    after = np.clip(np.searchsorted(second.time, times), 1, len(second.time) - 1)
    gap = second.time[after] - second.time[after - 1]
    share = (times - second.time[after - 1]) / gap
    valid = (gap < LONGEST_GAP_S) & (share > -0.01) & (share < 1.01)

    def at_times(values: Floats) -> Floats:
        part = share.reshape(share.shape + (1,) * (values.ndim - 1))
        return values[after - 1] + np.clip(part, 0, 1) * (values[after] - values[after - 1])

    swap = hypotheses.exchanged[:, None, None]
    locals_ = (
        first.local @ hypotheses.first.swapaxes(1, 2),
        at_times(second.local) @ hypotheses.second.swapaxes(1, 2),
    )
    turns, origins = (first.turn, second.turn[after]), (first.origin, at_times(second.origin))
    ours = (np.where(swap[..., None], turns[1], turns[0]) @ locals_[0][..., None])[..., 0]
    theirs = (np.where(swap[..., None], turns[0], turns[1]) @ locals_[1][..., None])[..., 0]
    miss, ranges = _miss_and_ranges(np.where(swap, -1, 1) * (origins[1] - origins[0]), ours, theirs)

    speeds = np.stack(np.broadcast_arrays(first.radial_speed, at_times(second.radial_speed)))
    wander, creep = _doppler_misfit(first.time, ranges, speeds, valid)
    nearest = after - (share < 0.5)
    lead = (first.code_phase_s - first.time) - (second.code_phase_s - second.time)[nearest]
    lead += (ranges[0] - ranges[1]) / speed_of_sound
    weights = valid * np.exp((first.time - first.time[-1]) / LEAD_MEMORY_S)
    turn = np.nan_to_num(np.exp(2j * np.pi * lead / period_s))
    mean = (weights * turn).sum(1) / (weights.sum(1) + 1e-12)
    code_lead = np.where(np.abs(mean) > 0.9, np.angle(mean) * period_s / (2 * np.pi), np.nan)
    middle = np.take_along_axis(
        np.sort(np.where(valid, miss, np.inf)), valid.sum(1, keepdims=True) // 2, 1
    )
    return Agreement(
        np.where(valid.sum(1) >= FEWEST_SAMPLES, middle[:, 0], np.inf), wander, creep, code_lead
    )


def _miss_and_ranges(baseline: Floats, ours: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    """Return roughly how far one ray must turn to meet the other, and both ranges (2, ...).

    Under a wrong hypothesis rays are skew or diverge, so this works in angles about the baseline.
    """
    length = np.maximum(np.linalg.norm(baseline, axis=-1), 1e-9)
    rays = np.stack([ours, theirs]) / np.linalg.norm([ours, theirs], axis=-1, keepdims=True)
    along = np.clip((rays * baseline).sum(-1) / length, -1, 1)
    angles, sines = np.arccos(along), np.sqrt(1 - along**2) + 1e-9
    # Rays meet if they lie in one half plane through the baseline, and do not diverge in it.
    twist = np.arccos(
        np.clip(((rays[0] * rays[1]).sum(-1) - along[0] * along[1]) / sines.prod(0), -1, 1)
    )
    opening = angles[1] - angles[0]
    miss = np.hypot(twist * sines.min(0), np.minimum(opening, 0))
    return miss, length * sines[::-1] / np.sin(np.clip(opening, 0.02, np.pi - 0.02))


def _doppler_misfit(
    time: Floats, ranges: Floats, speeds: Floats, valid: Bools
) -> tuple[Floats, Floats]:
    """Return the wander and the creep; ranges and speeds are (2, hypotheses, samples)."""
    steps = np.diff(time)
    joined = valid[:, 1:] & valid[:, :-1] & (steps < LONGEST_GAP_S)
    errors = np.diff(ranges) - (speeds[..., 1:] + speeds[..., :-1]) / 2 * steps
    joined &= np.isfinite(errors).all(0)
    drift, clock = np.cumsum(np.where(joined, errors, 0), -1), np.cumsum(joined * steps, -1)
    count = np.maximum(joined.sum(1, keepdims=True), 1)
    drift = (drift - (drift * joined).sum(-1, keepdims=True) / count) * joined
    clock = (clock - (clock * joined).sum(-1, keepdims=True) / count) * joined
    slope = (drift * clock).sum(-1) / ((clock * clock).sum(-1) + 1e-9)
    left = ((drift - slope[..., None] * clock) ** 2).sum(-1) / count[:, 0]
    return np.sqrt(left.mean(0)), np.abs(slope).max(0)
