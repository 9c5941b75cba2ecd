"""What all nodes share: parameters, the site, guarded subscriptions and a clean life cycle."""

import signal
import sys
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import rclpy
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.process import settle_memory
from massloc_ros.nodes import NAMESPACE, STOP_SIGNALS
from massloc_ros.nodes.support.dds import NODE_PROFILE, use_profile
from massloc_ros.nodes.support.node.parameters import Parameters
from massloc_ros.nodes.support.qos import STREAM
from massloc_ros.nodes.support.replay.handshake import LinkReporter
from massloc_ros.site import load_site
from massloc_ros.site.model import ArraySpec

SILENCE_S = 2.0  # without input, after which a node says so
STARTUP_S = 5.0  # more, before the first input
WARNING_INTERVAL_S = 5.0  # between repeats of one warning
LEAVING_S = 4  # for DDS, after which the process ends without it
MOST_TAKEN_A_STEP = 500  # events, so that a flood cannot keep a node from its work


class SiteNode(Node):
    """A node that works on the site named by its `site` parameter."""

    _events = 0  # callbacks run, rclpy's own for /clock among them
    _drains = 0

    def __init__(self, name: str) -> None:
        super().__init__(name, namespace=NAMESPACE)
        self.finished = False  # set it to end the process with status 0
        self.refused = 0  # messages that could not be used
        self.last_refusal = ""
        self._warned: dict[str, float] = {}
        self.parameter = Parameters(self).declare
        path = self.parameter("site", "", "The site file.")
        if not path:
            raise MasslocError("the parameter site must name a site file")
        self.site_path = Path(path)
        self.site = load_site(self.site_path)

    def array_parameter(self) -> ArraySpec:
        """Declare `array`, and return the array that this node serves."""
        name = self.parameter(
            "array", "", "The array's name in the site file.", choices=list(self.site.arrays)
        )
        return self.site.arrays[name]

    def create_subscription(  # type: ignore[override, unused-ignore]
        self, msg_type: Any, topic: str, callback: Any, *args: Any, **kwargs: Any
    ) -> Any:
        """As rclpy's, but counted for `drain`."""

        @wraps(callback)  # rclpy chooses the arguments by the signature
        def count(*message: Any) -> Any:
            self._events += 1
            return callback(*message)

        return super().create_subscription(msg_type, topic, count, *args, **kwargs)

    def create_timer(  # type: ignore[override, unused-ignore]
        self, timer_period_sec: float, callback: Any, *args: Any, **kwargs: Any
    ) -> Any:
        """As rclpy's, but counted once a `drain`, which a timer that is always due would hold."""
        counted_in = -1

        @wraps(callback)
        def count(*info: Any, **named: Any) -> Any:
            nonlocal counted_in
            self._events += counted_in != self._drains
            counted_in = self._drains
            return callback(*info, **named)

        return super().create_timer(timer_period_sec, count, *args, **kwargs)

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile = STREAM
    ) -> Any:
        """Subscribe; a message that raises MasslocError is counted, reported and left out."""

        def receive(message: Any) -> None:
            self.handle_message(topic, callback, message)

        return self.create_subscription(kind, topic, receive, qos)

    def handle_message(self, topic: str, callback: Callable[[Any], None], message: Any) -> None:
        """Run a callback, and survive a message that cannot be used."""
        try:
            callback(message)
        except MasslocError as error:
            self.refused += 1
            self.last_refusal = f"left out a message on {topic}: {error}"
            self.warn(self.last_refusal, key=topic)

    def warn(self, text: str, key: str | None = None) -> None:
        """Log a warning, but one with the same key or text only every few seconds."""
        now = time.monotonic()
        self._warned = {k: t for k, t in self._warned.items() if now - t < WARNING_INTERVAL_S}
        if (key or text) not in self._warned:
            self._warned[key or text] = now
            self.get_logger().warning(text)

    def now(self) -> float:
        """Return the ROS time in seconds."""
        return self.get_clock().now().nanoseconds / 1e9

    def step(self, executor: Any) -> None:
        """Wait briefly for one event, and handle it."""
        executor.spin_once(timeout_sec=0.1)

    def drain(self, executor: Any) -> None:
        """Handle all that is due: with one `spin_once` a step, /clock would take every turn."""
        self._drains += 1
        idle = 0
        for _ in range(MOST_TAKEN_A_STEP):
            before = self._events
            executor.spin_once(timeout_sec=0.0)
            idle = idle + 1 if self._events == before else 0
            if idle == 2:  # SingleThreadedExecutor has an empty turn after each round
                break

    def close(self) -> None:
        """Release devices and threads; called once, while the node can still publish."""


def make_executor() -> Any:
    """Return the events executor, which costs less a message, where rclpy has it."""
    try:
        from rclpy.experimental.events_executor import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def run_node(make_node: Callable[[], SiteNode]) -> int:
    """Spin a node until it finishes or is told to stop; return the process's exit status."""
    stops: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda received, _: stops.append(received))
    use_profile(NODE_PROFILE)
    # rclpy's own signal handlers would end it under a running callback.
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = make_node()
        LinkReporter(node)  # last, when the node has all its topics
        executor = make_executor()
        executor.add_node(node)
        settle_memory()
        try:
            while not (stops or node.finished):
                node.step(executor)
        finally:
            node.close()
            if stops or node.finished:
                # Fast DDS 3.2 can deadlock, holding the GIL, when peers leave at the same moment.
                signal.alarm(LEAVING_S)
            executor.shutdown()
            node.destroy_node()
    except (MasslocError, ParameterException) as error:
        print(f"massloc: error: {error.args[0]}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
        for number in STOP_SIGNALS:  # Python restores the default handlers as it exits
            signal.signal(number, signal.SIG_IGN)
    return 0
