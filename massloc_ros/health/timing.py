"""Watch a running graph for clocks that disagree and nodes that cannot keep up."""

import statistics
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence

from massloc_ros.health.finding import Finding, Severity, error, listed, warning

MEMORY_S = 5.0  # a finding lapses so long after its cause
MOST_AHEAD_S = 0.02  # sound cannot arrive before its stamp, so more is a clock's error
MOST_APART_S = 0.05  # 0.1 m for a tag at 2 m/s
MOST_BEHIND_S = 0.5  # an array that is always later is reported, even if all others are too
STRAY_SHARE = 0.1  # of the messages: those under way when a bag loops seem far ahead
MOST_LATE_S = 1.0  # a replay that is further behind its clock says so
FEWEST_VALUES = 20  # to judge by
_UNBURDEN = "use fewer tags, a lower rate or another host"
_SYNCHRONISE = "synchronise the hosts with chrony or PTP, and give all nodes one use_sim_time"


class _Recent:
    """The values of the last few seconds."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._entries: deque[tuple[float, float]] = deque(maxlen=2000)

    def add(self, value: float) -> None:
        self._entries.append((self._clock(), value))

    def values(self) -> list[float]:
        oldest = self._clock() - MEMORY_S
        return [value for when, value in self._entries if when >= oldest]


class ClockMonitor:
    """Compares arrays' stamps with this host's clock.

    Queues only ever add to a message's age, so its least age over some seconds is the clocks'
    difference plus a fixed delay, which is the same for every array.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._ages: dict[str, _Recent] = defaultdict(lambda: _Recent(clock))

    def add(self, array: str, age_s: float) -> None:
        """Take this host's time, less the stamp of the newest sample behind a message."""
        self._ages[array].add(age_s)

    def findings(self) -> list[Finding]:
        """Name each array whose clock seems to be off."""
        recent = {array: ages.values() for array, ages in self._ages.items()}
        least = {
            array: _least(ages) for array, ages in recent.items() if len(ages) >= FEWEST_VALUES
        }
        prompt = min((age for age in least.values() if age >= -MOST_AHEAD_S), default=0.0)
        found = []
        for array, age in least.items():
            if age < -MOST_AHEAD_S:
                seen = f"array {array}'s stamps are {-age:.3f} s ahead of this host's clock"
                found.append(error("clocks_apart", f"{seen}; {_SYNCHRONISE}"))
            elif age > min(prompt + MOST_APART_S, MOST_BEHIND_S):
                seen = f"array {array}'s stamps are always {age:.3f} s or more behind this host"
                found.append(
                    warning("clocks_apart", f"{seen}; unless it is overloaded, {_SYNCHRONISE}")
                )
        return found


def _least(ages: list[float]) -> float:
    return sorted(ages)[int(STRAY_SHARE * len(ages))]


def check_hosts(ages: Mapping[str, Sequence[float]]) -> list[Finding]:
    """Compare hosts' clocks by the ages of messages that were stamped as they were sent."""
    least = sorted((min(values), host) for host, values in ages.items() if len(values) >= 3)
    if not least or (apart := least[-1][0] - least[0][0]) <= MOST_AHEAD_S:
        return []
    seen = f"the clock of {least[0][1]} is {apart:.3f} s ahead of that of {least[-1][1]}"
    return [warning("clocks_apart", f"{seen}; {_SYNCHRONISE}")]


class LagMonitor:
    """Watches how long a node's live input waits, and counts what it drops to stay in real time."""

    def __init__(self, node: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.dropped, self._node = 0, node
        self._drops, self._waits = _Recent(clock), _Recent(clock)

    def waited(self, seconds: float) -> None:
        """Note how long a block waited for its turn."""
        self._waits.add(seconds)

    def drop(self, blocks: int = 1) -> None:
        """Note that blocks were too old to be worth processing."""
        self.dropped += blocks
        self._drops.add(blocks)

    def findings(self) -> list[Finding]:
        """Say so if work was dropped in the last few seconds, or most of it had to wait."""
        waits = self._waits.values()
        if lately := sum(self._drops.values()):
            seen = f"dropped {lately:g} old blocks in {MEMORY_S:g} s"
        elif len(waits) >= FEWEST_VALUES and (wait := statistics.median(waits)) > MOST_APART_S:
            seen = f"input waits {wait:.2f} s for its turn"
        else:
            return []
        seen = f"{self._node} is falling behind real time: {seen}"
        return [warning("falling_behind", f"{seen}; {_UNBURDEN}")]


def check_replay(array: str, late_s: float, slowest: str) -> list[Finding]:
    """Say so if a replay is far behind its clock, and which node it last waited for."""
    if late_s <= MOST_LATE_S:
        return []
    seen = f"array {array}'s replay is {late_s:.1f} s behind real time"
    seen += f": it waits for {slowest}, so poses come later"
    return [warning("falling_behind", f"{seen}; {_UNBURDEN}")]


def under_overload(found: Sequence[Finding], nodes: Collection[str]) -> list[Finding]:
    """Return a locator's findings for when it, or these nodes before it, cannot keep up.

    Its warnings rest on what is absent or late, which the overload explains. Its errors rest on
    what was heard, and stay.
    """
    kept = [finding for finding in found if finding.severity is Severity.ERROR]
    if not nodes:
        return kept
    seen = f"poses are late or missing, because of {listed(sorted(nodes))} falling behind real time"
    return [warning("falling_behind", f"{seen}; {_UNBURDEN}"), *kept]
