"""The arrays in TF: puts the site file's poses there, and places bearings by what TF says."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import TransformStamped

from massloc_ros.core.geometry import Pose
from massloc_ros.core.measurements import BearingFrame, Ray, cast_ray
from massloc_ros.core.rays import Rays, cast_rays
from massloc_ros.core.types import Floats
from massloc_ros.nodes.support.frames.tf import (
    TfListener,
    TfPublisher,
    array_frame,
    array_transform,
    describe_pose,
    same_pose,
)
from massloc_ros.nodes.support.node.base import SiteNode

LEAST_REACH_S = 0.005  # of TF beyond a bearing's time, to take a velocity from
STILL_FOR_S = 0.1  # a pose on /tf that is the same as this long before is a standing array's


class Placed(NamedTuple):
    """A frame's bearings and paths in the site's frame."""

    rays: list[Ray]
    paths: Rays | None


class ArrayFrames:
    """Calls `on_moved` when a standing array gets another pose, as from a calibration."""

    def __init__(self, node: SiteNode, on_moved: Callable[[], None]) -> None:
        self._node, self._site, self._on_moved = node, node.site, on_moved
        self._standing: dict[str, Pose] = {}
        arrays = self._site.arrays.values()
        own = [sent for array in arrays if (sent := array_transform(node, array))]
        self._latched = {item.child_frame_id: deque([item], maxlen=16) for item in own}
        self._publisher = TfPublisher(node)
        if own:
            self._publisher.send_static(own)
        # A robot's /tf can cost more to receive than all else that this node does.
        static_only = len(self._site.fixed_poses) == len(arrays)
        self._listener = TfListener(node, static_only=static_only, on_static=self._adopt)

    def knows(self, array: str) -> bool:
        """Say whether TF leads from the site's frame to an array's."""
        return self._listener.newest(self._site.frame, array_frame(array)) is not None

    def place(self, array: str, frame: BearingFrame) -> Placed | None:
        """Return a frame's rays, or None while TF lacks the array's pose at their times."""
        newest = self._listener.newest(self._site.frame, array_frame(array))
        if newest is None:
            return None
        known_until, pose = newest
        if not known_until or self._is_repeated(array, known_until, pose):
            self._note_standing(array, pose)
            rays = [cast_ray(array, bearing, pose) for bearing in frame.bearings]
            return Placed(rays, None if frame.arrivals is None else cast_rays(frame.arrivals, pose))
        return self._place_moving(array, frame, known_until, pose)

    def _place_moving(
        self, array: str, frame: BearingFrame, known_until: float, last: Pose
    ) -> Placed | None:
        arrivals = frame.arrivals
        windows = {(bearing.time, bearing.window_s) for bearing in frame.bearings}
        if arrivals is not None:
            windows.update(zip(arrivals.time.tolist(), arrivals.window_s.tolist(), strict=True))
        motions: dict[float, tuple[Pose, Floats]] = {}
        for time, window_s in windows:
            if (motion := self._motion(array, time, window_s, known_until)) is None:
                return None
            motions[time] = motion
        rays = [cast_ray(array, bearing, *motions[bearing.time]) for bearing in frame.bearings]
        if arrivals is None:
            return Placed(rays, None)
        paths = cast_rays(arrivals.take(np.arange(len(arrivals))), last)
        for time, motion in motions.items():
            rows = arrivals.time == time
            paths.put(rows, cast_rays(arrivals.take(rows), *motion))
        return Placed(rays, paths)

    def _motion(
        self, array: str, time: float, window_s: float, known_until: float
    ) -> tuple[Pose, Floats] | None:
        # The radial speed is a mean over the window, so the array's velocity is one too.
        reach = min(window_s / 2, known_until - time - 1e-6)
        if reach < min(LEAST_REACH_S, window_s / 2):
            return None
        before, pose, after = (self._pose(array, time + t) for t in (-reach, 0, reach))
        if not (before and pose and after):
            return None
        return pose, (after.position - before.position) / (2 * reach)

    def _is_repeated(self, array: str, time: float, pose: Pose) -> bool:
        """Say whether /tf only repeats, perhaps seldom, the pose of an array that rides nothing."""
        if self._site.arrays[array].parent:
            return False
        earlier = self._pose(array, time - STILL_FOR_S)
        return earlier is not None and same_pose(earlier, pose)

    def _pose(self, array: str, time: float) -> Pose | None:
        return self._listener.pose(self._site.frame, array_frame(array), time)

    def _note_standing(self, array: str, pose: Pose) -> None:
        last, self._standing[array] = self._standing.get(array), pose
        if last is None or not same_pose(last, pose):
            self._node.get_logger().info(f"array {array} stands at {describe_pose(pose)}")
            if last is not None:
                self._on_moved()

    def _adopt(self, items: list[TransformStamped]) -> None:
        """Latch another node's pose for an array in place of ours.

        Otherwise a listener that starts later would get both, in no fixed order.
        """
        adopted = []
        for item in items:
            sent = self._latched.get(item.child_frame_id)
            if sent is not None and item not in sent:
                sent.append(item)
                adopted.append(item)
        if adopted:
            self._publisher.send_static(adopted)
