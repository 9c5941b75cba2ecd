"""Turns all arrays' bearings into tag poses."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import BearingFrame
from massloc_ros.core.tracking.clocks import MAX_SKEW_S
from massloc_ros.health.finding import Finding, error
from massloc_ros.health.locating import check_locator
from massloc_ros.health.site import check_poses, unposed
from massloc_ros.health.timing import MEMORY_S, ClockMonitor, under_overload
from massloc_ros.methods import LOCATORS, Options, make_locator
from massloc_ros.nodes import MOST_TRIANGULATORS
from massloc_ros.nodes.support.frames.array_frames import ArrayFrames, Placed
from massloc_ros.nodes.support.frames.mounts import Mounts
from massloc_ros.nodes.support.inputs.feed import Feed
from massloc_ros.nodes.support.inputs.stamp_order import StampOrder
from massloc_ros.nodes.support.inputs.upstream import Upstream
from massloc_ros.nodes.support.messages.conversions import from_bearings, from_stamp
from massloc_ros.nodes.support.messages.markers import echo_marker
from massloc_ros.nodes.support.messages.path_messages import from_paths
from massloc_ros.nodes.support.node.base import SILENCE_S, STARTUP_S, run_node
from massloc_ros.nodes.support.node.stage import StageNode, no_bearings
from massloc_ros.nodes.support.node.steady_clock import steady_clock
from massloc_ros.nodes.support.outputs.pose_topics import FixPublisher
from massloc_ros.nodes.support.qos import PROMPT, STREAM
from massloc_ros.nodes.support.replay.pacing import GIVE_UP_S, PERIOD_S, Progress
from massloc_ros.site.learning import save_refinement
from massloc_ros.site.mounts import tag_links

DRAW_EVERY_S = 0.2


class TriangulatorNode(StageNode):
    """Bearings and the arrays' frames in; fixes, pose topics and the tags' frames out."""

    def __init__(self) -> None:
        super().__init__("triangulator")
        if not self.site.tracks_tags:
            raise MasslocError(f"{self.site_path}: all its arrays listen for beacons")
        self.site = self.site.for_tags
        locator = self.parameter(
            "locator", Options.locator, "Whether tags are tracked.", choices=LOCATORS
        )
        limit = self.parameter(
            "divergence_limit_m",
            Options.divergence_limit_m,
            "How far its rays may miss an untracked fix, or the start of a track.",
            within=(1e-4, 1e3),
        )
        self._tf_timeout_s = self.parameter(
            "tf_timeout_s",
            0.3,
            "How long a bearing waits for its array's pose.",
            within=(0.0, 5.0),
            on_change=partial(setattr, self, "_tf_timeout_s"),
        )
        reliable = self.parameter(
            "reliable", False, "Whether a lost bearing is sent again, which delays those behind it."
        )
        self._shares = self.parameter(
            "shares", 1, "How many triangulators share the tags.", within=(1, MOST_TRIANGULATORS)
        )
        self._share = self.parameter(
            "share", 0, "Which of them this is.", within=(0, self._shares - 1)
        )
        # By their place in the list, since good ids may all leave one remainder.
        self._places = {tag: place for place, tag in enumerate(self.site.tags)}
        method, rate_hz = self.method_parameter(), self.rate_parameter(self._set_rate)
        self._options = Options(method, rate_hz, locator, limit)
        # The locator itself copes with arrays that are as far apart as the default delay allows.
        self._order: StampOrder[Placed] = StampOrder(self.max_delay_s - MAX_SKEW_S, GIVE_UP_S)
        self.create_timer(PERIOD_S, self._look_again, clock=steady_clock())
        self._upstream = Upstream(self, self.site.arrays)
        # A robot's offsets give its tags' heights, and tell a stereo pair that is mixed to mono.
        Mounts(self, tag_links(self.site.robots.values()).values(), self._start_afresh)
        self._start_afresh()
        self._clocks, self._pose_findings = ClockMonitor(), check_poses(self.site)
        self._frames = ArrayFrames(self, on_moved=self._start_afresh)
        self._output = FixPublisher(self, [tag for tag in self.site.tags if self._is_ours(tag)])
        if self._share == 0:
            self.create_service(Trigger, "save_site", self._save_site)
        self._markers = self.create_publisher(MarkerArray, "markers", 5)
        if self.site.surfaces:
            self.create_timer(DRAW_EVERY_S, self._draw_echoes)
        grace = time.monotonic() + STARTUP_S
        self._feeds = {name: Feed(grace) for name in self.site.arrays}
        for name in self.site.arrays:
            self.progress.offer(name)
            for kind, topic, add in (
                (msg.PathArray, "paths", self._add_paths),
                (msg.BearingArray, "bearings", self._add),
            ):
                qos = STREAM if reliable else PROMPT
                self.subscribe_to_work(kind, f"{name}/{topic}", partial(add, name), qos)

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        found = self._clocks.findings() + check_locator(self.site, self._locator)
        behind = self._upstream.falling_behind(self._live_arrays())
        if behind or self.lag.findings():
            found = under_overload(found, behind)
        found = super().findings() + found + self._pose_findings
        lately = time.monotonic() - SILENCE_S
        for name, feed in self._feeds.items():
            given_up = name in self.progress.replayed and self._order.has_given_up(name)
            if given_up or (self.is_silent(name, feed.heard) and name not in behind.values()):
                found.append(no_bearings(name))
            if feed.unplaced > lately or not self._frames.knows(name):
                found.append(self._no_pose(name))
        return found

    def progress_of(self, array: str) -> Progress:
        """Return how far the locator has got, and whether any of an array's frames wait."""
        stamp, is_idle = super().progress_of(array)
        return Progress(stamp, is_idle and not self._order.holds(array))

    def _first(self, array: str) -> BearingFrame | None:
        feed = self._feeds[array]
        has_paths = time.monotonic() - feed.paths_heard < GIVE_UP_S
        return feed.first(is_patient=has_paths and array in self.progress.replayed)

    def _live_arrays(self) -> set[str]:
        lately = time.monotonic() - 2 * MEMORY_S  # until a late replay's last report has lapsed
        return {array for array, when in self.progress.last_replayed.items() if when < lately}

    def _save_site(self, _: Any, response: Any) -> Any:
        learned = self._locator.refinement()
        try:
            response.message = save_refinement(self.site, self.site_path, self.site_path, learned)
            response.success = True
        except MasslocError as cause:
            response.message = str(cause)
        return response

    def _draw_echoes(self) -> None:
        if self._markers.get_subscription_count() and (echoes := self._locator.echoes()):
            self._markers.publish(
                MarkerArray(markers=[echo_marker(self._share, echoes, self.site.frame)])
            )

    def _no_pose(self, name: str) -> Finding:
        if parent := self.site.arrays[name].frame or self.site.arrays[name].parent:
            seen = f"array {name} has no pose at its bearings' times"
            return error("no_pose", f"{seen}; TF must lead from {self.site.frame} to {parent}")
        return unposed(name)

    def _set_rate(self, rate_hz: float) -> None:
        self._options = replace(self._options, rate_hz=rate_hz)
        self._locator.set_rate(rate_hz)

    def _start_afresh(self) -> None:
        self._locator = make_locator(self.site, self._options)
        self._order.clear()

    def _is_ours(self, tag: int) -> bool:
        return self._places.get(tag, tag) % self._shares == self._share

    def _check_tags(self, tags: Iterable[int]) -> None:
        if any(not 1 <= tag <= self.site.signal.max_tag for tag in tags):
            raise MasslocError("it names a tag that the site's signal has no code for")

    def _add_paths(self, array: str, message: msg.PathArray) -> None:
        self._check_tags(path.tag for path in message.paths)
        if self._shares > 1:
            message.paths = [path for path in message.paths if self._is_ours(path.tag)]
        feed = self._feeds[array]
        feed.add_paths(from_stamp(message.header.stamp), from_paths(message))
        feed.paths_heard = time.monotonic()
        self._place(array)

    def _add(self, array: str, message: msg.BearingArray) -> None:
        for sent in message.frames if self._shares > 1 else ():
            sent.bearings = [bearing for bearing in sent.bearings if self._is_ours(bearing.tag)]
        if not (frames := from_bearings(message)):
            return
        self._check_tags(bearing.tag for frame in frames for bearing in frame.bearings)
        feed = self._feeds[array]
        feed.heard, feed.newest = time.monotonic(), frames[-1].time
        # Simulated time is 0 until /clock is heard, and a replay's stamps come from no clock.
        if (now := self.now()) and array not in self.progress.replayed:
            self._clocks.add(array, now - (feed.heard - self.arrived) - feed.newest)
        feed.waiting.extend(frames)
        self._place(array)

    def _place(self, array: str) -> None:
        """Pass on the frames that are whole and placed, or have waited too long."""
        feed = self._feeds[array]
        while feed.waiting and (frame := self._first(array)):
            placed = self._frames.place(array, frame)
            if placed is None:
                if 0 <= feed.newest - frame.time < self._tf_timeout_s:
                    break
                feed.unplaced = feed.heard
            feed.waiting.popleft()
            self._order.add(array, frame.time, placed or Placed([], None))
        self._locate()

    def _look_again(self) -> None:
        """An array that has ended or gone sends nothing that would end the wait for it."""
        if not self._waiting:
            self._locate()

    def _locate(self) -> None:
        """Publish the fixes of the frames whose turn has come."""
        self._locator.speed_of_sound, fixes = self.speed_of_sound, []
        for array, stamp, placed in self._order.take(self.progress.replayed):
            fixes += self._locator.add(array, stamp, *placed)
            self.stamp = stamp
        self._output.publish(fixes, self.stamp)


def main() -> int:
    """Run the node."""
    return run_node(TriangulatorNode)
