from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from massloc_ros.core.baseband import Audio
from massloc_ros.core.layout import Layout
from massloc_ros.health.sound import SoundMonitor
from massloc_ros.health.wiring import check_wiring
from massloc_ros.sim import Simulator
from massloc_ros.sim.scenario_file import load_scenario

TWO_GRIDS = str(Path(__file__).parents[1] / "fixtures" / "two_grids.scenario.yaml")


@cache
def recording(name=TWO_GRIDS):
    scenario = load_scenario(name, duration_s=0.6)
    blocks = Simulator(scenario).audio("a", block_s=0.6)
    return scenario.site, next(blocks).samples


def findings(samples, site=None):
    monitor = SoundMonitor(site or recording()[0], "a", 48000)
    for block in np.array_split(samples.astype(np.float32), 50):
        monitor.add(Audio(0, 0, 48000, block))
    return {finding.cause: finding.message for finding in monitor.findings()}


@pytest.fixture
def sound():
    return recording()[1].copy()


def filtered(samples, gain):
    hertz = np.fft.rfftfreq(len(samples), 1 / 48000)
    return np.fft.irfft(np.fft.rfft(samples, axis=0) * gain(hertz)[:, None], axis=0)


@pytest.mark.parametrize(
    "name", [TWO_GRIDS, "demo", "lobby3", "silence"], ids=lambda n: Path(n).stem
)
def test_healthy_sound_gives_no_finding(name):
    site, samples = recording(name)
    assert findings(samples, site) == {}


def test_rumble_an_offset_and_coarse_steps_are_no_fault(sound):
    noise = np.random.default_rng(0).normal(0, 10 * sound.std(), sound.shape)
    rumble = filtered(noise, lambda hertz: 1e2 / (1 + (hertz / 300) ** 2))
    assert findings(sound + rumble + 0.1) == {}
    assert findings(np.rint(sound / sound.std()) / 2**15) == {}


def test_digital_silence(sound):
    assert list(findings(0 * sound + 0.25)) == ["no_audio"]


def test_dead_channels_silent_or_noisy(sound):
    quiet = sound.copy()
    quiet[:, 9], quiet[:, 40] = 0.3, quiet[:, 40] / 100
    assert "channels 9, 40 are silent" in findings(quiet).pop("dead_channels")
    sound[:, 17] = np.random.default_rng(0).normal(0, sound.std(), len(sound))
    (message,) = findings(sound).values()
    assert "channels 17 carry only noise" in message


def test_a_channel_listed_as_dead_is_left_alone_and_the_others_keep_their_numbers(sound):
    site = recording()[0]
    array = replace(site.arrays["a"], layout=site.arrays["a"].layout.without([3]))
    sound[:, [3, 5]] = 0
    found = findings(sound, replace(site, arrays={"a": array}))
    assert "channels 5 are" in found["dead_channels"]


@pytest.mark.parametrize("limit", [1.0, 0.1])
def test_clipping_also_below_full_scale(sound, limit):
    sound *= 0.1 * limit / sound.std()
    sound[:, 6] = np.clip(5 * sound[:, 6], -limit, limit)
    assert "channels 6 are clipped" in findings(sound)["clipping"]


def test_swapped_inverted_and_scrambled_channels(sound):
    order = np.arange(64)
    order[[10, 29]] = 29, 10
    assert "channels 10, 29 are swapped" in findings(sound[:, order])["swapped_channels"]
    inverted = sound * np.where(np.arange(64) == 20, -1, 1)
    assert "channels 20 are swapped or inverted" in findings(inverted)["swapped_channels"]
    snake = np.arange(64).reshape(8, 8)
    snake[1::2] = snake[1::2, ::-1]
    assert "does not fit the grid" in findings(sound[:, snake.ravel()])["swapped_channels"]


def test_still_tags_steady_echoes_are_not_taken_for_wrong_wiring():
    simulator = Simulator(load_scenario("lobby3", seed=3, duration_s=5))
    layout = simulator.scenario.site.arrays["a"].layout
    sound = next(simulator.baseband("a", block_s=5)).samples
    for count in (30, 50):
        snapshots = np.concatenate([sound[203 * n :][:12] for n in range(count)])
        assert check_wiring("a", layout, snapshots, np.ones(64, bool)) == []


def test_stereo_spread_over_all_channels(sound):
    assert "channels 2, 3, 4" in findings(np.tile(sound[:, :2], 32))["copied_channels"]


@pytest.mark.parametrize("edge_khz", [8, 16])
def test_a_band_emptied_by_resampling_or_a_codec(sound, edge_khz):
    cut = filtered(sound * (0.01 / sound.std()), lambda hertz: hertz < 1e3 * edge_khz)
    assert f"ends near {edge_khz} kHz" in findings(np.rint(cut * 2**15) / 2**15)["empty_band"]


def test_a_sparse_array_is_judged_by_its_own_channels(sound):
    site = recording()[0]
    array = replace(site.arrays["a"], layout=Layout.from_geometry("nested"))
    sound[:, 4] = 0
    assert findings(sound, replace(site, arrays={"a": array})) == {}


@pytest.mark.parametrize(
    ("ratio", "heard"), [(44100 / 48000, "16.5 kHz"), (48000 / 44100, "19.6 kHz")]
)
def test_a_player_at_the_wrong_rate_is_not_blamed_on_the_wiring(ratio, heard):
    scenario = load_scenario(TWO_GRIDS, duration_s=0.6)
    signal = scenario.site.signal
    played = replace(
        signal, carrier_hz=ratio * 18000, bandwidth_hz=ratio * 1500, period_s=0.5 / ratio
    )
    simulator = Simulator(replace(scenario, site=replace(scenario.site, signal=played), snr_db=20))
    found = findings(next(simulator.audio("a", block_s=0.6)).samples, scenario.site)
    assert list(found) == ["wrong_rate"] and heard in found["wrong_rate"]


def test_a_low_carrier_is_not_taken_for_a_wrong_rate():
    scenario = load_scenario(TWO_GRIDS, duration_s=0.6)
    site = replace(scenario.site, signal=replace(scenario.site.signal, carrier_hz=3700))
    simulator = Simulator(replace(scenario, site=site, snr_db=20))
    assert "wrong_rate" not in findings(next(simulator.audio("a", block_s=0.6)).samples, site)
