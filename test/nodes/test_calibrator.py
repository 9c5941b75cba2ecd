"""The calibrator and the triangulator as processes, from unposed arrays to poses."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from drawn_bearings import BearingFaults, draw_sightings
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Temperature
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from massloc_ros import msg, srv
from massloc_ros.cli.main import main
from massloc_ros.core.acoustics import speed_of_sound
from massloc_ros.core.geometry import Pose, looking_at
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.nodes.support import qos
from massloc_ros.nodes.support.frames import tf
from massloc_ros.nodes.support.messages.conversions import (
    from_stamp,
    from_xyz,
    to_bearings,
    to_header,
    to_point,
    to_vector,
)
from massloc_ros.sim import FigureEight, Riding, Still, Walk
from massloc_ros.site import load_site, write_poses

POSES = {"a": looking_at([-2, -3, 2.5], [1, 1, 1]), "b": looking_at([5, -2, 2.3], [1, 1, 1])}
SELF = {"method": "self", "first": "a", "second": "b", "distance": math.hypot(7, 1, 0.2)}
SITE = "# The hall.\ntags: [4]\narrays:\n  a: {geometry: ura}\n  b: {geometry: ura}\n"
WALK = Walk((1.5, 1.5, 1.2), (5, 5, 1.6))
EPOCH = 1.8e9
QUALITY = 30.0, 0.0, math.inf, 0.1  # the rest of a bearing


class Rig:
    """Plays the source identifiers' part, faster than real time."""

    handedness = 1  # -1 where the site file has the microphones mirrored

    def __init__(self, ros, folder, poses=None, listeners=1, site=SITE):
        self.ros, self.site, self.time = ros, folder / "site.yaml", EPOCH
        self.site.write_text(site)
        write_poses(self.site, self.site, poses or {})
        self.rng = np.random.default_rng(1)
        ros.start("calibrator", site=self.site)
        if listeners > 1:
            ros.start("triangulator", site=self.site, max_delay_s=60.0, locator="untracked")
        self.progress = ros.collect(msg.CalibrationProgress, "calibration/progress", qos.LATCHED)
        self.static = ros.collect(TFMessage, "/tf_static", tf.ALL_LATCHED)
        self.bearings = {
            name: ros.publisher(msg.BearingArray, f"{name}/bearings", subscribers=listeners)
            for name in POSES
        }

    def call(self, name, **fields):
        kinds = {"start": srv.StartCalibration, "mark": srv.MarkSpot, "solve": srv.SolveCalibration}
        return self.ros.call(kinds.get(name, Trigger), f"calibration/{name}", **fields)

    def send(self, motion, seconds, celsius=20):
        faults = BearingFaults(0.05, 0.02, speed_of_sound=speed_of_sound(celsius))
        seen = draw_sightings(POSES, {4: motion}, seconds, faults, self.rng)
        seen.directions[:, 0] *= self.handedness
        for name, publisher in self.bearings.items():
            own = seen.arrays == name
            frames = [
                BearingFrame(t, (Bearing(t, 4, u, 1e-6 * (np.eye(3) - np.outer(u, u)), *QUALITY),))
                for t, u in zip(seen.times[own] + self.time, seen.directions[own], strict=True)
            ]
            publisher.publish(to_bearings(frames, tf.array_frame(name)))
        self.time += seconds

    def record(self, motion, seconds, **air):
        """Send bearings, and wait until the calibrator holds them."""
        before = self.heard()
        self.send(motion, seconds, **air)
        self.ros.wait_for(lambda: (self.heard() > before + seconds / 2).all(), "progress")

    def heard(self):
        self.ros.wait_for(lambda: self.progress, "the calibrator")
        return np.array([array.heard_s for array in self.progress[-1].arrays])

    def mark(self, point, **fields):
        self.record(Still(point), 2)
        return self.call("mark", **fields)


def error(name, pose):
    ahead = np.array([[0, 0, 5.0], [1, 0, 5], [0, 0, 0]])
    return np.abs(pose.apply(ahead) - POSES[name].apply(ahead)).max()


def in_tf(messages, name):
    items = [item for message in messages for item in message.transforms]
    return [tf.from_transform(i.transform) for i in items if i.child_frame_id == f"massloc_{name}"]


