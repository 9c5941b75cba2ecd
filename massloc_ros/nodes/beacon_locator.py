"""Turns what a robot's own arrays hear of the beacons into the robot's pose."""

import time
from functools import partial

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import BearingFrame
from massloc_ros.core.rigid.fit import BodyPose
from massloc_ros.core.rigid.odometry import Sighting
from massloc_ros.health.beacons import check_beacon_locator, check_beacon_site
from massloc_ros.health.finding import Finding, Severity
from massloc_ros.methods import make_beacon_locator
from massloc_ros.nodes.support.frames.mounts import Mounts
from massloc_ros.nodes.support.frames.tf import TfPublisher, array_transform
from massloc_ros.nodes.support.inputs.stamp_order import StampOrder
from massloc_ros.nodes.support.messages.conversions import from_stamp
from massloc_ros.nodes.support.messages.path_messages import from_paths
from massloc_ros.nodes.support.node.base import STARTUP_S, run_node
from massloc_ros.nodes.support.node.stage import StageNode, no_bearings
from massloc_ros.nodes.support.outputs.map_to_odom import MapToOdom
from massloc_ros.nodes.support.outputs.robot_topics import RATE_HZ, RobotPublisher, robot_parameter
from massloc_ros.nodes.support.replay.pacing import GIVE_UP_S, Progress
from massloc_ros.site.mounts import array_links


class BeaconLocatorNode(StageNode):
    """Paths in; pose topics out, and on request the site's frame to the odometry's."""

    def __init__(self) -> None:
        super().__init__("beacon_locator")
        site = self.site
        robot = robot_parameter(self, list(site.beacon_robots), "robots that hear beacons")
        self._robot, arrays = robot, site.beacon_robots[robot]
        self._rate_hz = self.rate_parameter(self._set_rate, RATE_HZ, "Poses a second.")
        self._site_findings = check_beacon_site(site, robot)
        for finding in self._site_findings:
            if finding.severity is Severity.ERROR:
                raise MasslocError(finding.message)
        self._mounts = Mounts(self, array_links(site, arrays).values(), self._start_afresh)
        self._start_afresh()
        self._order: StampOrder[BearingFrame] = StampOrder(0.0, GIVE_UP_S)
        self._output = RobotPublisher(self, robot, self._forecast)
        self._map_to_odom = MapToOdom(self, site.robots[robot])
        self._tf = TfPublisher(self)
        self._tf.send_static([t for a in arrays if (t := array_transform(self, site.arrays[a]))])
        self._heard = dict.fromkeys(arrays, time.monotonic() + STARTUP_S)
        for array in arrays:
            self.progress.offer(array)
            self.subscribe_to_work(msg.PathArray, f"{array}/paths", partial(self._add, array))

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        silent = [no_bearings(a) for a, heard in self._heard.items() if self.is_silent(a, heard)]
        located = check_beacon_locator(self._locator)
        in_tf = self._mounts.findings() + self._map_to_odom.findings()
        return super().findings() + silent + located + in_tf + self._site_findings

    def figures(self) -> dict[str, object]:
        """Return the counts and values shown in /diagnostics."""
        return super().figures() | self._map_to_odom.figures()

    def progress_of(self, array: str) -> Progress:
        """Return how far the locator has got, and whether any of an array's frames wait."""
        self._locate()  # an array that has gone sends nothing that would end the wait for it
        stamp, is_idle = super().progress_of(array)
        return Progress(stamp, is_idle and not self._order.holds(array))

    def _start_afresh(self) -> None:
        self._locator = make_beacon_locator(self.site, self._robot, self._rate_hz)

    def _set_rate(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._locator.set_rate(rate_hz)

    def _add(self, array: str, message: msg.PathArray) -> None:
        stamp, self._heard[array] = from_stamp(message.header.stamp), time.monotonic()
        self._order.add(array, stamp, BearingFrame(stamp, (), None, from_paths(message)))
        self._locate()

    def _locate(self) -> None:
        self._locator.speed_of_sound = self.speed_of_sound
        for array, stamp, frame in self._order.take(self.progress.replayed):
            self.stamp = stamp
            is_mounted = array in self._locator.rig.mounts
            for fix in self._locator.add(array, frame) if is_mounted else ():
                self._output.publish(fix.time, fix.body)
                if self._map_to_odom.is_on:
                    self._map_to_odom.add(Sighting.of_body(fix.time, fix.body))

    def _forecast(self, now: float) -> BodyPose | None:
        return fix.body if (fix := self._locator.forecast(now)) else None


def main() -> int:
    """Run the node."""
    return run_node(BeaconLocatorNode)
