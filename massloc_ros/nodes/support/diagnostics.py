"""Publish a node's findings on /diagnostics, and log each when it appears."""

import socket
from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from massloc_ros.health.finding import Finding, Severity
from massloc_ros.nodes.support.steady_clock import steady_clock

TOPIC = "/diagnostics"
PERIOD_S = 1.0
_LEVELS = {Severity.WARNING: DiagnosticStatus.WARN, Severity.ERROR: DiagnosticStatus.ERROR}


class Diagnostics:
    """One status a node: the worst finding as its message, every finding and figure as a value."""

    def __init__(
        self,
        node: Node,
        findings: Callable[[], list[Finding]],
        values: Callable[[], Mapping[str, object]] = dict,
    ) -> None:
        self._node, self._findings, self._values = node, findings, values
        self._logged: set[str] = set()  # the findings' names
        self._publisher = node.create_publisher(DiagnosticArray, TOPIC, 10)
        # A simulated clock that stands still is one of the things to report.
        node.create_timer(PERIOD_S, self.publish, clock=steady_clock())

    def publish(self) -> None:
        """Report now."""
        found = sorted(self._findings(), key=lambda finding: -finding.severity)
        self._log(found)
        values = [
            KeyValue(key=f"{f.severity.name.lower()}/{f.cause}", value=f.message) for f in found
        ]
        values += [KeyValue(key=key, value=str(value)) for key, value in self._values().items()]
        status = DiagnosticStatus(
            level=_LEVELS[found[0].severity] if found else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name(),
            message=found[0].message if found else "ok",
            hardware_id=socket.gethostname(),
            values=values,
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _log(self, found: list[Finding]) -> None:
        logger = self._node.get_logger()
        named = {f"[{', '.join(filter(None, [f.cause, f.subject]))}]": f for f in found}
        for name in sorted(self._logged - named.keys()):
            logger.info(f"{name} is over")
        for name, finding in named.items():
            if name not in self._logged:
                logger.warning(f"{name} {finding.message}")
        self._logged = set(named)


def findings_in(status: DiagnosticStatus) -> list[Finding]:
    """Return the findings that a status was made from."""
    entries = [(*item.key.partition("/")[::2], item.value) for item in status.values]
    return [
        Finding(Severity[level.upper()], cause, message)
        for level, cause, message in entries
        if level.upper() in Severity.__members__
    ]
