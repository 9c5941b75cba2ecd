"""The receiver and the tracker together, on simulated rooms with echoes."""

from dataclasses import replace

import numpy as np
import pytest

from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import looking_at
from massloc_ros.core.layout import GEOMETRIES, Layout
from massloc_ros.files.tables import Bearings, Positions
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.report.scores import score_bearings, score_poses
from massloc_ros.sim import (
    Blockage,
    Circle,
    Clap,
    Room,
    Scenario,
    Simulator,
    Still,
    Tag,
    Walk,
    Waypoints,
    Whistle,
)
from massloc_ros.sim.recording import true_positions
from massloc_ros.site.model import ArraySpec, Site

HALL = Room((10, 8, 3.6), t60_s=1.0)
MIDDLE = (5, 4.4, 1.2)
CORNERS = {"a": (2, 1, 2.5), "b": (8, 1, 2.4), "c": (8.5, 7.2, 2.6), "d": (1.5, 7, 2.3)}
SEED = 1


def hall(tags, seconds=2.5, arrays="ab", layout=None, signal=None, **more):
    specs = {
        name: ArraySpec(
            name, layout or Layout.from_geometry("ura"), looking_at(CORNERS[name], MIDDLE)
        )
        for name in arrays
    }
    site = Site(tuple(sorted({*tags, 7, 8})), specs, signal or Signal())
    return Scenario(site, tags, HALL, seconds, SEED, **more)


def walker(salt=0, **more):
    return Tag(Walk(MIDDLE, (3.5, 3.5, 0.5), seed=SEED + 100 * salt), **more)


def resting(salt=0, **more):
    offset = np.random.default_rng([SEED, salt]).uniform(-1, 1, 3) * (1.8, 1.8, 0.5)
    return Tag(Still(MIDDLE + offset), **more)


class Run:
    def __init__(self, scenario, options=None):
        simulator, site = Simulator(scenario), scenario.site
        steps = list(
            locate(site, {name: simulator.baseband(name) for name in site.arrays}, options)
        )
        self.fixes = [fix for step in steps for fix in step.fixes]
        self.bearings = [(step.array, b) for step in steps for b in step.frame.bearings]
        truth = true_positions(simulator)
        self.poses = score_poses(Positions.from_fixes(self.fixes), truth)
        self.directions = score_bearings(Bearings.from_bearings(self.bearings), truth, site)

    def times(self, tag):
        return np.array([fix.time for fix in self.fixes if fix.tag == tag])

    def check(self, median=0.035, worst=0.2, coverage=0.97):
        assert self.poses.ghosts == self.directions.ghosts == 0
        assert self.poses.weakest >= coverage
        assert self.poses.median < median
        assert self.poses.worst < worst
        return self


def test_noise_alone_gives_nothing():
    run = Run(hall({}))
    assert run.bearings == run.fixes == []


def test_tags_are_tracked_at_the_asked_rate_with_their_velocity():
    scenario = hall({1: walker(), 2: resting(), 12: resting(1)}, 3)
    run = Run(scenario).check()
    assert np.diff(run.times(1)) == pytest.approx(0.01)
    moving = [fix for fix in run.fixes if fix.tag == 1]
    true = scenario.tags[1].motion.velocity([fix.time for fix in moving])
    miss = np.median(np.abs([fix.velocity for fix in moving] - true), axis=0)
    assert (miss < (0.05, 0.1, 0.25)).all()  # Doppler says little of the height


@pytest.mark.parametrize("tag", [walker, resting])
def test_a_tag_switched_on_off_and_on_again(tag):
    run = Run(hall({3: tag(playing=[(1.5, 3), (4, 6)]), 4: resting(1)}, 5.5)).check()
    times = run.times(3)
    assert 1.5 < times[0] < 2.4
    assert not ((times > 3.45) & (times < 4)).any()
    assert times[times > 4][0] < 4.9


def test_two_tags_that_cross_keep_their_names():
    there = Waypoints([(0, 3.8, 4.4, 1.2), (3, 6.2, 4.4, 1.2)])
    back = Waypoints([(0, 6.2, 4.45, 1.2), (3, 3.8, 4.45, 1.2)])
    Run(hall({5: Tag(there), 6: Tag(back)}, 3)).check()


@pytest.mark.parametrize("loud", [walker, resting])
def test_a_tag_20_db_under_another(loud):
    run = Run(hall({9: loud(level_db=10), 10: resting(1, level_db=-10)}, 3))
    run.check(worst=0.3, coverage=0.9)
    assert run.poses.of_tag(10).median < 0.08


def test_a_brief_blockage_is_bridged_with_growing_covariance():
    run = Run(hall({11: walker()}, 3.5, blockages=[Blockage(1.5, 2.1, "b", loss_db=60)]))
    run.check(worst=0.3)
    spread = {round(fix.time, 2): np.trace(fix.covariance) for fix in run.fixes}
    assert spread[2.05] > 1.5 * spread[1.4]
    assert any(fix.arrays == ("a",) for fix in run.fixes)


