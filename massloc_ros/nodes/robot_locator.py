"""Turns the fixes of a robot's tags into the robot's own pose."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.rigid.fit import Attitude, BodyPose, fit_body
from massloc_ros.core.rigid.present import PresentBody
from massloc_ros.core.rigid.sync import Constellation, TagSynchronizer
from massloc_ros.nodes.support.base import SiteNode, run_node
from massloc_ros.nodes.support.conversions import from_fixes, require_frame
from massloc_ros.nodes.support.robot_topics import RATE_HZ, RobotPublisher, robot_parameter
from massloc_ros.nodes.support.tf import TfListener

TF_AGE_S = 0.2  # where TF lacks a pose's own time, its newest rotation serves if this near


class RobotLocator(SiteNode):
    """Fixes and TF in; pose topics out. It sends no TF: the robot's frame has its parent."""

    def __init__(self) -> None:
        super().__init__("robot_locator")
        name = robot_parameter(self, list(self.site.robots))
        if name in self.site.beacon_robots:
            raise MasslocError(f"robot {name} hears beacons; start beacon_locator for it")
        rate_hz = self.parameter(
            "rate_hz", RATE_HZ, "Poses a second, at most.", within=(1.0, 200.0)
        )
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
        self._present_body = PresentBody(len(self._robot.tags), self._fit)
        self._output = RobotPublisher(self, name, self._forecast)
        self._present = self._output.present
        self.subscribe(msg.FixArray, "fixes", self._add)

    def _add(self, message: msg.FixArray) -> None:
        require_frame(message.header, self.site.frame)
        message.fixes = [fix for fix in message.fixes if fix.tag in self._robot.tags]
        self._present.add(fixes := from_fixes(message))
        if (tags := self._tags.add(fixes)) is None:
            return
        body = self._fit(tags)
        if not body.has_heading and len(self._robot.tags) == 1:
            self.warn(
                f"TF does not lead from {self.site.frame} to {self._robot.frame}, and one tag "
                "gives no heading, so the lever arm counts as an error"
            )
        self._output.publish(tags.time, body)

    def _forecast(self, now: float) -> BodyPose | None:
        fixes = [fix for tag in self._robot.tags if (fix := self._present.at(tag, now))]
        return self._present_body.at(now, fixes)

    def _fit(self, tags: Constellation) -> BodyPose:
        offsets = np.array([self._robot.tags[tag] for tag in tags.tags])
        attitude = Attitude(self._rotation_in_tf(tags.time), *self._sigmas)
        return fit_body(offsets, tags.positions, tags.covariances, attitude)

    def _rotation_in_tf(self, time: float) -> Rotation | None:
        frames = self.site.frame, self._robot.frame
        if pose := self._tf.pose(*frames, time):
            return pose.rotation
        newest = self._tf.newest(*frames)
        return newest[1].rotation if newest and abs(newest[0] - time) < TF_AGE_S else None


def main() -> int:
    """Run the node."""
    return run_node(RobotLocator)
