"""What the nodes and the offline chain expect of a stage, whatever the method.

Every stage is causal, holds bounded memory, takes blocks of any length, and starts afresh by
itself after a gap or a clock that jumps back. `speed_of_sound` may be set between calls.
"""

from collections.abc import Sequence
from typing import Protocol

from massloc_ros.core.baseband import Baseband
from massloc_ros.core.measurements import BearingFrame, DoaFrame, Fix, Ray
from massloc_ros.core.types import Floats


class DirectionFinder(Protocol):
    """Finds directions without knowing the codes."""

    speed_of_sound: float

    def process(self, block: Baseband) -> list[DoaFrame]:
        """Return a frame for each hop that this block completes."""

    def pseudospectrum(self) -> tuple[Floats, Floats] | None:
        """Return the newest window's directions (n, 3) and levels (n,) in dB."""


class Identifier(Protocol):
    """Turns one array's sound into bearings. Directions may arrive before or after their sound."""

    speed_of_sound: float

    def set_candidates(self, tags: Sequence[int]) -> None:
        """Listen for these tags from now on."""

    def add_baseband(self, block: Baseband) -> list[BearingFrame]:
        """Return the frames that this sound completes."""

    def add_doas(self, frame: DoaFrame) -> list[BearingFrame]:
        """Return the frames that these directions complete."""


class Locator(Protocol):
    """Turns rays from any number of arrays into positions."""

    speed_of_sound: float

    def add(self, array: str, time: float, rays: Sequence[Ray]) -> list[Fix]:
        """Take the rays, perhaps none, of an array's frame at `time`; return the new fixes."""
