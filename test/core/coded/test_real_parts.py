"""Players and boards as they are: glitches, near tags, skewed channels and grazing angles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from workplaces import Outcome, basebands

from benchmark.random_site import random_site
from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import Pose, angle_between, looking_at, unit
from massloc_ros.core.layout import Layout
from massloc_ros.health.site import check_layout
from massloc_ros.sim import (
    Circle,
    Repeat,
    Room,
    Scenario,
    Simulator,
    Skip,
    Stall,
    Still,
    Tag,
    VolumeStep,
)
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site.boards import BOARDS
from massloc_ros.site.model import ArraySpec, Site

MIDDLE = (4, 3.8, 1.2)
POSES = {"a": looking_at((0.6, 0.5, 2.4), MIDDLE), "b": looking_at((7.4, 0.5, 2.4), MIDDLE)}
BOARD = Layout.from_mask(np.ones((4, 4)), 0.042)
CIRCLE, SHELF = Circle(MIDDLE, 1.2, 0.8), Still((5.2, 4.6, 1.4))


def ring(count, radius, centre=False):
    turns = 2 * np.pi * np.arange(count) / count
    mics = radius * np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    return Layout.from_mics(np.vstack([np.zeros((int(centre), 3)), mics]))


def scene(tags, seconds, layout=BOARD, poses=POSES, signal=None):
    arrays = {name: ArraySpec(name, layout, pose, sigma_deg=0.3) for name, pose in poses.items()}
    site = Site(tuple(tags), arrays, signal or Signal())
    return Scenario(site, tags, Room((8, 7, 3.2), t60_s=0.6), seconds, seed=1)


def test_the_demo_places_every_tag_and_warns_of_nothing():
    scenario = load_scenario("demo", duration_s=4)
    run = Outcome(scenario)
    assert min(run.coverage(tag, since=1.5) for tag in scenario.tags) > 0.95
    assert run.misleading == 0 and run.inside95 >= 0.85 and not run.findings


@pytest.mark.parametrize(
    "glitch",
    [
        Stall(1.3, 0.0213),
        Skip(1.3, 0.0107),
        Repeat(1.3, 0.0853),
        VolumeStep(1.3, 0.7, level_db=-14),
    ],
    ids=lambda glitch: type(glitch).__name__,
)
def test_the_locks_follow_a_player_that_glitches_once(glitch):
    run = Outcome(scene({86: Tag(CIRCLE, glitches=[glitch])}, 2.8))
    assert run.coverage(86) >= 0.9 and run.misleading == 0 and not run.findings
    heard = [step.frame.arrivals for step in run.steps if step.array == "a"]
    assert len({path for some in heard for path in some.path[some.role == 1].tolist()}) == 1


def test_a_tag_returns_after_a_stall_longer_than_its_locks_last():
    run = Outcome(scene({86: Tag(SHELF, glitches=[Stall(1.2, 0.33)])}, 3.5))
    assert run.coverage(86, since=2.5) == 1 and run.misleading == 0 and not run.findings


@pytest.mark.parametrize(
    "glitch",
    [Stall(1, 0.0213, every_s=1), VolumeStep(0.8, 0.5, level_db=-12, every_s=1.1)],
    ids=["stalls", "volume"],
)
def test_a_player_that_keeps_glitching_is_named_and_its_neighbour_is_not(glitch):
    tags = {86: Tag(CIRCLE, glitches=[glitch]), 109: Tag(SHELF, level_db=-6)}
    run = Outcome(scene(tags, 4.3, poses={"a": POSES["a"]}))
    assert [(f.cause, f.subject) for f in run.findings] == [("unsteady_player", "tag 86")]


def test_a_tag_that_a_louder_one_drowns_is_placed_or_the_levels_are_named():
    run = Outcome(scene({86: Tag(CIRCLE, level_db=14), 109: Tag(SHELF, level_db=-6)}, 3.6))
    assert run.misleading == 0 and run.coverage(86) == 1
    assert run.coverage(109, since=2) > 0.9 or "tag 86 is 2" in run.said("faint_tag")


def test_a_phone_close_to_a_board_is_heard_and_blinds_it_to_no_other_tag():
    place = POSES["a"].position + POSES["a"].matrix @ (0.05, -0.06, 0.3)
    scenario = scene({86: Tag(Still(place), level_db=-10), 109: Tag(CIRCLE)}, 2.2)
    run = Outcome(scenario)
    assert run.coverage(109) == 1 and run.misleading == 0 and not run.findings
    near = [b for s in run.steps if s.array == "a" for b in s.frame.bearings if b.tag == 86]
    assert angle_between(near[-1].direction, unit(np.array([0.05, -0.06, 0.3]))) < np.radians(1)


@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.parametrize(
    ("layout", "carrier_hz", "rate_hz"),
    [
        pytest.param(ring(6, 0.043, centre=True), 18000, 48000, id="seven"),
        pytest.param(ring(6, 0.0463), 18000, 48000, id="six"),
        pytest.param(ring(4, 0.0405), 18000, 48000, id="four"),
        pytest.param(ring(4, 0.0405), 2900, 16000, id="four at 16 kHz"),
    ],
)
def test_a_skew_is_found_on_a_small_board(layout, carrier_hz, rate_hz, skewed):
    signal = Signal(carrier_hz=carrier_hz)
    scenario = scene({86: Tag(SHELF)}, 1.2, layout, {"a": POSES["a"]}, signal)
    odd = np.arange(len(layout.mics)) % 2 * skewed
    turns = np.exp(2j * np.pi * carrier_hz / rate_hz * odd).astype(np.complex64)
    sound = [replace(block, samples=block.samples * turns) for block in basebands(scenario)["a"]]
    run = Outcome(scenario, sounds={"a": sound})
    assert ("odd and even" in run.said("skewed_channels")) == skewed
    assert any(step.frame.bearings for step in run.steps) != skewed


@pytest.mark.parametrize(("board", "seed"), [("uma8", 6), ("respeaker6", 9), ("respeaker6", 12)])
def test_unequal_microphones_are_not_taken_for_a_skew(board, seed):
    scenario = random_site(seed, duration_s=2)
    array = replace(scenario.site.arrays["a"], layout=BOARDS[board].layout, board=board)
    run = Outcome(replace(scenario, site=replace(scenario.site, arrays={"a": array})))
    assert not any(step.frame.misfit for step in run.steps)
    assert any(step.frame.bearings for step in run.steps)


def test_a_bearing_near_a_rings_plane_allows_for_a_wave_that_seems_too_fast():
    level = {"a": Pose(np.array([4, 3.5, 1.2]), Rotation.identity())}
    tags = {86: Tag(Still((6.3, 4.4, 1.25))), 109: Tag(Still((3.3, 3, 2.5)))}
    scenario = scene(tags, 1.5, ring(8, 0.1), level)
    wider = scene(tags, 1.5, ring(8, 0.1025), level).site
    simulator, frame = Simulator(scenario), Outcome(scenario, wider).steps[-1].frame
    grazing, high = sorted(frame.bearings, key=lambda bearing: bearing.tag)
    miss = grazing.direction - simulator.direction("a", 86, grazing.time)
    assert miss[2] > np.radians(8)
    assert miss[2] < 3 * np.sqrt(grazing.covariance[2, 2])
    assert np.sqrt(high.covariance.trace()) < np.radians(1)


def test_an_array_wider_than_a_chip_is_named_with_a_band_that_suits_it():
    site = scene({86: Tag(SHELF)}, 1, ring(16, 0.25)).site
    (finding,) = check_layout(site, "a", "coded")
    assert finding.cause == "too_wide" and "bandwidth_hz to 650 " in finding.message
    assert not check_layout(replace(site, signal=Signal(bandwidth_hz=650)), "a", "coded")


def test_an_array_a_third_of_a_metre_across_focuses_on_a_tag():
    tag = Tag(Still(POSES["a"].position + POSES["a"].matrix @ (0.3, 0.2, 1.2)))
    spiral = np.sqrt(np.arange(1, 17) / 16) * np.exp(2.4j * np.arange(16))
    mics = 0.17 * np.c_[spiral.real, spiral.imag, np.zeros(16)]
    run = Outcome(scene({86: tag}, 1.2, Layout.from_mics(mics - mics.mean(0)), {"a": POSES["a"]}))
    (bearing,) = run.steps[-1].frame.bearings
    assert angle_between(bearing.direction, unit(np.array([0.3, 0.2, 1.2]))) < np.radians(0.3)
