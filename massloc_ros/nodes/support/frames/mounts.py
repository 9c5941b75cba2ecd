"""Follow where /tf_static puts a robot's loudspeakers and arrays."""

import time
from collections.abc import Callable, Iterable

from massloc_ros.core.geometry import Pose
from massloc_ros.health.finding import Finding
from massloc_ros.health.robots import not_in_tf
from massloc_ros.nodes.support.frames.tf import TfListener, describe_pose, same_pose
from massloc_ros.nodes.support.node.base import STARTUP_S, SiteNode
from massloc_ros.site.mounts import Link, mounted


class Mounts:
    """Keeps the node's `site` as TF has some links, and calls `on_change` when that changes."""

    def __init__(
        self, node: SiteNode, links: Iterable[Link], on_change: Callable[[], None] = lambda: None
    ) -> None:
        self._node, self._links, self._on_change = node, list(links), on_change
        self._poses: dict[Link, Pose] = {}
        self._due = time.monotonic() + STARTUP_S
        if self._links:
            self._tf = TfListener(node, static_only=True, on_static=lambda _: self._follow())
            self._look_up()  # a loudspeaker may name the robot's own frame
            node.site = mounted(node.site, self._poses)

    def findings(self) -> list[Finding]:
        """Return the links that TF lacks, once it has had time to arrive."""
        missing = [link for link in self._links if link not in self._poses]
        return [not_in_tf(link) for link in missing if time.monotonic() > self._due]

    def _follow(self) -> None:
        if self._look_up():
            self._node.site = mounted(self._node.site, self._poses)
            self._on_change()

    def _look_up(self) -> bool:
        """Say whether any link is new, or has moved."""
        found = {link: self._tf.pose(link.parent, link.frame) for link in self._links}
        moved = {
            link: pose
            for link, pose in found.items()
            if pose and not (link in self._poses and same_pose(pose, self._poses[link]))
        }
        for link, pose in moved.items():
            self._node.get_logger().info(
                f"{link.what} is on {link.parent} at {describe_pose(pose)}"
            )
        self._poses |= moved
        return bool(moved)
