"""Frames and transforms: through tf2_ros where it is installed, on the same topics where not."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import Quaternion, Transform, TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.core.types import Floats
from massloc_ros.nodes.support.frames.tf_buffer import IDENTITY, PoseTree
from massloc_ros.nodes.support.messages.conversions import (
    from_stamp,
    from_xyz,
    to_header,
    to_point,
    to_stamp,
    to_vector,
)
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.qos import LATCHED, STREAM
from massloc_ros.site.model import ArraySpec

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

try:
    from tf_transformations import euler_from_quaternion
except (ImportError, AttributeError):  # the latter from transforms3d 0.4.1 under numpy 2
    euler_from_quaternion = None

ALL_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CLOCK_JUMP_S = 1.0  # a frame's stamps falling by more than this mean that the clock went back


def array_frame(array: str) -> str:
    """Return an array's frame."""
    return f"massloc_{array}"


def tag_frame(tag: int) -> str:
    """Return a tag's frame."""
    return f"massloc_tag_{tag}"


def to_quaternion(rotation: Rotation) -> Quaternion:
    """Return a rotation as a message."""
    x, y, z, w = rotation.as_quat().tolist()
    return Quaternion(x=x, y=y, z=z, w=w)


def to_pose(pose: Pose) -> PoseMessage:
    """Return a pose as a message."""
    return PoseMessage(position=to_point(pose.position), orientation=to_quaternion(pose.rotation))


def to_transform(pose: Pose, parent: str, child: str, time: float) -> TransformStamped:
    """Return a frame's pose in its parent as a message."""
    transform = Transform(
        translation=to_vector(pose.position), rotation=to_quaternion(pose.rotation)
    )
    return TransformStamped(
        header=to_header(time, parent), child_frame_id=child, transform=transform
    )


def array_transform(node: SiteNode, array: ArraySpec) -> TransformStamped | None:
    """Return what puts an array's frame in TF, if the site file says where."""
    pose = IDENTITY if array.frame else array.pose
    parent = array.frame or array.parent or node.site.frame
    return to_transform(pose, parent, array_frame(array.name), node.now()) if pose else None


def from_pose(pose: PoseMessage) -> Pose:
    """Return a message's pose."""
    return _checked_pose(from_xyz(pose.position), pose.orientation)


def from_transform(transform: Transform) -> Pose:
    """Return a message's pose."""
    return _checked_pose(from_xyz(transform.translation), transform.rotation)


def _checked_pose(position: Floats, turn: Quaternion) -> Pose:
    quaternion = [turn.x, turn.y, turn.z, turn.w]
    if not (np.isfinite(position).all() and abs(math.hypot(*quaternion) - 1) < 0.01):
        raise MasslocError("a transform is not finite, or its quaternion's length is not 1")
    return Pose(position, Rotation.from_quat(quaternion))


def same_pose(first: Pose, second: Pose) -> bool:
    """Say whether two poses differ by no more than rounding."""
    if first is second:
        return True
    turned = 1 - abs(first.rotation.as_quat() @ second.rotation.as_quat())
    return math.dist(first.position, second.position) < 1e-6 and turned < 1e-12


def describe_pose(pose: Pose) -> str:
    """Return a pose in words, with the numbers that a site file would have."""
    if euler_from_quaternion:
        angles = euler_from_quaternion(pose.rotation.as_quat())
    else:
        (xx, _, _), (yx, _, _), (zx, zy, zz) = pose.rotation.as_matrix()
        angles = math.atan2(zy, zz), math.atan2(-zx, math.hypot(xx, yx)), math.atan2(yx, xx)
    position, degrees = pose.position.round(3) + 0, np.degrees(angles).round(1) + 0
    return f"{position.tolist()} m with roll, pitch and yaw {degrees.tolist()} degrees"


