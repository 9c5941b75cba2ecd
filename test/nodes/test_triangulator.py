"""The triangulator as a process, fed with exact bearings of a tag that stands still."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from node_parameters import set_parameters
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from massloc_ros import msg
from massloc_ros.core.geometry import Pose, looking_at, unit
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.nodes.support import qos
from massloc_ros.nodes.support.frames import tf
from massloc_ros.nodes.support.messages.conversions import (
    from_fixes,
    from_stamp,
    from_xyz,
    to_bearings,
)
from massloc_ros.nodes.support.replay import pacing
from massloc_ros.site import Site, save_site
from massloc_ros.site.model import ArraySpec, Layout
from massloc_ros.site.robots import RobotSpec

TAG = np.array([2.0, 3.0, 1.0])
A, B = looking_at([0, 0, 2], [2, 3, 0]), looking_at([5, 0, 2], [2, 2, 1])
HOP_S, WINDOW_S = 0.04, 0.16


class Rig:
    def __init__(self, ros, folder, b_pose, b_parent=None, b_frame=None, robots=(), **parameters):
        layout = Layout.from_geometry("ura")
        b = ArraySpec("b", layout, b_pose, b_parent, frame=b_frame)
        arrays = {"a": ArraySpec("a", layout, A), "b": b}
        save_site(Site((7, 8), arrays, robots=dict(robots)), site := folder / "site.yaml")
        self.ros, self.time, self.diagnostics = ros, 1000.0, ros.diagnostics()
        self.process = ros.start("triangulator", site=site, max_delay_s=60.0, **parameters)
        self._reports = None
        self.messages = ros.collect(msg.FixArray, "fixes")
        self.bearings = {name: ros.publisher(msg.BearingArray, f"{name}/bearings") for name in "ab"}

    @property
    def fixes(self):
        return [fix for message in self.messages for fix in from_fixes(message)]

    def hop(self, b_at=lambda _: B):
        """Send the next frame of each array, unless the node is being waited for."""
        if self._reports is not None and not self._may_send():
            return
        self.time += HOP_S
        for name in self.bearings:
            pose_at = b_at if name == "b" else lambda _: A
            frame = BearingFrame(self.time, (bearing(self.time - WINDOW_S / 2, pose_at),))
            self.bearings[name].publish(to_bearings([frame], tf.array_frame(name)))
        self.ros.spin(0.01)

    def replay(self):
        """From now on wait for the node, as a driver that replays does."""
        self._reports, self._cleared = self.ros.collect(String, pacing.TOPIC.format("b")), 0.0

    def _may_send(self):
        if any(json.loads(report.data)["is_idle"] for report in self._reports):
            self._cleared = self.time
        self._reports.clear()
        return self.time < self._cleared + pacing.WINDOW_S

    def hop_until(self, condition, what, **sent):
        self.ros.wait_for(lambda: self.hop(**sent) or condition(), what)

    def finds_tag(self, after=0.0, within=0.002):
        last = [fix for message in self.messages[-1:] for fix in from_fixes(message)]
        return any(f.time > after and np.linalg.norm(f.position - TAG) < within for f in last)


def bearing(time, pose_at):
    direction = unit(pose_at(time).inverse().apply(TAG))
    near, far = (np.linalg.norm(pose_at(time + t).position - TAG) for t in (-1e-3, 1e-3))
    covariance = 1e-6 * (np.eye(3) - np.outer(direction, direction))
    return Bearing(time, 7, direction, covariance, 30.0, (far - near) / 2e-3, 0.01, WINDOW_S)


@pytest.mark.parametrize("locator", ["untracked", "tracked"])
def test_a_fix_appears_in_every_form(ros, tmp_path, locator):
    poses = ros.collect(PoseStamped, "tag_7/pose")
    uncertain = ros.collect(PoseWithCovarianceStamped, "tag_7/pose_with_covariance")
    odometry, frames = ros.collect(Odometry, "tag_7/odometry"), ros.collect(TFMessage, "/tf")
    silent = ros.collect(PoseStamped, "tag_8/pose")
    rig = Rig(ros, tmp_path, B, locator=locator)
    rig.hop_until(lambda: min(map(len, (poses, uncertain, odometry, frames))) > 30, "poses")

    transform = frames[-1].transforms[-1]
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "massloc_tag_7")
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == ("map", "massloc_tag_7")
    np.testing.assert_allclose(from_xyz(transform.transform.translation), TAG, atol=0.002)
    for pose in (poses[-1].pose, uncertain[-1].pose.pose, odometry[-1].pose.pose):
        np.testing.assert_allclose(from_xyz(pose.position), TAG, atol=0.002)
        assert pose.orientation.w == 1
    variances = np.diag(uncertain[-1].pose.covariance.reshape(6, 6))
    assert (variances[:3] > 0).all() and (variances[:3] < 0.01).all()
    assert (variances[3:] == 1e6).all()
    assert (odometry[-1].twist.covariance[0] < 10) == (locator == "tracked")
    for messages in (poses, uncertain, odometry):
        assert (np.diff([from_stamp(message.header.stamp) for message in messages]) > 0).all()
    assert not silent
    assert rig.process.interrupt() == 0


def test_poses_survive_a_broken_message_and_a_clock_that_jumps_back(ros, tmp_path):
    rig = Rig(ros, tmp_path, B)
    rig.hop_until(rig.finds_tag, "a fix")
    broken = to_bearings([BearingFrame(rig.time, (bearing(rig.time, lambda _: A),))], "massloc_a")
    broken.frames[0].bearings[0].direction.x = np.nan
    rig.bearings["a"].publish(broken)
    rig.hop_until(lambda: rig.diagnostics["triangulator"].get("refused") == "1", "the refusal")
    rig.time = 10.0
    rig.hop_until(lambda: rig.fixes[-1].time < 1000, "a fix on the new clock")
    assert max(np.linalg.norm(fix.position - TAG) for fix in rig.fixes) < 0.01


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_another_node_may_supply_an_arrays_pose(ros, tmp_path, topic):
    rig = Rig(ros, tmp_path, None)
    rig.hop_until(lambda: "error/no_pose" in rig.diagnostics["triangulator"], "the complaint")
    assert not rig.fixes
    supplier = ros.publisher(TFMessage, topic, qos.LATCHED if topic == "/tf_static" else 10)

    def supply_long_ago():
        sent = [tf.to_transform(B, "map", "massloc_b", time) for time in (998.0, 999.0)]
        supplier.publish(TFMessage(transforms=sent))

    rig.hop_until(lambda: supply_long_ago() or rig.finds_tag(), "a fix")


def test_a_new_pose_in_tf_replaces_the_site_files_for_everyone(ros, tmp_path):
    rig = Rig(ros, tmp_path, Pose(B.position + np.array([0.3, 0, 0]), B.rotation))
    rig.hop_until(lambda: rig.fixes, "a fix from the wrong pose")
    assert not rig.finds_tag(within=0.1)
    calibrator = ros.publisher(TFMessage, "/tf_static", qos.LATCHED)
    calibrator.publish(TFMessage(transforms=[tf.to_transform(B, "map", "massloc_b", 5.0)]))
    rig.hop_until(rig.finds_tag, "a fix from the new pose")

    latched = ros.collect(TFMessage, "/tf_static", tf.ALL_LATCHED)
    ros.wait_for(lambda: len(latched) == 2, "both nodes' static transforms")
    sent = [t for message in latched for t in message.transforms if t.child_frame_id == "massloc_b"]
    assert [t.transform.translation.x for t in sent] == [5.0, 5.0]


def test_an_array_on_a_moving_frame_gives_correct_poses(ros, tmp_path):
    mount = Pose(np.array([0.2, 0, 1.5]), B.rotation)

    def base(time):  # up to 1.2 m/s and 0.6 rad/s
        turn = Rotation.from_euler("z", 0.3 * np.sin(2 * time))
        return Pose(np.array([5 + 0.3 * np.cos(2 * time), 0.6 * np.sin(2 * time), 0]), turn)

    rig = Rig(ros, tmp_path, mount, "base_link", locator="tracked", tf_timeout_s=5.0)
    rig.replay()  # or TF could forget the poses that a backlog needs
    odometry = ros.publisher(TFMessage, "/tf")
    odom = Pose(np.array([1.0, -2, 0]), Rotation.from_euler("z", 1.0))

    def drive():
        """Send TF in two links, later than the bearings that need it and between their times."""
        times = rig.time - 0.15 + np.array([0, HOP_S / 2])
        sent = [tf.to_transform(odom, "map", "odom", t) for t in times]
        sent += [tf.to_transform(odom.inverse() @ base(t), "odom", "base_link", t) for t in times]
        odometry.publish(TFMessage(transforms=sent))
        return rig.messages and from_stamp(rig.messages[-1].header.stamp) > began + 4

    began = rig.time
    rig.hop_until(drive, "four seconds of poses", b_at=lambda time: base(time) @ mount)
    fixes = rig.fixes[-100:]
    assert max(np.linalg.norm(fix.position - TAG) for fix in fixes) < 0.01
    assert max(np.linalg.norm(fix.velocity) for fix in fixes) < 0.1


def test_an_array_that_falls_behind_is_named_in_place_of_the_site_and_the_clocks(ros, tmp_path):
    rig = Rig(ros, tmp_path, B)
    reports = ros.publisher(DiagnosticArray, "/diagnostics", subscribers=2)
    said = [KeyValue(key="warning/falling_behind", value="dropped 50 old blocks")]
    overloaded = DiagnosticStatus(name="/massloc/source_identifier_b", values=said)

    def causes():
        """Send only array a's bearings, with stamps of long ago."""
        rig.time += HOP_S
        frame = BearingFrame(rig.time, (bearing(rig.time, lambda _: A),))
        rig.bearings["a"].publish(to_bearings([frame], "massloc_a"))
        ros.spin(0.02)
        return {key.partition("/")[2] for key in rig.diagnostics["triangulator"] if "/" in key}

    ros.wait_for(lambda: causes() == {"heard_once", "clocks_apart", "no_bearings"}, "the blame")
    ros.node.create_timer(0.2, lambda: reports.publish(DiagnosticArray(status=[overloaded])))
    ros.wait_for(lambda: causes() == {"falling_behind"}, "the true cause")
    ros.wait_for(lambda: "of source_identifier_b falling behind" in rig.process.output)
    # A finding ends under the name that it began with.
    assert "[heard_once, tag 7] tag 7 gets no poses" in rig.process.output
    assert "[heard_once, tag 7] is over" in rig.process.output