@pytest.mark.parametrize("tag", [walker, resting])
def test_a_long_blockage_of_one_array_gives_honest_poses_and_no_mirror_image(tag):
    run = Run(hall({11: tag()}, 6, blockages=[Blockage(1.2, 4.5, "b", loss_db=60)]))
    run.check(worst=0.5, coverage=0)
    assert run.poses.inside95 > 0.95 and run.times(11)[-1] > 5.8
    assert all(fix.arrays == ("a",) for fix in run.fixes if 3 < fix.time < 4.5)


@pytest.mark.parametrize("tag", [walker, resting])
def test_a_long_blockage_of_both_gives_silence_and_no_mirror_image(tag):
    run = Run(hall({11: tag()}, 6, blockages=[Blockage(1.2, 4.5, loss_db=60)]))
    run.check(worst=0.5, coverage=0)
    times = run.times(11)
    assert not ((times > 3) & (times < 4.5)).any()
    assert times[-1] > 5.8


def test_a_ceiling_echo_that_is_louder_than_the_direct_path():
    scenario = hall({13: resting(), 14: walker()})
    Run(replace(scenario, hardware=replace(scenario.hardware, tag_back_db=18))).check()


def test_a_small_hard_room():
    middle = (2, 2, 1.0)
    arrays = {
        name: ArraySpec(name, Layout.from_geometry("ura"), looking_at(place, middle))
        for name, place in {"a": (0.4, 0.4, 2.0), "b": (3.6, 0.4, 2.0)}.items()
    }
    tags = {1: Tag(Walk(middle, (2, 1.4, 0.4), 0.6, SEED)), 2: Tag(Still((2.9, 2.6, 0.8)))}
    Run(Scenario(Site((1, 2, 3), arrays), tags, Room((4, 3.4, 2.5), 0.8), 3, SEED)).check(0.025)


def test_four_arrays_carry_on_when_one_is_blocked():
    run = Run(hall({15: walker()}, 3, "abcd", blockages=[Blockage(1.5, 9, "a", loss_db=60)]))
    run.check(median=0.025)
    assert {fix.arrays for fix in run.fixes} >= {tuple("abcd"), tuple("bcd")}


def test_three_metres_a_second():
    Run(hall({16: Tag(Circle(MIDDLE, 2.0, speed=3.0, start_angle=SEED))}, 4.5)).check(0.04)


def test_a_sudden_start_and_stop():
    route = Waypoints([(0, 4, 4, 1), (1.5, 4.001, 4, 1), (2.1, 4.7, 4.4, 1.3), (9, 4.7, 4.4, 1.3)])
    Run(hall({17: Tag(route)}, 3.2)).check()


@pytest.mark.parametrize(
    "noises",
    [
        [Whistle((5.5, 4, 1.6), 1.2, 2.2, level_db=30)],
        [Clap((5.5, 4, 1.4), time, level_db=45) for time in (1.2, 1.7)],
    ],
    ids=["whistle", "claps"],
)
def test_loud_noises_in_the_band(noises):
    Run(hall({18: walker(), 19: resting()}, 3, noises=noises)).check(coverage=0.8, worst=0.3)


@pytest.mark.parametrize("family", ["zc", "ms"])
def test_the_other_families(family):
    Run(hall({2: walker(), 11: resting()}, 3, signal=Signal(family))).check(0.05, 0.3)


@pytest.mark.parametrize("geometry", GEOMETRIES[1:])
def test_every_sparse_geometry(geometry):
    tags = {3: walker(), 20: resting()}
    Run(hall(tags, 1.8, layout=Layout.from_geometry(geometry))).check(0.12, 0.5, 0.9)


def test_more_tags_than_microphones_on_a_solid_array_at_a_low_carrier():
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1], [0, 0, 0]])
    tags = {tag: resting(tag) for tag in range(21, 29)}
    signal = Signal(carrier_hz=3000)
    scenario = hall(tags, 2.5, "a", Layout.from_mics(0.025 * corners), signal)
    run = Run(replace(scenario, room=replace(HALL, t60_s=0.2)))
    assert run.directions.ghosts == 0
    assert {bearing.tag for _, bearing in run.bearings} == set(tags)
    assert run.directions.median < 6  # its main lobe is some 50 degrees wide


def test_a_short_code():
    signal = Signal(carrier_hz=16000, bandwidth_hz=2500, period_s=0.2)
    Run(hall({3: walker(), 10: resting()}, signal=signal)).check()


def test_the_untracked_fix_takes_the_same_bearings():
    run = Run(hall({3: walker(), 10: resting()}), Options(locator="untracked")).check(0.05)
    assert all(fix.velocity is None for fix in run.fixes)
