"""The whole graph on simulated robots, as real processes over real DDS."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from massloc_ros import msg
from massloc_ros.nodes.support.frames.tf import to_transform
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz
from massloc_ros.nodes.support.qos import LATCHED
from massloc_ros.sim.scenario_file import find_scenario, load_scenario

MOST_AHEAD_S = 1.0  # of the clock, before the bearings
CART = """
duration_s: 4
seed: 1
room: {size: [9, 8, 3.2], t60_s: 0.5}
site:
  tags: [1, 2]
  arrays:
    wall: {geometry: ura, position: [8.2, 1.5, 2.2], rpy_deg: [105, 0, -130]}
    mast: {geometry: ura, position: [0.2, 0, 1.5], rpy_deg: [90, 0, 130], parent: cart}
frames:
  cart: {circle: {centre: [2, 7, 0], radius_m: 5, speed: 1.0, start_deg: -100}}
tags:
  1: {position: [5.5, 6, 1.3]}
  2: {circle: {centre: [6.3, 5, 1.1], radius_m: 0.7, speed: 0.7}}
"""


def play(ros, patient, name, on_tick):
    """Run a scenario to its end on a simulated clock, and return the ROS time of its start."""
    arrays = load_scenario(name).site.arrays
    heard = [ros.collect(msg.BearingArray, f"{array}/bearings") for array in arrays]
    graph = ros.massloc("run", "--scenario", name, "--use-sim-time", "--params-file", patient)

    def limit(start):
        done = min(from_stamp(own[-1].header.stamp) if own else start for own in heard)
        return done + MOST_AHEAD_S

    starts = ros.keep_time(limit, on_tick=on_tick)
    assert ros.wait_for_end(graph, heard[0]) == 0
    return starts[0]


def covered(times, duration_s):
    """Return the share of tenths of a second, after the first second, that hold a pose."""
    return np.mean(np.histogram(times, np.arange(1, duration_s - 0.3, 0.1))[0] > 0)


def test_two_tags_give_base_link_on_a_figure_of_eight(ros, tmp_path, patient):
    text = find_scenario("robot").read_text().replace("parts: real", "parts: ideal")
    (path := tmp_path / "robot.yaml").write_text(text)
    topic, scenario = "robot_rover/pose_with_covariance", load_scenario(path)
    messages = ros.collect(PoseWithCovarianceStamped, topic)
    transforms = ros.collect(TFMessage, "/tf")
    starts = ros.collect(Time, "replay_start", LATCHED)
    graph = ros.massloc("run", "--scenario", path, "--params-file", patient)
    assert ros.wait_for_end(graph, messages) == 0
    start = min(map(from_stamp, starts))

    assert (np.diff([from_stamp(item.header.stamp) for item in messages]) > 0).all()
    assert {item.header.frame_id for item in messages} == {"map"}
    children = {item.child_frame_id for sent in transforms for item in sent.transforms}
    assert children == {f"massloc_tag_{tag}" for tag in scenario.tags}
    headed = [item for item in messages if item.pose.covariance[35] < 1]
    times = np.array([from_stamp(item.header.stamp) - start for item in headed])
    poses, robot = [item.pose.pose for item in headed], scenario.frames["base_link"]
    misses = np.array([from_xyz(pose.position) for pose in poses]) - robot.position(times)
    turns = Rotation.from_quat([[getattr(p.orientation, axis) for axis in "xyzw"] for p in poses])
    turns = turns * Rotation.from_matrix(robot.rotation(times)).inv()
    error_m, error_deg = np.linalg.norm(misses, axis=1), np.degrees(turns.magnitude())
    print(f"{len(times)} poses; medians {np.median(error_m):.4f} m, {np.median(error_deg):.2f} deg")
    assert covered(times, scenario.duration_s) > 0.9
    assert np.median(error_m) < 0.025
    assert np.median(error_deg) < 3


def test_an_array_on_a_moving_frame_gives_correct_poses(ros, tmp_path, patient):
    (path := tmp_path / "cart.yaml").write_text(CART)
    scenario, tf = load_scenario(path), ros.node.create_publisher(TFMessage, "/tf", 100)
    heard = {tag: ros.collect(PoseStamped, f"tag_{tag}/pose") for tag in scenario.tags}

    def drive(now, start):
        pose = scenario.frames["cart"].pose(now - start)
        tf.publish(TFMessage(transforms=[to_transform(pose, "map", "cart", now)]))

    start = play(ros, patient, path, drive)

    for tag, messages in heard.items():
        times = np.array([from_stamp(item.header.stamp) - start for item in messages])
        found = np.array([from_xyz(item.pose.position) for item in messages])
        error_m = np.linalg.norm(found - scenario.tags[tag].motion.position(times), axis=1)
        print(f"tag {tag}: {len(times)} poses; median, p95 {np.percentile(error_m, [50, 95])} m")
        assert covered(times, scenario.duration_s) > 0.9
        assert np.median(error_m) < 0.04  # 0.1 s of the cart's way, or of its turn, is 0.1 m
        assert np.percentile(error_m, 95) < 0.1
