"""The node that takes one array's sound and publishes the tags' band."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from std_msgs.msg import Float32

from massloc_ros import msg
from massloc_ros.core.baseband import Audio, Baseband, Downconverter
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.factory import open_source
from massloc_ros.devices.sources.audio_file import AudioFile
from massloc_ros.devices.sources.replay import Replay
from massloc_ros.devices.sources.source import BLOCK_S, AudioSource, SourceState
from massloc_ros.health.finding import Finding
from massloc_ros.health.sound import SoundMonitor
from massloc_ros.health.stream import StreamMonitor
from massloc_ros.health.timing import check_replay
from massloc_ros.nodes.support.frames.tf import array_frame
from massloc_ros.nodes.support.messages.conversions import to_audio, to_baseband
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.node.diagnostics import Diagnostics
from massloc_ros.nodes.support.qos import LATCHED, STREAM
from massloc_ros.nodes.support.replay.common_start import CommonStart
from massloc_ros.nodes.support.replay.deliveries import Outbox
from massloc_ros.nodes.support.replay.pacing import Pacer
from massloc_ros.view.levels import LevelMeter

AUDIO_DEPTH = 25  # blocks: half a second, as raw audio is large
CHECK_EVERY_BLOCKS = 10  # the sound's health needs only a sample of them
IDLE_S = 0.05  # the longest that a replay waits before it looks at the clock again
LINGER_S = 0.3  # for the last blocks to be delivered
JOINS_LATE_S = 1.0  # into a replay; a driver that comes sooner plays it from its beginning


class ArrayDriver(SiteNode):
    """Reads a device, or replays a file or a scenario as fast as it was heard, and then ends.

    A replay waits for stages that are slower than that.
    """

    def __init__(self) -> None:
        super().__init__("array_driver")
        self._array = self.array_parameter()
        name = self._array.name
        path = self.parameter("audio", "", "A recording to replay instead of the array's source.")
        scenario = self.parameter("scenario", "", "A scenario to simulate instead.")
        seed = self.parameter(
            "seed", -1, "The scenario's seed; -1 keeps its own.", within=(-1, 2**32 - 1)
        )
        duration_s = self.parameter(
            "duration_s", 0.0, "The scenario's duration; 0 keeps its own.", within=(0.0, 1e6)
        )
        self._start = CommonStart(self)
        self._frame = array_frame(name)
        self._blocks, self._outbox = 0, Outbox()
        self._source: AudioSource | None = None
        self._replay: Replay[Audio] | Replay[Baseband] | None = None
        self._begun_from: float | None = None  # the common start, as it then was
        self._late_s = 0.0
        self._held_by: str | None = None  # the stage that last held a replay, since the last report
        if path and scenario:
            raise MasslocError("give the parameter audio or scenario, not both")
        if scenario:
            self._simulate(scenario, None if seed < 0 else seed, duration_s or None)
        else:
            self._open(path)
        if self._replay is None:
            self._start.stop_asking()

        self._baseband = self.create_publisher(msg.Baseband, f"{name}/baseband", STREAM)
        self._audio = self.create_publisher(msg.Audio, f"{name}/audio", AUDIO_DEPTH)
        self._level = self.create_publisher(Float32, f"{name}/level", 10)
        self._meter = LevelMeter()
        self._state = self._source.state if self._source else SourceState()
        self._stream = StreamMonitor(name, self._state)
        self._diagnostics = Diagnostics(
            self, self._findings, lambda: {"blocks": self._blocks, **self._state.counts()}
        )

    def _open(self, path: str) -> None:
        name = self._array.name
        self._source = open_source(self._array, path, self.now)
        if isinstance(self._source, AudioFile):
            file = self._source

            def blocks_from(start_s: float) -> Iterator[Audio]:
                file.seek(start_s)
                return file.blocks(round(BLOCK_S * file.rate))

            self._replay, self._pacer = Replay(blocks_from), Pacer(self, name, self._outbox)
        try:
            self._channels = self._array.layout.channels_in(self._source.channels)
            self._mixer = Downconverter(self.site.signal, self._source.rate)
        except MasslocError as error:
            raise MasslocError(f"array {name}: {error}") from None
        self._sound = SoundMonitor(self.site, name, self._source.rate, snippets=25)

    def _simulate(self, scenario: str, seed: int | None, duration_s: float | None) -> None:
        from massloc_ros.devices.sources.simulated_array import SimulatedArray

        # First, so that the stages know that sound will come.
        self._pacer = Pacer(self, self._array.name, self._outbox)
        self._simulated = SimulatedArray(scenario, self.site, self._array.name, seed, duration_s)
        self._replay = Replay(self._simulated.baseband)
        self.subscribe(msg.TagStateArray, "tag_states", self._follow_tags, LATCHED)

    def _follow_tags(self, message: msg.TagStateArray) -> None:
        position = 0.0 if self._start.time is None else self.now() - self._start.time
        for state in message.tags:
            if state.state != msg.TagState.UNKNOWN:
                playing = state.state == msg.TagState.ON
                self._simulated.set_unit(state.device, state.tag, playing, position)

    def step(self, executor: Any) -> None:
        """Publish at most one block, and attend to ROS while the next is not due."""
        if self._replay is None:
            assert self._source is not None
            if audio := self._source.read(round(BLOCK_S * self._source.rate)):
                self._publish(audio)
        elif self._replay.next_due is None and self._pacer.is_through():
            self._finish(executor)
        elif (wait_s := self._play(self._replay)) > 0:
            executor.spin_once(timeout_sec=min(wait_s, IDLE_S))
        self.drain(executor)

    def _play(self, replay: Replay[Any]) -> float:
        """Publish the next block if the clock and the stages allow; return how long to wait."""
        position, start = self._start.position(), self._start.time
        if position is None or start is None or not self._begin(replay, start, position):
            return IDLE_S
        was_sent = replay.play(position, self._publish_replayed, self._pacer.limit() - start)
        if (due := replay.next_due) is None:
            return IDLE_S
        self._late_s = position - due
        if due <= position and not was_sent:
            self._held_by = self._pacer.slowest()
        # If a block is due and was not sent, a stage's next report ends the wait.
        return start + due - self.now() if was_sent or due > position else IDLE_S

    def _begin(self, replay: Replay[Any], start: float, position: float) -> bool:
        """Say whether the replay has begun. A restarted driver goes on where the stages are.

        Discovery may bring the others' start only after this driver has announced its own. It then
        begins again, or all would wait while it played the whole recording up to here.
        """
        joins_late = position > JOINS_LATE_S
        if self._begun_from != start and self._pacer.knows_stages(joins_late):
            self._begun_from, first = start, 0.0
            if joins_late:
                furthest = self._pacer.furthest()
                first = position if furthest is None else min(max(furthest - start, 0), position)
                replay.go_to(first)
            self._pacer.begin_at(start + first)
        return self._begun_from == start

    def _publish_replayed(self, block: Audio | Baseband) -> None:
        start = self._start.time
        assert start is not None
        self._pacer.note_sent(start + block.time)
        if isinstance(block, Audio):
            self._publish(replace(block, time=start + block.time))
            return
        self._publish_baseband(replace(block, time=start + block.time))
        self._publish_level(block)
        if self._audio.get_subscription_count() and (audio := self._simulated.audio_of(block)):
            self._audio.publish(to_audio(replace(audio, time=start + audio.time), self._frame))

    def _publish(self, audio: Audio) -> None:
        every = len(self._channels) == audio.samples.shape[1]
        used = audio if every else replace(audio, samples=audio.samples.take(self._channels, 1))
        if block := self._mixer.process(used):
            self._publish_baseband(block)
        self._publish_level(used)
        if self._audio.get_subscription_count():
            self._audio.publish(to_audio(audio, self._frame))
        if self._blocks % CHECK_EVERY_BLOCKS == 0:
            self._sound.add(audio)

    def _publish_baseband(self, block: Baseband) -> None:
        message = to_baseband(block, self._frame, self.site.signal.carrier_hz)
        self._outbox.publish(self._baseband, message)
        self._blocks += 1
        self._stream.heard()

    def _publish_level(self, block: Audio | Baseband) -> None:
        if self._level.get_subscription_count() and (level := self._meter.add(block)) is not None:
            self._level.publish(Float32(data=level))

    def _findings(self) -> list[Finding]:
        if self._replay:
            self._stream.heard()  # its sound is never missing, only late
        sound = self._sound.findings() if self._source else []
        late = check_replay(self._array.name, self._late_s, self._held_by or self.get_name())
        self._held_by = None
        return [*self._stream.findings(), *sound, *late]

    def _finish(self, executor: Any) -> None:
        self._diagnostics.publish()
        deadline = time.monotonic() + LINGER_S
        while (left := deadline - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)
        self.finished = True

    def close(self) -> None:
        """Release the source."""
        if self._source is not None:
            self._source.close()


def main() -> int:
    """Run the node."""
    return run_node(ArrayDriver)
