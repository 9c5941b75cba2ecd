"""Lets a replay know that no message would be lost: every node says whom DDS has matched it with.

That a driver sees two nodes does not mean that they see each other.
"""

import json
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes.support.node.steady_clock import steady_clock

TOPIC = "handshake"
PERIOD_S = 0.1
# Shared with the rest of the robot, whose nodes a replay need not wait for.
SHARED = {"/clock", "/diagnostics", "/parameter_events", "/rosout", "/tf", "/tf_static"}

Counts = dict[str, int]  # matched peers, by topic


def publishers_of(node: Node, topic: str) -> set[str]:
    """Return the full names of the nodes that publish a topic."""
    return _full_names(node.get_publishers_info_by_topic(topic))


def subscribers_of(node: Node, topic: str) -> set[str]:
    """Return those of the nodes that read it."""
    return _full_names(node.get_subscriptions_info_by_topic(topic))


def _full_names(peers: list[Any]) -> set[str]:
    return {f"{peer.node_namespace.rstrip('/')}/{peer.node_name}" for peer in peers}


class LinkReporter:
    """Reports a node's matches while a driver listens."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(String, TOPIC, 1)
        self._left_out = {*SHARED, self._publisher.topic_name}
        node.create_timer(PERIOD_S, self._report, clock=steady_clock())

    def _report(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        node = self._node
        reads = {s.topic_name: self._publishers_matched(s) for s in node.subscriptions}
        writes = {p.topic_name: p.get_subscription_count() for p in node.publishers}
        report = {
            "node": node.get_fully_qualified_name(),
            "reads": {topic: n for topic, n in reads.items() if topic not in self._left_out},
            "writes": {topic: n for topic, n in writes.items() if topic not in self._left_out},
        }
        self._publisher.publish(String(data=json.dumps(report)))

    def _publishers_matched(self, subscription: Any) -> int:
        if hasattr(subscription, "get_publisher_count"):
            return subscription.get_publisher_count()
        # Humble tells only whom this node has discovered, and DDS matches a peer as it finds it.
        return self._node.count_publishers(subscription.topic_name)


class RollCall:
    """Compares the nodes' reports with the graph that this node sees."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._reports: dict[str, tuple[Counts, Counts]] = {}

    def add(self, message: String) -> None:
        """Take a node's report."""
        try:
            report = json.loads(message.data)
            reads, writes = (
                {topic: int(count) for topic, count in report[key].items()}
                for key in ("reads", "writes")
            )
            self._reports[report["node"]] = reads, writes
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            raise MasslocError("it is not a node's report of its matches") from None

    def missing(self) -> str | None:
        """Return the first link that is not yet made, in words; None when all are."""
        node = self._node
        for name in sorted(publishers_of(node, TOPIC)):
            if name not in self._reports:
                return f"{name} has not answered"
            reads, writes = self._reports[name]
            for topic, count in reads.items():
                if count < node.count_publishers(topic):
                    return f"{name} is not connected to every publisher of {topic}"
            for topic, count in writes.items():
                if count < node.count_subscribers(topic):
                    return f"{name} is not connected to every subscriber of {topic}"
        return None
