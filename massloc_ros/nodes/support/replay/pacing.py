"""Flow control for files and scenarios, which can wait for a slow host as a microphone cannot.

The stages report their progress to the driver that replays, and it stays a window ahead of them.
"""

import json
import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from std_msgs.msg import String

from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes import STAGES_IN_A_ROW
from massloc_ros.nodes.support.node.base import SiteNode
from massloc_ros.nodes.support.node.steady_clock import steady_clock
from massloc_ros.nodes.support.replay.common_start import ABSENT_S
from massloc_ros.nodes.support.replay.deliveries import Deliveries, Outbox
from massloc_ros.nodes.support.replay.handshake import publishers_of, subscribers_of

# Hidden, so that a bag recorder does not subscribe and pass for a replay.
TOPIC = "{}/_progress"
PERIOD_S = 0.1
WINDOW_S = 0.5  # of sound; well within the depth of the streams' queues, so DDS loses nothing
GIVE_UP_S = 10.0  # a node that is silent for so long is taken to be gone, and not slow


class Progress(NamedTuple):
    """How far a stage has got."""

    stamp: float  # of the newest sound that it has worked through; 0 before any
    is_idle: bool  # it has nothing of this array's left to do


class ProgressReporter:
    """A stage's end. An array is replayed for as long as its driver listens."""

    def __init__(self, node: SiteNode, get: Callable[[str], Progress]) -> None:
        self._node, self._get = node, get
        self._publishers: dict[str, Any] = {}
        self.outbox = Outbox()  # for what the next stage reads
        self.read: dict[str, dict[str, float]] = defaultdict(dict)  # by array, then by topic
        self.replayed: set[str] = set()
        self.last_replayed: dict[str, float] = {}
        node.create_timer(PERIOD_S, self._report, clock=steady_clock())

    def offer(self, array: str) -> None:
        """Report to an array's driver, whenever it listens."""
        self._publishers[array] = self._node.create_publisher(String, TOPIC.format(array), 1)
        self.last_replayed[array] = -math.inf

    def _report(self) -> None:
        self.replayed = {a for a, out in self._publishers.items() if out.get_subscription_count()}
        for array in self.replayed:
            self.last_replayed[array] = time.monotonic()
            report = {"node": self._node.get_fully_qualified_name(), **self._get(array)._asdict()}
            report |= {"read": self.read[array], "written": self.outbox.written}
            self._publishers[array].publish(String(data=json.dumps(report)))


class _Stage(NamedTuple):
    heard: float
    stamp: float  # as reported
    cleared: float  # the stamp up to which no sound waits there


class Pacer:
    """A driver's end. It knows how far the driver may go, and when its sound has become poses."""

    def __init__(self, node: SiteNode, array: str, outbox: Outbox) -> None:
        self._node, self._topic, self._baseband = node, TOPIC.format(array), f"{array}/baseband"
        self._deliveries = Deliveries(GIVE_UP_S)
        self._deliveries.note_written(node.get_fully_qualified_name(), outbox.written)
        self._stages: dict[str, _Stage] = {}
        self._created = time.monotonic()
        self._sent = 0.0
        self._idle: set[str] = set()  # in this round of reports
        self._idle_rounds = 0
        node.subscribe(String, self._topic, self._add)

    def _add(self, message: Any) -> None:
        try:
            report = json.loads(message.data)
            name, stamp, is_idle = str(report["node"]), float(report["stamp"]), report["is_idle"]
            read = {topic: float(newest) for topic, newest in report["read"].items()}
            written = {topic: (float(a), float(b)) for topic, (a, b) in report["written"].items()}
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            raise MasslocError("it is not a stage's report of its progress") from None
        if not math.isfinite(stamp):
            raise MasslocError("its stamp is not finite")
        self._deliveries.note_written(name, written)
        is_idle = not self._deliveries.are_under_way(name, read) and is_idle
        # An idle stage may never reach the stamp that was sent: it has restarted, or needs more
        # sound to fill a window.
        self._stages[name] = _Stage(time.monotonic(), stamp, self._sent if is_idle else stamp)
        if not is_idle:
            self._idle, self._idle_rounds = set(), 0
            return
        self._idle.add(name)
        if self._idle >= self._present().keys():
            self._idle, self._idle_rounds = set(), self._idle_rounds + 1

    def _present(self) -> dict[str, _Stage]:
        lately = time.monotonic() - GIVE_UP_S
        return {name: stage for name, stage in self._stages.items() if stage.heard > lately}

    def note_sent(self, stamp: float) -> None:
        """Take the stamp up to which sound has gone out."""
        self._sent, self._idle, self._idle_rounds = stamp, set(), 0

    def begin_at(self, stamp: float) -> None:
        """Take the stamp of the first sound, before which none waits anywhere."""
        self.note_sent(stamp)
        self._stages = {name: s._replace(cleared=stamp) for name, s in self._stages.items()}

    def knows_stages(self, joins_late: bool) -> bool:
        """Say whether every stage has reported. A late driver gives discovery time to find one.

        Discovery finds one process at a time. A late driver that knew only the locator would play
        to nobody, and then wait for that sound to arrive.
        """
        waited = time.monotonic() - self._created
        if names := publishers_of(self._node, self._topic):
            is_read = not joins_late or bool(names & subscribers_of(self._node, self._baseband))
            return (is_read and names <= self._stages.keys()) or waited > GIVE_UP_S
        return not joins_late or waited > ABSENT_S

    def furthest(self) -> float | None:
        """Return the newest stamp that any stage has reached; None if there are no stages."""
        return max((stage.stamp for stage in self._present().values()), default=None)

    def limit(self) -> float:
        """Return the stamp up to which sound may go out."""
        return min((s.cleared for s in self._present().values()), default=math.inf) + WINDOW_S

    def slowest(self) -> str | None:
        """Return the name of the stage that sets the limit."""
        stages = self._present()
        name = min(stages, key=lambda name: stages[name].cleared, default=None)
        return name and name.rpartition("/")[2]

    def is_through(self) -> bool:
        """Say whether all that was sent has passed the stages.

        A report can cross a message that is under way, so one round of them clears one stage.
        """
        return self._idle_rounds >= STAGES_IN_A_ROW or not self._present()
