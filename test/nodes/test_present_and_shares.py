"""`pose_now`, and triangulators that share the tags, in a running graph."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped

from massloc_ros import msg
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz
from massloc_ros.nodes.support.outputs.pose_topics import UNKNOWN_VARIANCE
from massloc_ros.report.scores import CHI_SQUARED_95

SCENARIO = """\
duration_s: 200
site:
  tags: [11, 13]
  arrays:
    a: {geometry: ura5, position: [0.6, 0.5, 2.3], rpy_deg: [110, 0, 130]}
    b: {geometry: ura5, position: [5.4, 0.5, 2.3], rpy_deg: [110, 0, -130]}
  robots: {rover: {tags: {11: [0.3, 0, 1], 13: [-0.3, 0, 1]}}}
tags: {11: {position: [3.3, 3, 1]}, 13: {position: [2.7, 3, 1]}}
"""


def has_heading(message):
    return message.pose.covariance[35] < UNKNOWN_VARIANCE


def limit(fixes, start):
    """Return how far the clock may go, as no old fix is ever predicted."""
    newest = {some.fixes[-1].tag: from_stamp(some.fixes[-1].stamp) for some in fixes}
    return min(newest.values()) + 0.3 if len(newest) == 2 else start + 3


def test_two_triangulators_share_a_robots_tags_and_all_are_predicted(ros, tmp_path, patient):
    (scenario := tmp_path / "scenario.yaml").write_text(SCENARIO)
    fixes, tracked = ros.collect(msg.FixArray, "fixes"), ros.collect(msg.FixArray, "tracked")
    places = {"tag_11": (3.3, 3, 1), "tag_13": (2.7, 3, 1), "robot_rover": (3, 3, 0)}
    now = {name: ros.collect(PoseWithCovarianceStamped, f"{name}/pose_now") for name in places}
    flags = ("--use-sim-time", "--params-file", patient, "--triangulators", 2)
    ros.massloc("run", "--scenario", scenario, *flags)
    ros.keep_time(lambda start: limit(fixes, start))
    robot = now["robot_rover"]
    ros.wait_for(lambda: tracked and min(map(len, now.values())) > 30, "predicted poses")
    ros.wait_for(lambda: sum(map(has_heading, robot)) > 30, "poses from both shares")

    assert {frozenset(fix.tag for fix in some.fixes) for some in fixes} == {
        frozenset([11]),
        frozenset([13]),
    }
    for name, poses in now.items():
        assert (np.diff([from_stamp(pose.header.stamp) for pose in poses]) > 0).all()
        for pose in filter(has_heading, poses) if poses is robot else poses:
            assert from_xyz(pose.pose.pose.position) == pytest.approx(places[name], abs=0.1)
    for pose in robot:  # while one share lags, the other's tag must own up to its lever arm
        miss = from_xyz(pose.pose.pose.position) - places["robot_rover"]
        covariance = pose.pose.covariance.reshape(6, 6)[:3, :3]
        assert miss @ np.linalg.solve(covariance, miss) < CHI_SQUARED_95
    newest = [some.fixes[-1] for some in fixes if some.fixes[0].tag == 11]
    assert now["tag_11"][-1].pose.covariance[0] > min(fix.covariance[0] for fix in newest)
