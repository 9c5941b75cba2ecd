"""The stretch of sound that one update of the receiver looks at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massloc_ros.core.codes import Signal
from massloc_ros.core.types import Floats

HOP_S = 0.05
# A carried tag's phase follows a parabola for this long at this carrier; longer at lower ones.
COHERENT_S, COHERENT_AT_HZ = 0.17, 18000.0
LONGEST_S = 0.3
STILL_WINDOWS = 3  # a still tag is searched for over this many windows
SEGMENTS = 15


@dataclass(frozen=True)
class Window:
    """Lengths and time axes for a signal at a baseband rate."""

    signal: Signal
    rate: float

    @cached_property
    def length(self) -> int:
        """Samples in a window: a whole number of segments."""
        seconds = min(COHERENT_S * (COHERENT_AT_HZ / self.signal.carrier_hz) ** 0.5, LONGEST_S)
        return SEGMENTS * max(1, round(seconds * self.rate / SEGMENTS))

    @cached_property
    def hop(self) -> int:
        """Samples from one update to the next."""
        return max(1, round(HOP_S * self.rate))

    @property
    def seconds(self) -> float:
        """A window's duration."""
        return self.length / self.rate

    @property
    def hop_s(self) -> float:
        """A hop's duration."""
        return self.hop / self.rate

    @property
    def chips(self) -> float:
        """Chips in a window: its degrees of freedom, and the gain of despreading it."""
        return self.seconds * self.signal.chip_rate_hz

    @property
    def rate_resolution(self) -> float:
        """The difference in delay rate that turns the carrier once in a window."""
        return 1 / (self.seconds * self.signal.carrier_hz)

    @cached_property
    def times(self) -> Floats:
        """Each sample's time from the window's middle."""
        return (np.arange(self.length) - (self.length - 1) / 2) / self.rate
