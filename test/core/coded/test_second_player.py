"""Telling a second loudspeaker with the same code from a late echo."""

import numpy as np
import pytest

from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.second_player import have_two_players
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import Signal
from massloc_ros.core.layout import Layout

SIGNAL = Signal()
MANIFOLD = Manifold(Layout.from_geometry("ura"), SIGNAL.carrier_hz, 343.0)


def are_shared(delays_ms, tag=9):
    """Judge one tag's steady paths; the first is the loudest, by 1 dB."""
    paths = Paths.blank(len(delays_ms), 16, 1)
    paths.delay[:], paths.age[:], paths.sinr[:] = np.array(delays_ms) / 1e3, 5, 1000
    paths.tag[:], paths.power[:], paths.power[0] = tag, 0.8, 1
    across = np.linspace(-0.8, 0.8, len(paths))
    paths.direction[:] = np.c_[across, 0 * across, np.sqrt(1 - across**2)]
    return have_two_players(paths, Window(SIGNAL, 2034.5), MANIFOLD).all()


@pytest.mark.parametrize("delays_ms", [[200, 100], [200, 204, 211, 215, 100, 103, 110, 118]])
def test_two_groups_of_paths_far_apart_are_two_players(delays_ms):
    assert are_shared(delays_ms)


def test_one_loud_path_long_after_all_others_is_an_echo():
    assert not are_shared([172, 100, 101, 108, 110, 111, 122, 124])


@pytest.mark.parametrize(("tag", "shared"), [(2, False), (9, True)])
def test_a_peak_where_the_code_resembles_itself_is_no_second_player(tag, shared):
    assert are_shared([100, 351], tag) == shared
