"""The launch that replaces AMCL, under real `ros2 launch`, read by tf2 as Nav2 reads it."""

import shutil

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="tf2_ros comes with an installation of ROS 2")
pytest.importorskip("launch_ros", reason="launch_ros comes with an installation of ROS 2")

import tf2_ros
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time

from massloc_ros import msg
from massloc_ros.files.share import shared_file
from massloc_ros.nodes.support.frames.tf import from_pose, from_transform
from massloc_ros.nodes.support.messages.conversions import from_stamp
from massloc_ros.sim.scenario_file import load_scenario

AHEAD_S = 0.4  # of the clock, before the newest paths


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is not on the path")
@pytest.mark.parametrize(("name", "array"), [("robot", "a"), ("beacons", "head")])
def test_tf2_has_the_robot_on_the_map_at_its_odometrys_stamps(ros, tmp_path, patient, name, array):
    buffer = tf2_ros.Buffer()
    tf2_ros.TransformListener(buffer, ros.node)
    paths = ros.collect(msg.PathArray, f"{array}/paths")
    poses = ros.collect(PoseStamped, "robot_rover/pose")
    wheels = ros.collect(Odometry, "robot_rover/wheel_odometry")
    example = shared_file("config/params.yaml").read_text()
    patient.write_text(example.replace("    max_delay_s:", "    wait_s: 200.0\n    max_delay_s:"))
    arguments = (
        f"scenario:={name} duration_s:=6 wheels:=rover tf_broadcast:=true use_sim_time:=true"
    )
    command = "ros2", "launch", "massloc_ros", "massloc.launch.py", f"params_file:={patient}"
    graph = ros.spawn(*command, *arguments.split())

    def limit(start):
        done = from_stamp(paths[-1].header.stamp) if paths else start + 0.5
        return start + 7 if done > start + 5.7 else done + AHEAD_S

    starts = ros.keep_time(limit)
    assert ros.wait_for_end(graph, paths) == 0
    assert "two_localizers" not in graph.output

    robot = load_scenario(name).frames["base_link"]

    def errors(messages, pose_of):
        """Return the middle seconds' times, and the poses' errors in metres and degrees."""
        rows = []
        for message in messages:
            if 2 < (time := from_stamp(message.header.stamp) - starts[0]) < 5.5:
                off = robot.pose(time).inverse() @ pose_of(message)
                rows.append(
                    [time, np.hypot(*off.position[:2]), np.degrees(off.rotation.magnitude())]
                )
        assert len(rows) > 20
        return np.array(rows)

    def in_tf(message):
        stamp = Time.from_msg(message.header.stamp)
        return from_transform(buffer.lookup_transform("map", "base_link", stamp).transform)

    # TF shares the sound's errors, and adds the wheels' drift while a correction is on its way.
    found, heard = errors(wheels, in_tf), errors(poses, lambda message: from_pose(message.pose))
    assert ((found.max(0) - heard.max(0))[1:] < [0.02, 1.0]).all()
    steps = np.abs(np.diff(found, axis=0))
    assert (steps[:, 1:] / steps[:, :1] < [0.25, 10.0]).all()  # a second
