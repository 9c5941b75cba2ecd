"""Tags, whistles, claps and hisses as one kind of thing: an envelope on a carrier."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from massloc_ros.core.baseband import Downconverter
from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import unit
from massloc_ros.core.types import Bools, Complexes, Floats, Ints
from massloc_ros.sim.hiss import Noise
from massloc_ros.sim.motion import Motion, Still
from massloc_ros.sim.player import Glitch
from massloc_ros.sim.scenario import Clap, Hiss, Scenario, Whistle
from massloc_ros.sim.speaker import Speaker

AMPLITUDE_AT_1M = 0.02  # of full scale, for a 0 dB tag
STEPS_PER_CHIP = 64  # in an envelope's table, which is fine enough to be read at any delay
CLAP_DECAY_S = 0.008  # in which a clap's amplitude falls to 1/e
MAX_HISS_WIDTH = 2.0  # in chip rates; a wider band would need more steps a chip


@dataclass(eq=False)
class Source:
    """Something that sounds."""

    name: int | str  # a tag's id, or a label
    motion: Motion
    envelope: Complexes | Noise  # one period, or endless; STEPS_PER_CHIP steps a chip; at 1 m
    playing: Sequence[tuple[float, float]]
    start_s: float = 0.0  # when a period began
    offset_hz: float = 0.0  # from the tags' carrier
    clock_error: float = 0.0  # as a ratio
    facing: Floats | Callable[[Floats], Floats] = field(
        default_factory=lambda: np.array([0.0, 0.0, 1.0])
    )
    back_db: float = 0.0
    speaker: Speaker = field(default_factory=Speaker)
    glitches: Sequence[Glitch] = ()
    switches: list[float] = field(default_factory=list)  # times of off, on, off and so on

    @property
    def repeats(self) -> bool:
        """Whether it plays the same in every period."""
        return not isinstance(self.envelope, Noise)

    def read(self, steps: Ints, taps: Iterable[int]) -> list[Complexes]:
        """Return the envelope (...) at each tap's number of steps after `steps` (...)."""
        if isinstance(envelope := self.envelope, Noise):
            return [envelope.at(steps + tap) for tap in taps]
        steps = steps % len(envelope)  # `take` wraps slowly from afar
        return [envelope.take(steps + tap, mode="wrap") for tap in taps]

    def axis(self, times: Floats) -> Floats:
        """Return where it faces (n, 3) in the room at times (n,)."""
        turn = self.motion.rotation(times)
        if callable(self.facing):
            return (turn @ unit(np.asarray(self.facing(times), float))[..., None])[..., 0]
        return turn @ self.facing

    def switch(self, on: bool, time: float) -> None:
        """Silence the source, or let it play, from this time on."""
        earlier = [switched for switched in self.switches if switched < time]
        self.switches = earlier if on == (len(earlier) % 2 == 0) else [*earlier, time]

    def sounds(self, times: Floats) -> Bools:
        """Say at which times the source sounds."""
        planned = np.zeros(np.shape(times), bool)
        for start, stop in self.playing:
            planned |= (start <= times) & (times < stop)
        if not self.switches:
            return planned
        return planned & (np.searchsorted(self.switches, times, "right") % 2 == 0)


def make_sources(scenario: Scenario) -> dict[int | str, Source]:
    """Return all that sounds in a scenario, by name."""
    sources = [_tag(scenario, tag) for tag in scenario.tags]
    sources += [_noise(scenario, f"noise {n}", noise) for n, noise in enumerate(scenario.noises)]
    return {source.name: source for source in sources}


