"""What the nodes that wrap a processing stage share."""

import math
import signal
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Temperature

from massloc_ros import msg
from massloc_ros.core.acoustics import speed_of_sound
from massloc_ros.core.baseband import Baseband
from massloc_ros.core.errors import MasslocError
from massloc_ros.health.finding import Finding, error, warning
from massloc_ros.health.timing import LagMonitor
from massloc_ros.methods import METHODS, Options
from massloc_ros.nodes import END_OF_SOUND, STAGES_IN_A_ROW
from massloc_ros.nodes.support.messages.conversions import from_baseband, from_stamp
from massloc_ros.nodes.support.node.base import SILENCE_S, STARTUP_S, SiteNode
from massloc_ros.nodes.support.node.diagnostics import Diagnostics
from massloc_ros.nodes.support.qos import STREAM
from massloc_ros.nodes.support.replay.pacing import Progress, ProgressReporter
from massloc_ros.site.reader import TEMPERATURE_RANGE_C

MOST_OVERSAMPLING = 1000  # samples a chip; a message with more is refused, as windows grow with it
DRAINED_S = 1.0  # without work after the sound has ended, so the stages before are through
KEPT_SHARE = 0.2  # of the allowed delay, after a drop: few long gaps harm less than many short


class _Work(NamedTuple):
    arrived: float
    is_live: bool  # a replay waits for the stage, so its input is never too old
    do: Callable[[], None]


def no_bearings(array: str) -> Finding:
    """Return the finding for an array whose identifier sends nothing."""
    advice = "see that its nodes run and that this host reaches theirs"
    return error("no_bearings", f"nothing comes from array {array}; {advice}")


class StageNode(SiteNode):
    """Works through its input in order, and drops live input that has waited too long.

    Messages are taken from DDS at once and wait here, where their delay can be seen without
    trusting any stamp or another host's clock.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.max_delay_s = self.parameter(
            "max_delay_s",
            0.5,
            "How long live input may wait before it is dropped.",
            within=(0.02, 60.0),
        )
        self.speed_of_sound = self.site.speed_of_sound
        self._waiting: deque[_Work] = deque()
        self.stamp = 0.0  # of the newest sound that has been worked through
        self.arrived = 0.0  # when the message that is being worked on came
        self.lag = LagMonitor(self.get_name())
        self.progress = ProgressReporter(self, self.progress_of)
        self._refusals_reported = 0
        self._worked, self._sound_ended = -math.inf, math.inf
        signal.signal(END_OF_SOUND, self._note_end_of_sound)
        self.subscribe(Temperature, "temperature", self._set_temperature, qos_profile_sensor_data)
        Diagnostics(self, self.findings, self.figures)

    def method_parameter(self) -> str:
        """Declare `method`, and return it."""
        return self.parameter(
            "method", Options.method, "How tags are found and named.", choices=METHODS
        )

    def rate_parameter(
        self,
        on_change: Callable[[float], object] | None = None,
        default: float = Options.rate_hz,
        description: str = "Poses a second a tag.",
    ) -> float:
        """Declare `rate_hz`, and return it."""
        return self.parameter(
            "rate_hz", default, description, within=(1.0, 200.0), on_change=on_change
        )

    def subscribe_to_work(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any = STREAM
    ) -> None:
        """Subscribe to `ARRAY/NAME`, whose stamped messages may be dropped under overload."""
        array, full_name = topic.partition("/")[0], self.resolve_topic_name(topic)

        def queue(message: Any) -> None:
            self.progress.read[array][full_name] = from_stamp(message.header.stamp)
            work = partial(self.handle_message, topic, callback, message)
            self._waiting.append(_Work(time.monotonic(), array not in self.progress.replayed, work))

        self.subscribe(kind, topic, queue, qos)

    def progress_of(self, array: str) -> Progress:
        """Return how far this stage has got with an array's sound."""
        return Progress(self.stamp, not self._waiting)

    def step(self, executor: Any) -> None:
        """Take in all that has arrived, then do one piece of work."""
        if not self._waiting:
            super().step(executor)
        if self._waiting:
            self.drain(executor)
        now = time.monotonic()
        self._drop_old_work(now)
        if self._waiting:
            self.arrived, is_live, work = self._waiting.popleft()
            if is_live:
                self.lag.waited(now - self.arrived)
            work()
            # Arrays on other hosts may go on, and their input must not keep the node from ending.
            if self.arrived < self._sound_ended + STAGES_IN_A_ROW * self.max_delay_s:
                self._worked = time.monotonic()
        self.finished |= now > max(self._worked, self._sound_ended) + DRAINED_S

    def _drop_old_work(self, now: float) -> None:
        oldest = next((work.arrived for work in self._waiting if work.is_live), now)
        if now - oldest > self.max_delay_s:
            since = now - KEPT_SHARE * self.max_delay_s
            kept = deque(w for w in self._waiting if w.arrived >= since or not w.is_live)
            self.lag.drop(len(self._waiting) - len(kept))
            self._waiting = kept

    def is_silent(self, array: str, heard: float) -> bool:
        """Say whether a live array, last heard then, has sent nothing for too long."""
        since = max(heard, self.progress.last_replayed[array])
        is_excused = self._sound_ended < math.inf or self.lag.findings()  # it may drop all it gets
        return time.monotonic() - since > SILENCE_S and not is_excused

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        found = self.lag.findings()
        if self.refused > self._refusals_reported:
            seen = f"{self.get_name()} {self.last_refusal}"
            found.append(warning("bad_message", f"{seen}; give every node the same site file"))
        self._refusals_reported = self.refused
        return found

    def figures(self) -> dict[str, object]:
        """Return the counts and values shown in /diagnostics."""
        return {
            "dropped": self.lag.dropped,
            "refused": self.refused,
            "speed_of_sound": f"{self.speed_of_sound:.2f}",
        }

    def _note_end_of_sound(self, *_: object) -> None:
        self._sound_ended = time.monotonic()

    def _set_temperature(self, message: Temperature) -> None:
        if not TEMPERATURE_RANGE_C[0] <= message.temperature <= TEMPERATURE_RANGE_C[1]:
            raise MasslocError(f"{message.temperature:g} is no room's temperature in Celsius")
        self.speed_of_sound = speed_of_sound(message.temperature)


