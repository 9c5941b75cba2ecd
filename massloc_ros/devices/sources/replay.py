"""Play recorded or simulated sound at the pace of a clock."""

import math
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from massloc_ros.core.baseband import Audio, Baseband

JUMP_BACK_S = 0.1  # a clock that falls by more has jumped, and the replay follows it

Block = TypeVar("Block", Audio, Baseband)


class Replay(Generic[Block]):
    """Hands out each block once its last sample is past. Times count from the common start.

    A replay that is late skips nothing: it catches up when it can.
    """

    def __init__(self, blocks_from: Callable[[float], Iterator[Block]]) -> None:
        self._blocks_from: Callable[[float], Iterator[Block]] = blocks_from
        self._position = -math.inf
        self.go_to(0.0)

    def go_to(self, position: float) -> None:
        """Go on from another place in the sound."""
        self._blocks: Iterator[Block] = self._blocks_from(max(position, 0.0))
        self._next: Block | None = next(self._blocks, None)

    @property
    def next_due(self) -> float | None:
        """When the next block is complete; None after the last."""
        block = self._next
        return None if block is None else block.time + len(block.samples) / block.rate

    def play(self, position: float, send: Callable[[Block], None], limit: float = math.inf) -> bool:
        """Send the next block if it is due and ends by `limit`; say whether it was sent."""
        previous, self._position = self._position, position
        if position < previous - JUMP_BACK_S:
            self.go_to(position)
        if (due := self.next_due) is None or due > min(position, limit):
            return False
        assert self._next is not None
        send(self._next)
        self._next = next(self._blocks, None)  # made ahead, so that it adds no delay
        return True
