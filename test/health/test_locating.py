"""Faults of a site, from rays alone: no wrong pose may pass, and the right cause must be named."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_rays import MIDDLE, POSES, edited, errors, frames, together
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from massloc_ros.core.geometry import Pose
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import cast_ray
from massloc_ros.health.locating import check_locator
from massloc_ros.methods import Options, make_locator
from massloc_ros.sim import Circle, Still, Walk
from massloc_ros.site.model import ArraySpec, Site

LAYOUT = Layout.from_geometry("ura")
SITE = Site((1, 2), {name: ArraySpec(name, LAYOUT, pose) for name, pose in POSES.items()})
WALK = Walk(MIDDLE, (3, 3, 0.8), seed=4)


def run(events, locator="tracked"):
    watched = make_locator(SITE, Options(rate_hz=20, locator=locator))
    fixes = [fix for time, name, rays in events for fix in watched.add(name, time, rays)]
    return fixes, {finding.cause: finding.message for finding in check_locator(SITE, watched)}


def rewired(events, change, array="b"):
    def recast(ray):
        return [
            cast_ray(
                ray.array, replace(ray.bearing, direction=change(ray.bearing.direction)), ray.pose
            )
        ]

    return edited(events, array, 0, np.inf, recast)


def late(events, seconds):
    """Stamp array b's sound so much later, as when its recorder was started that much earlier."""
    moved = [
        (
            time + seconds,
            name,
            [replace(r, bearing=replace(r.bearing, time=r.bearing.time + seconds)) for r in rays],
        )
        if name == "b"
        else (time, name, rays)
        for time, name, rays in events
    ]
    span = max(0, seconds), events[-1][0] + min(0, seconds)
    return sorted(
        (event for event in moved if span[0] < event[0] < span[1]), key=lambda event: event[0]
    )


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from(["tracked", "untracked"]))
def test_a_healthy_site_raises_nothing(seed, locator):
    walk = Walk(MIDDLE, (3, 3, 0.5), seed=seed)
    fixes, found = run(frames(walk, 4, seed=seed), locator)
    assert len(fixes) > 60 and not found


def test_rays_that_miss_only_at_times_are_no_fault_of_the_site():
    events = frames(WALK, 6)
    spoilt = rewired(events, lambda u: u * [1, -1, 1])
    assert not run([b if a[0] % 3 > 2 else a for a, b in zip(events, spoilt, strict=True)])[1]


@pytest.mark.parametrize("locator", ["tracked", "untracked"])
@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda u: u * [1, -1, 1], "mirrored in y"),
        (lambda u: u * [-1, 1, 1], "mirrored in x"),
        (lambda u: u[[1, 0, 2]], "mirrored about the diagonal"),
        (lambda u: u * [-1, -1, 1], "in reverse order"),
        (Rotation.from_euler("z", -60, degrees=True).apply, "turned by 60 degrees"),
    ],
)
def test_a_rewired_array_is_named_if_the_tag_moves(change, name, locator):
    fixes, found = run(rewired(frames(WALK, 6), change), locator)
    assert list(found) == ["mirrored_channels"]
    assert f"array b are {name}" in found["mirrored_channels"]
    assert not [fix for fix in fixes if fix.time > 4]
    assert locator == "untracked" or not fixes or errors(fixes, WALK).max() < 0.2


def test_a_still_tag_cannot_say_why_its_rays_miss():
    fixes, found = run(rewired(frames(Still((4, 2, 0.2))), lambda u: u * [1, -1, 1]))
    assert not fixes and list(found) == ["rays_miss"]


def test_arrays_that_place_another_tag_are_not_the_first_suspects():
    turn = Rotation.from_euler("y", 25, degrees=True).apply
    by_an_echo = rewired(frames(Still((4, 2, 0.8)), tag=2), turn)
    fixes, found = run(together(frames(WALK), by_an_echo))
    assert {fix.tag for fix in fixes} == {1}
    assert "they do place tag 1, so this one is probably hidden" in found["rays_miss"]
    assert "hidden" not in run(by_an_echo)[1]["rays_miss"]


def test_a_wrong_pose_makes_rays_miss():
    raised = Pose(POSES["b"].position + np.array([0, 0, 1]), POSES["b"].rotation)
    fixes, found = run(
        edited(frames(WALK), "b", 0, 9, lambda r: [cast_ray("b", r.bearing, raised)])
    )
    assert not fixes and list(found) == ["rays_miss"]


def test_exchanged_arrays():
    other = {"a": "b", "b": "a"}
    events = [
        (time, other[name], [cast_ray(other[name], rays[0].bearing, POSES[other[name]])])
        for time, name, rays in frames(WALK, 6)
    ]
    fixes, found = run(events)
    assert not fixes and list(found) == ["exchanged_arrays"]


@pytest.mark.parametrize("seconds", [0.2, -0.73, 2.0, -3.1])
def test_the_offset_between_recordings_is_found(seconds):
    fixes, found = run(late(frames(WALK, 9), seconds))
    ahead, behind = "ba" if seconds > 0 else "ab"
    assert list(found) == ["clocks_apart"]
    assert (
        f"array {ahead}'s clock is {abs(seconds):.2f} s ahead of array {behind}'s"
        in found["clocks_apart"]
    )
    assert not [fix for fix in fixes if fix.time > 6]


def test_an_offset_is_named_but_does_a_still_tag_no_harm():
    fixes, found = run(late(frames(Still(MIDDLE), 5), 0.7))
    assert "0.20 s, give or take whole periods" in found["clocks_apart"]
    assert fixes[-1].time > 4.5 and errors(fixes, Still(MIDDLE)).max() < 0.05


def test_a_third_array_carries_on_past_a_mirrored_one():
    fixes, found = run(rewired(frames(WALK, 5, arrays=3), lambda u: u * [1, -1, 1]))
    assert "array b are mirrored in y" in found["mirrored_channels"]
    assert len(fixes) > 75 and errors(fixes, WALK).max() < 0.1


def test_each_tag_without_poses_gets_its_own_reason():
    lone = edited(frames(Still((2, 5, 1)), tag=2), "b", 0, 9, lambda ray: [])
    fixes, found = run(together(frames(Circle(MIDDLE, 1.5)), lone))
    assert {fix.tag for fix in fixes} == {1}
    assert list(found) == ["heard_once"]
    assert "tag 2 gets no poses: only array a hears it" in found["heard_once"]


@pytest.mark.parametrize(
    ("speeds", "who"), [((0.343, 0), "array a seems +"), ((0.343, 0.343), "tag 1 seems -")]
)
def test_a_clock_that_is_far_off_is_named(speeds, who):
    _, found = run(frames(Still(MIDDLE), 4, clock_speed=speeds))
    assert list(found) == ["clock_rate"]
    assert float(found["clock_rate"].split(who)[1].split()[0]) == pytest.approx(1000, abs=50)


@pytest.mark.parametrize("locator", ["tracked", "untracked"])
def test_no_fix_lies_farther_than_sound_reaches(locator):
    assert run(frames(Still((3.5, 25, 2.5))), locator)[0]  # lower, the floor's echo would merge
    fixes, found = run(frames(Still((3.5, 60, 1.2))), locator)
    assert not fixes and "farther than sound reaches" in found["rays_miss"]
