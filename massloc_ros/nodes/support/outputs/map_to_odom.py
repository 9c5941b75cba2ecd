"""Broadcast the transform from the site's frame to a robot's odometry, in AMCL's place."""

import math
import time
from collections import deque
from functools import partial
from typing import Any

from geometry_msgs.msg import TransformStamped

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.rigid.odometry import OdometryFilter, Planar, Sighting
from massloc_ros.health.finding import Finding, error, warning
from massloc_ros.nodes.support.frames.tf import CLOCK_JUMP_S, TfListener, TfPublisher, to_transform
from massloc_ros.nodes.support.node.base import STARTUP_S, SiteNode
from massloc_ros.site.robots import RobotSpec

PERIOD_S = 0.05
TOLERANCE_S = 0.3  # a listener sees each correction this much later, so it is less than AMCL's
STALE_S = 2.0  # odometry, a sighting or another node's transform is then no longer news
MOST_WAITING = 400  # sightings, for the odometry of their time


class MapToOdom:
    """Does nothing, and reads no TF, until `tf_broadcast` is set."""

    def __init__(self, node: SiteNode, robot: RobotSpec, tf: TfListener | None = None) -> None:
        self._node, self._robot, self._tf = node, robot, tf
        self._odom = node.parameter("odom_frame", "odom", "The odometry's frame.").lstrip("/")
        self._tolerance_s = node.parameter(
            "transform_tolerance",
            TOLERANCE_S,
            "The seconds by which the transform is post-dated.",
            within=(0.0, 5.0),
            on_change=partial(setattr, self, "_tolerance_s"),
        )
        self._publisher = TfPublisher(node)
        self._timer: Any = None
        self.is_on = self._is_listening = False
        self._sent: deque[Any] = deque(maxlen=round(10 / PERIOD_S))  # stamps, to know our own by
        self._now = self._rival_heard = -math.inf
        self._start_afresh()
        description = "Whether to broadcast the site's frame to odom_frame."
        self._switch(node.parameter("tf_broadcast", False, description, on_change=self._switch))

    def add(self, seen: Sighting) -> None:
        """Take where the robot was. It is of use only while `is_on`."""
        self._waiting.append(seen)

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        if not self.is_on:
            return []
        link, robot = f"{self._node.site.frame} to {self._odom}", f"robot {self._robot.name}"
        if time.monotonic() - self._rival_heard < STALE_S:
            advice = "stop AMCL, SLAM or the filter that does, or turn tf_broadcast off"
            return [error("two_localizers", f"another node also places {self._odom}; {advice}")]
        if time.monotonic() < self._due:
            return []
        if not self._has_odometry:
            seen = f"{link} is not sent: TF has no present {self._odom} to {self._robot.frame}"
            advice = "start the odometry, and check odom_frame, use_sim_time and the hosts' clocks"
            return [error("no_odometry", f"{seen}; {advice}")]
        is_seen = self._now - self._filter.sighted < STALE_S
        if not self._is_placed and is_seen:
            seen = f"{link} is not sent: {robot}'s heading is not known"
            return [error("not_localized", f"{seen}; drive it for half a metre")]
        if not self._is_placed:
            seen = f"{link} is not sent: {robot} has no poses that its odometry's times cover"
            return [error("not_localized", f"{seen}; see the other findings, and the clocks")]
        seen = f"{robot} has no poses, and {link} rests on its odometry alone"
        return [warning("dead_reckoning", f"{seen}; bring it back in view")] * (not is_seen)

    def figures(self) -> dict[str, object]:
        """Return the values shown in /diagnostics."""
        if not (self.is_on and self._is_placed):
            return {}
        sigma_m, sigma_deg = self._filter.sigma_m, math.degrees(self._filter.sigma_rad)
        return {"tf_sigma_m": f"{sigma_m:.3f}", "tf_sigma_deg": f"{sigma_deg:.1f}"}

    def _switch(self, on: bool) -> None:
        ends = self._node.site.frame, self._robot.frame
        if on and self._odom in ("", *ends):
            raise MasslocError(f"tf_broadcast needs an odom_frame between {' and '.join(ends)}")
        if on and not self._is_listening:
            self._tf = self._tf or TfListener(self._node)
            self._tf.watch(self._odom, self._note_sender)
            self._is_listening = True
        if on and not self.is_on:
            self._start_afresh()
            self._timer = self._node.create_timer(PERIOD_S, self._broadcast)
        elif self.is_on and not on:
            self._node.destroy_timer(self._timer)
        self.is_on = on

    def _start_afresh(self) -> None:
        self._filter, self._waiting = OdometryFilter(), deque[Sighting](maxlen=MOST_WAITING)
        self._has_odometry = self._is_placed = False
        self._valid_until, self._due = -math.inf, time.monotonic() + STARTUP_S

    def _broadcast(self) -> None:
        before, self._now = self._now, self._node.now()
        if self._now < before - CLOCK_JUMP_S:
            self._start_afresh()
        self._has_odometry = self._follow_odometry()
        found = self._filter.transform(self._now)
        self._is_placed = found is not None
        # Stamps must rise, also after the tolerance has been shortened.
        if found and self._has_odometry and self._now + self._tolerance_s > self._valid_until:
            self._valid_until = self._now + self._tolerance_s
            sent = to_transform(found.pose(), self._node.site.frame, self._odom, self._valid_until)
            self._sent.append(sent.header.stamp)
            self._publisher.send([sent])

    def _follow_odometry(self) -> bool:
        """Bring the filter up to the newest odometry, if that is recent; say whether it is."""
        assert self._tf is not None
        if (newest := self._tf.newest(self._odom, self._robot.frame)) is None:
            return False
        known_until = newest[0] or self._now  # a static link holds at all times
        if abs(self._now - known_until) > STALE_S:
            return False
        self._filter.move(Planar.of(newest[1]))
        for _ in range(len(self._waiting)):
            if (seen := self._waiting.popleft()).time > known_until:
                self._waiting.append(seen)
            elif then := self._tf.pose(self._odom, self._robot.frame, seen.time):
                self._filter.correct(seen, Planar.of(then))
        return True

    def _note_sender(self, item: TransformStamped, static: bool) -> None:
        if item.header.stamp not in self._sent:
            self._rival_heard = math.inf if static else max(self._rival_heard, time.monotonic())
