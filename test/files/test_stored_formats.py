"""Files that users have stored must open in every later release."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from massloc_ros.core.codes import Signal
from massloc_ros.files import tables
from massloc_ros.site import load_site

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_the_first_site_format_opens():
    site = load_site(FIXTURES / "site_v1.yaml")
    assert (site.frame, site.temperature_c, site.tags) == ("hall", 23.5, (1, 2, 3, 40))
    assert site.signal == Signal("zc", 17000, 1200, 0.4)
    north, south, drawn, mast = site.arrays.values()
    assert north.layout.channels_in(64)[:7].tolist() == [0, 1, 2, 3, 7, 8, 10]
    assert_allclose(north.pose.apply(np.array([0, 0, 1])), [4.6, 1.2, 2.6], atol=1e-9)
    assert south.layout.channels_in(64)[:10].tolist() == [0, 1, 4, 7, 10, 11, 14, 15, 18, 20]
    assert_allclose(south.pose.rotation.as_matrix(), [[0, 0, 1], [1, 0, 0], [0, 1, 0]], atol=1e-9)
    assert drawn.pose is None
    assert drawn.layout.channels_in(12).tolist() == [0, 1, 3, 7, 8, 10]
    assert_allclose(drawn.layout.mics[0], [-0.0135, -0.009, 0])
    assert (mast.parent, mast.source.path) == ("base_link", FIXTURES / "sound/mast.wav")
    assert (mast.source.channel_map, mast.source.start_offset_s) == ((3, 2, 1, 0), 0.25)
    assert (north.source.port, south.source.device, drawn.source.port) == (5004, "UMA-16", 5006)
    assert site.tag_link.baud == 57600
    assert site.robots["rover"].tags[2].tolist() == [-0.25, 0, 0.5]
    assert list(site.fixed_poses) == ["north", "south"]


def test_the_second_site_format_opens():
    site = load_site(FIXTURES / "site_v2.yaml")
    assert [s.normal @ s.point for s in site.surfaces] == [0, 0, 0, -8, -7, -2.9]
    assert (site.surfaces[-1].sigma_m, site.known_heights) == (0.004, {11: 0.2, 12: 0.4})


def test_the_second_site_format_keeps_the_order_that_it_was_calibrated_on():
    a, b = load_site(FIXTURES / "site_v2_uma16.yaml").arrays.values()
    assert_allclose(1000 * a.layout.mics[[0, 7, 8, 15], 0], [21, 63, -63, -21])
    assert_allclose(b.layout.mics, np.delete(a.layout.mics, 13, axis=0))
    assert a.pose.position.tolist() == [-1.41621, 1.93974, 2.307421]


def test_the_third_site_format_opens():
    arrays = load_site(FIXTURES / "site_v3.yaml").arrays.values()
    assert_allclose([1000 * a.layout.mics[0, 0] for a in arrays], [-21, 23.15, 21, -20])
    assert [array.name for array in arrays if array.legacy] == ["head"]


def test_the_first_csv_formats_open():
    poses = tables.read_positions(FIXTURES / "poses_v1.csv")
    assert poses.tags.tolist() == [3, 3, 40]
    assert poses.positions[2].tolist() == [-1.5, 2.25, 0.8]
    assert_allclose(poses.covariances[0] * 1e5, [[40, 1, 2], [1, 90, -3], [2, -3, 10]])
    bearings = tables.read_bearings(FIXTURES / "bearings_v1.csv")
    assert bearings.arrays.tolist() == ["north", "south"]
    assert_allclose(bearings.directions, [[0.6, 0, 0.8], [0, -0.28, 0.96]])
    assert (bearings.sigmas.tolist(), bearings.speed_of_sound) == ([0.002, 0.01], 345.25)
    truth = tables.read_positions(FIXTURES / "positions_v1.csv")
    assert (truth.times.tolist(), truth.covariances) == ([0.1, 0.11, 0.12], None)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("poses", tables.POSE_COLUMNS),
        ("bearings", tables.BEARING_COLUMNS),
        ("positions", tables.POSITION_COLUMNS),
    ],
)
def test_columns_are_only_ever_added_at_the_end(name, columns):
    header = (FIXTURES / f"{name}_v1.csv").read_text().splitlines()[0].split(",")
    assert list(columns[: len(header)]) == header