def test_from_unposed_arrays_to_tf_and_poses(ros, tmp_path):
    poses = ros.collect(PoseStamped, "tag_4/pose")
    rig = Rig(ros, tmp_path, listeners=2)
    assert "calibration/start" in rig.call("solve", **SELF).message
    assert rig.call("start").success
    rig.record(WALK, 3)
    refused = rig.call("solve", **SELF)
    assert not refused.success and "too short" in refused.message
    assert "moving" in rig.call("mark", role="origin").message
    assert "keep walking" in rig.progress[-1].advice

    for role, point in (("origin", (0, 0, 0)), ("x", (3, 0, 0)), ("floor", (1, 3, 0))):
        assert rig.mark(point, role=role).success
    rig.record(WALK, 35)
    assert rig.progress[-1].advice == "ready to solve"
    assert rig.call("solve", dry_run=True, **SELF).success
    assert rig.site.read_text() == SITE and not rig.static and not poses

    solved = rig.call("solve", **SELF)
    assert solved.success, solved.message
    assert all(0 < array.position_sigma < 0.2 for array in solved.arrays)
    ros.wait_for(lambda: rig.progress[-1].state == msg.CalibrationProgress.APPLIED)
    ros.wait_for(lambda: rig.static, "the arrays in TF")
    assert rig.site.read_text().startswith("# The hall.")
    for name, pose in load_site(rig.site).fixed_poses.items():
        assert error(name, pose) < 0.04 and error(name, in_tf(rig.static, name)[-1]) < 0.04
    settled = rig.time + 0.5
    ros.wait_for(
        lambda: (
            rig.send(Still((2, 2, 1)), 0.2)
            or ros.spin(0.05)
            or (poses and from_stamp(poses[-1].header.stamp) > settled)
        ),
        "poses",
    )
    assert np.linalg.norm(from_xyz(poses[-1].pose.position) - (2, 2, 1)) < 0.04

    # The saved samples give the same poses offline.
    saved, again = Path(solved.samples_folder), tmp_path / "again.yaml"
    words = ["calibrate", "self", rig.site, "--bearings", saved / "bearings.csv", "--out", again]
    words += ["--distance", "a", "b", SELF["distance"], *(saved / "frame.txt").read_text().split()]
    assert main([str(word) for word in words]) == 0
    assert error("b", load_site(again).fixed_poses["b"]) < 0.04


def test_a_site_on_the_legacy_order_is_warned_of_and_moved_on(ros, tmp_path):
    statuses = ros.collect(DiagnosticArray, "/diagnostics")
    stored = (Path(__file__).parents[1] / "fixtures/site_v2_uma16.yaml").read_text()
    rig = Rig(ros, tmp_path, listeners=2, site=stored.replace("[86]", "[4]"))
    rig.handedness = -1
    ros.wait_for(
        lambda: any(
            value.key == "warning/mirrored_channels"
            for message in statuses
            for value in message.status[0].values
        ),
        "the warning",
    )
    assert rig.call("start").success
    for role, point in (("origin", (0, 0, 0)), ("x", (3, 0, 0)), ("right", (1, 3, 0))):
        assert rig.mark(point, role=role).success
    rig.record(WALK, 35)
    assert "left-handed" in rig.call("solve", **SELF).message
    assert rig.mark((1, 3, 0), role="left").success
    solved = rig.call("solve", **SELF)
    assert solved.success and "restart" in solved.message
    for name, array in load_site(rig.site).arrays.items():
        assert error(name, array.pose) < 0.04 and not array.mirrored
    assert "--floor-side left" in (Path(solved.samples_folder) / "frame.txt").read_text()
    assert not rig.call("solve", method="room").success and not rig.call("start").success


