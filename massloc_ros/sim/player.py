"""What a phone or a sound card does to the sound that it plays.

A glitch moves the place in the sound that is being played, or changes its level. The code and the
carrier are one recording, so a slip of d seconds also turns the carrier by d times its frequency.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Floats

VOLUME_RAMP_S = 0.01  # players ramp a change of volume, since a step would click


@dataclass(frozen=True)
class Glitch:
    """Something that begins at `time_s`, and again every `every_s`. Times are those of sending."""

    time_s: float
    length_s: float
    every_s: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.time_s) and self.length_s > 0):
            raise MasslocError("a glitch needs a time, and a length over 0 s")
        if self.every_s is not None and not self.length_s < self.every_s < math.inf:
            raise MasslocError("a glitch must end before it comes again")

    def slip(self, times: Floats) -> Floats | float:
        """Return how many seconds it has put the player ahead by these times."""
        return 0.0

    def rate(self, times: Floats) -> Floats | float:
        """Return how much faster it makes the player run, as a ratio."""
        return 0.0

    def gain(self, times: Floats) -> Floats | float:
        """Return the share of the pressure that it leaves."""
        return 1.0

    def _history(self, times: Floats) -> tuple[Floats, Floats]:
        """Return how often it has begun, and how long ago it last did (infinite if never)."""
        age, count = times - self.time_s, np.ones(np.shape(times))
        since = age
        if self.every_s is not None:
            earlier, since = np.divmod(age, self.every_s)
            count += earlier
        return np.where(age < 0, 0.0, count), np.where(age < 0, np.inf, since)

    def _lasts(self, times: Floats) -> Floats:
        return (self._history(times)[1] < self.length_s).astype(float)


@dataclass(frozen=True)
class _Jump(Glitch):
    def __post_init__(self) -> None:
        super().__post_init__()
        if math.isinf(self.length_s):
            raise MasslocError("a stall, a skip or a repeat needs a finite length")


class Stall(_Jump):
    """The player falls silent for `length_s`, and goes on where it stopped."""

    def slip(self, times: Floats) -> Floats:
        return -self.length_s * self._history(times)[0]

    def gain(self, times: Floats) -> Floats:
        return 1 - self._lasts(times)


class Skip(_Jump):
    """The player leaves out `length_s` of its sound."""

    def slip(self, times: Floats) -> Floats:
        return self.length_s * self._history(times)[0]


class Repeat(_Jump):
    """The player plays its last `length_s` once more, and goes on from there."""

    def slip(self, times: Floats) -> Floats:
        return -self.length_s * self._history(times)[0]


@dataclass(frozen=True)
class RateStep(Glitch):
    """The player runs `ppm` faster for `length_s`. It keeps the lead that it gained."""

    length_s: float = math.inf
    ppm: float = field(kw_only=True)

    def slip(self, times: Floats) -> Floats:
        count, since = self._history(times)
        earlier_s = 0.0 if self.every_s is None else (count - 1) * self.length_s
        return self.ppm * 1e-6 * np.where(count, earlier_s + np.minimum(since, self.length_s), 0)

    def rate(self, times: Floats) -> Floats:
        return self.ppm * 1e-6 * self._lasts(times)


@dataclass(frozen=True)
class VolumeStep(Glitch):
    """The player is `level_db` louder for `length_s`, which includes both ramps."""

    length_s: float = math.inf
    level_db: float = field(kw_only=True)

    def gain(self, times: Floats) -> Floats:
        count, since = self._history(times)
        since = np.where(count, since, 0)
        depth = np.clip(np.minimum(since, self.length_s - since) / VOLUME_RAMP_S, 0, 1)
        return 10 ** (self.level_db / 20 * depth)
