"""Turns all arrays' bearings into tag poses."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from functools import partial

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import BearingFrame, Fix
from massloc_ros.health.finding import Finding, error
from massloc_ros.health.rays import RayMonitor
from massloc_ros.health.site import unposed
from massloc_ros.health.timing import ClockMonitor
from massloc_ros.methods import LOCATORS, Options, make_locator
from massloc_ros.nodes.array_frames import ArrayFrames
from massloc_ros.nodes.base import run_node
from massloc_ros.nodes.conversions import from_bearings
from massloc_ros.nodes.pose_topics import FixPublisher
from massloc_ros.nodes.qos import PROMPT
from massloc_ros.nodes.stage import SILENCE_S, STARTUP_S, StageNode

MOST_WAITING = 1000  # frames, should their stamps stand still


@dataclass
class _Feed:
    """One array's frames that wait for TF, and when the last one came, and waited in vain."""

    heard: float
    unplaced: float = -math.inf
    waiting: deque[BearingFrame] = field(default_factory=lambda: deque(maxlen=MOST_WAITING))


class Triangulator(StageNode):
    """Bearings and the arrays' frames in; fixes, pose topics and the tags' frames out."""

    def __init__(self) -> None:
        super().__init__("triangulator")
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
            "tf_timeout_s", 0.3, "How long a bearing waits for its array's pose.", within=(0.0, 5.0)
        )
        self._options = Options(self.method, self.rate_hz, locator, limit)
        self._start_afresh()
        self._clocks = ClockMonitor()
        self._frames = ArrayFrames(self, on_moved=self._start_afresh)
        self._output = FixPublisher(self)
        grace = time.monotonic() + STARTUP_S
        self._feeds = {name: _Feed(grace) for name in self.site.arrays}
        for name in self.site.arrays:
            self.subscribe_to_work(
                msg.BearingArray, f"{name}/bearings", partial(self._add, name), PROMPT
            )

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        found = super().findings() + self._clocks.findings() + self._rays.findings()
        lately = time.monotonic() - SILENCE_S
        for name, feed in self._feeds.items():
            if feed.heard < lately:
                advice = "see that its nodes run and that this host reaches theirs"
                found.append(error("no_bearings", f"nothing comes from array {name}; {advice}"))
            if feed.unplaced > lately or not self._frames.knows(name):
                found.append(self._no_pose(name))
        return found

    def _no_pose(self, name: str) -> Finding:
        if parent := self.site.arrays[name].parent:
            seen = f"array {name} has no pose at its bearings' times"
            return error("no_pose", f"{seen}; TF must lead from {self.site.frame} to {parent}")
        return unposed(name)

    def _start_afresh(self) -> None:
        self._locator = make_locator(self.site, self._options)
        self._rays = RayMonitor()

    def _add(self, array: str, message: msg.BearingArray) -> None:
        if not (frames := from_bearings(message)):
            return
        if any(not 1 <= b.tag <= self.site.signal.max_tag for f in frames for b in f.bearings):
            raise MasslocError("it names a tag that the site's signal has no code for")
        feed, newest = self._feeds[array], frames[-1].time
        feed.heard = time.monotonic()
        self._clocks.add(array, self.now() - newest)
        feed.waiting.extend(frames)
        self._output.publish(self._locate(array, feed, newest), newest)

    def _locate(self, array: str, feed: _Feed, newest: float) -> list[Fix]:
        """Return the fixes from the frames that TF can place, or that have waited too long."""
        fixes = []
        while feed.waiting:
            frame = feed.waiting[0]
            if placed := self._frames.place(array, frame):
                self._rays.add(placed.rays, placed.pose)
            elif 0 <= newest - frame.time < self._tf_timeout_s:
                break
            else:
                feed.unplaced = feed.heard
            feed.waiting.popleft()
            self._locator.speed_of_sound = self.speed_of_sound
            fixes += self._locator.add(array, frame.time, placed.rays if placed else [])
        return fixes


def main() -> int:
    """Run the node."""
    return run_node(Triangulator)
