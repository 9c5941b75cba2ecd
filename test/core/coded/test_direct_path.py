"""Choosing the direct path, among paths made by hand."""

import numpy as np
import pytest

from massloc_ros.core.coded.aliases import balance_odds
from massloc_ros.core.coded.direct_path import mark_direct
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import Signal

WINDOW = Window(Signal(), 2034.5)
CHIP = 1 / WINDOW.signal.chip_rate_hz


def arrivals(*peaks, tag=9, odds=8):
    """Return a tag's paths from their chips of delay and levels in dB."""
    paths = Paths.blank(len(peaks), 4, 1)
    chips, level_db = np.array(peaks, float).T
    paths.tag[:], paths.delay[:], paths.power[:] = tag, chips * CHIP % 0.5, 10 ** (level_db / 10)
    paths.balance_odds[:], paths.age[:] = odds, 1
    return paths


def direct_of(paths, seconds=0.05, on_trial=(), still=True, window=WINDOW):
    trusted = ~np.isin(np.arange(len(paths)), on_trial)
    for _ in range(round(seconds / window.hop_s)):
        mark_direct(paths, trusted, np.full(len(paths), still), window)
    assert paths.direct.sum() <= 1
    return paths.direct.argmax() if paths.direct.any() else None


def blocked(level_db=0, odds=8, tag=9):
    """Return an echo that has lost the path 5 chips ahead of it."""
    both = arrivals((105, 0), (100, level_db), tag=tag, odds=odds)
    direct_of(both)
    return both.take(np.array([0]))


@pytest.mark.parametrize(
    ("peaks", "direct"),
    [
        pytest.param([(105, 0), (100, -4)], 1, id="louder ceiling"),
        pytest.param([(2, 0), (748, -3)], 1, id="across the period's end"),
        pytest.param([(100, 0), (60, -12)], None, id="shadowed"),
        pytest.param([(100, 0), (98.6, -9)], 0, id="ringing"),
    ],
)
def test_the_direct_path(peaks, direct):
    assert direct_of(arrivals(*peaks)) == direct


def test_an_earlier_path_on_trial_is_waited_for():
    assert direct_of(arrivals((105, 0), (100, -2), odds=0), on_trial=[1]) is None


@pytest.mark.parametrize(("peak", "direct"), [((103, -3), None), ((100, 0), 1)])
def test_a_new_path_of_a_blocked_tag_is_direct_only_where_that_was(peak, direct):
    paths = blocked().joined(arrivals(peak))
    assert direct_of(paths, 0.2, on_trial=[1]) is None
    assert direct_of(paths) == direct


@pytest.mark.parametrize(("tag", "direct"), [(1, 0), (30, 1)])
def test_a_slow_chirp_needs_a_louder_early_path(tag, direct):
    paths = arrivals((107, 0), (100, -8), tag=tag, odds=0)
    paths.direct[0] = True
    assert direct_of(paths) == direct


@pytest.mark.parametrize("still", [True, False])
def test_a_brief_phantom_is_forgotten_at_once_and_a_lasting_path_is_not(still):
    assert direct_of(blocked(-7, odds=4), 0.05, still=still) is None
    assert direct_of(blocked(-7, odds=4), 1, still=still) == 0
    assert direct_of(blocked(), 5, still=still) is None


@pytest.mark.parametrize("still", [True, False])
def test_only_a_moving_echo_of_a_tag_that_was_long_in_view_is_forgiven(still):
    assert direct_of(blocked(odds=25), 120 if still else 15, still=still) == (None if still else 0)


def test_where_the_air_takes_little_a_faint_early_path_is_last_periods_echo():
    low = Window(Signal(carrier_hz=4000), WINDOW.rate)
    assert direct_of(arrivals((100, 0), (60, -12)), window=low) == 0


@pytest.mark.parametrize("sinr", [100, 1000])
def test_the_balance_speaks_for_paths_and_against_phantoms(sinr):
    random = np.random.default_rng(0)
    assert balance_odds(random.normal(0, np.sqrt(2 / sinr), 500), sinr).mean() > 0.5
    assert balance_odds(random.uniform(-1, 1, 500), sinr).mean() < -0.5
