"""The launch files under real launch_pytest and `ros2 launch`, where ROS 2 is installed."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip(
    "launch_pytest", reason="launch_pytest has no wheel; it comes with an installation of ROS 2"
)

import launch
import launch_pytest
import tf2_ros
import tf_transformations
from geometry_msgs.msg import PoseStamped
from launch.actions import IncludeLaunchDescription
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from sensor_msgs_py.point_cloud2 import read_points_numpy

from massloc_ros.cli.main import main
from massloc_ros.nodes.conversions import from_xyz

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
    angles = tf_transformations.euler_from_quaternion([turn.x, turn.y, turn.z, turn.w])
    np.testing.assert_allclose(np.degrees(angles), [100, 0, 135], atol=1e-3)
    points = read_points_numpy(domes[-1], ["x", "y", "z"])
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 0.5, atol=1e-4)


@pytest.fixture
def ros2_launch(ros):
    if not shutil.which("ros2"):
        pytest.skip("the ros2 command is not on the path")
    return lambda *arguments: ros.spawn("ros2", "launch", "massloc_ros", *arguments)


def test_a_killed_node_respawns_and_ctrl_c_ends_all(ros, ros2_launch, small_room):
    poses = ros.collect(PoseStamped, "tag_2/pose")
    graph = ros2_launch("demo.launch.py", f"scenario:={small_room}")
    ros.wait_for(lambda: poses, "poses")
    os.kill(victim := graph.nodes()["triangulator"], signal.SIGKILL)
    ros.wait_for(lambda: graph.nodes().get("triangulator", victim) != victim, "its successor")
    poses.clear()
    ros.wait_for(lambda: len(poses) > 150, "poses again")
    assert graph.interrupt() == 0
    assert graph.output.count("process has died") == 1
    assert graph.output.count("finished cleanly") == 9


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
    ros.wait_for(lambda: not graph.running, "the launch to end")
    assert graph.wait() == 0
    np.testing.assert_allclose(from_xyz(poses[-1].pose.position), STILL_TAG, atol=0.1)
