"""The open pages: what each has said, and which id it is offered."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from massloc_ros.view.state import REPORT_S

OWN_ECHO_S = 2 * REPORT_S  # after a page stops, its id still counts as heard for a while


@dataclass(eq=False)
class Visitor:
    """One open page."""

    playing: int | None = None
    offer: int | None = None
    played_s: float = -float("inf")  # when it last said that it plays

    def read(self, text: str, now: float) -> str | None:
        """Take a page's message, and return the spot that it asks to mark, if any.

        A message is {"playing": an id or null, "mark": a spot or null}; any other is a ValueError.
        """
        said = json.loads(text)
        if not isinstance(said, dict) or not said.keys() <= {"playing", "mark"}:
            raise ValueError("it is not a page's message")
        playing, mark = said.get("playing"), said.get("mark")
        if not (playing is None or type(playing) is int) or not isinstance(mark, str | None):
            raise ValueError("a value has the wrong type")
        self.playing = playing
        if playing is not None:
            self.offer, self.played_s = playing, now
        return mark

    def choose_offer(
        self, free: Sequence[int], everyone: Collection["Visitor"], now: float
    ) -> None:
        """Keep the offer while it is good. Two pages share one only if there are too few."""
        others = [other for other in everyone if other is not self]
        played = {other.playing for other in others}
        if self.playing is not None or (
            now - self.played_s < OWN_ECHO_S and self.offer not in played
        ):
            return
        free = [tag for tag in free if tag not in played]
        choices = [tag for tag in free if all(tag != other.offer for other in others)] or free
        if self.offer not in choices:
            self.offer = next(iter(choices), None)
