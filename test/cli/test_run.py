"""`massloc run`: the whole graph as real processes, watched over real DDS."""

import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import soundfile

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped

from massloc_ros import msg, srv
from massloc_ros.cli.main import main
from massloc_ros.files.tables import read_positions
from massloc_ros.nodes.support import qos
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz
from massloc_ros.nodes.support.replay.pacing import WINDOW_S
from massloc_ros.sim import Simulator
from massloc_ros.sim.scenario_file import load_scenario

LOCK_S = 3.0  # of sound, within which a tag has poses


def table(poses, start):
    times = np.array([from_stamp(pose.header.stamp) - start for pose in poses])
    return times, np.array([from_xyz(pose.pose.position) for pose in poses])


def errors(poses, start, scenario, tag):
    times, positions = table(poses, start)
    truth = Simulator(load_scenario(scenario)).position(tag, times)
    return np.linalg.norm(positions - truth, axis=1)


def newest(poses):
    return from_stamp(poses[-1].header.stamp) if poses else 0.0


def test_files_give_the_poses_of_massloc_locate_though_nodes_stall(
    ros, tmp_path, small_room, patient
):
    folder = tmp_path / "Büro 1"
    assert main(["simulate", str(small_room), str(folder), "--duration", "6"]) == 0
    sound, rate = soundfile.read(folder / "b.wav")
    soundfile.write(folder / "b.wav", sound[: 5 * rate], rate, "PCM_24")  # one ends sooner
    operands = [str(folder / "site.yaml"), *(f"{name}={folder / name}.wav" for name in "ab")]
    assert main(["locate", *operands, "--poses", str(folder / "poses.csv")]) == 0
    offline = read_positions(folder / "poses.csv").by_tag()[1]

    starts = ros.collect(Time, "replay_start", qos.LATCHED)
    poses, silent = ros.collect(PoseStamped, "tag_1/pose"), ros.collect(PoseStamped, "tag_3/pose")
    graph = ros.massloc("run", *operands, "--params-file", patient)
    ros.wait_for(lambda: poses, "poses")
    for node in "source_identifier_b", "array_driver_a", "triangulator":
        with graph.stalled(node):
            ros.spin(1.5)  # long enough for live sound to be dropped, and arrays to drift apart
    assert ros.wait_for_end(graph, poses) == 0
    assert not graph.nodes() and not silent

    times, positions = table(poses, min(map(from_stamp, starts)))
    np.testing.assert_allclose(times, offline.times, atol=1e-5)
    # Stamps since 1970 are rounded to 0.2 microseconds, and baseband is sent in single precision.
    misses = np.linalg.norm(positions - offline.positions, axis=1)
    assert np.median(misses) < 0.001 and misses.max() < 0.02
    assert not re.search("gets no poses|clock|no audio", graph.output)


def test_a_stopped_tag_falls_silent_on_simulated_time_in_a_namespace(ros, small_room, patient):
    one, two = (ros.collect(PoseStamped, f"/hall/two/tag_{tag}/pose") for tag in (1, 2))
    flags = ("--use-sim-time", "--namespace", "hall/two", "--params-file", patient)
    graph = ros.massloc("run", "--scenario", small_room, *flags)
    starts = ros.keep_time(lambda start: max(start + LOCK_S, newest(two) + 1), "/hall/two")
    ros.wait_for(lambda: len(one) > 50 and len(two) > 50, "poses")
    assert 50 < newest(one) < 500

    assert ros.call(srv.SwitchTags, "/hall/two/stop_tags", tags=[1]).success
    ros.wait_for(lambda: newest(two) > newest(one) + 1.5, "tag 1's poses to cease")
    count = len(one)
    assert ros.call(srv.SwitchTags, "/hall/two/start_tags", tags=[1]).success
    ros.wait_for(lambda: len(one) > count + 50, "tag 1's poses to return")
    assert np.median(errors(one, starts[0], small_room, 1)) < 0.05

    assert "/hall/two/tag_1/pose" in graph.output
    ros.wait_for(
        lambda: re.search(r"^tag 2 +x +3\.\d\d +y +3\.\d\d .* by a, b$", graph.output, re.M)
    )
    assert not [n for n, _ in ros.node.get_topic_names_and_types() if n.startswith("/massloc")]
    assert graph.interrupt() == 0
    assert not graph.nodes()
    assert "starting it again" not in graph.output


def test_poses_resume_after_each_node_is_killed(ros, small_room, patient):
    starts = ros.collect(Time, "replay_start", qos.LATCHED)
    poses, fixes = ros.collect(PoseStamped, "tag_1/pose"), ros.collect(msg.FixArray, "fixes")
    graph = ros.massloc("run", "--scenario", small_room, "--rate", "25", "--params-file", patient)

    def both_arrays_since(moment):
        last = fixes[-1].fixes if fixes else []
        return any(len(f.arrays) == 2 and from_stamp(f.stamp) > moment for f in last)

    def kill_and_await_poses(name):
        victim = graph.nodes()[name]
        os.kill(victim, signal.SIGKILL)
        ros.wait_for(lambda: graph.nodes().get(name, victim) != victim, f"another {name}")
        # An earlier fix may rest on what the dead node had sent.
        fresh = from_stamp(fixes[-1].header.stamp) + WINDOW_S + 1
        ros.wait_for(lambda: both_arrays_since(fresh), f"poses after killing {name}")

    ros.wait_for(lambda: both_arrays_since(0), "poses")
    per_array = ("array_driver_a", "doa_estimator_b", "source_identifier_a")
    for name in (*per_array, "triangulator", "tag_controller"):
        kill_and_await_poses(name)
    # DDS takes a while to forget the dead controller, and a request may go to it alone.
    client, answers = ros.node.create_client(srv.SwitchTags, "start_tags"), []
    request = srv.SwitchTags.Request(tags=[1])
    ros.node.create_timer(0.5, lambda: answers.append(client.call_async(request)))
    ros.wait_for(lambda: any(a.done() and a.result().success for a in answers), "the controller")
    assert errors(poses, min(map(from_stamp, starts)), small_room, 1).max() < 0.3


@pytest.mark.parametrize("moment", ["the imports", "the nodes"])
def test_ctrl_c_during_start_up_is_clean(ros, small_room, moment):
    graph = ros.massloc("run", "--scenario", small_room)
    children = Path(f"/proc/{graph.popen.pid}/task/{graph.popen.pid}/children")
    ros.wait_for(
        children.read_text if moment == "the imports" else lambda: len(graph.nodes()) == 10
    )
    assert graph.interrupt() == 0
    assert not graph.nodes()


def test_bad_input_is_one_line(ros_domain, tmp_path, capsys):
    assert main(["run", str(tmp_path / "absent.yaml")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "absent.yaml" in line
