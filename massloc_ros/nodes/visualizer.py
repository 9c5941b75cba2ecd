"""Draws a site, its tags and its robots for rviz. While nobody watches, it listens to nothing."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from visualization_msgs.msg import Marker, MarkerArray

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.core.measurements import Fix
from massloc_ros.core.types import Floats
from massloc_ros.nodes.support.frames.mounts import Mounts
from massloc_ros.nodes.support.frames.tf import from_pose
from massloc_ros.nodes.support.messages.conversions import (
    from_bearings,
    from_fixes,
    from_stamp,
    require_frame,
    to_point,
)
from massloc_ros.nodes.support.messages.markers import (
    array_markers,
    beacon_markers,
    ray_marker,
    robot_markers,
    sight_marker,
    surface_marker,
    tag_markers,
    truth_marker,
)
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.qos import STREAM
from massloc_ros.nodes.support.replay.common_start import EACH_DRIVER
from massloc_ros.nodes.support.replay.common_start import TOPIC as START_TOPIC
from massloc_ros.site.mounts import array_links
from massloc_ros.site.rooms import outlines_of

if TYPE_CHECKING:
    from massloc_ros.sim.motion import Motion

SILENCE_S = 0.5  # a tag or a ray that is not heard for so long is no longer drawn
FREE_RAY_M = 5.0  # the length of a ray that has no tag's position to end at


class _Robot(NamedTuple):
    time: float
    pose: Pose
    covariance: Floats  # (2, 2), of x and y


class Visualizer(SiteNode):
    """Fixes, bearings and the poses of robots that hear beacons in; markers out."""

    def __init__(self) -> None:
        super().__init__("visualizer")
        self._rate_hz = self.parameter(
            "rate_hz", 10.0, "Redrawings a second.", within=(3.0, 60.0), on_change=self._set_rate
        )
        self._trail_s = self.parameter(
            "trail_s",
            5.0,
            "The length of tags' trails.",
            within=(0.0, 120.0),
            on_change=partial(setattr, self, "_trail_s"),
        )
        scenario = self.parameter("scenario", "", "A scenario whose truth to draw.")
        seed = self.parameter(
            "seed", -1, "The scenario's seed; -1 keeps its own.", within=(-1, 2**32 - 1)
        )
        self._truth = _Truth(self, scenario, None if seed < 0 else seed) if scenario else None
        # TF may not lead to a robot that hears beacons, so nothing is drawn in its arrays' frames.
        self._riding = self.site.beacon_arrays
        Mounts(self, array_links(self.site, self._riding).values())
        self._fixtures = [
            marker
            for number, array in enumerate(self.site.arrays.values())
            if array.name not in self._riding
            for marker in array_markers(number, array.name, array.layout)
        ]
        for tag, place in self.site.beacon_places.items():
            self._fixtures += beacon_markers(tag, place, self.site.frame)
        if self.site.surfaces:
            polygons = outlines_of(self.site, self.site.fixed_poses)
            self._fixtures.append(surface_marker(polygons, self.site.frame))
        self._inputs: list[Any] = []
        self._fixes: dict[int, tuple[float, Fix]] = {}  # each with when it came
        self._directions: dict[str, dict[int, tuple[float, Floats]]] = {}
        self._trails: dict[int, deque[Point]] = {}
        self._robots: dict[str, tuple[float, _Robot]] = {}
        self._robot_trails: dict[str, deque[Point]] = {}
        self._markers = self.create_publisher(MarkerArray, "markers", 5)
        self._timer = self.create_timer(1 / self._rate_hz, self._draw)

    def _set_rate(self, rate_hz: float) -> None:
        self.destroy_timer(self._timer)
        self._rate_hz, self._timer = rate_hz, self.create_timer(1 / rate_hz, self._draw)

    def _draw(self) -> None:
        if not self._markers.get_subscription_count():
            while self._inputs:
                self.destroy_subscription(self._inputs.pop())
            return
        if not self._inputs:
            self._listen()
        self._fixes, self._robots = self._recent(self._fixes), self._recent(self._robots)
        self._directions = {name: self._recent(rays) for name, rays in self._directions.items()}
        markers = [*self._fixtures, *self._tags(), *self._rays(), *self._beacon_robots()]
        # Beside a fix, the truth is that of the fix's own time, so their distance is its error.
        times: dict[int | str, float] = {tag: fix.time for tag, (_, fix) in self._fixes.items()}
        times.update((name, robot.time) for name, (_, robot) in self._robots.items())
        if self._truth and (positions := self._truth.positions(self.now(), times)):
            markers.append(truth_marker(positions, self.site.frame))
        self._markers.publish(MarkerArray(markers=markers))

    def _listen(self) -> None:
        self._fixes, self._trails, self._robots, self._robot_trails = {}, {}, {}, {}
        self._directions = {array: {} for array in self.site.arrays}
        inputs: list[tuple[Any, str, Any]] = [(msg.FixArray, "fixes", self._add_fixes)]
        for array in self.site.arrays:
            inputs.append((msg.BearingArray, f"{array}/bearings", partial(self._add_rays, array)))
        for robot in self.site.beacon_robots:
            topic = f"robot_{robot}/pose_with_covariance"
            inputs.append((PoseWithCovarianceStamped, topic, partial(self._add_pose, robot)))
        self._inputs = [
            self.create_subscription(kind, topic, partial(self.handle_message, topic, add), STREAM)
            for kind, topic, add in inputs
        ]

    def _add_fixes(self, message: msg.FixArray) -> None:
        now = self.now()
        self._fixes.update((fix.tag, (now, fix)) for fix in from_fixes(message))

    def _add_rays(self, array: str, message: msg.BearingArray) -> None:
        now = self.now()
        for frame in from_bearings(message):
            self._directions[array].update((b.tag, (now, b.direction)) for b in frame.bearings)

    def _add_pose(self, robot: str, message: PoseWithCovarianceStamped) -> None:
        require_frame(message.header, self.site.frame)
        level = np.reshape(message.pose.covariance, (6, 6))[:2, :2]
        if not np.isfinite(level).all():
            raise MasslocError("its covariance is not finite")
        pose = from_pose(message.pose.pose)
        self._robots[robot] = self.now(), _Robot(from_stamp(message.header.stamp), pose, level)

    def _recent(self, heard: dict[Any, tuple[float, Any]]) -> dict[Any, tuple[float, Any]]:
        now = self.now()
        return {tag: entry for tag, entry in heard.items() if 0 <= now - entry[0] < SILENCE_S}

    def _trimmed(self, old: dict[Any, deque[Point]], heard: Iterable[Any]) -> dict[Any, Any]:
        size = round(self._trail_s * self._rate_hz)
        return {name: deque(old.get(name, ()), maxlen=size) for name in heard}

    def _tags(self) -> Iterator[Marker]:
        self._trails = self._trimmed(self._trails, self._fixes)
        for tag, (_, fix) in self._fixes.items():
            self._trails[tag].append(to_point(fix.position))
            yield from tag_markers(fix, self._trails[tag], self.site.frame)

    def _rays(self) -> Iterator[Marker]:
        for number, array in enumerate(self.site.arrays):
            heard = {} if array in self._riding else self._directions[array]
            ends = {tag: ray * self._reach(array, tag) for tag, (_, ray) in heard.items()}
            if ends:
                yield ray_marker(number, array, ends)

    def _beacon_robots(self) -> Iterator[Marker]:
        frame, places = self.site.frame, self.site.beacon_places
        self._robot_trails = self._trimmed(self._robot_trails, self._robots)
        for name, (_, robot) in self._robots.items():
            number, trail = list(self.site.robots).index(name), self._robot_trails[name]
            trail.append(to_point(robot.pose.position))
            yield from robot_markers(number, name, robot.pose, robot.covariance, trail, frame)
            for array in self.site.beacon_robots[name]:
                mount = self.site.arrays[array].pose
                start = robot.pose.apply(mount.position) if mount else robot.pose.position
                if ends := {tag: places[tag] for tag in self._directions[array] if tag in places}:
                    yield sight_marker(list(self.site.arrays).index(array), start, ends, frame)

    def _reach(self, array: str, tag: int) -> float:
        pose = self.site.fixed_poses.get(array)
        if pose is None or tag not in self._fixes:
            return FREE_RAY_M
        return math.dist(pose.position, self._fixes[tag][1].position)


class _Truth:
    """A scenario's tags and beacon robots, on the clock that its drivers have agreed on."""

    def __init__(self, node: SiteNode, scenario: str, seed: int | None) -> None:
        from massloc_ros.sim.scenario_file import load_scenario

        loaded = load_scenario(scenario, seed)
        site, frames = loaded.site, loaded.frames
        self._motions: list[tuple[int | str, Motion]] = [
            *((tag, own.motion) for tag, own in loaded.tags.items() if tag not in site.beacons),
            *((name, frames[site.robots[name].frame]) for name in site.beacon_robots),
        ]
        self._start = math.inf
        node.subscribe(Time, START_TOPIC, self._adopt, EACH_DRIVER)

    def _adopt(self, stamp: Time) -> None:
        self._start = min(self._start, from_stamp(stamp))

    def positions(self, now: float, times: dict[int | str, float]) -> list[Floats]:
        """Return each one's position at its own time, or else now; none before the start."""
        if now < self._start:
            return []
        return [motion.position(times.get(key, now) - self._start) for key, motion in self._motions]


def main() -> int:
    """Run the node."""
    return run_node(Visualizer)
