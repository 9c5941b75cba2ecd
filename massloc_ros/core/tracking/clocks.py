"""The arrays' clocks: as their stamps show them, and as the tags' codes do."""

import math
from typing import NamedTuple

import numpy as np

from massloc_ros.core.types import Floats, Ints

MAX_SKEW_S = 0.6  # between one array's stamps and the others'; more than a busy node's delay
ALONE_FRAMES = 3  # in a row; arrays that all work take turns
HARMLESS_M = 0.03  # an offset between arrays spares a tag that moves less than this in it
FOLLOWING_S = 0.5  # follows 2000 ppm to within 2 ms
LARGEST_STEP_S = 0.04  # a code that is further off at one array is on a false peak, or another's


class Leads(NamedTuple):
    """By how much the first of two arrays stamps the same sound later, modulo the code's period."""

    arrays: Ints  # (pairs, 2)
    seconds: Floats


class Clocks:
    """Each array's newest stamp, and how far its stamps have drifted from the others'."""

    def __init__(self, count: int) -> None:
        self.newest = [-math.inf] * count
        self.offsets = np.zeros(count)  # seconds, to take from the stamps
        self._followed = -math.inf
        self._run = -1, 0  # the array of the last frames, and how many it sent in a row

    def jumps_back(self, array: int, stamp: float) -> bool:
        """Say whether a stamp is so far before the array's last that its clock was set back."""
        return stamp < self.newest[array] - MAX_SKEW_S

    def note(self, array: int, stamp: float) -> None:
        """Take an array's newest stamp."""
        self.newest[array] = stamp
        self._run = array, self._run[1] + 1 if self._run[0] == array else 1

    def agrees(self, array: int) -> bool:
        """Say whether another array's newest stamp is near this one's."""
        own = self.newest[array]
        near = (other for other, stamp in enumerate(self.newest) if abs(stamp - own) < MAX_SKEW_S)
        return any(other != array for other in near)

    def is_alone(self, array: int) -> bool:
        """Say whether no other array has sent a frame while this one sent its last few."""
        return self._run[0] == array and self._run[1] > ALONE_FRAMES

    def follow(self, leads: Leads, rates: Floats, time: float) -> None:
        """Move the offsets of pairs of arrays toward their codes; the worse clock gives way."""
        small = np.abs(leads.seconds) < LARGEST_STEP_S
        arrays = leads.arrays[small]
        worse = np.abs(rates[arrays]).argmax(1)[:, None] == [0, 1]
        steps = leads.seconds[small, None] * [1, -1] * worse
        sums = np.bincount(arrays.ravel(), steps.ravel(), len(self.offsets))
        counts = np.bincount(arrays.ravel(), minlength=len(self.offsets))
        gain, self._followed = -math.expm1((self._followed - time) / FOLLOWING_S), time
        self.offsets += gain * sums / np.maximum(counts, 1)
