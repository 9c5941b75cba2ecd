"""Merge the arrays' frames by their stamps, however unevenly their stages deliver them."""

import heapq
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class StampOrder(Generic[Item]):
    """Holds a frame while another array may yet send an earlier one.

    It waits for a replayed array as long as that takes, and for a live one `patience_s` at most.
    It does not wait for an array that has been silent for `give_up_s`.
    """

    def __init__(
        self, patience_s: float, give_up_s: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._patience_s, self._give_up_s, self._clock = patience_s, give_up_s, clock
        # Frames leave by era, which a clock that jumps back ends, then by stamp and by name.
        self._heap: list[tuple[int, float, str, int, float, Item]] = []
        self._era, self._numbers = 0, itertools.count()
        self._newest: dict[str, float] = {}
        self._heard: dict[str, float] = defaultdict(clock)  # or when it was first waited for

    def add(self, array: str, stamp: float, item: Item) -> None:
        """Take an array's next frame."""
        self._era += stamp < self._newest.get(array, -math.inf)
        self._newest[array], self._heard[array] = stamp, (now := self._clock())
        heapq.heappush(self._heap, (self._era, stamp, array, next(self._numbers), now, item))

    def take(self, replayed: Collection[str]) -> Iterator[tuple[str, float, Item]]:
        """Yield the frames whose turn has come, each with its array and its stamp."""
        while self._heap:
            era, stamp, array, _, arrived, item = self._heap[0]
            is_patient = self._clock() - arrived < self._patience_s
            awaited = {*replayed, *self._newest} if is_patient else replayed
            if era == self._era and any(self._may_precede(other, stamp) for other in awaited):
                return
            heapq.heappop(self._heap)
            yield array, stamp, item

    def _may_precede(self, array: str, stamp: float) -> bool:
        silence_s = self._clock() - self._heard[array]
        return self._newest.get(array, -math.inf) < stamp and silence_s < self._give_up_s

    def holds(self, array: str) -> bool:
        """Say whether any of an array's frames wait."""
        return any(entry[2] == array for entry in self._heap)

    def has_given_up(self, array: str) -> bool:
        """Say whether an array has been silent for too long to be waited for."""
        return array in self._heard and self._clock() - self._heard[array] >= self._give_up_s

    def clear(self) -> None:
        """Forget the frames that wait."""
        self._heap.clear()
