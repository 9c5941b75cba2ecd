"""Keep a `LiveState` from the graph's topics. It reads best effort, so it holds up no publisher."""

import math
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, PoseWithCovarianceStamped

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes.support.frames.tf import from_pose
from massloc_ros.nodes.support.messages.conversions import require_frame
from massloc_ros.nodes.support.node import diagnostics
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.outputs.pose_topics import UNKNOWN_VARIANCE
from massloc_ros.nodes.support.qos import PROMPT
from massloc_ros.view.state import Dot, LiveState

LARGEST = 1e12  # a number that is not less counts as infinite


def read_graph(node: SiteNode, fixes_topic: str) -> LiveState:
    """Return a state that follows the tags, the robots and the nodes' reports."""
    state, prefix = LiveState(node.site), node.get_namespace().rstrip("/") + "/"
    node.subscribe(msg.FixArray, fixes_topic, partial(_add_fixes, state), PROMPT)
    node.subscribe(DiagnosticArray, diagnostics.TOPIC, partial(_add_reports, state, prefix), PROMPT)
    for robot in node.site.robots:
        topic = f"robot_{robot}/pose_with_covariance"
        node.subscribe(PoseWithCovarianceStamped, topic, partial(_add_robot, state, robot), PROMPT)
    return state


def _add_fixes(state: LiveState, message: msg.FixArray) -> None:
    require_frame(message.header, state.site.frame)
    for fix in message.fixes:
        _add_dot(state, fix.tag, fix.position, fix.covariance.tolist(), None, fix.arrays)


def _add_robot(state: LiveState, robot: str, message: PoseWithCovarianceStamped) -> None:
    require_frame(message.header, state.site.frame)
    pose, covariance = from_pose(message.pose.pose), np.reshape(message.pose.covariance, (6, 6))
    heading = pose.yaw if covariance[5, 5] < UNKNOWN_VARIANCE else None
    _add_dot(state, robot, message.pose.pose.position, covariance[:3, :3].ravel().tolist(), heading)


def _add_dot(state: LiveState, name: int | str, at: Point, spread: list[float], *rest: Any) -> None:
    position = at.x, at.y, at.z
    if not math.hypot(*position, *spread) < LARGEST:
        raise MasslocError("a position or its covariance is not finite")
    state.add_dot(Dot(name, position, spread, *rest))


def _add_reports(state: LiveState, prefix: str, message: DiagnosticArray) -> None:
    for status in message.status:
        if (name := status.name.removeprefix(prefix)) == status.name or "/" in name:
            continue  # another site's node, or the robot's own
        state.add_findings(name, diagnostics.findings_in(status))
        if (array := name.removeprefix("source_identifier_")) != name:
            state.add_heard(array, diagnostics.heard_in(status))
