"""Weigh, in every window, which of each tag's paths is the line of sight.

The direct path is the earliest that is real. So each path has the log-odds that it is real and
no phantom, and the log-odds that a real one lies ahead of it (NLOS). The second outlasts the
earlier path, so that a blocked tag gives no bearing rather than its mirror image's, but only for
as long as that path was convincing.
"""

import math

import numpy as np

from massloc_ros.core.acoustics import air_db_per_m, speed_of_sound
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import Signal, wrapped
from massloc_ros.core.types import Bools, Floats, Ints

# A loudspeaker that faces away makes the direct path fainter than an echo, but spreading and air
# give it back about 1 dB for each metre that it leads by.
DB_PER_SECOND_AHEAD = 340.0
FAINTEST_DIRECT_DB = -13.0  # less that; what is fainter is shadowed, and may be bent round an edge
KEPT_DB = 3.0  # in favour of the path that is direct now, so that the choice does not flicker
PREVIOUS_PERIOD_DB = 20.0  # where a period's air takes this, no early path is last period's echo
MAX_LEAD_S = -FAINTEST_DIRECT_DB / DB_PER_SECOND_AHEAD
# A loudspeaker's beam can make a late echo the loudest, and what is nearly as loud is in no shadow.
BEAMED_LEAD_S = 2 * MAX_LEAD_S
MOST_LEAD_DB = -5.0
RINGING_CHIPS = 2.0  # a peak has faint false ones this far ahead of it
RINGING_RATIO = 0.3  # with at most this much of its power

# A path's level gives its prior log-odds of being real: one for each dB over the phantoms'.
PHANTOM_DB = -10.0  # under the tag's loudest path
SLOWEST_CHIRP_DB = 6.0  # more, in the code of one sweep a period
LEAST_PRIOR = -3.0
ENDING_ODDS = 4.0  # what a path loses by ending, which a phantom does some fifty times as often
SURE_WINDOWS = 2.5  # a younger lock may yet move off a false peak
CHOSEN_PROBABILITY = 0.98  # that no real path is ahead, from which one becomes the direct path
KEPT_PROBABILITY = 0.2  # and down to which it stays so
# Most blockages are brief and some last for ever: they outlast t with a chance of (1 + t / T)^-n.
BLOCKAGE_S, BLOCKAGE_POWER = 0.5, 3.0
MOVING_ODDS_PER_S = 1.0  # a tag that moves also leaves its shadow, and its locks may slip
LEAD_FADE_S = 4.0  # and its old lead soon says little
RESOLVED_CHIPS = 0.3  # paths that come closer may exchange their locks
LEAD_KEPT = 0.6  # a direct path that returns leads the echoes by this share of its old lead

RIDGE_LEAD_CHIPS = 12.0  # in `zc`: a floor's or ceiling's echo is at most so far behind
RIDGE_RATIO = 0.4  # and the direct path has at least so much of its power


def mark_direct(paths: Paths, trusted: Bools, still: Bools, window: Window) -> None:
    """Take a hop: update each path's `nlos_odds` and `behind`, and choose the `direct` ones."""
    if not len(paths):
        return
    signal, kin = window.signal, paths.are_kin()
    loudest = np.where(kin, paths.power * np.where(trusted, 1, 1e-9), -1).argmax(1)
    lag = wrapped(paths.delay - paths.delay[loudest], signal.period_s)
    level_db = 10 * np.log10((paths.power + 1e-30) / (paths.power[loudest] + 1e-30))
    leads = kin * (lag[:, None] - lag)  # (paths, paths): by how much the second is ahead
    close = leads * signal.chip_rate_hz < RINGING_CHIPS
    follower = (((leads > 0) & close) * paths.power[:, None]).max(0)

    prior = level_db - PHANTOM_DB - SLOWEST_CHIRP_DB / np.abs(signal.sweeps(paths.tag))
    real = np.maximum(prior, LEAST_PRIOR) + paths.balance_odds
    unsure = ~trusted | (paths.power < follower) | (paths.age < SURE_WINDOWS * window.seconds)
    real[unsure] = np.minimum(real, ENDING_ODDS)[unsure]
    real[~trusted] -= ENDING_ODDS / 2
    real[paths.power < RINGING_RATIO * follower] = -np.inf

    in_view = level_db + _lead_db(lag, signal) + KEPT_DB * paths.direct > FAINTEST_DIRECT_DB
    shadowed = ~close & (leads < MAX_LEAD_S) & _air_ends_echoes(signal)
    ahead = np.where((leads > 0) & (in_view | shadowed), real, -np.inf)
    _forget(paths, still, window)
    _inherit(paths, leads, kin, ~trusted)
    _remember(paths, leads, np.where(leads < BEAMED_LEAD_S, ahead - ENDING_ODDS, -np.inf))
    paths.behind *= (paths.nlos_odds > 0) & (paths.behind * signal.chip_rate_hz > RESOLVED_CHIPS)
    paths.nlos_odds *= paths.behind > 0

    is_first = np.exp(-np.logaddexp(0, ahead).sum(1))
    direct = is_first > np.where(paths.direct, KEPT_PROBABILITY, CHOSEN_PROBABILITY)
    direct &= trusted & in_view & (paths.behind == 0)
    direct &= paths.direct | (real > math.log(1 / KEPT_PROBABILITY - 1))
    direct &= ~((leads > 0) & direct).any(1)
    if signal.family == "zc":
        for tag in set(paths.tag[trusted & (kin @ ~still)].tolist()):
            own = paths.tag == tag
            first = _first_along_ridge(paths, np.flatnonzero(own & trusted), signal)
            direct[own], paths.behind[own] = False, 0
            direct[first] = True
    paths.direct = direct


