"""The Zadoff-Chu codes that tags play: the paper's section IV.

Chu, "Polyphase codes with good periodic correlation properties", 1972.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Complexes, Floats, Ints

FAMILIES = ("zc", "sc", "ms")
MIN_CHIPS = 13  # in a period; the length of the paper's shortest example
MAX_CHIPS = 20_000  # in a period; bounds the size of every table of a code
_Values = TypeVar("_Values", float, Floats)


@dataclass(frozen=True)
class Signal:
    """What all tags share. A tag plays Re{envelope(t) exp(2 pi j carrier t)} for ever."""

    family: str = "sc"
    carrier_hz: float = 18000.0
    bandwidth_hz: float = 1500.0
    period_s: float = 0.5

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise MasslocError(f"unknown family {self.family!r}; choose from {', '.join(FAMILIES)}")
        if not all(0 < x < math.inf for x in (self.carrier_hz, self.bandwidth_hz, self.period_s)):
            raise MasslocError("the carrier, the bandwidth and the period must be positive")
        if self.carrier_hz <= self.bandwidth_hz / 2:
            raise MasslocError("the carrier must be above half the bandwidth")
        if not MIN_CHIPS <= (chips := self.bandwidth_hz * self.period_s) <= MAX_CHIPS:
            raise MasslocError(
                f"bandwidth times period gives {chips:g} chips; use {MIN_CHIPS} to {MAX_CHIPS}"
            )

    @cached_property
    def prime(self) -> int:
        """N, the length of the Zadoff-Chu sequence that the code is made from."""
        chips = self.bandwidth_hz * self.period_s
        return _nearest_prime(chips / 2 if self.family == "ms" else chips)

    @property
    def chip_count(self) -> int:
        """The number of chips in a period; always odd."""
        return 2 * self.prime - 1 if self.family == "ms" else self.prime

    @property
    def chip_rate_hz(self) -> float:
        """Chips a second, which is the width of the band really filled."""
        return self.chip_count / self.period_s

    @property
    def max_tag(self) -> int:
        """The highest id. In `sc`, roots q and N - q are one sequence."""
        return (self.prime - 1) // 2 if self.family == "sc" else self.prime - 1

    def check_tags(self, tags: Iterable[int]) -> None:
        """Refuse ids that have no code, or the same code as another id."""
        seen: set[int] = set()
        for tag in tags:
            if self.max_tag < tag < self.prime:
                raise MasslocError(
                    f"tag {tag} collides with tag {self.prime - tag}: in the sc family they play "
                    f"the same code; use ids from 1 to {self.max_tag}"
                )
            if not 1 <= tag <= self.max_tag:
                raise MasslocError(f"tag {tag} has no code; use ids from 1 to {self.max_tag}")
            if tag in seen:
                raise MasslocError(f"tag {tag} is listed twice")
            seen.add(tag)

    def sweeps(self, tags: Ints | int) -> Ints:
        """Return how often each tag's chirp sweeps the band in a period; negative if it rises."""
        return (np.asarray(tags) + self.prime // 2) % self.prime - self.prime // 2

    def zadoff_chu(self, tag: int) -> Complexes:
        """Return the sequence (prime,) of this root, from which each family makes its code."""
        self.check_tags([tag])
        n = np.arange(self.prime, dtype=np.int64)
        return np.exp(-1j * np.pi * (tag * n * (n + 1) % (2 * self.prime)) / self.prime)

    def chips(self, tag: int) -> Complexes:
        """Return one period of a tag's code (chip_count,); real-valued in `sc` and `ms`."""
        sequence = self.zadoff_chu(tag)
        if self.family == "zc":
            return sequence
        if self.family == "sc":
            return sequence.real.astype(complex)  # eq. 10
        lines = np.fft.fft(sequence)
        lines[0] = 0  # eq. 7 of IV; `irfft` adds the mirrored half
        return np.fft.irfft(lines, self.chip_count).astype(complex)  # eq. 8

    def envelope(self, tag: int, size: int) -> Complexes:
        """Return one band-limited period at `size` >= chip_count instants, with unit power."""
        lines = np.fft.fft(self.chips(tag))
        spectrum = np.zeros(size, complex)
        half = self.chip_count // 2
        spectrum[: half + 1], spectrum[-half:] = lines[: half + 1], lines[-half:]
        return np.fft.ifft(spectrum) * (size / np.linalg.norm(lines))

    def wavenumber(self, speed_of_sound: float) -> float:
        """Return the carrier's radians a metre."""
        return 2 * math.pi * self.carrier_hz / speed_of_sound


def _nearest_prime(target: float) -> int:
    # Prime gaps below MAX_CHIPS are under 100.
    near = range(max(3, int(target) - 100), int(target) + 100)
    primes = (n for n in near if all(n % k for k in range(2, math.isqrt(n) + 1)))
    return min(primes, key=lambda n: abs(n - target))


def wrapped(values: _Values, period: float) -> _Values:
    """Return differences of delay within half a period of zero, since the code repeats."""
    return (values + period / 2) % period - period / 2
