"""The part of tf2's buffer that the nodes need, for where tf2_ros is not installed."""

from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.geometry import Pose

HISTORY_S = 10.0  # as tf2 keeps by default
IDENTITY = Pose(np.zeros(3), Rotation.identity())


@dataclass
class _Link:
    """A frame's poses in its parent, oldest first; a static link has one and no times."""

    parent: str
    times: list[float] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)

    def at(self, time: float) -> Pose | None:
        if not self.times:
            return self.poses[0]
        if not self.times[0] <= time <= self.times[-1]:
            return None
        after = bisect_left(self.times, time)
        if self.times[after] == time:
            return self.poses[after]
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        first, second = self.poses[after - 1 : after + 1]
        turn = (first.rotation.inv() * second.rotation).as_rotvec()
        return Pose(
            first.position + share * (second.position - first.position),
            first.rotation * Rotation.from_rotvec(share * turn),
        )


class PoseTree:
    """Frames' poses over time. Like tf2, it interpolates and never extrapolates."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, parent: str, child: str, pose: Pose, time: float | None) -> None:
        """Store a frame's pose in its parent at a time, or for all times."""
        link = self._links.get(child)
        if time is None:
            self._links[child] = _Link(parent, [], [pose])
        elif link is None or link.parent != parent or not link.times:
            self._links[child] = _Link(parent, [time], [pose])
        else:
            place = bisect_left(link.times, time)
            if link.times[place : place + 1] != [time]:
                link.times.insert(place, time)
                link.poses.insert(place, pose)
            old = bisect_left(link.times, link.times[-1] - HISTORY_S)
            del link.times[:old], link.poses[:old]

    def lookup(self, parent: str, child: str, time: float | None) -> tuple[float, Pose] | None:
        """Return a pose and its time: the newest known if none is given, then 0 if static."""
        up, down = self._ancestry(child), self._ancestry(parent)
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            return None
        chains = [[self._links[f] for f in frames[: frames.index(common)]] for frames in (up, down)]
        if time is None:
            time = min((k.times[-1] for chain in chains for k in chain if k.times), default=0.0)
        forth, back = (_along(chain, time) for chain in chains)
        if forth is None or back is None:
            return None
        return time, forth if back is IDENTITY else back.inverse() @ forth

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames


def _along(chain: list[_Link], time: float) -> Pose | None:
    total = IDENTITY
    for link in chain:
        if (pose := link.at(time)) is None:
            return None
        total = pose if total is IDENTITY else pose @ total
    return total
