"""The tracker alone, on rays made from a known path."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from massloc_ros.core.geometry import tangent_basis, unit
from massloc_ros.core.measurements import Bearing, Ray
from massloc_ros.core.tracking.tracker import Tracker
from massloc_ros.sim import Circle, Still, Walk

SOUND, HOP, WINDOW, SIGMA = 343.0, 0.05, 0.17, np.radians(0.1)
PLACES = np.array([[0, 0, 2.5], [7, 0, 2.4], [7, 8, 2.6], [0, 8, 2.2]])
MIDDLE = (3.5, 4, 1.2)


def frames(motion, seconds=4.0, arrays=2, seed=0, start=0.0, clock_speed=0.015):
    """Return (time, array, rays) in time order; each array hops at a phase of its own."""
    random = np.random.default_rng(seed)
    events = []
    for index, origin in enumerate(PLACES[:arrays]):
        times = np.arange(0.3, seconds, HOP) + random.uniform(0, HOP)
        # Overlapping windows share their noise.
        white = random.normal(size=(len(times) + 2, 3))
        noise = (white[:-2] + white[1:-1] + white[2:]) / np.sqrt(3)
        for time, error in zip(times, noise, strict=True):
            middle = time - WINDOW / 2
            sent = middle - np.linalg.norm(motion.position(middle) - origin) / SOUND
            true = unit(motion.position(sent) - origin)
            basis = tangent_basis(true)
            seen, covariance = unit(true + SIGMA * error[:2] @ basis), SIGMA**2 * basis.T @ basis
            speed = motion.velocity(sent) @ true + clock_speed + 0.002 * error[2]
            bearing = Bearing(start + middle, 1, seen, covariance, 30.0, speed, 0.002, WINDOW)
            name = "abcd"[index]
            events.append(
                (start + time, name, [Ray(name, bearing, origin, seen, covariance, speed)])
            )
    return sorted(events, key=lambda event: event[0])


def track(events, sigma=0.0, rate_hz=100.0):
    tracker = Tracker(dict.fromkeys("abcd", sigma), SOUND, rate_hz, 0.1)
    return [fix for time, name, rays in events for fix in tracker.add(name, time, rays)]


def misses(fixes, motion, start=0.0):
    return [fix.position for fix in fixes] - motion.position([fix.time - start for fix in fixes])


def errors(fixes, motion, start=0.0):
    return np.linalg.norm(misses(fixes, motion, start), axis=1)


def edited(events, array, start, stop, change):
    return [
        (time, name, change(rays[0]) if name in array and start < time < stop else rays)
        for time, name, rays in events
    ]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 4), st.sampled_from([0.0, 1.8e9]))
def test_any_walk_is_followed_from_unaligned_arrays(seed, arrays, start):
    walk = Walk(MIDDLE, (3, 3, 0.5), seed=seed)
    fixes = track(frames(walk, 3, arrays, seed, start))
    assert np.diff([fix.time for fix in fixes]) == pytest.approx(0.01, abs=1e-5)
    assert len(fixes) > 240
    assert np.median(errors(fixes, walk, start)) < 0.02
    assert all(np.linalg.eigvalsh(fix.covariance)[0] > 0 for fix in fixes)


@pytest.mark.parametrize(
    "motion", [Still(MIDDLE), Walk(MIDDLE, (3, 3, 0.5))], ids=["still", "walk"]
)
def test_the_covariance_is_honest(motion):
    distances = []
    for seed in range(6):
        fixes = track(frames(motion, seed=seed), rate_hz=20)
        for fix, miss in zip(fixes, misses(fixes, motion), strict=True):
            distances.append(miss @ np.linalg.solve(fix.covariance, miss))
    assert np.mean(np.array(distances) < 7.815) > 0.88
    assert np.median(distances) > 0.8


def test_a_still_tag_is_averaged_and_its_clock_is_not_taken_for_speed():
    fixes = track(frames(Still(MIDDLE), 8, clock_speed=0.03))[-200:]
    assert errors(fixes, Still(MIDDLE)).max() < 0.008  # one pair of rays gives about 0.017
    assert np.median([np.linalg.norm(fix.velocity) for fix in fixes]) < 0.005


def test_doppler_improves_a_moving_tag():
    walk = Walk(MIDDLE, (3, 3, 0.5))
    events = frames(walk, 6)
    deaf = edited(
        events,
        "ab",
        0,
        9,
        lambda r: [replace(r, bearing=replace(r.bearing, radial_speed_sigma=np.inf))],
    )
    assert np.median(errors(track(events), walk)) < 0.85 * np.median(errors(track(deaf), walk))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda ray: replace(ray, direction=unit(ray.direction + np.array([0, 0, 0.4]))),
        lambda ray: replace(ray, direction=-ray.direction),
        lambda ray: replace(ray, direction=ray.direction * np.nan),
        lambda ray: replace(ray, radial_speed=30.0),
    ],
    ids=["echo", "backward", "nan", "speed"],
)
def test_outliers_are_gated(spoil):
    circle = Circle(MIDDLE, 1.5)
    fixes = track(edited(frames(circle), "b", 2, 2.3, lambda ray: [spoil(ray)]))
    assert len(fixes) > 340
    assert errors(fixes, circle).max() < 0.08


def test_one_array_carries_a_track_briefly_and_less_surely():
    fixes = track(edited(frames(Circle(MIDDLE, 1.5), 6), "b", 2, 9, lambda ray: []))
    assert 2.5 < fixes[-1].time < 3.6
    assert fixes[-1].arrays == ("a",)
    assert np.trace(fixes[-1].covariance) > 2 * np.trace(fixes[150].covariance)


def test_poses_cease_with_the_rays():
    assert 1.8 < track(edited(frames(Still(MIDDLE)), "ab", 2, 9, lambda ray: []))[-1].time < 2.2


def test_rays_that_miss_each_other_start_nothing():
    def raised(ray):
        return [replace(ray, direction=unit(ray.direction + np.array([0, 0, 0.1])))]

    events = edited(frames(Still(MIDDLE)), "b", 0, 9, raised)
    assert track(events) == []
    assert len(track(events, np.radians(3))) > 340  # unless the poses are said to be that rough


def test_a_rough_pose_widens_the_covariance_whether_stated_or_not():
    def tilted(ray):
        return [replace(ray, direction=unit(ray.direction + np.array([0, 0, 0.015])))]

    events = frames(Still(MIDDLE))
    exact = np.trace(track(events)[-1].covariance)
    assert np.trace(track(events, np.radians(0.5))[-1].covariance) > 30 * exact
    last = track(edited(events, "b", 0, 9, tilted))[-1]
    assert last.arrays == ("a", "b")
    assert np.trace(last.covariance) > 30 * exact


def test_a_clock_that_jumps_back_starts_afresh():
    elsewhere = Still((2, 5, 1))
    before = frames(Still(MIDDLE), 2, start=100)
    after = [fix for fix in track(before + frames(elsewhere, 2)) if fix.time < 50]
    assert len(after) > 130
    assert errors(after, elsewhere).max() < 0.05


@pytest.mark.parametrize("skew", [-30, 30])
def test_an_array_with_a_wrong_clock_is_left_out(skew):
    circle = Circle(MIDDLE, 1.5)
    events = [(t + skew * (name == "c"), name, rays) for t, name, rays in frames(circle, arrays=3)]
    fixes = track(events)
    assert len(fixes) > 340
    assert errors(fixes, circle).max() < 0.06