@pytest.mark.parametrize(
    "parameters, cause",
    [({"rate_hz": 500.0}, "rate_hz"), ({"method": "mosaic"}, "one of"), ({"site": ""}, "site")],
)
def test_a_bad_parameter_ends_the_node_with_one_line(ros, tmp_path, parameters, cause):
    (site := tmp_path / "site.yaml").write_text("tags: [1]\narrays: {a: {geometry: ura}}")
    node = ros.start("triangulator", **{"site": site, **parameters})
    assert node.wait() == 2
    (line,) = node.output.splitlines()
    assert cause in line


def test_a_urdf_gives_an_arrays_place_and_a_tags_height_and_the_rate_changes(ros, tmp_path):
    rover = RobotSpec("rover", {}, on_floor=True, tag_frames={7: "horn"})
    rig = Rig(ros, tmp_path, None, "cart", "mics", {"rover": rover})
    del rig.bearings["a"]  # one array places a tag only at a known height
    base = Pose(np.array([4.0, 1.0, 0.0]), Rotation.from_euler("z", 1.0))
    horn = Pose(TAG * [0, 0, 1], Rotation.identity())
    links = (base, "map", "cart"), (base.inverse() @ B, "cart", "mics"), (horn, "base_link", "horn")
    static = ros.publisher(TFMessage, "/tf_static", qos.LATCHED)
    static.publish(TFMessage(transforms=[tf.to_transform(*link, 1.0) for link in links]))
    rig.hop_until(lambda: rig.finds_tag(within=0.01), "a fix")

    assert set_parameters(ros, "triangulator", rate_hz=10.0).successful
    rig.hop_until(
        lambda: np.diff([0, 0] + [f.time for f in rig.fixes])[-3:] == pytest.approx([0.1] * 3),
        "10 Hz",
    )