def _forget(paths: Paths, still: Bools, window: Window) -> None:
    """Count a hop in which the earlier path has not come back against there being one."""
    paths.nlos_odds -= window.hop_s * (
        BLOCKAGE_POWER / (BLOCKAGE_S + paths.nlos_age) + MOVING_ODDS_PER_S * ~still
    )
    paths.nlos_age += window.hop_s
    paths.behind *= 1 - ~still * window.hop_s / LEAD_FADE_S


def _inherit(paths: Paths, leads: Floats, kin: Bools, new: Bools) -> None:
    """Take a new path for an echo, unless it lies about where the lost direct path would."""
    known = kin & ~new & (paths.behind > 0)
    rows = np.flatnonzero(new & known.any(1))
    first = np.where(known[rows], leads[rows], -np.inf).argmax(1)
    behind = paths.behind[first] + leads[rows, first]
    paths.behind[rows] = behind * (behind > (1 - LEAD_KEPT) * paths.behind[first])
    paths.nlos_odds[rows] = paths.nlos_odds[first] * (paths.behind[rows] > 0)
    paths.nlos_age[rows] = paths.nlos_age[first]


def _remember(paths: Paths, leads: Floats, odds: Floats) -> None:
    """Keep each path's best reason (paths, paths) to be an echo."""
    best = odds.max(1)
    rows = np.flatnonzero(best > np.maximum(paths.nlos_odds, 0))
    earlier = odds[rows].argmax(1)
    paths.behind[rows] = paths.behind[earlier] + leads[rows, earlier]
    paths.nlos_odds[rows], paths.nlos_age[rows] = best[rows], 0


def _first_along_ridge(paths: Paths, rows: Ints, signal: Signal) -> int:
    """Guess for a lone chirp, which cannot tell delay from Doppler.

    What can be louder than the direct path is a floor's or ceiling's echo, which is close behind
    and has nearly its Doppler. So the paths are compared as if they had the same.
    """
    loudest = rows[(paths.power * (1 + paths.direct))[rows].argmax()]
    sweeps = int(signal.sweeps(paths.tag[loudest]))
    shift_hz = (paths.delay_rate[loudest] - paths.delay_rate[rows]) * signal.carrier_hz
    chips = (paths.delay[loudest] - paths.delay[rows]) * signal.chip_rate_hz
    lead = wrapped(chips - shift_hz * signal.period_s / sweeps, signal.prime / abs(sweeps))
    lead *= (lead < RIDGE_LEAD_CHIPS) & (paths.power[rows] > RIDGE_RATIO * paths.power[loudest])
    return int(rows[lead.argmax()] if lead.max() > 1 else loudest)


def _air_ends_echoes(signal: Signal) -> bool:
    period_m = speed_of_sound(20.0) * signal.period_s
    return air_db_per_m(signal.carrier_hz) * period_m >= PREVIOUS_PERIOD_DB


def _lead_db(lag_s: Floats, signal: Signal) -> Floats:
    """Return what a path's level counts for more, for its lag behind the loudest."""
    level_db = DB_PER_SECOND_AHEAD * lag_s
    beamed = (lag_s > -BEAMED_LEAD_S) & _air_ends_echoes(signal)
    return np.where(beamed, np.maximum(level_db, MOST_LEAD_DB), level_db)
