import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from massloc_ros import msg
from massloc_ros.core.geometry import Pose
from massloc_ros.core.measurements import Fix
from massloc_ros.files.share import shared_file
from massloc_ros.nodes.support.frames.tf import to_transform
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz, to_fixes
from massloc_ros.site import load_site

SITE = shared_file("config/site.yaml")
ROBOT = Pose(np.array([3.0, 4.0, 0.0]), Rotation.from_euler("z", 2.0))
ROUND = 1e-4 * np.eye(3)
ALONG_A_RAY = ROUND + 2e-5 * np.array([[0, 0, 2], [0, 0, 3], [2, 3, 0]])


def test_the_heading_comes_from_two_tags_then_from_tf_and_else_is_unknown(ros):
    offsets = load_site(SITE).robots["rover"].tags
    front, rear = offsets
    node = ros.start("robot_locator", site=SITE, robot="rover")
    plain = ros.collect(PoseStamped, "robot_rover/pose")
    poses = ros.collect(PoseWithCovarianceStamped, "robot_rover/pose_with_covariance")
    fixes, tf = ros.publisher(msg.FixArray, "fixes"), ros.publisher(TFMessage, "/tf")
    clock = iter(np.arange(100.0, 1e5))

    def send(tags, with_tf=False, stretch=1.0, covariance=ROUND):
        time = next(clock)
        if with_tf:  # as a filter and the wheels would, a link each
            odom = Pose(np.array([9.0, 9.0, 0.0]), Rotation.from_euler("z", -1.0))
            links = [(odom, "map", "odom"), (odom.inverse() @ ROBOT, "odom", "base_link")]
            tf.publish(TFMessage(transforms=[to_transform(*link, time) for link in links]))
            ros.spin(0.05)
        places = {tag: ROBOT.apply(stretch * offsets[tag]) for tag in tags}
        sent = [Fix(time, tag, places[tag], covariance, 0.0, ("a", "b")) for tag in tags]
        fixes.publish(to_fixes(sent, time, "map"))
        ros.spin(0.05)
        return time

    def answer(tags, with_tf=False):
        """Repeat until both topics, and TF, have got through."""
        first = next(clock)
        topics = [poses, plain] if with_tf or len(tags) > 1 else [poses]
        ros.wait_for(
            lambda: (
                send(tags, with_tf)
                and all(got and from_stamp(got[-1].header.stamp) > first for got in topics)
            )
        )
        message = poses[-1] if len(topics) == 1 else plain[-1]
        ros.wait_for(lambda: message.header in [item.header for item in poses])
        found = next(item.pose for item in poses if item.header == message.header)
        turn = found.pose.orientation
        yaw = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_rotvec()[2]
        return from_xyz(found.pose.position), yaw, found.covariance.reshape(6, 6).diagonal()

    position, yaw, variances = answer([front, rear])
    np.testing.assert_allclose([*position, yaw], [3, 4, 0, 2], atol=1e-6)
    assert variances[5] == pytest.approx(2e-4 / 0.5**2, rel=0.1)
    assert variances[3:5].min() >= 1e6

    ros.wait_for(lambda: send([front]) and poses[-1].pose.covariance[35] >= 1e6)
    position, yaw, variances = answer([front])
    np.testing.assert_allclose(position[:2], ROBOT.apply(offsets[front])[:2], atol=1e-6)
    assert yaw == 0
    assert variances[:2].min() > 0.35**2 / 2
    assert from_stamp(plain[-1].header.stamp) < from_stamp(poses[-1].header.stamp)

    position, yaw, variances = answer([front], with_tf=True)
    np.testing.assert_allclose([*position, yaw], [3, 4, 0, 2], atol=1e-6)
    assert variances[:3].max() < 0.04**2
    assert variances[3:].min() >= 1e6

    sent = send([front, rear], covariance=ALONG_A_RAY)
    ros.wait_for(
        lambda: (
            send([front, rear], covariance=ALONG_A_RAY)
            and from_stamp(poses[-1].header.stamp) > sent
        )
    )
    ros.wait_for(lambda: send([front, rear], stretch=2) and "measure the offsets" in node.output)
    assert (
        max(np.linalg.norm(from_xyz(item.pose.position) - ROBOT.position) for item in plain) < 1e-6
    )
    flattened = np.array([item.pose.covariance.reshape(6, 6) for item in poses])
    flattened[:, [2, 3, 4], [2, 3, 4]] = 1e-6  # as robot_localization's forceTwoD does
    assert np.linalg.eigvalsh(flattened).min() > 0
    assert ros.node.count_publishers("/tf") == 1  # ours
    assert node.interrupt() == 0
