"""One array's frames on their way into the locator."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from massloc_ros.core.arrivals import Arrivals
from massloc_ros.core.measurements import BearingFrame, bearings_of

MOST_WAITING = 1000  # frames, should their stamps stand still
PATHS_PATIENCE_S = 0.08  # a frame waits for its paths until another frame is so much newer
PATHS_EXPECTED_S = 1.0  # if paths have come so lately


class Feed:
    """Frames wait here for their paths, which come on a topic of their own, and for TF."""

    def __init__(self, heard: float) -> None:
        self.heard = heard  # when a frame last came
        self.paths_heard = -math.inf  # and paths
        self.unplaced = -math.inf  # and when a frame last waited for TF in vain
        self.waiting: deque[BearingFrame] = deque(maxlen=MOST_WAITING)
        self.newest = -math.inf  # the stamp of the last frame
        self._paths: deque[tuple[float, Arrivals]] = deque(maxlen=MOST_WAITING // 10)
        self._newest_paths = -math.inf

    def add_paths(self, time: float, arrivals: Arrivals) -> None:
        """Take the paths of the frame with this stamp."""
        if time < self._newest_paths:
            self._paths.clear()  # the clock has jumped back
        self._paths.append((time, arrivals))
        self._newest_paths = time

    def first(self, is_patient: bool = False) -> BearingFrame | None:
        """Return the oldest frame, with its paths if it has any; None while they may yet come.

        After a stall, either topic may run far ahead of the other. A patient caller waits for that.
        """
        frame = self.waiting[0]
        while self._paths and self._paths[0][0] < frame.time:
            self._paths.popleft()
        if self._paths and self._paths[0][0] == frame.time:
            arrivals = self._paths[0][1]
            own = bearings_of(arrivals)
            # Bearings that a node in between has changed are meant to be used as they are.
            same = len(own) == len(frame.bearings) and all(
                np.array_equal(a.direction, b.direction)
                for a, b in zip(own, frame.bearings, strict=True)
            )
            return replace(frame, bearings=own, arrivals=arrivals) if same else frame
        expected = 0 < frame.time - self._newest_paths < PATHS_EXPECTED_S
        in_time = is_patient or 0 <= self.newest - frame.time < PATHS_PATIENCE_S
        return None if expected and in_time else frame
