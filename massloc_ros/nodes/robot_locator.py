"""Turns the fixes of a robot's tags into the robot's own pose."""

import math
import time
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.rigid.fit import Attitude, BodyPose, fit_body
from massloc_ros.core.rigid.odometry import Sighting
from massloc_ros.core.rigid.present import PresentBody
from massloc_ros.core.rigid.sync import Constellation, TagSynchronizer
from massloc_ros.core.types import Floats
from massloc_ros.health.finding import Finding
from massloc_ros.health.robots import check_robot
from massloc_ros.nodes.support.frames.mounts import Mounts
from massloc_ros.nodes.support.frames.tf import TfListener
from massloc_ros.nodes.support.messages.conversions import from_fixes, require_frame
from massloc_ros.nodes.support.node.base import SILENCE_S, STARTUP_S, SiteNode, run_node
from massloc_ros.nodes.support.node.diagnostics import Diagnostics
from massloc_ros.nodes.support.outputs.map_to_odom import MapToOdom
from massloc_ros.nodes.support.outputs.robot_topics import RATE_HZ, RobotPublisher, robot_parameter
from massloc_ros.site.mounts import tag_links

TF_AGE_S = 0.2  # where TF lacks a pose's own time, its newest rotation serves if this near
ABSENT_S = 4.0  # with no fix of a tag: longer than a passer-by hides it, or a replay takes to end


class RobotLocator(SiteNode):
    """Fixes and TF in; pose topics out, and on request the site's frame to the odometry's."""

    def __init__(self) -> None:
        super().__init__("robot_locator")
        self._name = name = robot_parameter(self, list(self.site.robots))
        if name in self.site.beacon_robots:
            raise MasslocError(f"robot {name} hears beacons; start beacon_locator for it")
        self._rate_hz = self.parameter(
            "rate_hz",
            RATE_HZ,
            "Poses a second, at most.",
            within=(1.0, 200.0),
            on_change=self._set_rate,
        )
        self._tilt_deg = self.parameter(
            "tilt_sigma_deg",
            math.degrees(Attitude.tilt_sigma),
            "How far the robot tilts from what TF says, or without TF from level.",
            within=(0.01, 45.0),
            on_change=partial(setattr, self, "_tilt_deg"),
        )
        self._heading_deg = self.parameter(
            "heading_sigma_deg",
            math.degrees(Attitude.heading_sigma),
            "The error of the heading in TF.",
            within=(0.01, 90.0),
            on_change=partial(setattr, self, "_heading_deg"),
        )
        links = tag_links([self.site.robots[name]])
        self._mounts = Mounts(self, links.values(), self._mount_tags)
        self._mount_tags()
        self._tf = TfListener(self)
        self._output = RobotPublisher(self, name, self._forecast)
        self._present = self._output.present
        self._map_to_odom = MapToOdom(self, self._robot, self._tf)
        self._located: dict[int, float] = {}  # when each tag's last fix came
        self._due, self._posed = time.monotonic() + STARTUP_S + SILENCE_S, -math.inf
        self._poses, self._misfit, self._has_heading = 0, "", True
        self.subscribe(msg.FixArray, "fixes", self._add)
        Diagnostics(self, self._findings, self._figures)

    def _set_rate(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._tags.set_rate(rate_hz)

    def _mount_tags(self) -> None:
        self._robot = self.site.robots[self._name]
        self._tags = TagSynchronizer(self._robot.tags, self._rate_hz)
        self._present_body = PresentBody(len(self._robot.tags), self._fit)

    def _add(self, message: msg.FixArray) -> None:
        require_frame(message.header, self.site.frame)
        message.fixes = [fix for fix in message.fixes if fix.tag in self._robot.tags]
        self._present.add(fixes := from_fixes(message))
        self._located.update((fix.tag, time.monotonic()) for fix in fixes)
        if (tags := self._tags.add(fixes)) is None:
            return
        try:
            body = self._fit(tags)
        except MasslocError as cause:
            self._misfit = str(cause)
            raise
        self._poses, self._posed = self._poses + 1, time.monotonic()
        self._misfit, self._has_heading = "", body.has_heading
        self._output.publish(tags.time, body)
        if not self._map_to_odom.is_on:
            return
        # A heading that the tags did not give came from TF, and so from the transform itself.
        self._map_to_odom.add(
            Sighting.of_body(tags.time, body)
            if body.measured[2]
            else Sighting.of_tags(tags, self._offsets(tags))
        )

    def _forecast(self, now: float) -> BodyPose | None:
        fixes = [fix for tag in self._robot.tags if (fix := self._present.at(tag, now))]
        return self._present_body.at(now, fixes)

    def _fit(self, tags: Constellation) -> BodyPose:
        sigmas = math.radians(self._tilt_deg), math.radians(self._heading_deg)
        attitude = Attitude(self._rotation_in_tf(tags.time), *sigmas)
        return fit_body(self._offsets(tags), tags.positions, tags.covariances, attitude)

    def _offsets(self, tags: Constellation) -> Floats:
        return np.array([self._robot.tags[tag] for tag in tags.tags])

    def _rotation_in_tf(self, time: float) -> Rotation | None:
        frames = self.site.frame, self._robot.frame
        if pose := self._tf.pose(*frames, time):
            return pose.rotation
        newest = self._tf.newest(*frames)
        return newest[1].rotation if newest and abs(newest[0] - time) < TF_AGE_S else None

    def _recent_tags(self) -> list[int]:
        return [tag for tag, when in self._located.items() if time.monotonic() - when < ABSENT_S]

    def _findings(self) -> list[Finding]:
        found, now = self._mounts.findings() + self._map_to_odom.findings(), time.monotonic()
        located = self._recent_tags()
        misfit = self._misfit if located and now - self._posed > ABSENT_S else ""
        own = check_robot(self._robot, located, misfit, self._has_heading)
        return found + own * (now > self._due)

    def _figures(self) -> dict[str, object]:
        tags = " ".join(map(str, sorted(self._recent_tags())))
        counts = {"poses": self._poses, "refused": self.refused, "tags": tags}
        return counts | self._map_to_odom.figures()


def main() -> int:
    """Run the node."""
    return run_node(RobotLocator)
