"""The site file's room, surfaces and heights."""

import numpy as np
import pytest

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.room.learning import Learned
from massloc_ros.core.room.surfaces import Surface, box
from massloc_ros.site import load_site, save_site, write_poses
from massloc_ros.site.learning import describe_room

ARRAYS = "arrays:\n  a: {geometry: ura, position: [1, 1, 2], rpy_deg: [110, 0, 135]}  # door\n"
CEILING = "surfaces:\n  - {point: [0, 0, 2.8], normal: [0, 0, -2]}\n"


def site_with(folder, text):
    (path := folder / "site.yaml").write_text(f"tags: [11, 12, 13]\n{text}{ARRAYS}")
    return path


def test_a_listed_surface_replaces_the_boxs_and_all_survives_saving(tmp_path):
    robot = "robots: {r: {on_floor: yes, tags: {12: [0, 0, 0.3]}}}\ntag_heights: {11: 0.2}\n"
    typed = load_site(site_with(tmp_path, f"room: {{size: [8, 7, 3]}}\n{CEILING}{robot}"))
    save_site(typed, tmp_path / "saved.yaml")
    assert "version: 2" in (tmp_path / "saved.yaml").read_text()
    for site in typed, load_site(tmp_path / "saved.yaml"):
        assert [s.normal @ s.point for s in site.surfaces] == [0, 0, 0, -8, -7, -2.8]
        assert site.known_heights == {11: 0.2, 12: 0.3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("room: {size: [8000, 7000, 3000]}", "millimetres"),
        ("room: {size: [8, 7, 1.5]}", "array a is outside"),
        ("surfaces: [{point: [0, 0, 3], normal: [0, 0, 1]}]", "array a is behind it"),
        ("surfaces: [{point: [0, 0, 3], normal: [0, 0, 0]}]", "must point into the room"),
        (CEILING + "  - {point: [5, 0, 4], normal: [0, 0, -1]}", "one convex space"),
        ("tag_heights: {5: 0.2}", "not among the site's tags"),
        ("tag_heights: [0.2]", "each tag's id and height"),
        ("tag_heights: {11: 200}", "outside the range"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(MasslocError, match=cause):
        load_site(site_with(tmp_path, text + "\n"))


@pytest.mark.parametrize("old", ["", "version: 1\n", CEILING, "surfaces: []\n", "surfaces:\n"])
def test_learned_surfaces_are_written_and_the_rest_stays(tmp_path, old):
    path, floor = site_with(tmp_path, old), Surface(np.array([1, 2, 0.01]), np.eye(3)[2], 0.004)
    write_poses(path, path, {}, surfaces=[floor])
    (read,) = load_site(path).surfaces
    assert (read.point.tolist(), read.sigma_m) == ([1, 2, 0.01], 0.004)
    assert path.read_text().endswith(ARRAYS) and "version: 1" not in path.read_text()


def test_learned_surfaces_are_told_in_plain_words(tmp_path):
    site = load_site(site_with(tmp_path, "surfaces: [{point: [0, 0, 0], normal: [0, 0, 1]}]\n"))
    *_, east, _, ceiling = box([8, 7, 3])
    askew = Surface(np.array([0, 1, 1]), np.array([0.6, 0.8, 0]))
    found = [Learned(surface, np.eye(3)) for surface in (ceiling, east, askew)]
    assert "Heard the ceiling and one wall, but no floor.\n" in describe_room(site, found[:2])
    said = describe_room(site, found)
    assert "the ceiling and 2 walls" in said and "The floor at z = 0.00 m was not heard" in said
    assert "wall at x = 8.00 m" in said and "wall through (0.00, 1.00, 1.00) m" in said