def tag_envelope(scenario: Scenario, tag_id: int, code: int) -> Complexes:
    """Return the envelope that one of the scenario's tags plays when it has a given code."""
    signal, phase = scenario.site.signal, scenario.random("carrier", int(tag_id)).random()
    envelope = signal.envelope(code, _table_size(signal)) * np.exp(2j * np.pi * phase)
    if (speaker := _speaker(scenario, tag_id)).q:
        half, lines = signal.chip_count // 2, np.fft.fft(envelope)
        band = np.arange(-half, half + 1)
        _, clock_error = _clock(scenario, tag_id)
        played_hz = (signal.carrier_hz + band / signal.period_s) * (1 + clock_error)
        lines[band] *= speaker.response(played_hz, signal.carrier_hz)
        envelope = np.fft.ifft(lines)
    return _at_level(envelope, scenario.tags[tag_id].level_db)


def _speaker(scenario: Scenario, tag_id: int) -> Speaker:
    return scenario.tags[tag_id].speaker or scenario.hardware.speaker


def _clock(scenario: Scenario, tag_id: int) -> tuple[float, float]:
    """Return when one of a tag's periods began, and its clock's error as a ratio."""
    tag = scenario.tags[tag_id]
    start, clock = scenario.random("tag", int(tag_id)).uniform(-1, 1, 2)
    ppm = clock * scenario.hardware.tag_clock_ppm if tag.clock_ppm is None else tag.clock_ppm
    return start * scenario.site.signal.period_s, ppm * 1e-6


def _tag(scenario: Scenario, tag_id: int) -> Source:
    tag, (start_s, clock_error) = scenario.tags[tag_id], _clock(scenario, tag_id)
    return Source(
        int(tag_id),
        tag.motion,
        tag_envelope(scenario, tag_id, tag_id),
        tag.playing,
        start_s=start_s,
        clock_error=clock_error,
        facing=tag.facing if callable(tag.facing) else unit(np.array(tag.facing, float)),
        back_db=scenario.hardware.tag_back_db,
        speaker=_speaker(scenario, tag_id),
        glitches=tag.glitches,
    )


def _hiss(scenario: Scenario, name: str, hiss: Hiss) -> Source:
    signal = scenario.site.signal
    # It fills the whole baseband, so that it shows beside the tags' band as well as in it.
    rate = Downconverter(signal, scenario.sample_rate_hz).rate
    width = min(rate / signal.chip_rate_hz, MAX_HISS_WIDTH)
    amplitude = AMPLITUDE_AT_1M * 10 ** (hiss.level_db / 20) * math.sqrt(width)
    noise = Noise(scenario.seed, name, width / STEPS_PER_CHIP, amplitude)
    return Source(name, hiss.motion, noise, [(hiss.start_s, hiss.stop_s)])


def _noise(scenario: Scenario, name: str, noise: Whistle | Clap | Hiss) -> Source:
    if isinstance(noise, Hiss):
        return _hiss(scenario, name, noise)
    signal, place = scenario.site.signal, Still(noise.position)
    size = _table_size(signal)
    if isinstance(noise, Whistle):
        tone, span = _at_level(np.ones(size), noise.level_db), (noise.start_s, noise.stop_s)
        return Source(name, place, tone, [span], offset_hz=noise.offset_hz)
    half = signal.chip_count // 2
    lines = np.zeros(size, complex)
    lines[np.arange(-half, half + 1)] = np.exp(
        2j * np.pi * scenario.random(name).random(signal.chip_count)
    )
    burst = np.fft.ifft(lines) * size / math.sqrt(signal.chip_count)
    burst *= np.exp(-np.arange(size) / size * signal.period_s / CLAP_DECAY_S)
    span = noise.time_s, noise.time_s + min(signal.period_s, 10 * CLAP_DECAY_S)
    return Source(name, place, _at_level(burst, noise.level_db), [span], start_s=noise.time_s)


def _table_size(signal: Signal) -> int:
    return signal.chip_count * STEPS_PER_CHIP


def _at_level(envelope: Complexes, level_db: float) -> Complexes:
    return (envelope * AMPLITUDE_AT_1M * 10 ** (level_db / 20)).astype(np.complex64)
