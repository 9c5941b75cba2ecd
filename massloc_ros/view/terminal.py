"""A status line for each tag and robot: kept at a terminal's foot, or else printed now and then."""

import math
import os
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TextIO

from massloc_ros.health.finding import listed
from massloc_ros.view.state import Dot, LiveState

FRESH_S = 2.0  # fixes come once a second here
REPEAT_S = 10.0  # between the lines of a located tag in a log
SAVE, RESTORE = "\0337", "\0338"  # the cursor


class Status(NamedTuple):
    """One line."""

    subject: str
    is_located: bool
    text: str


def statuses(state: LiveState) -> list[Status]:
    """Return the lines of the robots and the tags; those with poses come first."""
    site, heard = state.site, state.heard()
    dots = {dot.name: dot for dot, age in state.dots() if age < FRESH_S}
    tags = [tag for tag in site.tags if tag not in site.beacons] if site.tracks_tags else []
    names = dict.fromkeys([*site.robots, *tags, *dots])
    subjects = {name: f"{'tag' if isinstance(name, int) else 'robot'} {name}" for name in names}
    width, lines = max(map(len, subjects.values()), default=0), []
    for name, subject in subjects.items():
        if name in dots:
            text = _place(dots[name])
        elif hearers := listed(array for array, own in heard.items() if name in own):
            text = f"no pose, but heard by {hearers}"
        else:
            text = "not heard" if isinstance(name, int) else "no pose"
        lines.append(Status(subject, name in dots, f"{subject:{width}}  {text}"))
    return sorted(lines, key=lambda line: not line.is_located)


def _place(dot: Dot) -> str:
    x, y, z = (round(value, 2) + 0 for value in dot.position)
    parts = [f"x {x:6.2f}  y {y:6.2f}  z {z:5.2f} m", f"+-{1e3 * dot.sigma:3.0f} mm"]
    if dot.heading is not None:
        parts.append(f"heading {math.degrees(dot.heading):4.0f} deg")
    return "  ".join([*parts, f"by {listed(dot.arrays)}"] if dot.arrays else parts)


class StatusLog:
    """For a pipe or a file: prints a line when a pose comes or goes, and repeats those with one."""

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream, self._clock = stream, clock
        self._located: set[str] = set()
        self._due = clock() + REPEAT_S
        self._has_listed_all = False

    def show(self, lines: Sequence[Status]) -> None:
        """Print what is due."""
        is_due = self._clock() >= self._due
        for line in lines:
            has_changed = line.is_located != (line.subject in self._located)
            if has_changed or (is_due and (line.is_located or not self._has_listed_all)):
                print(line.text, file=self._stream, flush=True)
        self._located = {line.subject for line in lines if line.is_located}
        if is_due:
            self._due, self._has_listed_all = self._clock() + REPEAT_S, True

    def close(self) -> None:
        """Do nothing."""


class StatusFooter:
    """Keeps the lines in the terminal's last rows. Other processes' output scrolls above them."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._layout = 0, 0  # the terminal's rows, and ours among them

    def show(self, lines: Sequence[Status]) -> None:
        """Draw the lines again."""
        columns, rows = os.get_terminal_size(self._stream.fileno())
        texts, most = ["-" * columns, *(line.text for line in lines)], max(rows // 3, 2)
        if len(texts) > most:
            texts[most - 1 :] = [f"and {len(texts) - most + 1} more"]
        count, codes = len(texts), ""
        if (rows, count) != self._layout:
            self._layout = rows, count
            # Make room below the cursor, and then let only the rows above ours scroll.
            codes = _RELEASE + "\n" * count + f"\033[{count}A{SAVE}\033[1;{rows - count}r{RESTORE}"
        placed = enumerate(texts, rows - count + 1)
        drawn = "".join(f"\033[{row};1H\033[2K{text[: columns - 1]}" for row, text in placed)
        self._write(codes + SAVE + drawn + RESTORE)

    def close(self) -> None:
        """Give the rows back."""
        self._write(_RELEASE)

    def _write(self, codes: str) -> None:
        os.write(self._stream.fileno(), codes.encode())  # at once, or another's line could cut in


_RELEASE = f"{SAVE}\033[r{RESTORE}\033[J"


def status_display(stream: TextIO) -> StatusFooter | StatusLog:
    """Return the footer where this job has a capable terminal to itself, or else the log."""
    try:
        is_ours = os.tcgetpgrp(stream.fileno()) == os.getpgrp()
        is_capable = os.get_terminal_size(stream.fileno()).lines > 5
    except OSError:
        return StatusLog(stream)
    is_capable &= os.environ.get("TERM", "dumb") != "dumb"
    return StatusFooter(stream) if is_ours and is_capable else StatusLog(stream)