class TfPublisher:
    """Sends transforms on /tf and /tf_static."""

    def __init__(self, node: SiteNode) -> None:
        self._node = node
        self._send: Callable[[list[TransformStamped]], None] | None = None
        self._static_publisher: Any = None
        self._static: dict[str, TransformStamped] = {}

    def send(self, transforms: Sequence[TransformStamped]) -> None:
        """Send transforms that hold at their stamps, as one message."""
        if self._send is None and tf2_ros:
            self._send = tf2_ros.TransformBroadcaster(self._node).sendTransform
        elif self._send is None:
            publisher = self._node.create_publisher(TFMessage, "/tf", STREAM)
            self._send = lambda items: publisher.publish(TFMessage(transforms=items))
        self._send(list(transforms))

    def send_static(self, transforms: Sequence[TransformStamped]) -> None:
        """Latch transforms that hold until replaced, beside those sent before."""
        # Not tf2_ros's static broadcaster, which ignores a new pose for a frame it has sent.
        if self._static_publisher is None:
            self._static_publisher = self._node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._static.update((item.child_frame_id, item) for item in transforms)
        self._static_publisher.publish(TFMessage(transforms=list(self._static.values())))


class TfListener:
    """Looks frames up. It never blocks: what TF does not know yet is None.

    `on_static` is given the transforms of each message on /tf_static, once they are stored.
    """

    def __init__(
        self,
        node: SiteNode,
        *,
        static_only: bool = False,
        on_static: Callable[[list[TransformStamped]], None] | None = None,
    ) -> None:
        self._on_static = on_static
        self._buffer = make_buffer()
        self._static: dict[str, TransformStamped] = {}
        self._newest: dict[str, float] = {}
        self._watchers: dict[str, Callable[[TransformStamped, bool], None]] = {}
        node.subscribe(TFMessage, "/tf_static", self._add_static, ALL_LATCHED)
        if not static_only:
            node.subscribe(TFMessage, "/tf", self._add_moving)

    def pose(self, parent: str, child: str, time: float | None = None) -> Pose | None:
        """Return a frame's pose in another at a time, or the newest one."""
        found = self._buffer.lookup(parent, child, time)
        return found[1] if found else None

    def newest(self, parent: str, child: str) -> tuple[float, Pose] | None:
        """Return the newest pose with its time, which is 0 if every link is static."""
        return self._buffer.lookup(parent, child, None)

    def watch(self, child: str, tell: Callable[[TransformStamped, bool], None]) -> None:
        """Hand on each transform that places a frame, and whether it is static."""
        self._watchers[child] = tell
        if child in self._static:
            tell(self._static[child], True)

    def _store(self, item: TransformStamped, static: bool) -> None:
        self._buffer.store(item, static)
        if tell := self._watchers.get(item.child_frame_id):
            tell(item, static)

    def _add_static(self, message: TFMessage) -> None:
        stored = []
        try:
            for item in message.transforms:
                self._store(item, static=True)
                self._static[item.child_frame_id] = item
                stored.append(item)
        finally:  # those before one that is refused still hold
            if stored and self._on_static:
                self._on_static(stored)

    def _add_moving(self, message: TFMessage) -> None:
        for item in message.transforms:
            if item.child_frame_id.startswith("massloc_tag_"):
                continue  # our own results, and by far the most frequent
            time = from_stamp(item.header.stamp)
            if time < self._newest.get(item.child_frame_id, time) - CLOCK_JUMP_S:
                self._buffer, self._newest = make_buffer(), {}
                for static in self._static.values():
                    self._buffer.store(static, static=True)
            self._newest[item.child_frame_id] = time
            self._store(item, static=False)


class _OwnBuffer(PoseTree):
    def store(self, item: TransformStamped, static: bool) -> None:
        parent, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
        time = None if static else from_stamp(item.header.stamp)
        self.add(parent, child, from_transform(item.transform), time)


class _Tf2Buffer:
    def __init__(self) -> None:
        self._buffer = tf2_ros.Buffer()

    def store(self, item: TransformStamped, static: bool) -> None:
        store = self._buffer.set_transform_static if static else self._buffer.set_transform
        store(item, "massloc")

    def lookup(self, parent: str, child: str, time: float | None) -> tuple[float, Pose] | None:
        when = Time() if time is None else Time.from_msg(to_stamp(time))
        try:
            found = self._buffer.lookup_transform_core(parent, child, when)
        except tf2_ros.TransformException:
            return None
        return from_stamp(found.header.stamp), from_transform(found.transform)


def make_buffer() -> _OwnBuffer | _Tf2Buffer:
    """Return an empty store of transforms: tf2's own, where it is installed."""
    return _Tf2Buffer() if tf2_ros else _OwnBuffer()