class ArrayStageNode(StageNode):
    """A stage that runs once an array, on its baseband."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.array, self.method = self.array_parameter(), self.method_parameter()
        self.progress.offer(self.array.name)
        self._previous: Baseband | None = None
        self._heard = time.monotonic() + STARTUP_S
        self._blocks = self._gaps = 0

    def listen(self, process: Callable[[Baseband], None]) -> None:
        """Start taking sound. Call it last: a driver starts a file once it is subscribed to."""
        self.subscribe_to_work(
            msg.Baseband, f"{self.array.name}/baseband", lambda item: process(self._read(item))
        )

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        found = super().findings()
        if self.is_silent(self.array.name, self._heard):
            seen = f"no usable sound from array {self.array.name}"
            found.append(error("no_baseband", f"{seen}; see its array_driver's diagnostics"))
        return found

    def figures(self) -> dict[str, object]:
        """Return the counts and values shown in /diagnostics."""
        return {**super().figures(), "blocks": self._blocks, "gaps": self._gaps}

    def _read(self, message: msg.Baseband) -> Baseband:
        carrier_hz, microphones = self.site.signal.carrier_hz, len(self.array.layout.mics)
        if (message.microphone_count, message.carrier_hz) != (microphones, carrier_hz):
            raise MasslocError(
                f"it has {message.microphone_count} microphones at {message.carrier_hz:g} Hz, and "
                f"the site file {microphones} at {carrier_hz:g} Hz"
            )
        if not 1 <= message.rate / self.site.signal.chip_rate_hz <= MOST_OVERSAMPLING:
            raise MasslocError(f"its rate of {message.rate:g} Hz does not suit the site's signal")
        block = from_baseband(message)
        self._blocks += 1
        self._gaps += self._previous is not None and not block.follows(self._previous)
        self._previous, self._heard, self.stamp = block, time.monotonic(), block.end_time
        return block
