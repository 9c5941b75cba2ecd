"""How commands talk to a graph that is already running."""

import os
import re
import time
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor

from massloc_ros import msg, srv
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.links.tag_link import TagUnit
from massloc_ros.health.finding import Finding
from massloc_ros.health.timing import check_hosts
from massloc_ros.nodes.support.dds import OBSERVER_PROFILE, use_profile
from massloc_ros.nodes.support.messages.conversions import from_stamp
from massloc_ros.nodes.support.node import diagnostics
from massloc_ros.nodes.support.qos import LATCHED

DISCOVERY_S = 10.0  # for DDS to find a node, after which there is taken to be none
ANSWER_S = 30.0  # for the tag controller, whose link may try a command several times


class GraphClient:
    """A short-lived node in the graph's namespace. It is a `TagLink` through the controller."""

    def __init__(self, namespace: str) -> None:
        use_profile(OBSERVER_PROFILE)
        self._context = rclpy.Context()
        self._context.init(args=[])
        try:
            self._node = rclpy.create_node(
                f"_massloc_{os.getpid()}", namespace=namespace, context=self._context
            )
        except InvalidNamespaceException:
            self._context.shutdown()
            raise MasslocError(f"{namespace!r} is not a ROS namespace") from None
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)

    def start(self, tag: int) -> None:
        """Have the controller start a tag."""
        self._call(srv.SwitchTags, "start_tags", tags=[tag])

    def stop(self, tag: int) -> None:
        """Have the controller stop a tag."""
        self._call(srv.SwitchTags, "stop_tags", tags=[tag])

    def assign(self, address: int, tag: int) -> None:
        """Have the controller give a unit another id."""
        self._call(srv.AssignTag, "assign_tag", device=address, tag=tag)

    def status(self) -> list[TagUnit]:
        """Return the units whose state the controller knows."""
        messages: list[Any] = []
        self._node.create_subscription(
            msg.TagStateArray, "tag_states", lambda message: messages.append(message), LATCHED
        )
        self._require(lambda: messages, DISCOVERY_S, "no tag controller is running")
        known = [state for state in messages[-1].tags if state.state != msg.TagState.UNKNOWN]
        return [TagUnit(state.device, state.tag, state.state == msg.TagState.ON) for state in known]

    def diagnose(self, seconds: float) -> tuple[list[str], list[Finding]]:
        """Listen for a while; return the nodes that reported, and their latest findings."""
        prefix = self._node.get_namespace().rstrip("/") + "/"
        latest: dict[str, list[Finding]] = {}
        ages: dict[str, list[float]] = {}

        def receive(message: Any) -> None:
            age = time.time() - from_stamp(message.header.stamp)
            for status in message.status:
                if status.name.startswith(prefix):
                    latest[status.name] = diagnostics.findings_in(status)
                    ages.setdefault(status.hardware_id, []).append(age)

        self._node.create_subscription(DiagnosticArray, diagnostics.TOPIC, receive, 100)
        self._require(lambda: latest, DISCOVERY_S, "no node reports on /diagnostics")
        self._spin(lambda: False, seconds)
        found = [finding for name in sorted(latest) for finding in latest[name]]
        return sorted(latest), found + check_hosts(ages)

    def close(self) -> None:
        """Leave the graph."""
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.shutdown()

    def _call(self, kind: Any, service: str, **fields: object) -> None:
        client: Any = self._node.create_client(kind, service)
        self._require(client.service_is_ready, DISCOVERY_S, "no tag controller is running")
        answer = client.call_async(kind.Request(**fields))
        self._require(answer.done, ANSWER_S, "the tag controller does not answer")
        self._node.destroy_client(client)
        response: Any = answer.result()
        if not response.success:
            raise MasslocError(re.sub(r"^tag \d+: ", "", response.message))

    def _require(self, condition: Callable[[], object], seconds: float, otherwise: str) -> None:
        if not self._spin(condition, seconds):
            domain = self._context.get_domain_id()
            raise MasslocError(f"{otherwise} in {self._node.get_namespace()}, ROS domain {domain}")

    def _spin(self, condition: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        return bool(condition())
