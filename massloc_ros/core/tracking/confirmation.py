"""The track score, and Wald's bounds on it (Sittler, 1964; Blackman and Popoli, 1999).

A track is *tentative* until it explains its paths better than clutter does, and better than any
other place does. Both log-odds are sums that fade, since a resting tag's paths repeat their errors.
"""

import math
from typing import TypeVar

import numpy as np
from scipy.special import expit

from massloc_ros.core.arrivals import Role
from massloc_ros.core.geometry import identity, length
from massloc_ros.core.tracking.clocks import HARMLESS_M
from massloc_ros.core.tracking.clutter import SIGHT_ODDS
from massloc_ros.core.tracking.motion import (
    CLOCK_RATE,
    CRYSTAL_M_S,
    ODD_CLOCK_PROBABILITY,
    VELOCITY,
)
from massloc_ros.core.tracking.timing import Timing
from massloc_ros.core.tracking.tracks import Tracks
from massloc_ros.core.types import Bools, Floats

FALSE_CONFIRMATION = 1e-4  # the probability with which a false track passes the upper bound
FALSE_DOUBT = 1e-2  # and that with which a true one falls under the lower
CONFIRMED_ODDS, DOUBTED_ODDS = -math.log(FALSE_CONFIRMATION), math.log(FALSE_DOUBT)
LONE_RAY_ODDS = SIGHT_ODDS[Role.DIRECT]  # of one true ray among clutter, which a track must beat

MEMORY_S = 0.35
INDEPENDENT_LOOKS = 2.0  # that this memory is worth
PLACE_SIGMA_M = 2.0  # the spread of all places where a tag may be
MAX_SIGMA_M = 0.35  # a track less certain than this, were the site known, gives no poses
_Odds = TypeVar("_Odds", float, Floats)


def faded(score: _Odds, log_odds: _Odds, seconds: _Odds) -> _Odds:
    """Return a score, given the log-odds of a look that came so long after the last."""
    return score - np.expm1(-seconds / MEMORY_S) * (INDEPENDENT_LOOKS * log_odds - score)


def lone_ray_odds(heights: Floats) -> Floats:
    """Return what tracks must beat. With a stated height, one true ray is no rival but a place."""
    return LONE_RAY_ODDS * np.isnan(heights)


def score(tracks: Tracks, timing: Timing, now: float) -> None:
    """Add the newest looks to the scores, and confirm or doubt the tracks."""
    fresh, level = tracks.are_fresh(now), np.isfinite(tracks.height)
    # Occam's factor: what it costs to choose a place for the paths.
    information = (tracks.information * fresh[..., None, None]).sum(1)
    information[level, 2] = information[level, :, 2] = 0
    place_odds = -np.linalg.slogdet(identity(3) + PLACE_SIGMA_M**2 * information)[1] / 2
    # A clock that is far off is rare, while a wrong geometry leaves a Doppler that feigns one.
    squares = (tracks.mean[:, CLOCK_RATE] / (2 * CRYSTAL_M_S)) ** 2
    clock_odds = np.logaddexp(-squares / 2, math.log(ODD_CLOCK_PROBABILITY))
    # Arrays that stamp one sound differently see a moving tag in two places.
    apart_m = length(tracks.mean[:, VELOCITY]) * timing.least_lead_s
    timing_odds = timing.log_odds - np.minimum((apart_m / HARMLESS_M) ** 2, 2 * CONFIRMED_ODDS)
    log_odds = (
        (tracks.log_odds * fresh).sum(1)
        + place_odds
        + clock_odds
        + timing_odds
        - lone_ray_odds(tracks.height)
    )
    tracks.score, tracks.scored[:] = faded(tracks.score, log_odds, now - tracks.scored), now
    tracks.newest_odds = log_odds
    tracks.evidence[tracks.score < DOUBTED_ODDS] = 0

    least, vetted = np.minimum(tracks.score, tracks.lead), ~(tracks.pending & fresh).any(1)
    tracks.confirmed = are_confirmed(tracks.confirmed, least, np.asarray(vetted))


def are_confirmed(before: Bools | bool, odds: Floats | float, vetted: Bools | bool) -> Bools:
    """Apply Wald's bounds to the lesser of tracks' two sums. A new one's paths must be vetted."""
    return np.where(before, odds > DOUBTED_ODDS, (odds > CONFIRMED_ODDS) & vetted)


def protection(tracks: Tracks, fresh: Bools) -> tuple[Floats, Floats]:
    """Return the second moments that the filters leave out: of slid locks, and of other places.

    Where echoes alone place a tag, it is no surer than their newest look makes it, and they may all
    be clutter. A direct path that slides has a Doppler that parts from its bearing, as carrier does
    from code in GNSS. If all arrays hear one scatterer, that passes for a clock's changing rate.
    """
    everything = (tracks.information * fresh[..., None, None]).sum(1)
    direct = (tracks.direct_information * fresh[..., None, None]).sum(1)
    surest = np.linalg.inv(everything + identity(3) / MAX_SIGMA_M**2)
    leverage = np.linalg.matrix_power(surest @ (everything - direct), 2)
    parted = (tracks.parted_m**2 * fresh).max(1)[:, None, None] * identity(3)
    clutter = expit(-tracks.score / INDEPENDENT_LOOKS)[:, None, None]
    rival = expit(-tracks.lead)[:, None, None]
    return (
        leverage @ surest @ leverage.swapaxes(1, 2) + parted,
        clutter * PLACE_SIGMA_M**2 * leverage @ leverage.swapaxes(1, 2)
        + rival * tracks.rival[..., None] * tracks.rival[:, None],
    )
