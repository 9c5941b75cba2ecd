"""Integrity in workplaces: a pose is right, or says how unsure it is, or is not sent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from workplaces import CHI2_95, CHI2_9999, Outcome, basebands

from massloc_ros.core.arrivals import Role
from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import Pose, angle_between, unit
from massloc_ros.core.layout import Layout
from massloc_ros.sim import Circle, Hiss, Room, Scenario, Simulator, Still, Tag
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site.model import ArraySpec, Site

LAB = load_scenario("lab", duration_s=3, parts="ideal")
SHELF = Tag(Still((5.2, 4.4, 1.3)))


def with_layout(scenario, layout):
    arrays = {name: replace(array, layout=layout) for name, array in scenario.site.arrays.items()}
    return replace(scenario, site=replace(scenario.site, arrays=arrays))


def changed(sounds, change, arrays="ab"):
    return sounds | {n: [replace(b, samples=change(b.samples)) for b in sounds[n]] for n in arrays}


def test_every_tag_is_placed_within_its_covariance_and_nothing_is_reported():
    """A still tag's error is one draw, so it takes several scenes to count those inside."""
    squares = []
    for name in "lab", "floor", "piezo", "phone", "furnished":
        scenario = load_scenario(name, duration_s=3.5, parts="ideal")
        run = Outcome(scenario)
        assert run.squares.max() < CHI2_9999 and not run.findings, name
        assert np.median([np.trace(fix.covariance) for fix in run.fixes]) < 0.12**2, name
        assert np.mean([run.coverage(tag) for tag in scenario.tags]) > 0.9, name
        squares += run.squares.tolist()
    assert np.quantile(squares, 0.9) < CHI2_95 and np.median(squares) > 2.37 / 4


@pytest.mark.parametrize("seed", [2, 6])
def test_a_floor_that_pulls_both_rays_alike_is_inside_each_tags_covariance(seed):
    run = Outcome(load_scenario("floor", seed, duration_s=3.5, parts="ideal"))
    assert min(np.median(run.squares[run.tags == tag]) for tag in set(run.tags)) > 0.05
    assert max(np.median(run.squares[run.tags == tag]) for tag in set(run.tags)) < CHI2_95


def test_hidden_tags_are_named_and_not_placed_at_their_mirror_images():
    run = Outcome(load_scenario("hidden", duration_s=3.5, parts="ideal"))
    assert set(run.tags) == {18}
    assert run.coverage(18) == 1 and run.misleading == 0
    assert "tag 16 gets no poses: array a, b hears only its echoes" in run.said("hidden_tag")
    assert {finding.subject for finding in run.findings} == {"tag 11", "tag 13", "tag 16"}


def test_a_slow_tag_is_found_under_a_noise_which_is_named_with_its_direction():
    hiss = Hiss(Still((2.5, 4.5, 1.0)), 0, 9, level_db=21)
    tags = {14: Tag(Circle((5.2, 3.2, 0.8), 1.0, 0.3))}
    run = Outcome(replace(LAB, tags=tags, noises=[hiss], duration_s=4))
    assert run.coverage(14, since=2) > 0.9 and run.misleading == 0
    said = run.said("noise").split("array a hears")[1].split()
    azimuth = float(said[said.index("azimuth") + 1].rstrip(","))
    assert azimuth == pytest.approx(np.degrees(np.arctan2(4.1, 2.1)), abs=5)


def test_a_board_that_aliases_keeps_to_the_true_lobes_and_reports_their_rivals():
    scenario = with_layout(LAB, Layout.from_mask(np.ones((4, 4)), 0.042))
    run, simulator = Outcome(scenario), Simulator(scenario)
    heard = [(step.array, bearing) for step in run.steps for bearing in step.frame.bearings]
    true = np.array([simulator.direction(array, b.tag, b.time) for array, b in heard])
    angles = angle_between(true, np.array([bearing.direction for _, bearing in heard]))
    assert np.mean(angles < np.radians(2)) > 0.95
    assert any((step.frame.arrivals.probability < 0.5).any() for step in run.steps)
    assert run.misleading == 0 and min(map(run.coverage, scenario.tags)) > 0.9


@pytest.mark.parametrize(
    ("group", "named"), [(1, "odd and even"), (8, "groups of 8"), (32, "groups of 32")]
)
def test_channels_skewed_by_a_sample_give_no_pose(group, named):
    scenario = replace(LAB, tags={17: SHELF}, duration_s=1.5)
    skew = np.exp(2j * np.pi * 18000 / 48000 * (np.arange(64) // group % 2)).astype(np.complex64)
    run = Outcome(scenario, sounds=changed(basebands(scenario), lambda samples: samples * skew))
    assert not run.fixes
    assert run.causes == {"skewed_channels"} and named in run.said("skewed_channels")


def test_two_players_of_one_id_are_named_and_the_arrays_are_not_blamed():
    one = replace(LAB, tags={17: SHELF})
    other = basebands(replace(LAB, tags={17: Tag(Still((2.5, 3.5, 1.0)))}, seed=3))
    sounds = {
        name: [
            replace(a, samples=a.samples + b.samples)
            for a, b in zip(blocks, other[name], strict=True)
        ]
        for name, blocks in basebands(one).items()
    }
    run = Outcome(one, sounds=sounds)
    assert run.causes == {"shared_id"}
    assert not (run.times > 2.3).any()
    assert (run.steps[-1].frame.arrivals.role == Role.SHARED).all()


def test_a_card_whose_clock_is_1000_ppm_off():
    hardware = replace(LAB.hardware, fixed_clock_ppm={"b": 1000})
    run = Outcome(replace(LAB, hardware=hardware, duration_s=4))
    assert min(run.coverage(tag, since=2.5) for tag in LAB.tags) == 1
    assert np.quantile(run.errors, 0.9) < 0.08 and run.misleading == 0
    assert "array b seems +" in run.said("clock_rate")


def test_poses_end_with_the_sound():
    tag = Tag(Circle((4, 3.8, 0.5), 0.8, 0.7), playing=[(0, 2)])
    run = Outcome(replace(LAB, tags={14: tag}))
    assert 1.9 < run.times.max() < 2.1
    assert run.errors[-3:].max() < 0.06


@pytest.mark.parametrize("carrier_hz", [6000, 18000])
def test_a_level_ring_finds_tags_near_its_own_plane(carrier_hz):
    def ring(angles):
        return np.c_[np.cos(angles), np.sin(angles), np.zeros(len(angles))]

    middle = Pose(np.array([4, 3.5, 1.2]), Rotation.identity())
    array = ArraySpec("a", Layout.from_mics(0.1 * ring(np.arange(8) * np.pi / 4)), middle)
    offsets = 2.6 * ring(np.array([0.3, 1.9, 3.3])) + np.outer([0, 0.15, -0.1], [0, 0, 1])
    places = dict(zip((11, 14, 17), offsets, strict=True))
    tags = {tag: Tag(Still(middle.position + offset)) for tag, offset in places.items()}
    site = Site(tuple(tags), {"a": array}, Signal(carrier_hz=carrier_hz))
    steps = Outcome(Scenario(site, tags, Room((8, 7, 3), t60_s=0.5), 2)).steps
    for tag, offset in places.items():
        ways = [b.direction for step in steps for b in step.frame.bearings if b.tag == tag]
        assert len(ways) > 15 and np.median(ways, 0)[:2] == pytest.approx(
            unit(offset)[:2], abs=0.02
        )
