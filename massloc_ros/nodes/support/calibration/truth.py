"""A tag's true positions, from a robot's or a motion capture's pose topic."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Transform
from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException, NameValidationException
from rclpy.qos import QoSProfile, ReliabilityPolicy

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Floats
from massloc_ros.nodes.support.frames.tf import TfListener, from_transform
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz, to_vector
from massloc_ros.nodes.support.node.base import SiteNode

KINDS = {
    "geometry_msgs/msg/PoseStamped": PoseStamped,
    "geometry_msgs/msg/PoseWithCovarianceStamped": PoseWithCovarianceStamped,
    "nav_msgs/msg/Odometry": Odometry,
}
ANY_PUBLISHER = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


def follow_poses(
    node: SiteNode,
    frames: TfListener,
    topic: str,
    offset: Floats,
    add: Callable[[float, Floats], None],
) -> Any:
    """Subscribe, and hand on the time and site position of a point on the topic's body."""

    def receive(message: Any) -> None:
        inner = message.pose if isinstance(message, PoseStamped) else message.pose.pose
        shift = to_vector(from_xyz(inner.position))
        body = from_transform(Transform(translation=shift, rotation=inner.orientation))
        frame = message.header.frame_id.lstrip("/")
        if frame and frame != node.site.frame:
            if (parent := frames.pose(node.site.frame, frame)) is None:
                raise MasslocError(f"TF does not lead from {node.site.frame} to its frame {frame}")
            body = parent @ body
        add(from_stamp(message.header.stamp), body.apply(offset))

    guarded = partial(node.handle_message, topic, receive)
    return node.create_subscription(
        _kind_of(node, topic), topic, lambda message: guarded(message), ANY_PUBLISHER
    )


def _kind_of(node: SiteNode, topic: str) -> Any:
    try:
        resolved = node.resolve_topic_name(topic)
    except (InvalidTopicNameException, NameValidationException, RuntimeError, ValueError):
        raise MasslocError(f"{topic!r} is not a topic's name") from None
    kinds = [info.topic_type for info in node.get_publishers_info_by_topic(resolved)]
    if not kinds:
        raise MasslocError(f"nothing publishes {resolved}")
    if kinds[0] not in KINDS:
        raise MasslocError(f"{resolved} is a {kinds[0]}; give one of {', '.join(KINDS)}")
    return KINDS[kinds[0]]
