"""Publish poses predicted to the present, evenly paced, while somebody listens."""

from collections.abc import Callable, Iterable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped

from massloc_ros.core.measurements import Fix
from massloc_ros.core.tracking.forecast import forecast
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.qos import STREAM

LOOK_EVERY_S = 0.25  # for subscribers; without any, nothing wakes the node more often


class Present:
    """Keeps each tag's newest fix, and calls `tick` with the time and the wanted topics."""

    def __init__(self, node: SiteNode, tick: Callable[[float, list[Any]], None]) -> None:
        self._node, self._tick = node, tick
        self._rate_hz = node.parameter(
            "now_rate_hz",
            100.0,
            "Messages a second on pose_now.",
            within=(1.0, 500.0),
            on_change=self._set_rate,
        )
        self.publishers: dict[Any, Any] = {}
        self._wanted: list[Any] = []
        self._fixes: dict[int, Fix] = {}
        self._timer: Any = None
        self._last_time: float | None = None
        node.create_timer(LOOK_EVERY_S, self._look)

    def advertise(self, key: Any, prefix: str) -> None:
        """Offer `PREFIX/pose_now`."""
        topic = f"{prefix}/pose_now"
        self.publishers[key] = self._node.create_publisher(PoseWithCovarianceStamped, topic, STREAM)

    def add(self, fixes: Iterable[Fix]) -> None:
        """Take fixes, each tag's oldest first."""
        self._fixes.update((fix.tag, fix) for fix in fixes)

    def at(self, tag: int, time: float) -> Fix | None:
        """Return where a tag is, if its newest fix is recent enough to say."""
        return forecast(self._fixes[tag], time) if tag in self._fixes else None

    def _set_rate(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._stop()
        self._look()

    def _on_timer(self) -> None:
        # Simulated time moves in steps, and a filter would count a repeated stamp twice.
        if (time := self._node.now()) != self._last_time:
            self._last_time = time
            self._tick(time, self._wanted)

    def _look(self) -> None:
        self._wanted = [key for key, out in self.publishers.items() if out.get_subscription_count()]
        if self._wanted and self._timer is None:
            self._timer = self._node.create_timer(1 / self._rate_hz, self._on_timer)
        elif not self._wanted:
            self._stop()

    def _stop(self) -> None:
        if self._timer is not None:
            self._node.destroy_timer(self._timer)
            self._timer = None
