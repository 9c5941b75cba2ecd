"""Fixes as the standard messages that other packages read."""

from collections.abc import Iterable, Sequence

import numpy as np
from geometry_msgs.msg import (
    Pose,
    PoseStamped,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    Quaternion,
    Transform,
    TransformStamped,
    Twist,
    TwistWithCovariance,
)
from nav_msgs.msg import Odometry

from massloc_ros import msg
from massloc_ros.core.measurements import Fix
from massloc_ros.core.types import Floats
from massloc_ros.nodes.support.frames.tf import CLOCK_JUMP_S, TfPublisher, tag_frame
from massloc_ros.nodes.support.messages.conversions import to_fixes, to_header, to_point, to_vector
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.outputs.present import Present
from massloc_ros.nodes.support.qos import STREAM

UNKNOWN_VARIANCE = 1e6  # finite: a filter would take -1 or NaN at face value
MOST_ADVERTISED = 64  # in a larger pool, a tag's topics appear with its first fix
TRACKED_EVERY_S = 1.0
THROTTLED = "fixes_throttled"
THROTTLED_EVERY_S = 0.1
LEAST_STEP_S = 1e-6  # between stamps, so that they still differ as floats and as messages


def six_by_six(linear: Floats | None) -> Floats:
    """Return a row-major covariance (36,) with a known linear part (3, 3), or none."""
    matrix = UNKNOWN_VARIANCE * np.eye(6)
    if linear is not None:
        matrix[:3, :3] = linear
    return matrix.ravel()


class FixPublisher:
    """Publishes fixes on `fixes`, on each tag's own topics and in TF."""

    def __init__(self, node: SiteNode, tags: Sequence[int]) -> None:
        self._node, self._frame = node, node.site.frame
        self._fixes = node.create_publisher(msg.FixArray, "fixes", STREAM)
        self._tf = TfPublisher(node)
        self._present = Present(node, self._publish_present)
        self._tags: dict[int, _TagTopics] = {}
        for tag in tags[:MOST_ADVERTISED]:
            self._topics(tag)
        self._summaries = (
            _Summary(node, "tracked", TRACKED_EVERY_S),
            _Summary(node, THROTTLED, THROTTLED_EVERY_S),
        )

    def publish(self, fixes: Iterable[Fix], newest_sample_time: float) -> None:
        """Publish those fixes that keep each tag's stamps rising."""
        if not (fresh := [fix for fix in fixes if self._topics(fix.tag).advance(fix.time)]):
            return
        self._present.add(fresh)
        newest = {fix.tag: fix for fix in fresh}
        for summary in self._summaries:
            summary.newest.update(newest)
        for fix in fresh:
            self._tags[fix.tag].publish(fix, self._frame)
        if self._fixes.get_subscription_count():
            self._fixes.publish(to_fixes(fresh, newest_sample_time, self._frame))
        self._tf.send([self._transform(fix) for fix in fresh])

    def _publish_present(self, now: float, tags: list[int]) -> None:
        header = to_header(now, self._frame)
        for tag in tags:
            if fix := self._present.at(tag, now):
                pose = Pose(position=to_point(fix.position), orientation=_UNTURNED)
                uncertain = PoseWithCovariance(pose=pose, covariance=six_by_six(fix.covariance))
                message = PoseWithCovarianceStamped(header=header, pose=uncertain)
                self._present.publishers[tag].publish(message)

    def _topics(self, tag: int) -> "_TagTopics":
        if tag not in self._tags:
            self._tags[tag] = _TagTopics(self._node, tag)
            self._present.advertise(tag, f"tag_{tag}")
        return self._tags[tag]

    def _transform(self, fix: Fix) -> TransformStamped:
        return TransformStamped(
            header=to_header(fix.time, self._frame),
            child_frame_id=tag_frame(fix.tag),
            transform=Transform(translation=to_vector(fix.position), rotation=_UNTURNED),
        )


_UNTURNED = Quaternion(w=1.0)


class _Summary:
    """A topic with each tag's newest fix, for readers that cannot afford them all."""

    def __init__(self, node: SiteNode, topic: str, period_s: float) -> None:
        self.newest: dict[int, Fix] = {}  # since the last message
        self._frame = node.site.frame
        self._publisher = node.create_publisher(msg.FixArray, topic, STREAM)
        node.create_timer(period_s, self._publish)

    def _publish(self) -> None:
        fixes, self.newest = list(self.newest.values()), {}
        if fixes and self._publisher.get_subscription_count():
            self._publisher.publish(to_fixes(fixes, max(fix.time for fix in fixes), self._frame))


class _TagTopics:
    """One tag's topics; each message is built only while it has a subscriber."""

    def __init__(self, node: SiteNode, tag: int) -> None:
        self._time = 0.0
        self._pose = node.create_publisher(PoseStamped, f"tag_{tag}/pose", STREAM)
        self._with_covariance = node.create_publisher(
            PoseWithCovarianceStamped, f"tag_{tag}/pose_with_covariance", STREAM
        )
        self._odometry = node.create_publisher(Odometry, f"tag_{tag}/odometry", STREAM)

    def advance(self, time: float) -> bool:
        """Say whether a stamp may follow the last: it is later, or the clock has jumped back."""
        if time <= 0 or self._time - CLOCK_JUMP_S < time < self._time + LEAST_STEP_S:
            return False
        self._time = time
        return True

    def publish(self, fix: Fix, frame: str) -> None:
        plain, with_covariance, odometry = (
            publisher.get_subscription_count()
            for publisher in (self._pose, self._with_covariance, self._odometry)
        )
        if not (plain or with_covariance or odometry):
            return
        header = to_header(fix.time, frame)
        pose = Pose(position=to_point(fix.position), orientation=_UNTURNED)
        if plain:
            self._pose.publish(PoseStamped(header=header, pose=pose))
        if not (with_covariance or odometry):
            return
        uncertain = PoseWithCovariance(pose=pose, covariance=six_by_six(fix.covariance))
        if with_covariance:
            self._with_covariance.publish(PoseWithCovarianceStamped(header=header, pose=uncertain))
        if odometry:
            # A twist is in the child frame, whose axes are the site's.
            twist = Twist() if fix.velocity is None else Twist(linear=to_vector(fix.velocity))
            motion = TwistWithCovariance(
                twist=twist, covariance=six_by_six(fix.velocity_covariance)
            )
            child = tag_frame(fix.tag)
            self._odometry.publish(
                Odometry(header=header, child_frame_id=child, pose=uncertain, twist=motion)
            )
