"""A robot's poses as the standard messages that other packages read."""

from collections.abc import Callable, Sequence

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.rigid.fit import BodyPose
from massloc_ros.nodes.support.frames.tf import to_pose
from massloc_ros.nodes.support.messages.conversions import to_header
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.outputs.pose_topics import UNKNOWN_VARIANCE
from massloc_ros.nodes.support.outputs.present import Present
from massloc_ros.nodes.support.qos import STREAM

RATE_HZ = 30.0  # neighbouring poses share their errors, so more would make a filter overconfident

# Which terms of a covariance go out. robot_localization's two_d_mode overwrites the variances of z,
# roll and pitch but keeps their cross terms, which would leave the matrix indefinite.
_PLANAR = np.array([True, True, False, False, False, True])
KEPT_TERMS = np.outer(_PLANAR, _PLANAR) | np.eye(6, dtype=bool)


def robot_parameter(node: SiteNode, choices: Sequence[str], what: str = "robots") -> str:
    """Declare `robot`, and return the name of the robot that a node serves."""
    if not choices:
        raise MasslocError(f"{node.site_path}: there are no {what} in it")
    return node.parameter("robot", "", "The robot's name in the site file.", choices=choices)


class RobotPublisher:
    """Publishes on one robot's topics. `now` gives its pose predicted to a time, if it can."""

    def __init__(self, node: SiteNode, robot: str, now: Callable[[float], BodyPose | None]) -> None:
        self._frame, self._robot, self._now = node.site.frame, robot, now
        self._pose = node.create_publisher(PoseStamped, f"robot_{robot}/pose", STREAM)
        self._with_covariance = node.create_publisher(
            PoseWithCovarianceStamped, f"robot_{robot}/pose_with_covariance", STREAM
        )
        self.present = Present(node, self._publish_present)
        self.present.advertise(robot, f"robot_{robot}")

    def publish(self, time: float, body: BodyPose) -> None:
        """Publish where the robot was."""
        uncertain = self._message(time, body)
        if body.has_heading:  # without a covariance, a guessed heading would pass for known
            self._pose.publish(PoseStamped(header=uncertain.header, pose=uncertain.pose.pose))
        self._with_covariance.publish(uncertain)

    def _publish_present(self, now: float, _: object) -> None:
        if body := self._now(now):
            self.present.publishers[self._robot].publish(self._message(now, body))

    def _message(self, time: float, body: BodyPose) -> PoseWithCovarianceStamped:
        header, pose = to_header(time, self._frame), to_pose(body.pose)
        # A turn that was assumed goes out as unknown, or a filter would hear its own echo.
        known = np.concatenate([[True] * 3, body.measured])
        kept = np.outer(known, known) & KEPT_TERMS
        covariance = body.covariance * kept + np.diag(UNKNOWN_VARIANCE * ~known)
        uncertain = PoseWithCovariance(pose=pose, covariance=covariance.ravel())
        return PoseWithCovarianceStamped(header=header, pose=uncertain)
