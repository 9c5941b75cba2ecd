"""Tags, whistles and claps as one kind of thing: a repeating envelope on a carrier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import unit
from massloc_ros.core.types import Bools, Complexes, Floats
from massloc_ros.sim.motion import Motion, Still
from massloc_ros.sim.scenario import Clap, Scenario, Whistle

AMPLITUDE_AT_1M = 0.02  # of full scale, for a 0 dB tag
STEPS_PER_CHIP = 64
CLAP_DECAY_S = 0.008


@dataclass(eq=False)
class Source:
    """Something that sounds."""

    name: int | str  # a tag's id, or a label
    motion: Motion
    envelope: Complexes  # one period, STEPS_PER_CHIP steps a chip, at its level 1 m away
    playing: Sequence[tuple[float, float]]
    start_s: float = 0.0  # when a period began
    offset_hz: float = 0.0  # from the tags' carrier
    clock_error: float = 0.0  # as a ratio
    facing: Floats = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    back_db: float = 0.0
    switches: list[float] = field(default_factory=list)  # times of off, on, off and so on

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
    return _at_level(envelope, scenario.tags[tag_id].level_db)


def _tag(scenario: Scenario, tag_id: int) -> Source:
    signal, tag = scenario.site.signal, scenario.tags[tag_id]
    start, clock = scenario.random("tag", int(tag_id)).uniform(-1, 1, 2)
    ppm = clock * scenario.hardware.tag_clock_ppm if tag.clock_ppm is None else tag.clock_ppm
    return Source(
        int(tag_id),
        tag.motion,
        tag_envelope(scenario, tag_id, tag_id),
        tag.playing,
        start_s=start * signal.period_s,
        clock_error=ppm * 1e-6,
        facing=unit(np.array(tag.facing, float)),
        back_db=scenario.hardware.tag_back_db,
    )


def _noise(scenario: Scenario, name: str, noise: Whistle | Clap) -> Source:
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
