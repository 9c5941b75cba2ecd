"""Notice a code that two loudspeakers play, as when two phones were given one file."""

import numpy as np

from massloc_ros.core.acoustics import air_db_per_m
from massloc_ros.core.coded.aliases import twin_chips
from massloc_ros.core.coded.direct_path import MAX_LEAD_S
from massloc_ros.core.coded.direction.manifold import LOBE_RADIUS_RAD, Manifold
from massloc_ros.core.coded.overlap import CLOSE_ECHO_CHIPS
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import wrapped
from massloc_ros.core.types import Bools

STEADY_PERIODS = 3.0  # a false peak does not last so long
CLEAR_SINR_RATIO = 50.0  # 17 dB
LEAST_SHARE = 0.25  # of a tag's other paths: two, when it has all that it may
FARTHEST_M = 12.0  # of a tag, for the least that spreading takes from its echoes
TOO_LOUD_DB = 22.0  # over a late echo's level: a loudspeaker's beam gives 16, echoes in phase 6
FAINTEST_DB = -12.0  # under the loudest path; a fainter one may be a shadowed direct path


def have_two_players(paths: Paths, window: Window, manifold: Manifold) -> Bools:
    """Say which paths' tags have two too far apart for one to be the other's echo."""
    signal, loudest = window.signal, paths.loudest_kin()
    steady = (paths.age > STEADY_PERIODS * signal.period_s) & (paths.sinr > CLEAR_SINR_RATIO)
    if signal.family == "zc":
        steady &= paths.are_still(manifold.speed_of_sound)  # or its delay means nothing
    lag = wrapped(paths.delay - paths.delay[loudest], signal.period_s)
    level_db = 10 * np.log10((paths.power + 1e-30) / (paths.power[loudest] + 1e-30))
    further = np.abs(lag) * manifold.speed_of_sound
    loss_db = air_db_per_m(signal.carrier_hz) * further + 20 * np.log10(1 + further / FARTHEST_M)
    second = steady & steady[loudest] & (np.abs(lag) > MAX_LEAD_S) & (level_db > FAINTEST_DB)
    second &= loss_db + np.sign(lag) * level_db > TOO_LOUD_DB
    kin = paths.are_kin()
    # In a shadow the loudest path is itself a weak echo, and late ones rival it.
    second &= (paths.behind[loudest] == 0) | (kin @ (paths.direct & (level_db > FAINTEST_DB / 2)))
    # A second player has echoes too, and so gets its share of many locks; a false peak is alone,
    # and a late echo has the other late ones ahead of it.
    following = (np.abs(lag) > MAX_LEAD_S) & (lag > lag[:, None] - MAX_LEAD_S / 2)
    seconds, firsts = (kin & following).sum(1), (kin & (np.abs(lag) < MAX_LEAD_S)).sum(1)
    second &= seconds >= LEAST_SHARE * (kin.sum(1) - 1)
    # So has the first: echoes that add in phase can make one late path the loudest of all.
    second &= firsts >= LEAST_SHARE * seconds
    # A loudspeaker's beam can make a late echo the loudest; then others lie between the two.
    between = kin & (np.abs(lag) < MAX_LEAD_S) & (np.abs(lag - lag[:, None]) < MAX_LEAD_S)
    rows = np.flatnonzero(second & ~(between & (level_db > FAINTEST_DB / 2)).any(1))
    # A false peak comes from the very way of the path that makes it.
    apart = np.linalg.norm(
        manifold.in_lobes(paths.direction[rows, None] - paths.direction), axis=-1
    )
    louder = kin[rows] & (paths.power > paths.power[rows, None])
    false = louder & (apart < LOBE_RADIUS_RAD / 4)
    # Or it is made by an echo close to a lock, and lies where the code resembles itself most.
    chips = np.abs(wrapped(lag[rows, None] - lag, signal.period_s)) * signal.chip_rate_hz
    twins = [twin_chips(signal, tag) for tag in paths.tag[rows].tolist()]
    false |= kin[rows] & (np.abs(chips - np.array(twins)[:, None]) < CLOSE_ECHO_CHIPS)
    return kin[rows[~false.any(1)]].any(0)
