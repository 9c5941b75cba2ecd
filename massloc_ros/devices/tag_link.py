"""What every way of commanding tags offers."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class TagUnit:
    """One piece of hardware that can play a tag's code."""

    address: int  # fixed, unlike the id
    tag: int  # the id whose code it plays; 0 until one is assigned
    playing: bool


class TagLink(Protocol):
    """Commands tags. A command that was not acknowledged raises `MasslocError`."""

    def start(self, tag: int) -> None:
        """Make the unit with this id play."""

    def stop(self, tag: int) -> None:
        """Silence the unit with this id."""

    def assign(self, address: int, tag: int) -> None:
        """Give a unit another id. It goes on playing, or stays silent."""

    def status(self) -> list[TagUnit]:
        """Return the units within reach."""

    def close(self) -> None:
        """Release the device."""
