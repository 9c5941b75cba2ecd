"""robot_locator in AMCL's place. Where tf2_ros is installed, tf2 does the lookups."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseStamped
from node_parameters import set_parameters
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from massloc_ros import msg
from massloc_ros.core.geometry import Pose
from massloc_ros.core.measurements import Fix
from massloc_ros.nodes.support.frames import tf
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz, to_fixes, to_stamp
from massloc_ros.nodes.support.qos import LATCHED
from massloc_ros.sim.motion import Circle

NODE, STEP_S, LATE_S = "robot_locator_rover", 0.0625, 0.25
DRIVE = Circle((4, 4, 0), 2.0)
OFFSETS = {1: np.array([0.3, 0.1, 0.6]), 2: np.array([-0.2, 0.0, 0.6])}


def level(x, y, z=0.0, yaw=0.0):
    return Pose(np.array([x, y, z]), Rotation.from_rotvec([0, 0, yaw]))


ODOM, FOOTPRINT = level(30, -20, yaw=2.0), level(0, 0, 0.1)


class Robot:
    """Plays the clock, the wheels and the triangulator, and keeps TF as Nav2 would."""

    def __init__(self, ros, folder, tags, **parameters):
        site = (
            f"tags: [1, 2]\narrays: {{a: {{geometry: ura}}}}\nrobots: {{rover: {{tags: {tags}}}}}"
        )
        (path := folder / "site.yaml").write_text(site)
        self.ros, self.now, self.odom, self.tags = ros, 100.0, ODOM, [1, 2]
        self._health, self.sent, self.buffer = ros.diagnostics(), [], tf.make_buffer()
        self.node = ros.start(NODE[:-6], site=path, robot="rover", use_sim_time=True, **parameters)
        self.poses = ros.collect(PoseStamped, "robot_rover/pose")
        ros.node.create_subscription(TFMessage, "/tf", lambda message: self._keep(message), 1000)
        self._clock, self._fixes = (
            ros.publisher(Clock, "/clock"),
            ros.publisher(msg.FixArray, "fixes"),
        )
        self.tf = ros.publisher(TFMessage, "/tf", subscribers=2)
        self.static = ros.publisher(TFMessage, "/tf_static", LATCHED)
        self._links = []
        self.fix(("base_footprint", "base_link", FOOTPRINT))

    @property
    def health(self):
        return self._health[NODE]

    @property
    def findings(self):
        return [key for key in self.health if "/" in key]

    def fix(self, *links):
        self._links += [tf.to_transform(pose, parent, child, 1.0) for parent, child, pose in links]
        self.static.publish(TFMessage(transforms=self._links))
        for item in self._links:
            self.buffer.store(item, static=True)

    def step(self):
        self.now += STEP_S
        if self.odom:
            wheels = self.odom.inverse() @ DRIVE.pose(self.now)
            sent = tf.to_transform(wheels, "odom", "base_footprint", self.now)
            self.tf.publish(TFMessage(transforms=[sent]))
        then = self.now - LATE_S
        body = DRIVE.pose(then) @ FOOTPRINT
        fixes = [Fix(then, t, body.apply(OFFSETS[t]), 1e-4 * np.eye(3), 0.0, ()) for t in self.tags]
        self._fixes.publish(to_fixes(fixes, then, "map"))
        self._clock.publish(Clock(clock=to_stamp(self.now)))
        self.ros.spin(0.02)

    def until(self, condition, what):
        return self.ros.wait_for(lambda: self.step() or condition(), what)

    def is_placed(self, within_m=0.002):
        """Say whether TF has the robot at its true place at this very moment."""
        found, truth = self.buffer.lookup("map", "base_link", self.now), DRIVE.pose(self.now)
        return (
            bool(found)
            and np.abs(found[1].apply(np.eye(3)) - (truth @ FOOTPRINT).apply(np.eye(3))).max()
            < within_m
        )

    def _keep(self, message):
        for item in message.transforms:
            self.buffer.store(item, static=False)
            self.sent += [item] * (item.child_frame_id == "odom")


def test_a_urdf_gives_the_offsets_and_the_transform_comes_on_request(ros, tmp_path):
    robot = Robot(ros, tmp_path, "{1: front, 2: {frame: rear, position: [9, 9, 9]}}")
    robot.until(lambda: "error/no_mount" in robot.health, "the missing frames")
    assert "from base_link to" in robot.health["error/no_mount"] and not robot.poses
    mast = level(0.1, 0, 0.5, yaw=1.0)
    front, rear = (mast.inverse() @ level(*offset) for offset in OFFSETS.values())
    robot.fix(("base_link", "mast", mast), ("mast", "front", front), ("mast", "rear", rear))
    robot.until(lambda: robot.poses and robot.health.keys() == {"poses", "refused", "tags"}, "ok")
    pose = robot.poses[-1]
    truth = DRIVE.pose(from_stamp(pose.header.stamp)) @ FOOTPRINT
    np.testing.assert_allclose(from_xyz(pose.pose.position), truth.position, atol=1e-6)
    assert "tag 1 is on base_link at [0.3, 0.1, 0.6] m" in robot.node.output
    assert not robot.sent

    assert set_parameters(ros, NODE, tf_broadcast=True, transform_tolerance=1.01).successful
    robot.until(robot.is_placed, "map to base_link at the present")
    stamps = np.array([from_stamp(item.header.stamp) for item in robot.sent])
    assert (stamps - 1.01) / STEP_S == pytest.approx(np.round((stamps - 1.01) / STEP_S))
    assert {item.header.frame_id for item in robot.sent} == {"map"}

    assert set_parameters(ros, NODE, transform_tolerance=0.25, rate_hz=4.0).successful
    robot.odom = level(0.4, 0, yaw=0.1) @ ODOM  # the wheels slip
    robot.until(robot.is_placed, "the correction")
    robot.until(
        lambda: np.diff([from_stamp(p.header.stamp) for p in robot.poses[-5:]]).min() > 0.2, "4 Hz"
    )
    stamps = np.array([from_stamp(item.header.stamp) for item in robot.sent])
    assert (np.diff(stamps) > 0).all() and stamps[-1] % STEP_S == 0

    assert set_parameters(ros, NODE, tf_broadcast=False).successful
    ended = robot.now
    robot.until(lambda: from_stamp(robot.poses[-1].header.stamp) > ended + 1, "another second")
    assert from_stamp(robot.sent[-1].header.stamp) <= ended + 0.25


def test_diagnostics_say_why_there_is_no_transform(ros, tmp_path):
    robot = Robot(ros, tmp_path, {t: at.tolist() for t, at in OFFSETS.items()}, tf_broadcast=True)
    robot.tags = [1]
    robot.until(lambda: robot.is_placed(0.02), "a heading from one tag")
    robot.until(lambda: robot.findings == ["warning/robot_tags"] and robot.health["tags"], "tag 2")
    assert "does without tag 2" in robot.health["warning/robot_tags"]
    assert robot.health["tags"] == "1" and float(robot.health["tf_sigma_deg"]) < 10

    robot.tags = []
    robot.until(lambda: "error/not_localized" in robot.health, "the end of dead reckoning")
    robot.until(lambda: from_stamp(robot.sent[-1].header.stamp) < robot.now - 1, "silence")

    robot.tags, robot.odom = [1, 2], None
    robot.until(lambda: "error/no_odometry" in robot.health, "the missing odometry")

    robot.now, robot.odom, robot.buffer = 20.0, level(1, 1), tf.make_buffer()  # a bag loops
    robot.fix()
    ros.wait_for(lambda: robot.step() or from_stamp(robot.sent[-1].header.stamp) < 100)
    assert tf.from_transform(robot.sent[-1].transform).position == pytest.approx(
        [1, 1, 0], abs=0.02
    )

    def amcl():
        rival = tf.to_transform(ODOM, "map", "odom", robot.now + 1.0001)
        return (
            robot.tf.publish(TFMessage(transforms=[rival]))
            or "error/two_localizers" in robot.health
        )

    robot.until(amcl, "the other localizer")


def test_a_value_that_cannot_be_used_changes_nothing(ros, tmp_path):
    robot = Robot(ros, tmp_path, {t: (2 * at).tolist() for t, at in OFFSETS.items()})
    for bad in {"rate_hz": 0.0}, {"rate_hz": math.nan}, {"rate_hz": None}, {"odom_frame": "x"}:
        result = set_parameters(ros, NODE, tf_broadcast=True, **bad)
        assert not result.successful and result.reason
    robot.until(lambda: robot.findings == ["error/wrong_offsets"], "the wrong offsets")
    assert not robot.poses and not robot.sent


def test_a_site_in_the_odometrys_own_frame_runs_but_cannot_broadcast(ros, tmp_path):
    site = (
        "frame: odom\ntags: [1]\narrays: {a: {geometry: ura}}\nrobots: {rover: {tags: {1: horn}}}"
    )
    (path := tmp_path / "site.yaml").write_text(site)
    ros.start("robot_locator", site=path, robot="rover")
    result = set_parameters(ros, NODE, tf_broadcast=True)
    assert not result.successful and "between odom and base_link" in result.reason
