"""Compare when tags' codes reach pairs of arrays: a double difference, as in differential GNSS.

A tag's epochs at two arrays differ by the offset between their stamps, if both its ranges are
right. Live stamps wander, so that offset is taken afresh at each instant, from the other tags. What
is left is a difference of ranges, good to millimetres. It sharpens a pose, and tests its track.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from massloc_ros.core.codes import wrapped
from massloc_ros.core.geometry import identity, length
from massloc_ros.core.table import Table
from massloc_ros.core.tracking.association import DEGREES, log_student, student_scale
from massloc_ros.core.tracking.clocks import LARGEST_STEP_S, Leads
from massloc_ros.core.tracking.clutter import CLUTTER_RANGE_M
from massloc_ros.core.types import Bools, Floats, Ints

FALSE_PEAK_PROBABILITY = 0.02  # that one of the four codes is locked anywhere in its period


@dataclass(eq=False)
class Epochs(Table):
    """A row for each track, or for each place where a tag may be."""

    tag: Ints
    votes: Bools  # the offsets are taken from it
    covariance: Floats  # (3, 3) of its position
    array: Ints  # (seats,); this and the rest as in `Tracks`
    sight: Floats
    epoch: Floats
    epoch_variance: Floats


class Timing(NamedTuple):
    """What the other tags' timing says of each row."""

    log_odds: Floats  # against a wrong place
    steps: Floats  # (n, 3), to add to the positions
    least_lead_s: Floats  # among the pairs of its arrays, in size; 0 if it has none
    leads: Leads


def compare_epochs(rows: Epochs, period_s: float, speed_of_sound: float) -> Timing:
    """Difference each row's epochs over each pair of its arrays, and then against other rows'."""
    timed, count, base = np.isfinite(rows.epoch), len(rows), rows.array.max(initial=0) + 1
    both = timed[:, :, None] & timed[:, None] & (rows.array[:, :, None] < rows.array[:, None])
    keys = rows.array[:, :, None] * base + rows.array[:, None]
    pairs = np.unique(keys[both & rows.votes[:, None, None]])
    row, first, second = np.nonzero(both & np.isin(keys, pairs))
    pair, votes = pairs.searchsorted(keys[row, first, second]), rows.votes[row]
    toward = rows.sight / (length(rows.sight)[..., None] + 1e-9)
    jacobian, period_m = toward[row, first] - toward[row, second], period_s * speed_of_sound
    own = ((jacobian[:, None] @ rows.covariance[row])[:, 0] * jacobian).sum(1)
    variance = own + rows.epoch_variance[row, first] + rows.epoch_variance[row, second]
    single = wrapped((rows.epoch[row, first] - rows.epoch[row, second]) * speed_of_sound, period_m)

    def of_others(values: Floats) -> Floats:
        return np.bincount(pair, values * votes)[pair] - values * votes

    # The offset is the others' weighted mean, in which those far from the median count less.
    median = _medians(single[votes], pair[votes])
    apart = wrapped(single - median[pair], period_m)
    weight = 1 / (variance + apart**2 / DEGREES)
    used, total = of_others(np.ones(len(row))) > 0, of_others(weight) + 1e-9
    double = wrapped(apart - of_others(weight * apart) / total, period_m)
    variance = variance + of_others(weight**2 * variance) / total**2

    right = np.exp(log_student(double**2 / variance, 1)) / np.sqrt(2 * np.pi * variance)
    wrong = np.exp(-2 * np.abs(double) / CLUTTER_RANGE_M) / CLUTTER_RANGE_M
    stray, shares = FALSE_PEAK_PROBABILITY / period_m, used / np.bincount(row)[row]
    log_odds = np.bincount(row, shares * np.log((right + stray) / (wrong + stray)), count)

    # Of all pairs among n arrays, only n - 1 are independent.
    noise = student_scale(double**2 / variance, 1) * variance - own
    weighted = (used * 2 / timed.sum(1)[row] / noise)[:, None] * jacobian
    sums, least = np.zeros((count, 3, 4)), np.full(count, np.inf)
    np.add.at(sums, row, weighted[..., None] * np.c_[jacobian, double][:, None])
    sums = rows.covariance @ sums
    steps = np.linalg.solve(identity(3) + sums[..., :3], sums[..., 3:])[..., 0]
    leads = Leads(np.c_[divmod(pairs, base)], median / speed_of_sound)
    # A lead that is too large for drift may as well be a period less, the other way.
    sizes = np.abs(leads.seconds)
    np.minimum.at(least, row, np.where(sizes < LARGEST_STEP_S, sizes, period_s - sizes)[pair])
    return Timing(log_odds, steps, np.where(least < np.inf, least, 0), leads)


def _medians(values: Floats, groups: Ints) -> Floats:
    """Return each group's median; of two in the middle, the one nearer to zero."""
    ordered, sizes = values[np.lexsort((values, groups))], np.bincount(groups)
    low, high = (ordered[sizes.cumsum() - (sizes + more) // 2] for more in (2, 1))
    return np.where(np.abs(low) < np.abs(high), low, high)
