"""Check a track's ranges by when its code arrives.

A tag's epochs at two arrays differ by their clocks' offset, the same for every tag, but only if
both its ranges are right: a double difference, as in differential GNSS.
"""

import numpy as np

from massloc_ros.core.rays import Rays
from massloc_ros.core.tracking.association import CLUTTER_LAG_M
from massloc_ros.core.tracking.tracks import Tracks
from massloc_ros.core.types import Floats, Ints

TIMING_M = 0.3  # of range, by which a healthy tag's code may be off: a chip, and a clock's drift
VOTERS = 12  # tracks that another's timing is compared with
STRAY_SHARE = 0.05  # of double differences, in which a code is on a false peak or an echo


def timing_odds(
    points: Floats,
    covariances: Floats,
    direct: Rays,
    arrays: Ints,
    everyone: Tracks,
    period_s: float,
    speed_of_sound: float,
) -> Floats:
    """Return the log odds that proven tracks give places (n, 3) of a tag with these direct rays.

    Grating lobes can cross as well as the true rays do, but at other ranges.
    """
    voters = np.flatnonzero(everyone.proven & everyone.close & ~np.isin(everyone.tag, direct.tag))
    apart = direct.code_phase_s - direct.time - _epochs_at(arrays, everyone, voters)
    voter, first, second = np.nonzero(np.triu(np.isfinite(apart[:, :, None] - apart[:, None]), 1))
    if not len(voter):
        return np.zeros(len(points))
    sight = points[:, None] - direct.origin
    ranges, period_m = np.linalg.norm(sight, axis=2), period_s * speed_of_sound
    off = (apart[voter, first] - apart[voter, second]) * speed_of_sound
    off = (off + ranges[:, first] - ranges[:, second] + period_m / 2) % period_m - period_m / 2
    toward = sight / (ranges[..., None] + 1e-9)
    between = toward[:, first] - toward[:, second]
    variance = (TIMING_M / 3) ** 2 + ((between @ covariances) * between).sum(-1)
    density = np.exp(-(off**2) / variance / 2) / np.sqrt(2 * np.pi * variance)
    return np.log(STRAY_SHARE + (1 - STRAY_SHARE) * CLUTTER_LAG_M * density).mean(1)


def is_untimely(
    tracks: Tracks,
    row: int,
    covariance: Floats,
    everyone: Tracks,
    period_s: float,
    speed_of_sound: float,
) -> bool:
    """Say whether most close tracks disagree with one, of this covariance (3, 3), on the clocks."""
    # A track on trial has a say too, unless its rays are far less sure.
    surer = everyone.bias_variance.max(1) < 2 * tracks.bias_variance[row].max()
    voters = np.flatnonzero(
        everyone.close & (everyone.proven | surer) & (everyone.tag != tracks.tag[row])
    )
    apart = _epochs_at(tracks.array[row], everyone, voters) - tracks.epoch[row]
    apart = apart[np.isfinite(apart).sum(1) > 1][:VOTERS]
    if not len(apart):
        return False
    half = period_s / 2
    double = np.nan_to_num((apart[:, :, None] - apart[:, None] + half) % period_s - half)
    ranges = np.linalg.norm(tracks.sight[row], axis=1, keepdims=True)
    toward = tracks.sight[row] / (ranges + 1e-9)
    between = toward[:, None] - toward
    slack = 3 * np.sqrt(((between @ covariance) * between).sum(-1))
    off = np.abs(double) * speed_of_sound
    # Further off than any wrong place could put it, a code is only locked on a false peak.
    disagree = ((off < 2 * ranges.max()) & (off > TIMING_M + slack)).any((1, 2))
    return bool(disagree.mean() > 0.5)


def _epochs_at(arrays: Ints, everyone: Tracks, voters: Ints) -> Floats:
    """Return some tracks' epochs (voters, arrays), and NaN where one has none at an array."""
    epochs = everyone.epoch[voters, :, None]
    same = (everyone.array[voters, :, None] == arrays) & np.isfinite(epochs)
    return np.where(same.any(1), np.where(same, epochs, 0).sum(1), np.nan)
