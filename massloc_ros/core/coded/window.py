"""The stretch of sound that one update of the receiver looks at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massloc_ros.core.codes import Signal
from massloc_ros.core.types import Complexes, Floats

HOP_S = 0.05  # short enough that a carried tag's Doppler stays within the loops' pull-in range
COHERENT_S = 0.17  # a carried tag's phase follows a parabola for this long
COHERENT_AT_HZ = 18000.0  # at this carrier; at lower ones for longer
LONGEST_S = 0.3  # a longer window would add too much delay
STILL_WINDOWS = 3  # a still tag is searched for over this many windows
SEGMENTS = 15  # of a window, each summed before the loops look at its phase


def coherent_s(signal: Signal) -> float:
    """Return about how long a window is."""
    return float(min(COHERENT_S * (COHERENT_AT_HZ / signal.carrier_hz) ** 0.5, LONGEST_S))


@dataclass(frozen=True)
class Window:
    """Lengths and time axes for a signal at a baseband rate."""

    signal: Signal
    rate: float

    @cached_property
    def length(self) -> int:
        """Samples in a window: a whole number of segments."""
        return SEGMENTS * max(1, round(coherent_s(self.signal) * self.rate / SEGMENTS))

    @cached_property
    def hop(self) -> int:
        """Samples from one update to the next."""
        return max(1, round(HOP_S * self.rate))

    @cached_property
    def seconds(self) -> float:
        """A window's duration."""
        return self.length / self.rate

    @cached_property
    def hop_s(self) -> float:
        """A hop's duration."""
        return self.hop / self.rate

    @cached_property
    def chips(self) -> float:
        """Chips in a window: its degrees of freedom, and the gain of despreading it."""
        return self.seconds * self.signal.chip_rate_hz

    @property
    def rate_resolution(self) -> float:
        """The difference in delay rate that turns the carrier once in a window."""
        return 1 / (self.seconds * self.signal.carrier_hz)

    def rates_up_to(self, largest: float) -> Floats:
        """Return delay rates a resolution apart, to either side of zero."""
        steps = round(largest / self.rate_resolution)
        return np.arange(-steps, steps + 1) * self.rate_resolution

    @cached_property
    def times(self) -> Floats:
        """Each sample's time from the window's middle."""
        return (np.arange(self.length) - (self.length - 1) / 2) / self.rate


class Windows:
    """The last few windows of a stream, in which each overwrites what it shares with older ones."""

    def __init__(self, window: Window) -> None:
        self._hop, self._most = window.hop, STILL_WINDOWS * window.length
        self._store: Complexes = np.empty((0, 0), np.complex64)
        self._start = 0  # of the next window

    def extended(self, newest: Complexes) -> Complexes:
        """Return a view of them all, given the next one; it holds until the one after."""
        if self._start + len(newest) > len(self._store):
            if not self._store.size:
                self._store = np.empty((2 * self._most, newest.shape[1]), np.complex64)
            older = self._store[: self._start][len(newest) - self._most :]
            self._store[: len(older)], self._start = older, len(older)
        end = self._start + len(newest)
        self._store[self._start : end] = newest
        self._start += self._hop
        return self._store[max(0, end - self._most) : end]
