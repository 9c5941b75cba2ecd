"""The moment at which all arrays' recordings begin."""

import math
import time
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from massloc_ros.nodes.support.messages.conversions import from_stamp, to_stamp
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.qos import LATCHED
from massloc_ros.nodes.support.replay import handshake

TOPIC = "replay_start"
LEAD_S = 0.3  # for the other drivers to hear of it
SETTLE_S = 0.5  # for discovery to bring a start that was agreed before this driver began
ABSENT_S = 3.0  # an array with no node to shake hands with is then taken not to run
LOOK_EVERY_S = 0.05
STAGES_ON_BASEBAND = 2  # the DoA estimator and the source identifier; beacons need only that
EACH_DRIVER = QoSProfile(depth=64, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class CommonStart:
    """Agrees on a start with the other drivers: all adopt the earliest that any has announced.

    So a driver that is restarted joins the others in mid-recording.
    """

    def __init__(self, node: SiteNode) -> None:
        self._node = node
        fixed = node.parameter(
            "start_time",
            0.0,
            "The ROS time in seconds at which a recording or scenario begins; 0 agrees on one.",
            within=(0.0, 2.0**31),
        )
        self._wait_s = node.parameter(
            "wait_s",
            20.0,
            "How long a replay waits for the other nodes before it begins without them.",
            within=(0.0, 3600.0),
        )
        self.time: float | None = None
        self._is_fixed = bool(fixed)
        self._created = self._next_look = time.monotonic()
        self._roll_call = handshake.RollCall(node)
        self._reports: Any = None
        self._publisher = node.create_publisher(Time, TOPIC, LATCHED)
        if fixed:
            self._adopt(to_stamp(fixed))
        else:
            node.subscribe(Time, TOPIC, self._adopt, EACH_DRIVER)
            self._reports = node.subscribe(String, handshake.TOPIC, self._roll_call.add)

    def _adopt(self, stamp: Time) -> None:
        if self.time is None or from_stamp(stamp) < self.time:
            self.time = from_stamp(stamp)
            self._publisher.publish(stamp)

    def stop_asking(self) -> None:
        """Leave the handshake; the nodes report only while a driver listens."""
        if self._reports is not None:
            self._node.destroy_subscription(self._reports)
            self._reports = None

    def position(self) -> float | None:
        """Return the seconds since the start, or None while there is none."""
        if self.time is not None:
            self.stop_asking()
        now = self._node.now()
        if not now:  # a simulated clock that has not ticked yet
            return None
        if self.time is None:
            if not self._may_begin():
                return None
        elif self._is_fixed or now > self.time - 10 * LEAD_S:
            return now - self.time
        # There is no start yet, or the clock has jumped back to well before it.
        # Poses are stamped at multiples of their period, so whole seconds make runs alike.
        self._adopt(to_stamp(start := math.ceil(now + LEAD_S)))
        return now - start

    def _may_begin(self) -> bool:
        now = time.monotonic()
        waited = now - self._created
        if waited < SETTLE_S or now < self._next_look:
            return False
        self._next_look = now + LOOK_EVERY_S
        missing = self._missing_node(waited) or self._roll_call.missing()
        if missing and waited >= self._wait_s > 0:
            self._node.warn(f"beginning after {self._wait_s:g} s, though {missing}")
        return not missing or waited >= self._wait_s

    def _missing_node(self, waited: float) -> str | None:
        """Every array that has any node must have its whole chain."""
        node, for_tags = self._node, self._node.site.for_tags.arrays
        for array in node.site.arrays:
            baseband = node.resolve_topic_name(f"{array}/baseband")
            drivers, stages = node.count_publishers(baseband), node.count_subscribers(baseband)
            last, needed = ("bearings", STAGES_ON_BASEBAND) if array in for_tags else ("paths", 1)
            readers = node.count_subscribers(node.resolve_topic_name(f"{array}/{last}"))
            if drivers or stages:
                if not (drivers and stages >= needed and readers):
                    return f"array {array} lacks a node between its driver and its locator"
            elif waited < ABSENT_S:
                return f"array {array} has no nodes"
        return None
