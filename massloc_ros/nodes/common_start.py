"""The moment at which all arrays' recordings begin."""

import time

from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy, QoSProfile

from massloc_ros.nodes.base import SiteNode
from massloc_ros.nodes.conversions import from_stamp, to_stamp
from massloc_ros.nodes.qos import LATCHED

TOPIC = "replay_start"
LEAD_S = 0.3  # for the other drivers to hear of it
SETTLE_S = 0.5  # for discovery to bring a start that was agreed before this driver began
DISCOVERY_S = 2.5  # two nodes that a driver sees may need this long to see each other
STAGES_ON_BASEBAND = 2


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
        self._created = self._incomplete = time.monotonic()
        self._publisher = node.create_publisher(Time, TOPIC, LATCHED)
        if fixed:
            self._adopt(to_stamp(fixed))
        else:
            each_driver = QoSProfile(depth=64, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.subscribe(Time, TOPIC, self._adopt, each_driver)

    def _adopt(self, stamp: Time) -> None:
        if self.time is None or from_stamp(stamp) < self.time:
            self.time = from_stamp(stamp)
            self._publisher.publish(stamp)

    def position(self) -> float | None:
        """Return the seconds since the start, or None while there is none."""
        now = self._node.now()
        if not now:  # a simulated clock that has not ticked yet
            return None
        if self.time is None:
            if not self._graph_is_up():
                self._incomplete = time.monotonic()
            waited = time.monotonic() - self._created
            discovering = time.monotonic() - self._incomplete < DISCOVERY_S
            if waited < SETTLE_S or (waited < self._wait_s and discovering):
                return None
        elif self._is_fixed or now > self.time - 10 * LEAD_S:
            return now - self.time
        # There is no start yet, or the clock has jumped back to well before it.
        self._adopt(to_stamp(now + LEAD_S))
        return -LEAD_S

    def _graph_is_up(self) -> bool:
        """Say whether every array that has any node has its whole chain."""
        node = self._node
        for array in node.site.arrays:
            baseband = node.resolve_topic_name(f"{array}/baseband")
            drivers, stages = node.count_publishers(baseband), node.count_subscribers(baseband)
            readers = node.count_subscribers(node.resolve_topic_name(f"{array}/bearings"))
            if (drivers or stages) and not (drivers and stages >= STAGES_ON_BASEBAND and readers):
                return False
        return True
