"""Publish a node's findings on /diagnostics, and log each when it appears."""

import re
import socket
from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from massloc_ros.health.finding import Finding, Severity
from massloc_ros.nodes.support.node.steady_clock import steady_clock

TOPIC = "/diagnostics"
PERIOD_S = 1.0
HEARD = "heard "  # and a tag's id: the key of how far that tag stands over the noise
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


def heard_values(qualities_db: Mapping[int, float]) -> dict[str, object]:
    """Return the tags that an array hears as a status's values."""
    return {f"{HEARD}{tag}": f"{quality:.0f} dB" for tag, quality in sorted(qualities_db.items())}


def heard_in(status: DiagnosticStatus) -> dict[int, float]:
    """Return the tags that a status names as heard, and their qualities."""
    entries = (f"{item.key}: {item.value}" for item in status.values)
    matches = (re.fullmatch(rf"{HEARD}(\d{{1,9}}): (-?\d{{1,4}}) dB", entry) for entry in entries)
    return {int(match[1]): float(match[2]) for match in matches if match}


def findings_in(status: DiagnosticStatus) -> list[Finding]:
    """Return the findings that a status was made from."""
    entries = [(*item.key.partition("/")[::2], item.value) for item in status.values]
    return [
        Finding(Severity[level.upper()], cause, message)
        for level, cause, message in entries
        if level.upper() in Severity.__members__
    ]
