"""Notice a player that keeps stalling, skipping or changing its volume."""

import math
from collections import deque
from dataclasses import dataclass, field

from massloc_ros.core.arrivals import Arrivals
from massloc_ros.core.codes import wrapped
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.health.finding import Finding, warning
from massloc_ros.site.model import Site

FEWEST_GLITCHES, MEMORY_S = 3, 30.0  # so many within so long are a habit
GLITCH_S = 0.4  # one takes so long to pass through the receiver's window
LEAST_JUMP_S = 0.001  # a close echo moves a code by less
SWERVE_M_S2 = 1.0  # of a tag while it is not heard
LONGEST_STALL_S = 2.0  # after a longer silence a tag was off, or hidden
SAME_WAY = math.cos(math.radians(20))  # a bearing that turns by more is of another path
RISE_DB = 6.0  # of all of a tag's paths, when its volume comes back


@dataclass
class _Player:
    last: Bearing
    offset_s: float = 0.0  # the sum of its code's jumps
    offsets: deque[float] = field(default_factory=lambda: deque([0.0], FEWEST_GLITCHES))
    glitches: deque[float] = field(default_factory=lambda: deque(maxlen=FEWEST_GLITCHES))


class PlayerMonitor:
    """Follows each tag's code and level in one array's frames."""

    def __init__(self, site: Site, array: str) -> None:
        self._array, self._period_s = array, site.signal.period_s
        self._speed_of_sound, self._time = site.speed_of_sound, -math.inf
        self._players: dict[int, _Player] = {}
        self._levels: deque[tuple[float, dict[int, float]]] = deque()  # by path, in recent frames

    def add(self, frame: BearingFrame) -> None:
        """Take the next frame."""
        if frame.time < self._time:  # a bag has looped
            self._players.clear()
            self._levels.clear()
        self._time = frame.time
        louder = set() if frame.arrivals is None else self._louder(frame.arrivals)
        for bearing in frame.bearings:
            player = self._players.setdefault(bearing.tag, _Player(bearing))
            glitched = self._has_jumped(player, bearing) or bearing.tag in louder
            if glitched and frame.time - max(player.glitches, default=-math.inf) > 2 * GLITCH_S:
                player.glitches.append(frame.time)
            player.last = bearing

    def findings(self) -> list[Finding]:
        """Return a warning for each player that has glitched often of late."""
        advice = (
            "its player stalls, skips or changes its volume; keep its screen on, and turn off "
            "power saving and notifications. If every tag does so, the array loses samples"
        )
        return [
            warning(
                "unsteady_player",
                f"array {self._array} hears tag {tag} jump again and again: {advice}",
                f"tag {tag}",
            )
            for tag, player in sorted(self._players.items())
            if len(player.glitches) == FEWEST_GLITCHES
            and self._time - player.glitches[0] < MEMORY_S
        ]

    def _has_jumped(self, player: _Player, now: Bearing) -> bool:
        last, period_s = player.last, self._period_s
        seconds = now.time - last.time
        if seconds > LONGEST_STALL_S or now.direction @ last.direction < SAME_WAY:
            return False
        further = (now.radial_speed + last.radial_speed) / 2 * seconds
        played = seconds - further / self._speed_of_sound
        jump = wrapped(now.code_phase_s - last.code_phase_s - played, period_s)
        least = LEAST_JUMP_S + SWERVE_M_S2 * seconds**2 / 2 / self._speed_of_sound
        if not abs(jump) > least:
            return False
        player.offset_s += jump
        # A lock that visits a false peak comes back to where it was, and a player does not.
        if any(abs(wrapped(player.offset_s - old, period_s)) < least for old in player.offsets):
            return False
        player.offsets.append(player.offset_s)
        return True

    def _louder(self, arrivals: Arrivals) -> set[int]:
        """Return the tags whose paths, two at least, have all just grown louder."""
        levels = dict(zip(arrivals.path.tolist(), arrivals.level_db.tolist(), strict=True))
        self._levels.append((self._time, levels))
        while self._time - self._levels[0][0] > GLITCH_S:
            self._levels.popleft()
        before, rises = self._levels[0][1], dict[int, list[float]]()
        for path, tag in dict(
            zip(arrivals.path.tolist(), arrivals.tag.tolist(), strict=True)
        ).items():
            if path in before:
                rises.setdefault(tag, []).append(levels[path] - before[path])
        return {tag for tag, own in rises.items() if len(own) > 1 and min(own) > RISE_DB}
