"""The whole chain with a room, on simulated sound."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import fftconvolve
from scipy.spatial.transform import Rotation
from workplaces import OPTIONS, Outcome, basebands

from massloc_ros.core.baseband import Audio
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import looking_at, unit
from massloc_ros.core.layout import Layout
from massloc_ros.core.room.surfaces import Surface, box
from massloc_ros.core.waveform import tag_loop
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.offline.chain import located
from massloc_ros.offline.listening import listen
from massloc_ros.offline.rooms import learn_room
from massloc_ros.sim import Tag, Walk
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site.model import ArraySpec, Site

SIZE = (8, 7, 3)


def heard(name, seed=None):
    return _heard(name, seed)


@cache
def _heard(name, seed):
    scenario = load_scenario(name, seed, duration_s=3.5, parts="ideal")
    return scenario, basebands(scenario)


@cache
def received(name, seed, arrays, with_room):
    """A receiver is told only whether there is a room, so all rooms can share its frames."""
    scenario, sounds = heard(name, seed)
    site = replace(with_arrays(scenario.site, arrays), surfaces=box(SIZE) * with_room)
    steps = [step for a in arrays for step in listen(site, a, sounds[a], OPTIONS, check=True)]
    return sorted(steps, key=lambda step: (step.frame.time, step.array))


def with_arrays(site, arrays):
    return replace(site, arrays={name: site.arrays[name] for name in arrays})


def outcome(name, arrays, seed=None, **changes):
    scenario = heard(name, seed)[0]
    site = replace(with_arrays(scenario.site, arrays), **changes)
    steps = received(name, seed, arrays, bool(site.surfaces))
    return Outcome(scenario, steps=located(site, steps, arrays, OPTIONS, check=True))


@pytest.mark.parametrize(("name", "arrays"), [("lab", "a"), ("hidden", "ab")])
def test_echoes_place_tags_that_two_arrays_do_not_see(name, arrays):
    run = outcome(name, arrays, surfaces=box(SIZE))
    assert np.median(run.errors) < 0.03 and run.misleading == 0 and run.inside95 >= 0.85
    assert min(run.coverage(tag, since=1.3) for tag in heard(name)[0].tags) > 0.9
    assert not run.findings


def test_heights_alone_place_tags_from_one_ray():
    tags = heard("floor")[0].tags
    heights = {tag: float(spec.motion.position(0.0)[2]) for tag, spec in tags.items()}
    run = outcome("floor", "a", tag_heights=heights)
    assert len(set(run.tags)) >= 3 and np.median(run.errors) < 0.12 and run.misleading == 0


@pytest.mark.parametrize(("surface", "error"), [(5, 0.3), (4, -0.3)])
def test_a_wall_typed_wrongly_is_found_and_misleads_nobody(surface, error):
    walls = list(box(SIZE))
    wrong = walls[surface]
    walls[surface] = replace(wrong, point=wrong.point + error * wrong.normal)
    run = outcome("lab", "a", surfaces=tuple(walls))
    assert run.misleading == 0 and np.median(run.errors) < 0.04 and len(set(run.tags)) == 3
    move = [step.refinement for step in run.steps if step.refinement][-1].moves
    assert move == {surface: pytest.approx(-error, abs=0.04)}
    assert run.causes == {"moved_surface"}
    assert run.inside95 >= 0.85


def test_a_wall_behind_the_array_does_no_harm_if_typed_wrongly():
    walls = list(box(SIZE))
    walls[1] = replace(walls[1], point=walls[1].point - 0.3 * walls[1].normal)
    run = outcome("lab", "a", surfaces=tuple(walls))
    assert np.median(run.errors) < 0.04 and run.inside95 >= 0.85 and len(set(run.tags)) == 3


@pytest.mark.parametrize(("name", "seed"), [("lab", 3), ("furnished", 1), ("furnished", 3)])
def test_three_surfaces_typed_wrongly_mislead_nobody_with_one_array(name, seed):
    run = outcome(name, "a", seed, surfaces=box(1.05 * np.array(SIZE)))
    assert run.misleading == 0 and len(run.fixes) > 80
    assert run.causes == {"moved_surface"}


@pytest.mark.parametrize(("arrays", "degrees"), [("a", -4), ("ab", 2)])
def test_walls_askew_are_allowed_for_and_true_ones_keep_a_useful_covariance(arrays, degrees):
    turn, middle = Rotation.from_euler("z", degrees, degrees=True), np.array(SIZE) / 2
    walls = [
        Surface(turn.apply(s.point - middle) + middle, turn.apply(s.normal)) for s in box(SIZE)
    ]
    askew, true = (outcome("lab", arrays, surfaces=tuple(room)) for room in (walls, box(SIZE)))
    assert askew.misleading == 0 and askew.inside95 >= 0.85
    assert np.median([np.trace(fix.covariance) for fix in true.fixes]) < 0.06**2


@pytest.mark.parametrize(
    "surfaces",
    [box(SIZE)[:3] + box(SIZE)[5:], box((9.5, 8.2, 3.8)), box((8, 8.2, 3))],
    ids=["two walls missing", "too large", "one wall far off"],
)
def test_a_hidden_tag_is_not_placed_at_its_image_in_a_room_that_is_wrong(surfaces):
    run = outcome("hidden", "ab", surfaces=surfaces)
    assert run.misleading == 0
    lost = [tag for tag in heard("hidden")[0].tags if run.coverage(tag) < 0.1]
    assert 0 < len(lost) < len(heard("hidden")[0].tags)
    assert all(f"tag {tag} gets no poses" in run.said("unexplained_echoes") for tag in lost)


def test_a_walk_among_furniture_gives_true_walls_only():
    scenario = load_scenario("furnished", duration_s=8, parts="ideal")
    scenario = replace(scenario, tags={14: Tag(Walk((4, 3.8, 1.2), (4, 3, 0.6), seed=2))})
    found = learn_room(scenario.site, basebands(scenario))
    assert len(found) >= 3
    for learned in found:
        true = max(box(SIZE), key=lambda wall: wall.normal @ learned.surface.normal)
        assert true.normal @ learned.surface.normal > np.cos(np.radians(1))
        assert abs((learned.surface.point - true.point) @ true.normal) < 4 * learned.surface.sigma_m


def test_one_array_cannot_learn_a_room_by_itself():
    scenario, sounds = heard("lab")
    with pytest.raises(MasslocError, match="two posed arrays"):
        learn_room(scenario.site, {"a": sounds["a"]})


def test_one_array_in_a_room_with_no_parallel_walls_from_pyroomacoustics():
    pra = pytest.importorskip("pyroomacoustics")
    corners, rate = np.array([[0, 0], [6.5, -0.8], [7.6, 4.2], [3.2, 6.8], [-0.9, 4.6]]), 48000
    places = {11: (3.0, 3.5, 1.2), 14: (5.0, 2.2, 0.8), 17: (1.6, 4.0, 1.6)}
    array = ArraySpec("a", Layout.from_geometry("ura"), looking_at((0.9, 0.7, 2.2), (4, 3, 0.9)))
    sides = np.roll(corners, -1, 0) - corners
    walls = [
        Surface(np.r_[corner, 0], unit(np.array([-y, x, 0])))
        for corner, (x, y) in zip(corners, sides, strict=True)
    ]
    site = Site(tuple(places), {"a": array}, surfaces=(*walls, *box((1, 1, 3))[2::3]))

    material = pra.Material(0.3)
    room = pra.Room.from_corners(corners.T, fs=rate, max_order=3, materials=material)
    room.extrude(3.0, materials=material)
    room.set_sound_speed(site.speed_of_sound)
    room.add_microphone_array(array.pose.apply(array.layout.mics).T)
    for place in places.values():
        room.add_source(place)
    room.compute_rir()
    plays = [np.resize(np.roll(tag_loop(site.signal, t, rate), 997 * t), 2 * rate) for t in places]
    sound = np.array(
        [
            sum(fftconvolve(*pair)[: 2 * rate] for pair in zip(plays, own, strict=True))
            for own in room.rir
        ]
    ).T
    sound += np.random.default_rng(0).normal(0, 0.3 * sound.std(), sound.shape)
    audio = Audio(0.0, 0, rate, (0.01 * sound / sound.std()).astype(np.float32))

    fixes = [fix for step in locate(site, {"a": [audio]}, Options()) for fix in step.fixes]
    errors = [np.linalg.norm(fix.position - places[fix.tag]) for fix in fixes]
    assert {fix.tag for fix in fixes} == set(places)
    assert np.median(errors) < 0.03 and max(errors) < 0.15


@pytest.mark.parametrize("seed", [1, 3])
def test_a_robot_behind_a_cabinet_keeps_its_poses_and_puts_no_blame_on_the_arrays(seed):
    run = Outcome(load_scenario("cabinet", seed, duration_s=10, parts="ideal"))
    assert run.misleading == 0 and min(run.coverage(11), run.coverage(12)) > 0.95
    assert not any(found for step in run.steps for found in step.findings.values())
