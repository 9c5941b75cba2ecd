import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from tf2_msgs.msg import TFMessage

from massloc_ros.core.geometry import Pose
from massloc_ros.nodes.support.frames import tf
from massloc_ros.nodes.support.qos import LATCHED


def pose(x=0.0, y=0.0, yaw=0.0):
    return Pose(np.array([x, y, 0.0]), Rotation.from_euler("z", yaw, degrees=True))


@pytest.fixture(params=["own", "tf2_ros"])
def buffer(request):
    """A robot that drives and turns, with a mast, and a dock that stands still."""
    if request.param == "tf2_ros":
        pytest.importorskip("tf2_ros", reason="tf2_ros has no wheel")
    made = tf._OwnBuffer() if request.param == "own" else tf._Tf2Buffer()
    made.store(tf.to_transform(pose(1), "map", "odom", 0), static=True)
    made.store(tf.to_transform(pose(1), "base", "mast", 0), static=True)
    made.store(tf.to_transform(pose(y=5, yaw=90), "map", "dock", 0), static=True)
    made.store(tf.to_transform(pose(2, yaw=-170), "odom", "base", 12), static=False)
    made.store(tf.to_transform(pose(0, yaw=170), "odom", "base", 10), static=False)
    return made


def test_a_chain_is_interpolated_the_short_way_round(buffer):
    time, found = buffer.lookup("map", "mast", 11.0)
    assert time == 11
    np.testing.assert_allclose(found.position, [1, 0, 0], atol=1e-9)
    assert found.rotation.magnitude() == pytest.approx(np.pi)


def test_a_lookup_crosses_branches(buffer):
    np.testing.assert_allclose(buffer.lookup("dock", "mast", 11.0)[1].position, [-5, -1, 0])


def test_the_newest_pose_comes_with_its_time(buffer):
    assert buffer.lookup("map", "mast", None)[0] == 12
    assert buffer.lookup("map", "dock", None)[0] == 0


@pytest.mark.parametrize("child, time", [("mast", 9.9), ("mast", 12.1), ("elsewhere", None)])
def test_what_is_unknown_is_none(buffer, child, time):
    assert buffer.lookup("map", child, time) is None


def test_old_poses_are_forgotten(buffer):
    for time in (21, 21.5):
        buffer.store(tf.to_transform(pose(), "odom", "base", time), static=False)
    assert buffer.lookup("map", "mast", 11.0) is None
    assert buffer.lookup("map", "mast", 13.0) is not None


def test_a_loop_of_frames_ends_the_search(buffer):
    buffer.store(tf.to_transform(pose(), "mast", "odom", 0), static=True)
    assert buffer.lookup("map", "mast", 11.0) is None


def test_a_static_message_is_told_once_and_after_all_of_it_is_stored(ros):
    told = []
    ros.node.subscribe = ros.node.create_subscription
    listener = tf.TfListener(
        ros.node,
        static_only=True,
        on_static=lambda items: told.append((len(items), listener.pose("base", "speaker"))),
    )
    links = [("base", "mast"), ("mast", "speaker")]
    sent = TFMessage(transforms=[tf.to_transform(pose(1), *link, 0) for link in links])
    ros.publisher(TFMessage, "/tf_static", LATCHED).publish(sent)
    ((count, found),) = ros.wait_for(lambda: told)
    assert (count, found.position[0]) == (2, 2)
