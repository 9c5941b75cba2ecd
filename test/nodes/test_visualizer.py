import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovariance, PoseWithCovarianceStamped
from node_parameters import set_parameters
from visualization_msgs.msg import MarkerArray

from massloc_ros import msg
from massloc_ros.core.geometry import Pose
from massloc_ros.core.measurements import Bearing, BearingFrame, Fix
from massloc_ros.nodes.support.frames.tf import to_pose
from massloc_ros.nodes.support.messages.conversions import (
    from_xyz,
    to_bearings,
    to_fixes,
    to_header,
)
from massloc_ros.nodes.support.messages.markers import robot_markers, tag_markers
from massloc_ros.nodes.support.qos import LATCHED
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site import save_site

SPREAD = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 0.5], [0.0, 0.5, 0.6]]) * 1e-4


def test_the_ellipsoid_holds_95_percent_of_the_covariance():
    markers = tag_markers(Fix(1.0, 4, np.zeros(3), SPREAD, 0.0, ()), [], "map")
    (ellipsoid,) = (marker for marker in markers if marker.ns == "covariances")
    turn = ellipsoid.pose.orientation
    axes = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    points = np.random.default_rng(0).multivariate_normal(np.zeros(3), SPREAD, 20_000)
    inside = np.linalg.norm(points @ axes / (from_xyz(ellipsoid.scale) / 2), axis=1) < 1
    assert inside.mean() == pytest.approx(0.95, abs=0.005)


def test_a_robots_ellipse_holds_95_percent_of_the_covariance():
    pose, level = Pose(np.zeros(3), Rotation.from_rotvec([0, 0, 1])), np.array([[4, 3], [3, 3]])
    ellipse = robot_markers(0, "rover", pose, level, [], "map")[0]
    turn = ellipse.pose.orientation
    axes = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()[:2, :2]
    points = np.random.default_rng(0).multivariate_normal(np.zeros(2), level, 20_000)
    inside = np.linalg.norm(points @ axes / (from_xyz(ellipse.scale)[:2] / 2), axis=1) < 1
    assert inside.mean() == pytest.approx(0.95, abs=0.005)


def test_it_draws_what_it_hears_and_listens_only_while_watched(ros, tmp_path, small_room):
    scenario = load_scenario(small_room)
    save_site(scenario.site, tmp_path / "site.yaml")
    node = ros.start("visualizer", site=tmp_path / "site.yaml", scenario=small_room)
    ros.publisher(Time, "replay_start", LATCHED).publish(Time(sec=1000))
    ros.wait_for(lambda: ros.node.count_publishers("/massloc/markers"), "the node")
    ros.spin(0.3)
    assert ros.node.count_subscribers("/massloc/fixes") == 0

    place = scenario.tags[2].motion.position(3.0)
    sight = scenario.site.arrays["b"].pose.inverse().apply(place)
    bearing = Bearing(1003.0, 2, sight / np.linalg.norm(sight), SPREAD, 20.0, 0.0, 1.0, 0.1)
    fixes = ros.node.create_publisher(msg.FixArray, "fixes", 10)
    bearings = ros.node.create_publisher(msg.BearingArray, "b/bearings", 10)
    drawn = []

    def groups():
        return {marker.ns: marker for marker in drawn[-1].markers} if drawn else {}

    def feed():
        fixes.publish(to_fixes([Fix(1003.0, 2, place, SPREAD, 0.0, ("a", "b"))], 1003.1, "map"))
        bearings.publish(to_bearings([BearingFrame(1003.1, (bearing,))], "massloc_b"))
        ros.spin(0.05)
        return {"trails", "rays", "truth"} <= groups().keys()

    for _ in range(2):  # rviz is closed, and opened again
        drawn.clear()
        watcher = ros.node.create_subscription(MarkerArray, "markers", lambda m: drawn.append(m), 5)
        ros.wait_for(feed, "a tag with its ray")
        shown, markers = groups(), drawn[-1].markers
        assert shown["tag_labels"].text == "2"
        assert shown["rays"].header.frame_id == "massloc_b"
        np.testing.assert_allclose(from_xyz(shown["tags"].pose.position), place)
        np.testing.assert_allclose(from_xyz(shown["rays"].points[1]), sight)
        np.testing.assert_allclose(from_xyz(shown["truth"].points[1]), place)
        assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
        assert all(marker.lifetime.nanosec and marker.color.a for marker in markers)

        for rate_hz, trail_s in (20.0, 0.3), (10.0, 0.2):
            assert set_parameters(ros, "visualizer", rate_hz=rate_hz, trail_s=trail_s).successful
            size = round(rate_hz * trail_s)
            ros.wait_for(lambda n=size: feed() and len(groups()["trails"].points) == n, "a trail")

        lasting = {"arrays", "array_faces", "array_labels", "truth"}
        ros.wait_for(lambda kept=lasting: groups().keys() == kept, "the tag to expire")
        ros.node.destroy_subscription(watcher)
        ros.wait_for(lambda: not fixes.get_subscription_count(), "the node to stop listening")
    assert node.interrupt() == 0


def test_beacons_and_their_robot_are_drawn_in_the_sites_frame(ros, tmp_path):
    scenario = load_scenario("beacons")
    save_site(scenario.site, tmp_path / "site.yaml")
    ros.start("visualizer", site=tmp_path / "site.yaml", scenario="beacons")
    ros.publisher(Time, "replay_start", LATCHED).publish(Time(sec=1000))
    drawn = ros.collect(MarkerArray, "markers", 5)
    poses = ros.publisher(PoseWithCovarianceStamped, "robot_rover/pose_with_covariance")
    bearings = ros.publisher(msg.BearingArray, "head/bearings")
    pose = scenario.frames["base_link"].pose(3.0)
    uncertain = PoseWithCovariance(pose=to_pose(pose), covariance=1e-4 * np.eye(6).ravel())
    heard = [Bearing(1003.0, t, np.eye(3)[2], SPREAD, 20.0, 0.0, 1.0, 0.1) for t in (109, 235, 7)]

    def groups():
        return {marker.ns: marker for marker in drawn[-1].markers} if drawn else {}

    def feed():
        poses.publish(PoseWithCovarianceStamped(header=to_header(1003.0, "map"), pose=uncertain))
        bearings.publish(to_bearings([BearingFrame(1003.1, tuple(heard))], "massloc_head"))
        ros.spin(0.05)
        return {"robot_trails", "beacon_rays", "truth"} <= groups().keys()

    ros.wait_for(feed, "the robot with its rays")
    shown, markers = groups(), drawn[-1].markers
    assert {marker.header.frame_id for marker in markers} == {"map"}
    labels = [marker.text for marker in markers if marker.ns == "beacon_labels"]
    assert labels == [str(tag) for tag in scenario.site.beacons]
    head, places = pose.apply(np.array([0.1, 0, 0.4])), scenario.site.beacons
    ends = [from_xyz(point) for point in shown["beacon_rays"].points]
    np.testing.assert_allclose(ends, [head, places[109], head, places[235]])
    for point in shown["robot_covariances"].pose.position, *shown["truth"].points:
        np.testing.assert_allclose(from_xyz(point), pose.position)
    ros.wait_for(lambda: groups().keys() == {"beacons", "beacon_labels", "truth"}, "it to expire")
