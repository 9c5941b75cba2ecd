"""How loud it is at each array, and which one a sound was made next to."""

import math
from collections import deque

import numpy as np

from massloc_ros.core.baseband import Audio, Baseband

PERIOD_S = 0.1
SILENT_DB = -120.0
CHANNELS = 4  # are enough, since an array's microphones are close together
BACKGROUND_READINGS = 100  # ten seconds
BACKGROUND_SHARE = 0.2  # of those are quieter than the background
HELD_READINGS = 8  # so that the eye catches a clap
SKEW_READINGS = 2  # by so many, one array's word of a sound may come before another's
NEAR_DB = 12.0  # over the background


class LevelMeter:
    """Gives the level of the loudest block in each period, in dB from full scale."""

    def __init__(self) -> None:
        self._power = self._seconds = 0.0

    def add(self, block: Audio | Baseband) -> float | None:
        """Take a block; return a level if it ends a period."""
        some = block.samples[:, :: max(1, block.samples.shape[1] // CHANNELS)]
        # A baseband sample is an amplitude, and a sine has half its square as power.
        power = float(np.var(some, axis=0).mean()) / (2 if isinstance(block, Baseband) else 1)
        self._power = min(max(self._power, power), 1.0)
        self._seconds += len(some) / block.rate
        if self._seconds < 0.99 * PERIOD_S:
            return None
        power, self._power, self._seconds = self._power, 0.0, 0.0
        return 10 * math.log10(power + 10 ** (SILENT_DB / 10))


class LevelHistory:
    """An array's latest levels."""

    def __init__(self) -> None:
        self.readings: deque[float] = deque(maxlen=BACKGROUND_READINGS)

    def rise_db(self, margin: int = 0) -> float:
        """Return how far the level has just risen over the array's own background.

        Arrays are compared by this, since their gains differ. All of them hear a clap, and the
        nearest rises most. `margin` readings widen the span that is looked at, at both ends.
        """
        readings = list(self.readings)
        background = sorted(readings)[int(BACKGROUND_SHARE * len(readings))]
        end = len(readings) - SKEW_READINGS
        span = readings[max(end - HELD_READINGS - margin, 0) : max(end + margin, 0)]
        return max(span, default=background) - background
