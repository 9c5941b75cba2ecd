"""A subscriber inside a command, for the demo and the benchmark to watch a graph with."""

import time
from collections.abc import Callable
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from rclpy.signals import SignalHandlerOptions

from massloc_ros import msg
from massloc_ros.core.measurements import Fix
from massloc_ros.nodes import NAMESPACE
from massloc_ros.nodes.support.dds import OBSERVER_PROFILE, use_profile
from massloc_ros.nodes.support.messages.conversions import from_fixes, from_stamp
from massloc_ros.nodes.support.node.base import make_executor
from massloc_ros.nodes.support.qos import LATCHED, STREAM
from massloc_ros.nodes.support.replay.common_start import TOPIC as START_TOPIC
from massloc_ros.nodes.support.replay.handshake import LinkReporter


class Observer:
    """Knows when the replay began, and hands fixes on. Close it after use."""

    def __init__(self) -> None:
        use_profile(OBSERVER_PROFILE)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("observer", namespace=NAMESPACE)
        self.start: float | None = None
        self.subscribe(Time, START_TOPIC, self._note_start, LATCHED)
        LinkReporter(self.node)  # so that a replay waits until it would miss nothing
        self._executor = make_executor()
        self._executor.add_node(self.node)

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any = STREAM
    ) -> None:
        """Call back with each of a topic's messages, during `wait`."""
        self.node.create_subscription(kind, topic, lambda message: callback(message), qos)

    def on_fixes(self, callback: Callable[[list[Fix]], None]) -> None:
        """Call back with each message's fixes."""
        self.subscribe(msg.FixArray, "fixes", lambda message: callback(from_fixes(message)))

    def wait(self, seconds: float) -> None:
        """Receive messages for a while."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=seconds)

    def close(self) -> None:
        """Leave the graph."""
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.try_shutdown()

    def _note_start(self, stamp: Time) -> None:
        self.start = min(from_stamp(stamp), self.start or float("inf"))
