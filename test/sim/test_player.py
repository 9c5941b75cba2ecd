from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from massloc_ros.core.baseband import Downconverter
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.layout import Layout
from massloc_ros.sim import (
    Circle,
    RateStep,
    Repeat,
    Room,
    Simulator,
    Skip,
    Stall,
    Still,
    Tag,
    VolumeStep,
)
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.sim.sources import make_sources

RATE = 48000
PLACE = Still((5, 2.4, 1.1))
ROOM = Room((7, 5, 3), t60_s=0.6, early_order=1, late_echoes=0)
BUFFER = 1021  # samples; they hold 382.875 turns of the carrier, so its phase must jump
BUFFER_S = BUFFER / RATE


@pytest.fixture
def simulator(scene):
    def make(*glitches, motion=PLACE, clock_ppm=0.0, room=ROOM):
        tags = {86: Tag(motion, clock_ppm=clock_ppm, glitches=glitches)}
        return Simulator(scene(tags, Layout.from_geometry("open_box"), room=room))

    return make


def baseband(simulator, start_s=0.0, stop_s=0.5):
    return next(simulator.baseband("a", start_s, stop_s, block_s=9)).samples


def audio(simulator, start_s, stop_s):
    return next(simulator.audio("a", start_s, stop_s, block_s=9)).samples


def misfit(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(("kind", "sign"), [(Stall, -1), (Repeat, -1), (Skip, 1)])
def test_after_jumps_all_paths_play_the_recording_from_another_sample(simulator, kind, sign):
    glitching = simulator(kind(0.1, BUFFER_S, every_s=0.2))
    for start_s, jumps in ((0.0, 0), (0.19, 1), (0.39, 2)):
        shifted_s = start_s + sign * jumps * BUFFER_S
        expected = audio(simulator(), shifted_s, shifted_s + 0.1)
        assert misfit(audio(glitching, start_s, start_s + 0.1), expected) < 0.03


def test_a_stall_reaches_each_path_after_its_own_flight(simulator, scene):
    def by_path(*glitches):
        direct = baseband(simulator(*glitches, room=Room()))
        return direct, baseband(simulator(*glitches)) - direct

    rate = Downconverter(scene({}).site.signal, RATE).rate
    direct, echoes = (np.abs(part).max(1) > 1e-7 for part in by_path(Stall(0.1, 0.1)))
    metres = [
        (np.flatnonzero(~heard)[[0, -1]] / rate - (0.1, 0.2)) * 343.2 for heard in (direct, echoes)
    ]
    # The east wall's echo is the last to fall silent, and the floor's the first to return.
    np.testing.assert_allclose(metres, [[4.04, 4.04], [8.02, 4.79]], atol=0.25)


def test_a_rate_step_is_another_clock_from_then_on(simulator):
    fast = simulator(clock_ppm=3000)
    start_s = make_sources(fast.scenario)[86].start_s  # a clock's error counts from here
    turn = np.exp(-2j * np.pi * 18000 * start_s * 3000e-6)
    stepped = simulator(RateStep(start_s, ppm=3000))
    assert misfit(baseband(stepped, 0.6, 1), turn * baseband(fast, 0.6, 1)) < 0.01


def test_a_player_keeps_the_lead_that_its_rate_steps_gained(simulator):
    stepped = simulator(RateStep(0.05, 0.1, ppm=2000, every_s=0.2))
    skipped = simulator(Skip(0.0, 2 * 0.1 * 2000e-6))
    assert misfit(baseband(stepped, 0.39, 0.45), baseband(skipped, 0.39, 0.45)) < 0.01
    assert misfit(baseband(stepped, 0, 0.05), baseband(simulator(), 0, 0.05)) < 1e-6


def test_the_volume_ducks_and_returns(simulator):
    ducking = simulator(VolumeStep(0.1, 0.15, level_db=-14, every_s=0.4))
    for start_s, level_db in ((0.0, 0), (0.15, -14), (0.3, 0), (0.55, -14)):
        expected = baseband(simulator(), start_s, start_s + 0.09) * 10 ** (level_db / 20)
        assert misfit(baseband(ducking, start_s, start_s + 0.09), expected) < 1e-5


@settings(max_examples=8)
@given(st.floats(0, 0.4), st.floats(0.001, 0.3))
def test_glitches_do_not_depend_on_start_or_block_size(start_s, block_s):
    glitches = (
        Stall(0.03, 0.011, every_s=0.17),
        Skip(0.2, 0.0031),
        Repeat(0.1, BUFFER_S, every_s=0.13),
        RateStep(0.15, ppm=-400),
        VolumeStep(0.25, level_db=6),
    )
    tags = {10: Tag(Circle((4, 3, 1), 1.0), glitches=glitches)}
    scenario = replace(load_scenario("lab", duration_s=0.5), tags=tags)
    blocks = list(Simulator(scenario).baseband("a", start_s, block_s=block_s))
    joined = np.concatenate([block.samples for block in blocks])
    np.testing.assert_array_equal(joined, baseband(Simulator(scenario))[blocks[0].index :])


def test_a_glitch_must_end_before_it_comes_again():
    with pytest.raises(MasslocError, match="must end before"):
        Stall(1, 0.5, every_s=0.4)
