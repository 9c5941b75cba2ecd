"""Learn from /diagnostics which arrays' nodes cannot keep up."""

import time
from collections.abc import Collection, Iterable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from massloc_ros.health.timing import MEMORY_S
from massloc_ros.nodes.support.node import diagnostics
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.qos import PROMPT

BEHIND_BEARINGS = ("array_driver", "doa_estimator", "source_identifier")


class Upstream:
    """Watches the nodes that make the arrays' bearings, by the names that the graph gives them."""

    def __init__(self, node: SiteNode, arrays: Iterable[str]) -> None:
        namespace = node.get_namespace().rstrip("/")
        self._arrays = {f"{namespace}/{kind}_{a}": a for a in arrays for kind in BEHIND_BEARINGS}
        self._behind: dict[str, float] = {}  # when each node last said so
        node.subscribe(DiagnosticArray, diagnostics.TOPIC, self._add, PROMPT)

    def _add(self, message: Any) -> None:
        for status in message.status:
            if status.name in self._arrays and any(
                finding.cause == "falling_behind" for finding in diagnostics.findings_in(status)
            ):
                self._behind[status.name] = time.monotonic()

    def falling_behind(self, arrays: Collection[str]) -> dict[str, str]:
        """Return those of some arrays' nodes that have said so of late, each with its array."""
        lately = time.monotonic() - MEMORY_S
        return {
            node.rpartition("/")[2]: self._arrays[node]
            for node, when in self._behind.items()
            if when > lately and self._arrays[node] in arrays
        }
