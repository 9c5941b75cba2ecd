"""The launch files under real launch_pytest and `ros2 launch`, where ROS 2 is installed."""

import os
import re
import shutil
import signal
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

pytest.importorskip(
    "launch_pytest", reason="launch_pytest has no wheel; it comes with an installation of ROS 2"
)

import launch
import launch_pytest
import tf2_ros
from geometry_msgs.msg import PoseStamped
from launch.actions import IncludeLaunchDescription
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from sensor_msgs_py.point_cloud2 import read_points_numpy

from massloc_ros.cli.main import main
from massloc_ros.nodes.support.messages.conversions import from_xyz

LAUNCH = Path(__file__).parents[1] / "launch"
STILL_TAG = [3.4, 3.6, 2.2]


@launch_pytest.fixture
def demo(ros_domain, small_room, patient):
    arguments = {"scenario": str(small_room), "params_file": str(patient), "namespace": "hall"}
    graph = IncludeLaunchDescription(
        str(LAUNCH / "demo.launch.py"), launch_arguments=arguments.items()
    )
    return launch.LaunchDescription([graph, launch_pytest.actions.ReadyToTest()])


@pytest.mark.launch(fixture=demo)
def test_arrays_tags_and_spectra_can_be_read_with_the_usual_libraries(ros):
    buffer = tf2_ros.Buffer()
    tf2_ros.TransformListener(buffer, ros.node)
    domes = ros.collect(PointCloud2, "/hall/a/spectrum")
    ros.wait_for(lambda: domes and buffer.can_transform("massloc_a", "massloc_tag_2", Time()))

    tag = buffer.lookup_transform("map", "massloc_tag_2", Time()).transform
    np.testing.assert_allclose(from_xyz(tag.translation), STILL_TAG, atol=0.1)
    turn = buffer.lookup_transform("map", "massloc_a", Time()).transform.rotation
    points = read_points_numpy(domes[-1], ["x", "y", "z"])
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 0.5, atol=1e-4)
    try:
        from tf_transformations import euler_from_quaternion
    except AttributeError:
        pytest.skip("all but the angles passed: transforms3d 0.4.1 does not load under numpy 2")
    angles = euler_from_quaternion([turn.x, turn.y, turn.z, turn.w])
    np.testing.assert_allclose(np.degrees(angles), [100, 0, 135], atol=1e-3)


@pytest.fixture
def ros2_launch(ros):
    if not shutil.which("ros2"):
        pytest.skip("the ros2 command is not on the path")
    return lambda *arguments: ros.spawn("ros2", "launch", "massloc_ros", *arguments)


INCLUDING = f"""
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetRemap

def generate_launch_description():
    demo = IncludeLaunchDescription({str(LAUNCH / "demo.launch.py")!r})
    remap = SetRemap("tag_2/pose", "/shelf")
    return LaunchDescription([GroupAction([PushRosNamespace("site"), remap, demo])])
"""


def test_a_killed_node_respawns_in_its_namespace_and_the_demo_lasts_until_ctrl_c(
    ros, ros2_launch, small_room, tmp_path
):
    (including := tmp_path / "including.launch.py").write_text(INCLUDING)
    brief = small_room.read_text().replace("duration_s: 600", "duration_s: 0.1")
    (scenario := tmp_path / "brief.yaml").write_text(brief)
    poses = ros.collect(PoseStamped, "/shelf")
    graph = ros.spawn("ros2", "launch", including, f"scenario:={scenario}")
    ros.wait_for(lambda: poses, "poses")
    for _ in range(2):  # a successor is respawned too
        os.kill(victim := graph.nodes()["triangulator"], signal.SIGKILL)
        ros.wait_for(lambda old=victim: graph.nodes().get("triangulator", old) != old, "another")
        poses.clear()
        ros.wait_for(lambda: len(poses) > 50, "poses again")
    assert {info.node_namespace for info in ros.node.get_publishers_info_by_topic("/shelf")} == {
        "/site/massloc"
    }
    running = len(graph.nodes())
    assert graph.interrupt() == 0
    assert graph.output.count("process has died") == 2
    assert graph.output.count("finished cleanly") == running >= 9


def test_the_page_keeps_its_token_when_its_node_respawns(ros, ros2_launch, small_room, monkeypatch):
    monkeypatch.setenv("MASSLOC_WEB_TOKEN", token := "a-token-for-this-test")
    graph = ros2_launch("demo.launch.py", f"scenario:={small_room}", "web:=true", "web_port:=0")
    ros.wait_for(lambda: "The web page is at" in graph.output, "the page")
    os.kill(graph.nodes()["web_server"], signal.SIGKILL)
    ros.wait_for(lambda: graph.output.count(f"/{token}/") == 2, "the page again")
    url = re.findall(r"http://\S+", graph.output)[-1]
    with build_opener(ProxyHandler({})).open(url) as page:
        assert b"<title>massloc" in page.read() and "█" in graph.output


def test_a_demo_with_a_duration_ends_and_says_why(ros, ros2_launch, small_room):
    graph = ros2_launch("demo.launch.py", f"scenario:={small_room}", "duration_s:=0.2")
    assert graph.wait() == 0
    assert "The sound has ended" in graph.output


@pytest.mark.parametrize(
    "arguments, hint",
    [
        ([], "give site:=SITE"),
        (["scenario:=demo", "audio:=a.wav"], "audio:=a.wav: "),
        (["scenario:=demo", "web:=true", "web_port:=http"], "as in web_port:=8018"),
        (["scenario:=demo", "duration_s:=long"], "as in duration_s:=20"),
    ],
)
def test_a_refusal_is_worded_as_launch_arguments(ros2_launch, arguments, hint):
    graph = ros2_launch("massloc.launch.py", *arguments)
    assert graph.wait() != 0
    assert hint in graph.output


def test_recordings_replay_and_then_the_launch_ends(
    ros, ros2_launch, small_room, patient, tmp_path
):
    assert main(["simulate", str(small_room), str(tmp_path), "--duration", "3"]) == 0
    poses = ros.collect(PoseStamped, "tag_2/pose")
    graph = ros2_launch(
        "massloc.launch.py",
        f"site:={tmp_path}/site.yaml",
        f"audio:=a={tmp_path}/a.wav b={tmp_path}/b.wav",
        f"params_file:={patient}",
    )
    assert ros.wait_for_end(graph, poses) == 0
    np.testing.assert_allclose(from_xyz(poses[-1].pose.position), STILL_TAG, atol=0.1)
