"""Turns the fixes of a robot's tags into the robot's own pose."""

import math

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped
from scipy.spatial.transform import Rotation

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.rigid_fit import Attitude, BodyPose, fit_body
from massloc_ros.core.rigid_sync import TagSynchronizer
from massloc_ros.nodes.base import SiteNode, run_node
from massloc_ros.nodes.conversions import from_fixes, to_header
from massloc_ros.nodes.pose_topics import UNKNOWN_VARIANCE
from massloc_ros.nodes.qos import STREAM
from massloc_ros.nodes.tf import TfListener, to_pose

TF_AGE_S = 0.2  # where TF lacks a pose's own time, its newest rotation serves if this near


class RobotLocator(SiteNode):
    """Fixes and TF in; pose topics out. It sends no TF: the robot's frame has its parent."""

    def __init__(self) -> None:
        super().__init__("robot_locator")
        if not self.site.robots:
            raise MasslocError(f"{self.site_path}: there are no robots in it")
        name = self.parameter(
            "robot", "", "The robot's name in the site file.", choices=list(self.site.robots)
        )
        rate_hz = self.parameter("rate_hz", 30.0, "Poses a second, at most.", within=(1.0, 200.0))
        tilt_deg = self.parameter(
            "tilt_sigma_deg",
            math.degrees(Attitude.tilt_sigma),
            "How far the robot tilts from what TF says, or without TF from level.",
            within=(0.01, 45.0),
        )
        heading_deg = self.parameter(
            "heading_sigma_deg",
            math.degrees(Attitude.heading_sigma),
            "The error of the heading in TF.",
            within=(0.01, 90.0),
        )
        self._sigmas = math.radians(tilt_deg), math.radians(heading_deg)
        self._robot = self.site.robots[name]
        self._tags = TagSynchronizer(self._robot.tags, rate_hz)
        self._tf = TfListener(self)
        self._pose = self.create_publisher(PoseStamped, f"robot_{name}/pose", STREAM)
        self._with_covariance = self.create_publisher(
            PoseWithCovarianceStamped, f"robot_{name}/pose_with_covariance", STREAM
        )
        self.subscribe(msg.FixArray, "fixes", self._add)

    def _add(self, message: msg.FixArray) -> None:
        if message.header.frame_id != self.site.frame:
            raise MasslocError(f"its frame is {message.header.frame_id}, not {self.site.frame}")
        if (tags := self._tags.add(from_fixes(message))) is None:
            return
        offsets = np.array([self._robot.tags[tag] for tag in tags.tags])
        attitude = Attitude(self._rotation_in_tf(tags.time), *self._sigmas)
        body = fit_body(offsets, tags.positions, tags.covariances, attitude)
        if not body.has_heading and len(self._robot.tags) == 1:
            self.warn(
                f"TF does not lead from {self.site.frame} to {self._robot.frame}, and one tag "
                "gives no heading, so the lever arm counts as an error"
            )
        self._publish(tags.time, body)

    def _rotation_in_tf(self, time: float) -> Rotation | None:
        frames = self.site.frame, self._robot.frame
        if pose := self._tf.pose(*frames, time):
            return pose.rotation
        newest = self._tf.newest(*frames)
        return newest[1].rotation if newest and abs(newest[0] - time) < TF_AGE_S else None

    def _publish(self, time: float, body: BodyPose) -> None:
        header, pose = to_header(time, self.site.frame), to_pose(body.pose)
        if body.has_heading:  # without a covariance, a guessed heading would pass for known
            self._pose.publish(PoseStamped(header=header, pose=pose))
        # A turn that came from TF goes out as unknown, or a filter would hear its own echo.
        known = np.concatenate([[True] * 3, body.measured])
        covariance = body.covariance * np.outer(known, known) + np.diag(UNKNOWN_VARIANCE * ~known)
        uncertain = PoseWithCovariance(pose=pose, covariance=covariance.ravel())
        self._with_covariance.publish(PoseWithCovarianceStamped(header=header, pose=uncertain))


def main() -> int:
    """Run the node."""
    return run_node(RobotLocator)
