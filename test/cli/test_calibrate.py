"""`massloc calibrate`, from files to a site file."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from drawn_bearings import BearingFaults, draw_sightings

from massloc_ros.cli import guided_walk
from massloc_ros.cli.main import main
from massloc_ros.core.acoustics import speed_of_sound
from massloc_ros.core.geometry import looking_at
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.files.tables import Positions, bearing_writer, write_positions
from massloc_ros.offline.listening import Step
from massloc_ros.sim import Walk, Waypoints
from massloc_ros.site import load_site, write_poses
from massloc_ros.site.legacy import legacy_arrays

POSES = {"a": looking_at([-2, -3, 2.5], [1, 1, 1]), "b": looking_at([5, -2, 2.3], [1, 1, 1])}
METRES = math.dist(POSES["a"].position, POSES["b"].position)
SITE = """\
# The hall.
tags: [4]
arrays:
  a: {geometry: ura}  # by the door
  b:
    geometry: nested
  roving: {geometry: ura, parent: base_link, position: [0, 0, 1], rpy_deg: [0, 0, 0]}
"""


def record(folder, celsius=20, mirrored=(), rest_s=2, end_s=44):
    """Rest at the origin, on +x and on the floor around 1, 5 and 9 s, and then walk."""
    spots = [(0, 0, 0), (3, 0, 0), (1, 3, 0)]
    rests = [[4 * n + t, *spot] for n, spot in enumerate(spots) for t in (0, rest_s)]
    times = np.arange(13, end_s + 1, 0.25)
    path = np.column_stack([times, Walk((1.5, 1.5, 1.2), (5, 5, 1.6)).position(times)])
    motion = Waypoints(np.vstack([rests, path]))
    faults = BearingFaults(0.1, 0.02, stray_share=0.05, speed_of_sound=speed_of_sound(celsius))
    seen = draw_sightings(POSES, {4: motion}, end_s, faults, np.random.default_rng(1))
    seen.directions[np.isin(seen.arrays, mirrored), 0] *= -1
    rows = [
        (array, Bearing(time, tag, direction, np.zeros((3, 3)), 20, 0, math.inf, 0.1))
        for time, array, tag, direction in zip(*vars(seen).values(), strict=True)
    ]
    with bearing_writer(folder / "b.csv", speed_of_sound(20)) as add:
        for row in rows:
            add(*row)
    times = np.arange(0, end_s, 0.05)
    known = Positions(times, np.full(len(times), 4), motion.position(times))
    write_positions(folder / "p.csv", known)
    return sorted(rows, key=lambda row: row[1].time)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.yaml").write_text(SITE)
    record(tmp_path)
    return tmp_path


def calibrate(way, words):
    return main(["calibrate", way, "site.yaml", "--bearings", "b.csv", *words.split()])


def worst_error(path):
    poses = load_site(path).fixed_poses
    ahead = np.array([[0, 0, 5.0], [1, 0, 5], [0, 0, 0]])
    return max(np.abs(poses[n].apply(ahead) - POSES[n].apply(ahead)).max() for n in POSES)


def test_pnp_poses_the_standing_arrays_and_keeps_the_comments(folder, capsys):
    assert calibrate("pnp", "--positions p.csv --out new.yaml") == 0
    assert worst_error("new.yaml") < 0.015
    text = (folder / "new.yaml").read_text()
    assert "# The hall." in text and "# by the door" in text and "temperature" not in text
    assert (folder / "site.yaml").read_text() == SITE and not list(folder.glob("*.bak"))
    report = capsys.readouterr().out
    assert "The calibration is good" in report
    assert "sigma mm" in report and "residual deg" in report and "roving" not in report


def test_pnp_takes_a_tum_file_in_millimetres_on_another_clock(folder, capsys):
    rows = np.loadtxt("p.csv", delimiter=",", skiprows=1)
    lines = [f"{t + 1.7e9} {1e3 * x} {1e3 * y} {1e3 * z} 0 0 0 1\n" for t, _, x, y, z in rows]
    (folder / "p.tum").write_text("".join(lines))
    assert calibrate("pnp", "--positions p.tum --units mm --out new.yaml") == 0
    assert worst_error("new.yaml") < 0.015
    assert "stamped 1700000000.000 s late" in capsys.readouterr().out


def test_the_temperature_is_written_and_not_corrected_twice(folder):
    record(folder, celsius=6)
    for _ in range(2):
        assert calibrate("pnp", "--positions p.csv --out site.yaml") == 0
        assert load_site("site.yaml").temperature_c == pytest.approx(6, abs=1)


def test_every_file_that_is_replaced_is_kept(folder, capsys):
    assert calibrate("pnp", "--positions p.csv --out site.yaml") == 0
    assert "kept the previous file as site.yaml.1.bak" in capsys.readouterr().out
    first = Path("site.yaml").read_bytes()
    assert calibrate("self", f"{SPOTS} --out site.yaml") == 0
    second = Path("site.yaml").read_bytes()
    assert main(["simulate", "demo", ".", "--duration", "0.1"]) == 0
    kept = [path.read_bytes() for path in sorted(folder.glob("site.yaml.*.bak"))]
    assert kept == [SITE.encode(), first, second]


def test_a_posed_array_is_the_anchor_and_then_the_first_of_all(capsys):
    write_poses("site.yaml", "site.yaml", {"a": POSES["a"]})
    given = load_site("site.yaml").fixed_poses["a"].position
    for _ in range(2):
        assert calibrate("self", f"--distance A b {METRES} --out site.yaml") == 0
        assert worst_error("site.yaml") < 0.05
        assert (load_site("site.yaml").fixed_poses["a"].position == given).all()
        assert capsys.readouterr().out.count("anchor") == 2


def test_three_times_set_the_frame():
    assert calibrate("self", f"--distance a b {METRES} --frame-times 1 5 9 --out new.yaml") == 0
    assert worst_error("new.yaml") < 0.05


SPOTS = f"--distance a b {METRES} --frame-times 1 5 9"


def test_mirrored_arrays_are_refused_or_at_least_never_pass_in_silence(folder, capsys):
    record(folder, mirrored=["a", "b"])
    assert calibrate("self", f"{SPOTS} --floor-side left --out new.yaml") == 2
    assert "left-handed" in capsys.readouterr().err and not Path("new.yaml").exists()
    assert calibrate("self", SPOTS) == 0
    assert "third spot came out to the right" in capsys.readouterr().out


@pytest.fixture
def stored(folder):
    """Store a site of format 2 with a left-handed map, and the bearings that it gives."""
    (folder / "site.yaml").write_text(
        "version: 2\ntags: [4]\narrays:\n"
        "  a: {board: uma16, position: [-2, 3, 2.5], rpy_deg: [107, 0, 37], dead: [3]}\n"
        "  b: {board: uma16, position: [5, 2, 2.3], rpy_deg: [105, 0, -53]}\n"
        "  head: {board: uma16, parent: base_link, position: [0, 0, 1], rpy_deg: [0, 0, 0]}\n"
    )
    record(folder, mirrored=["a", "b"])


@pytest.mark.parametrize(("way", "words"), [("self", SPOTS), ("pnp", "--positions p.csv")])
def test_a_recalibration_moves_a_stored_site_to_the_true_order(stored, capsys, way, words):
    assert calibrate(way, f"{words} --out site.yaml") == 0
    assert worst_error("site.yaml") < 0.05 and "true channel order" in capsys.readouterr().out
    site = load_site("site.yaml")
    assert legacy_arrays(site) == ["head"] and site.arrays["a"].layout.mics[0, 0] == -0.021
    # The same bearings now belong to another order than the file's.
    assert calibrate(way, f"{words} --out site.yaml") == 2
    assert "mirror image" in capsys.readouterr().err


def live(folder, monkeypatch, mirrored):
    """Give the guided walk drawn bearings in place of sound, and return its command."""
    rows = record(folder, mirrored=mirrored, rest_s=3.5, end_s=50)
    steps = [Step(name, BearingFrame(b.time, (b,))) for name, b in rows]
    monkeypatch.setattr(guided_walk, "_sounds", lambda *_: {})
    monkeypatch.setattr(guided_walk, "locate", lambda *_, **__: (step for step in steps))
    return f"calibrate --live site.yaml --distance a b {METRES}"


def test_a_guided_walk_that_ends_names_its_last_refusal(folder, monkeypatch, capsys):
    assert main(live(folder, monkeypatch, ["b"]).split()) == 2
    assert "mirror image" in capsys.readouterr().err


def test_the_guided_walk_refuses_the_wrong_side_and_moves_a_stored_site_on(
    stored, folder, monkeypatch, capsys
):
    words = live(folder, monkeypatch, ["a", "b"])
    before = Path("site.yaml").read_text()
    assert main(f"{words} --floor-side right".split()) == 2
    assert "left-handed" in capsys.readouterr().err and Path("site.yaml").read_text() == before
    assert main(words.split()) == 0 and "to the left" in capsys.readouterr().out
    assert worst_error("site.yaml") < 0.08 and legacy_arrays(load_site("site.yaml")) == ["head"]


def test_a_guided_walk_gives_a_verdict_and_the_sigmas_that_it_found(folder, monkeypatch, capsys):
    assert main(live(folder, monkeypatch, []).split()) == 0
    said = capsys.readouterr().out
    assert re.search("The calibration is (good|rough): ", said) and "No surface was heard" in said
    for name in POSES:
        found = float(re.search(rf"^ +{name}( +\S+){{5}}", said, re.MULTILINE)[1])
        written = load_site("site.yaml").arrays[name].sigma_deg
        assert written == pytest.approx(found / math.sqrt(3), abs=0.015)


def test_a_rehearsal_never_replaces_a_calibration(folder, monkeypatch, capsys):
    words = f"{live(folder, monkeypatch, [])} --scenario rehearsal"
    write_poses("site.yaml", "site.yaml", {"a": POSES["a"]})
    Path("typo.yaml").write_text((before := Path("site.yaml").read_text()) + "tags: [")
    for out in "", "--out typo.yaml":
        assert main(f"{words} {out}".split()) == 0 and "is unchanged" in capsys.readouterr().out
    assert Path("site.yaml").read_text() == before == Path("typo.yaml").read_text()[:-7]
    assert main(f"{words} --out new.yaml".split()) == 0
    assert "simulated arrays" in capsys.readouterr().out and worst_error("new.yaml") < 0.08


@pytest.mark.parametrize(
    ("given", "stays"),
    [
        ("room:\n  size: [9, 9, 3]\n", False),  # the arrays come out outside it
        ("surfaces: [{point: [0, 0, 3], normal: [0, 0, -1]}]\n", True),
    ],
)
def test_surfaces_of_another_frame_are_dropped(folder, monkeypatch, capsys, given, stays):
    Path("site.yaml").write_text(given + SITE)
    assert main((words := live(folder, monkeypatch, [])).split()) == 0
    assert bool(load_site("site.yaml").surfaces) == stays
    assert ("are dropped" in capsys.readouterr().out) != stays
    # Arrays that were posed elsewhere show that the origin has moved.
    write_poses("site.yaml", "site.yaml", {"a": looking_at([0, 0, 2], [1, 1, 1])})
    assert main(words.split()) == 0 and not load_site("site.yaml").surfaces


def test_a_stored_anchor_keeps_the_site_on_its_order(stored, capsys):
    assert calibrate("self", f"--distance a b {METRES} --out site.yaml") == 0
    site = load_site("site.yaml")
    assert legacy_arrays(site) == ["a", "b", "head"] and "To move on" in capsys.readouterr().out
    assert site.fixed_poses["b"].position == pytest.approx([5, 2, 2.3], abs=0.1)


def test_sound_that_truly_has_the_stored_order_still_calibrates(stored, folder):
    record(folder)
    assert calibrate("pnp", "--positions p.csv --out site.yaml") == 0
    assert worst_error("site.yaml") < 0.015 and len(legacy_arrays(load_site("site.yaml"))) == 3


@pytest.mark.parametrize(
    ("way", "words", "cause"),
    [
        ("self", "", "needs the distance"),
        ("self", "--distance a c 7", "no array 'c'"),
        ("self", "--distance a b seven", "--distance"),
        ("self", "--distance a b 7070", "in metres"),
        ("self", "--distance a b 7 --anchor a", "cannot be an anchor"),
        ("self", "--distance a b 7 --direction -1 0 0", "rough direction"),
        ("self", "--distance a b 7 --floor-side left", "goes with --frame-times"),
        ("pnp", "--positions p.csv --array roving", "must stand still"),
        ("pnp", "--positions p.csv --out p.csv", "also an input"),
        ("pnp", "--positions missing.csv", "missing.csv"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(folder, capsys, way, words, cause):
    assert calibrate(way, f"--out new.yaml {words}") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (folder / "new.yaml").exists()