def test_a_robots_drive_moves_a_wrongly_posed_array_and_finds_the_temperature(ros, tmp_path):
    temperatures = ros.collect(Temperature, "temperature")
    rig = Rig(ros, tmp_path, {"b": looking_at([4, -2, 2], [0, 0, 0])}, listeners=2)
    assert "nothing publishes" in rig.call("start", pose_topic="/odom").message
    odometry = ros.node.create_publisher(Odometry, "/odom", 1000)
    robot, offset = FigureEight((1.5, 1.5, 0), (5, 4), lap_s=20), np.array([0.3, 0.0, 0.6])
    request = {"pose_topic": "/odom", "tag_offset": to_vector(offset)}
    ros.wait_for(lambda: rig.call("start", **request).success, "the pose topic")
    ros.wait_for(odometry.get_subscription_count, "the subscription")
    odom = Pose(np.array([1.0, -2.0, 0.0]), Rotation.from_euler("z", 1.0))
    static = ros.publisher(TFMessage, "/tf_static", qos.LATCHED, subscribers=3)
    static.publish(TFMessage(transforms=[tf.to_transform(odom, "map", "odom", EPOCH)]))

    def drive():
        for time in np.arange(0, 20, 0.1):
            message = Odometry(header=to_header(EPOCH + time, "odom"))
            message.pose.pose = tf.to_pose(odom.inverse() @ robot.pose(time))
            odometry.publish(message)
            ros.spin(0.005)

    ros.wait_for(lambda: drive() or rig.progress[-1].known_positions >= 200, "known positions")
    rig.record(Riding(robot, offset), 20, celsius=5)
    assert rig.call("stop").success
    solved = rig.call("solve", method="pnp")
    assert solved.success, solved.message
    # The triangulator latched the old pose. Once it has followed, a newcomer sees only the new.
    ros.wait_for(lambda: sum(error("b", pose) < 0.02 for pose in in_tf(rig.static, "b")) >= 2)
    late = ros.collect(TFMessage, "/tf_static", tf.ALL_LATCHED)
    ros.wait_for(lambda: len(in_tf(late, "b")) >= 2 and temperatures, "TF and the temperature")
    assert max(error("b", pose) for pose in in_tf(late, "b")) < 0.02
    assert temperatures[-1].temperature == pytest.approx(5, abs=1.5)
    assert load_site(rig.site).temperature_c == pytest.approx(5, abs=1.5)
    assert (Path(solved.samples_folder) / "positions.csv").exists()


def test_marked_spots_leave_another_nodes_pose_alone(ros, tmp_path):
    rig = Rig(ros, tmp_path)
    static = ros.publisher(TFMessage, "/tf_static", qos.LATCHED, subscribers=2)
    static.publish(TFMessage(transforms=[tf.to_transform(POSES["a"], "map", "massloc_a", EPOCH)]))
    assert rig.call("start").success
    for spot in np.array([(0, 0, 0), (4, 0, 0.8), (4, 4, 0), (-1, 3, 1), (2, 1, 1.8)], float):
        assert rig.mark(spot, position=to_point(spot)).success
    solved = rig.call("solve", method="pnp")
    assert [array.array for array in solved.arrays] == ["b"], solved.message
    poses = load_site(rig.site).fixed_poses
    assert list(poses) == ["b"] and error("b", poses["b"]) < 0.03


def test_a_tags_offset_is_taken_from_its_frame_and_never_guessed(ros, tmp_path):
    rig = Rig(ros, tmp_path, site=SITE + "robots: {rover: {tags: {4: horn}}}\n")
    odometry = ros.node.create_publisher(Odometry, "/odom", 10)
    assert "from base_link to horn" in rig.call("start", pose_topic="/odom").message
    horn = Pose(np.array([0.3, 0.0, 0.6]), Rotation.identity())
    static = ros.publisher(TFMessage, "/tf_static", qos.LATCHED, subscribers=2)
    static.publish(TFMessage(transforms=[tf.to_transform(horn, "base_link", "horn", EPOCH)]))
    ros.wait_for(lambda: rig.call("start", pose_topic="/odom").success, "the frame")
    message = Odometry(header=to_header(EPOCH, "map"))
    ros.wait_for(
        lambda: odometry.publish(message) or ros.spin(0.05) or rig.progress[-1].known_positions
    )
    rig.record(Still(horn.position), 2)
    rig.call("stop")
    (saved,) = tmp_path.rglob("positions.csv")
    assert [float(cell) for cell in saved.read_text().split()[1].split(",")[-3:]] == [0.3, 0, 0.6]
