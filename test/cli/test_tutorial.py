"""Follow the commands of docs/start/tutorial.md, on simulated boards."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from massloc_ros.cli.main import main
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices import portaudio
from massloc_ros.files.tables import read_positions
from massloc_ros.report.scores import score_poses
from massloc_ros.sim.bounds import expected_errors
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.sim.trial import trial_of
from massloc_ros.site import load_site

TUTORIAL = (Path(__file__).parents[2] / "docs" / "start/tutorial.md").read_text()
ORIGIN = np.array([2, 2.5, 0.02])  # the rehearsal's first spot, in its room
ROOM = """\
room: {size: [8, 7, 3], t60_s: 0.6}
site:
  tags: [86, 109, 172]
  arrays:
    a: {board: uma16, position: [0.6, 0.6, 2.3], rpy_deg: [110, 0, 130]}
    b: {board: uma16, position: [7.4, 0.6, 2.3], rpy_deg: [110, 0, -130]}
"""
WALK = "duration_s: 6\ntags: {86: {walk: {centre: [4, 3.8, 1.2], size: [4, 3, 1]}}}\n"
ROBOT = "duration_s: 200\ntags: {109: {position: [4, 4.2, 0.5]}, 172: {position: [4, 3.8, 0.5]}}\n"


def command(start):
    (line,) = re.findall(rf"^massloc ({start}.*)$", TUTORIAL, re.MULTILINE)
    return shlex.split(line)


@pytest.fixture
def two_boards(tmp_path, monkeypatch):
    """Make ALSA list two devices with the UMA-16's names."""
    try:
        portaudio.library()
    except MasslocError as cause:
        pytest.skip(str(cause))
    names = "UMA16v2", "'nanoSHARC micArray16'"
    lines = [
        f"pcm.{name} {{ type file slave.pcm {{ type null }} file /dev/null }}" for name in names
    ]
    (tmp_path / "alsa.conf").write_text("\n".join([*lines, "pcm.broken { type file }"]))
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))


def test_trying_a_site_before_buying(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    assert main(command("init plan")) == 0 and main(command("init plan")) == 2
    assert main([*command("simulate"), "--duration", "3"]) == 0
    assert main([*command("locate"), "--poses", "poses.csv"]) == 0
    assert "warning" not in caplog.text
    assert Path("map.png").read_bytes().startswith(b"\x89PNG") and Path("trial.html").exists()
    poses = read_positions("poses.csv")
    score = score_poses(poses, read_positions("trial/truth.csv"))
    expected = np.median(expected_errors(trial_of(load_site("plan.yaml")), poses.positions))
    assert score.coverage > 0.97 and expected / 8 < score.median < expected


def test_from_attached_boards_to_a_robots_pose(two_boards, ros, tmp_path, monkeypatch, patient):
    from geometry_msgs.msg import PoseStamped

    from massloc_ros.nodes.support.messages.conversions import from_xyz

    monkeypatch.chdir(tmp_path)
    # In a process of its own, since ALSA reads its settings once.
    subprocess.run([sys.executable, "-m", "massloc_ros", *command("init site")], check=True)
    cards = [array.source.device for array in load_site("site.yaml").arrays.values()]
    assert sorted(cards) == ["UMA16v2", "nanoSHARC micArray16"]

    Path("walk.yaml").write_text(ROOM + WALK)
    assert main(["simulate", "walk.yaml", "walk"]) == 0
    assert main([*command("doctor"), "a=walk/a.wav", "b=walk/b.wav", "--seconds", "2"]) == 0
    # Without the page, which test/web/ follows in a browser.
    assert (words := command("calibrate --live"))[-3] == "--web"
    assert main([*words[:-3], "--scenario", "rehearsal"]) == 0
    for name, pose in load_scenario("rehearsal").site.fixed_poses.items():
        assert load_site("site.yaml").fixed_poses[name].position == pytest.approx(
            pose.position - ORIGIN, abs=0.1
        )
    ceiling = min(load_site("site.yaml").surfaces, key=lambda surface: surface.normal[2])
    assert ceiling.point[2] == pytest.approx(3, abs=0.1)
    assert (
        main(shlex.split("calibrate room site.yaml a=walk/a.wav b=walk/b.wav --out again.yaml"))
        == 0
    )
    assert load_site("again.yaml").surfaces

    with Path("site.yaml").open("a") as site:
        site.write(re.search(r"```yaml\n(.*?)```", TUTORIAL, re.DOTALL)[1])
    Path("robot.yaml").write_text(ROOM + ROBOT)
    poses = ros.collect(PoseStamped, "robot_rover/pose")
    flags = "--scenario", "robot.yaml", "--web-port", 0, "--params-file", patient
    ros.massloc(*command("run site"), *flags)
    ros.wait_for(lambda: len(poses) > 10, "the robot's poses")
    assert from_xyz(poses[-1].pose.position) == pytest.approx((4, 4, 0) - ORIGIN, abs=0.08)
    assert abs(poses[-1].pose.orientation.z) < 0.05
