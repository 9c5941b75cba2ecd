import numpy as np
import pytest
from numpy.testing import assert_allclose

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.layout import Layout

TETRAHEDRON = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 1], [0, 0, -1]]) * 0.04


@pytest.mark.parametrize(
    ("name", "microphones", "reach"),
    [
        ("ura", 64, 7),
        ("ura5", 25, 4),
        ("nested", 25, 7),
        ("open_box", 22, 7),
        ("billboard", 22, 7),
        ("coprime", 21, 4),
    ],
)
def test_each_geometry_has_its_microphones_and_hole_free_lags(name, microphones, reach):
    cells = Layout.from_geometry(name).cells
    lags = {tuple(a - b) for a in cells for b in cells}

    def filled(r):
        return all((x, y) in lags for x in range(-r, r + 1) for y in range(-r, r + 1))

    assert len(cells) == microphones
    assert filled(reach) and not filled(reach + 1)


def test_channels_run_along_x_first():
    layout = Layout.from_geometry("ura", 0.01)
    assert_allclose(layout.mics[8 * 2 + 5], [0.015, -0.015, 0])
    assert_allclose(layout.aperture_m, 0.07 * 2**0.5)


def test_a_sparse_array_takes_its_own_channels_or_all():
    layout, full = Layout.from_geometry("nested"), Layout.from_geometry("ura")
    assert layout.channels_in(25).tolist() == list(range(25))
    assert_allclose(full.mics[layout.channels_in(64)], layout.mics)
    with pytest.raises(MasslocError, match="has 2 channels; the array takes 25 or 64"):
        layout.channels_in(2)


def test_a_dead_microphone_leaves_every_wiring():
    layout = Layout.from_geometry("nested").without([7])
    assert layout.channels_in(64)[:5].tolist() == [0, 1, 2, 3, 8]
    assert layout.channels_in(25)[:5].tolist() == [0, 1, 2, 3, 5]
    assert len(layout.mics) == len(layout.cells) == 24


def test_the_random_geometry_follows_its_seed():
    first, again, other = (Layout.from_geometry("random", seed=s).cells.tolist() for s in (1, 1, 2))
    assert first == again != other
    assert len(first) == len(other) == 25


@pytest.mark.parametrize(
    ("mics", "cause"),
    [
        ([[0, 0, 0], [1, 1, 1], [2, 2, 2.001]], "on a line"),
        ([[0, 0, 0], [1, 0, 0]], "on a line"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 0, 0]], "same place"),
        ([[0, 0, 0], [1, 0, 0], [0, np.nan, 0]], "finite"),
    ],
)
def test_degenerate_layouts_are_refused(mics, cause):
    with pytest.raises(MasslocError, match=cause):
        Layout.from_mics(np.array(mics))


def test_a_plane_searches_its_front_and_a_solid_all_round():
    assert Layout.from_geometry("ura").search_grid(0.1)[:, 2].min() > 0
    wall = Layout.from_mics(np.array([[0, 0, 0], [0.1, 0, 0], [0, 0, 0.1]]))
    assert_allclose(wall.normal, [0, 1, 0], atol=1e-12)
    assert Layout.from_mics(TETRAHEDRON).search_grid(0.1)[:, 2].min() < -0.99


def test_steering_matches_the_delays_from_a_distant_source():
    direction, wavenumber = np.array([0.6, 0, 0.8]), 330.0
    extra_path = np.linalg.norm(1e4 * direction - TETRAHEDRON, axis=1) - 1e4
    steering = Layout.from_mics(TETRAHEDRON).steering(direction, wavenumber)
    assert_allclose(steering, np.exp(-1j * wavenumber * extra_path), atol=1e-3)
