"""Tell whether messages are still under way, from what has been written and what has been read.

A reliable reader that has lost one message gets nothing more until it is repeated, which can take
seconds. Meanwhile its node looks idle.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any

from massloc_ros.nodes.support.messages.conversions import from_stamp

Read = Mapping[str, float]  # the newest stamp, by topic
Written = Mapping[str, tuple[float, float]]  # the first stamp and the newest


class Outbox:
    """Publishes stamped messages, and keeps their span."""

    def __init__(self) -> None:
        self.written: dict[str, tuple[float, float]] = {}

    def publish(self, publisher: Any, message: Any) -> None:
        """Publish a message that has a header."""
        publisher.publish(message)
        stamp, topic = from_stamp(message.header.stamp), publisher.topic_name
        self.written[topic] = min(stamp, self.written.get(topic, (stamp,))[0]), stamp


class Deliveries:
    """Compares nodes' accounts. A message that takes over `give_up_s` counts as lost."""

    def __init__(self, give_up_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._give_up_s, self._clock = give_up_s, clock
        self._written: dict[str, Written] = {}  # by node, so a restarted one's account replaces it
        self._stuck: dict[str, tuple[Read, float]] = {}  # where each reader waits, and since when

    def note_written(self, node: str, written: Written) -> None:
        """Take what a node has written. The mapping is not copied, so it may keep growing."""
        self._written[node] = written

    def are_under_way(self, node: str, read: Read) -> bool:
        """Say whether a node that has read so far has more coming."""
        # What is written before DDS has matched a reader never reaches it. So only a reader that
        # has had one of a writer's messages is owed the rest.
        owed = {
            topic: read[topic]
            for written in self._written.values()
            for topic, (first, newest) in written.items()
            if topic in read and first <= read[topic] < newest
        }
        if node not in self._stuck or self._stuck[node][0] != owed:
            self._stuck[node] = owed, self._clock()
        return bool(owed) and self._clock() - self._stuck[node][1] < self._give_up_s
