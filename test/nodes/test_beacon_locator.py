"""A robot locates itself by beacons, as real processes over real DDS."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from massloc_ros import msg
from massloc_ros.core.geometry import Pose
from massloc_ros.nodes.support.frames.tf import ALL_LATCHED, from_transform, to_transform
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz
from massloc_ros.nodes.support.qos import LATCHED
from massloc_ros.sim.scenario_file import find_scenario, load_scenario
from massloc_ros.site import save_site

AHEAD_S = 0.3  # of the clock, before the newest pose


def limit(poses, paths, start):
    """Wait for the poses, once the receiver has had a second to find the beacons."""
    done = from_stamp(poses[-1].header.stamp) if poses else start + 1
    is_over = paths and from_stamp(paths[-1].header.stamp) > start + 2.9
    return start + 4 if is_over else done + AHEAD_S


def test_a_robot_gets_its_pose_from_beacons_with_no_tf(ros, tmp_path, patient):
    text = find_scenario("beacons").read_text().replace("duration_s: 20", "duration_s: 3")
    (path := tmp_path / "beacons.yaml").write_text(text)
    poses = ros.collect(PoseWithCovarianceStamped, "robot_rover/pose_with_covariance")
    plain = ros.collect(PoseStamped, "robot_rover/pose")
    present = ros.collect(PoseWithCovarianceStamped, "robot_rover/pose_now")
    paths, health = ros.collect(msg.PathArray, "head/paths"), ros.diagnostics()
    static = ros.collect(TFMessage, "/tf_static", ALL_LATCHED)
    graph = ros.massloc("run", "--scenario", path, "--use-sim-time", "--params-file", patient)

    starts = ros.keep_time(partial(limit, poses, paths))
    assert ros.wait_for_end(graph, paths) == 0

    robot = load_scenario(path).frames["base_link"]
    for messages, most_m in (poses, 0.05), (present, 0.15):
        times = np.array([from_stamp(item.header.stamp) for item in messages]) - starts[0]
        found = [item.pose.pose for item in messages]
        misses = np.array([from_xyz(pose.position) for pose in found]) - robot.position(times)
        turns = Rotation.from_quat([[0, 0, p.orientation.z, p.orientation.w] for p in found])
        yaws = (turns * Rotation.from_matrix(robot.rotation(times)).inv()).magnitude()
        assert len(times) > 10 and (np.diff(times) > 0).all()
        assert np.linalg.norm(misses, axis=1).max() < most_m
        assert (yaws < 4 * np.sqrt([item.pose.covariance[35] for item in messages])).all()
    assert len(poses) == len(plain) > 55 and poses[0].header.frame_id == "map"
    variances = poses[-1].pose.covariance[::7]
    assert (variances[[0, 1, 5]] < np.square([0.03, 0.03, 0.01])).all()
    assert (variances[3:5] == 1e6).all()
    (mount,) = static[0].transforms
    assert (mount.header.frame_id, mount.child_frame_id) == ("base_link", "massloc_head")
    assert not [key for key in health["beacon_locator_rover"] if key.startswith("error/")]


def test_its_board_is_placed_by_a_urdf_and_it_sends_map_to_odom(ros, tmp_path, patient):
    text = find_scenario("beacons").read_text().replace("duration_s: 20", "duration_s: 3")
    (path := tmp_path / "beacons.yaml").write_text(text)
    scenario, wheels = load_scenario(path), ros.node.create_publisher(TFMessage, "/tf", 100)
    head, robot = scenario.site.arrays["head"], scenario.frames["base_link"]
    arrays = {"head": replace(head, pose=None, frame="mics")}
    save_site(replace(scenario.site, arrays=arrays), site := tmp_path / "site.yaml")
    urdf = ros.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    urdf.publish(TFMessage(transforms=[to_transform(head.pose, "base_link", "mics", 1.0)]))
    odom = Pose(np.array([1.0, -2.0, 0.0]), Rotation.from_euler("z", 1.0))
    moving, static = (
        ros.collect(TFMessage, "/tf"),
        ros.collect(TFMessage, "/tf_static", ALL_LATCHED),
    )
    poses, paths = (
        ros.collect(PoseStamped, "robot_rover/pose"),
        ros.collect(msg.PathArray, "head/paths"),
    )
    flags = "--tf-broadcast", "--use-sim-time", "--params-file", patient
    graph = ros.massloc("run", site, "--scenario", path, *flags)

    def drive(now, start):
        sent = to_transform(odom.inverse() @ robot.pose(now - start), "odom", "base_link", now)
        wheels.publish(TFMessage(transforms=[sent]))

    ros.keep_time(partial(limit, poses, paths), on_tick=drive)
    assert ros.wait_for_end(graph, paths) == 0

    sent = [t for message in moving for t in message.transforms if t.child_frame_id == "odom"]
    assert len(sent) > 10 and {item.header.frame_id for item in sent} == {"map"}
    middle = odom.inverse().apply(robot.position(1.5))
    for item in sent:
        assert from_transform(item.transform).apply(middle) == pytest.approx(
            robot.position(1.5), abs=0.05
        )
    links = {
        (t.header.frame_id, t.child_frame_id) for message in static for t in message.transforms
    }
    assert links == {("base_link", "mics"), ("mics", "massloc_head")}
