"""Sites that were posed on the mirrored channel order of format 2."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from massloc_ros.cli.main import main
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.core.room.surfaces import Surface
from massloc_ros.files.tables import read_positions
from massloc_ros.health.site import check_poses
from massloc_ros.report.scores import score_poses
from massloc_ros.site import load_site, save_site, write_poses
from massloc_ros.site.boards import BOARDS
from massloc_ros.site.learning import save_refinement

STORED = Path(__file__).parents[1] / "fixtures/site_v2_uma16.yaml"
POSE = Pose(np.array([1.0, 2, 2]), Rotation.from_euler("x", 90, degrees=True))
FLOOR = Surface(np.zeros(3), np.eye(3)[2], 0.01)
TYPED = "position: [0.6, 0.6, 2.3], rpy_deg: [110, 0, 130]"
WRITTEN = "position: [0.6, 0.6, 2.3], rpy_deg: [110.031942, -0.41257, 129.870316]"
COMPUTED = "position: [0.6, 0.6, 2.3], rpy_deg: [110.03194213377, 0.412571903, 129.87031655]"
QUATERNION = "position: [0.6, 0.6, 2.3], orientation: [0.5, 0.5, 0.5, 0.5]"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def store(version, a, b="board: uma16, dead: [5]"):
    head = f"version: {version}\n" if version else ""
    Path("site.yaml").write_text(f"{head}tags: [86]\narrays:\n  a: {{{a}}}\n  b: {{{b}}}\n")


def mirrored(path="site.yaml"):
    """Return the arrays whose microphones are their board's mirror image; the rest must be true."""
    site, names = load_site(path), ""
    for name, array in site.arrays.items():
        if array.board:
            true = BOARDS[array.board].mics
            true = true[array.layout.channels_in(len(true))]
            if not np.array_equal(array.layout.mics, true):
                assert np.array_equal(array.layout.mics, true * [-1, 1, 1])
                names += name
    assert [finding.cause for finding in check_poses(site)] == ["mirrored_channels"] * bool(names)
    return names


CASES = [
    (2, "board: uma16", ""),
    (2, f"board: uma16, {TYPED}", "ab"),
    (1, f"board: uma16, {TYPED}", "ab"),
    (2, f"board: respeaker6, {QUATERNION}", "ab"),
    (2, f"board: uma16, parent: base_link, {TYPED}", "ab"),
    (2, f"board: uma8, {QUATERNION}", ""),
    (2, f"geometry: ura, {QUATERNION}", ""),
    (None, "board: uma16", ""),
    (None, f"board: uma16, {TYPED}", ""),
    (None, f"board: uma16, {COMPUTED}", ""),
    (None, f"board: uma16, {WRITTEN}", "ab"),
    (None, f"board: uma16, {QUATERNION}", "ab"),
    (3, f"board: uma16, {QUATERNION}", ""),
    (3, f"board: uma16, mirrored: legacy, {QUATERNION}", "a"),
]


@pytest.mark.parametrize(("version", "a", "expected"), CASES)
def test_the_order_of_a_file_which_no_writer_changes_unasked(version, a, expected):
    store(version, a)
    assert mirrored() == expected
    save_site(load_site("site.yaml"), "saved.yaml")
    write_poses("site.yaml", "posed.yaml", {"a": POSE})
    write_poses("site.yaml", "other.yaml", {"b": POSE})
    write_poses("site.yaml", "room.yaml", {}, surfaces=[FLOOR])
    for name in ("saved", "posed", "other", "room"):
        assert mirrored(f"{name}.yaml") == expected


def test_learning_the_room_leaves_a_stored_site_readable_by_its_release():
    write_poses(STORED, "site.yaml", {}, surfaces=[FLOOR])
    assert "version: 2" in (text := Path("site.yaml").read_text()) and "mirrored:" not in text


def test_arrays_move_on_one_at_a_time():
    write_poses(STORED, "site.yaml", {"a": POSE}, corrected=["a"])
    assert mirrored() == "b" and "version: 3" in Path("site.yaml").read_text()
    write_poses("site.yaml", "site.yaml", {"b": POSE}, corrected=["b"])
    assert mirrored() == ""


def test_the_order_does_not_leak_through_an_alias():
    arrays = f"  a: &a {{board: uma16, {TYPED}}}\n  b: *a\n"
    Path("site.yaml").write_text(f"version: 2\ntags: [86]\narrays:\n{arrays}")
    write_poses(
        "site.yaml", "site.yaml", {"a": load_site("site.yaml").arrays["a"].pose}, corrected=["a"]
    )
    assert mirrored() == "b"


def test_a_refinement_keeps_the_order_and_is_refused_once_the_file_has_moved_on():
    path = Path(shutil.copy(STORED, "site.yaml"))
    site = load_site(path)
    learned = SimpleNamespace(poses={"a": POSE}, moves={}, knocks=[], speed_of_sound=343.2)
    save_refinement(site, path, path, learned)
    assert mirrored() == "ab"
    write_poses(path, path, site.fixed_poses, corrected=["a", "b"])
    with pytest.raises(MasslocError, match="restart"):
        save_refinement(site, path, path, learned)


def test_init_plans_on_the_true_order():
    assert main(["init", "--board", "uma16", "--board", "respeaker6", "--room", "8", "7", "3"]) == 0
    assert mirrored() == ""


@pytest.mark.parametrize("inline", [True, False])
def test_a_stored_scenario_simulates_and_locates(inline, capsys, caplog):
    other = "board: uma16, dead: [5], position: [7.4, 0.6, 2.3], rpy_deg: [110, 0, -130]"
    store(2, f"board: uma16, {TYPED}", other)
    site = ("\n" + Path("site.yaml").read_text()).replace("\n", "\n  ") if inline else "site.yaml"
    tags = "tags: {86: {position: [3, 4, 1]}}"
    Path("scenario.yaml").write_text(f"duration_s: 2\n{tags}\nsite: {site}\n")
    assert main(["simulate", "scenario.yaml", "out"]) == 0

    def locate(site):
        assert main(["locate", site, "a=out/a.wav", "b=out/b.wav", "--poses", "p.csv"]) == 0
        assert score_poses(read_positions("p.csv"), read_positions("out/truth.csv")).median < 0.05
        return caplog.text

    assert "warning" not in locate("out/site.yaml")
    if not inline:  # the sound fits the stored site too, which says how to move on
        assert "calibrate --live" in locate("site.yaml")
        assert main(["doctor", "site.yaml", "a=out/a.wav", "b=out/b.wav", "--seconds", "2"]) == 0
        assert "warning [mirrored_channels]" in capsys.readouterr().out
