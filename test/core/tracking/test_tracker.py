"""The tracker alone, on rays made from a known path."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_rays import MIDDLE, PLACES, SIGMA, SOUND, edited, errors, frames, misses, together
from hypothesis import example, given, settings
from hypothesis import strategies as st

from massloc_ros.core.geometry import unit
from massloc_ros.core.rays import Rays
from massloc_ros.core.tracking.forecast import forecast
from massloc_ros.core.tracking.motion import step
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.smoothing import Smoother
from massloc_ros.core.tracking.tracker import Tracker
from massloc_ros.sim import Circle, Still, Walk


def track(events, sigma=0.0, rate_hz=100.0):
    tracker = Tracker(Settings(dict.fromkeys("abcd", sigma), rate_hz), SOUND)
    return [fix for time, name, rays in events for fix in tracker.add(name, time, rays)]


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(2, 4), st.sampled_from([0.0, 1.8e9]))
@example(139, 4, 0.0)  # a good clock's estimate strays by chance
def test_any_walk_is_followed_from_unaligned_arrays(seed, arrays, start):
    walk = Walk(MIDDLE, (3, 3, 0.5), seed=seed)
    fixes = track(frames(walk, 3, arrays, seed, start))
    assert np.diff([fix.time for fix in fixes]) == pytest.approx(0.01, abs=1e-5)
    assert fixes[0].time - start < 0.7 and fixes[-1].time - start > 2.85
    assert np.median(errors(fixes, walk, start)) < 0.02
    assert all(np.linalg.eigvalsh(fix.covariance)[0] > 0 for fix in fixes)


@pytest.mark.parametrize(
    ("motion", "seconds", "runs"),
    [(Still(MIDDLE), 1, 24), (Walk(MIDDLE, (3, 3, 0.5)), 3, 6)],
    ids=["still", "walk"],
)
def test_the_nees_is_bounded_from_both_sides(motion, seconds, runs):
    """Bearings have a bias as large as their noise, as in real rooms."""
    drawn = (frames(motion, seconds, seed=seed, bias=SIGMA) for seed in range(runs))
    nees = np.concatenate([squares(track(events, rate_hz=20), motion) for events in drawn])
    assert np.mean(nees < 7.815) > 0.88
    assert 2.37 / 4 < np.median(nees) < 3, "the stated sigma is under twice the true one"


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
    assert fixes[0].time < 0.7 and len(fixes) > 100 * (3.85 - fixes[0].time)
    assert errors(fixes, circle).max() < 0.08


@pytest.mark.parametrize("motion", [Circle(MIDDLE, 1.5), Walk(MIDDLE, (3, 3, 0.5))])
def test_one_array_carries_a_track_by_its_doppler_and_ever_less_surely(motion):
    fixes = track(edited(frames(motion, 6), "b", 2, 9, lambda ray: []))
    assert fixes[-1].time > 5.8 and fixes[-1].arrays == ("a",)
    assert np.trace(fixes[-1].covariance) > 2 * np.trace(fixes[150].covariance)
    assert np.mean(squares(fixes[150:], motion) < 7.815) > 0.88


@pytest.mark.parametrize("place", [MIDDLE, (3.5, 9, 0.3)], ids=["high", "near the floor"])
def test_a_lag_that_was_not_measured_is_worth_no_more_than_a_lone_one(place):
    def last_covariance(lag_s):
        tracker, fixes = Tracker(Settings(dict.fromkeys("ab", 0.0)), SOUND), []
        for time, name, rays in frames(Still(place), 1.5):
            (paths := Rays.of(rays)).lag_s[:] = lag_s
            fixes += tracker.add(name, time, rays, paths)
        return fixes[-1].covariance

    assert last_covariance(np.nan) == pytest.approx(last_covariance(0.0), rel=0.01, abs=1e-7)


def test_poses_cease_with_the_rays():
    assert 1.8 < track(edited(frames(Still(MIDDLE)), "ab", 2, 9, lambda ray: []))[-1].time < 1.95


def test_rays_that_miss_each_other_start_nothing():
    def raised(ray):
        return [replace(ray, direction=unit(ray.direction + np.array([0, 0, 0.1])))]

    events = edited(frames(Still(MIDDLE)), "b", 0, 9, raised)
    assert track(events) == []
    rough = track(events, np.radians(3))  # unless the poses are said to be that rough
    assert rough[0].time < 0.8 and len(rough) > 100 * (3.85 - rough[0].time)


def test_a_rough_pose_widens_the_covariance_whether_stated_or_not():
    def tilted(ray):
        return [replace(ray, direction=unit(ray.direction + np.array([0, 0, 0.015])))]

    events = frames(Still(MIDDLE))
    exact = np.trace(track(events)[-1].covariance)
    # At 5.5 m, half a degree is 48 mm along each of three axes.
    assert np.trace(track(events, np.radians(0.5))[-1].covariance) == pytest.approx(
        3 * 0.048**2, rel=0.3
    )
    runs = [track(edited(frames(Still(MIDDLE), seed=n), "b", 0, 9, tilted)) for n in range(4)]
    fixes = [fix for fixes in runs for fix in fixes]
    assert all(fix.arrays == ("a", "b") and np.trace(fix.covariance) > 2 * exact for fix in fixes)
    assert np.mean(squares(fixes, Still(MIDDLE)) < 7.815) > 0.85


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
    assert fixes[0].time < 0.7 and len(fixes) > 100 * (3.85 - fixes[0].time)
    assert errors(fixes, circle).max() < 0.06


@pytest.mark.parametrize("motion", [Still(MIDDLE), Circle(MIDDLE, 1.5)], ids=["still", "circle"])
@pytest.mark.parametrize("ppm", [(1000, 0), (0, -2000), (2000, 2000), (300, 0)])
def test_clocks_that_are_far_off_are_learned(motion, ppm):
    fixes = track(frames(motion, 6, clock_speed=SOUND * 1e-6 * np.array(ppm)))
    assert sum(fix.time > 3.5 for fix in fixes) > 230
    assert np.median(errors(fixes, motion)) < 0.015
    assert errors(fixes, motion).max() < 0.15


def test_stamps_that_drift_apart_are_brought_together_by_the_code():
    circle = Circle(MIDDLE, 1.5)

    def drifted(time, name, rays):
        late = 0.005 * time * (name == "b")
        moved = [replace(r, bearing=replace(r.bearing, time=r.bearing.time + late)) for r in rays]
        return time + late, name, moved

    events = frames(circle, 20, clock_speed=(0, 0.03))
    last = track(sorted((drifted(*event) for event in events), key=lambda event: event[0]))[-300:]
    assert np.median(errors(last, circle)) < 0.015  # a tenth of a second is 0.1 m here


def test_rays_that_meet_by_chance_are_refused_by_the_codes_timing():
    """Array a hears tag 2 by an echo, whose ray crosses b's true one 2 m short of the tag."""
    true = np.array([1.0, 6.0, 1.0])
    false = true + 2 * unit(PLACES[1] - true)
    heard, echo = frames(Still(true), tag=2), frames(Still(false), tag=2)

    def late(ray):
        return [
            replace(
                ray, bearing=replace(ray.bearing, code_phase_s=ray.bearing.code_phase_s - 4 / SOUND)
            )
        ]

    mixed = [
        e if e[1] == "a" else h for h, e in zip(heard, edited(echo, "a", 0, 9, late), strict=True)
    ]
    assert track(mixed)  # alone it cannot be told from a tag at the false place
    others = frames(Still(MIDDLE)), frames(Still((5, 3, 1)), tag=3)
    assert {fix.tag for fix in track(together(*others, mixed))} == {1, 3}


def test_the_codes_timing_chooses_between_lobes_that_cross_equally_well():
    true = Still((1, 6, 1))
    image = true.position(0) + 2 * unit(PLACES[0] - true.position(0))

    def fixes_of_tag_2(*others):
        tracker, fixes = Tracker(Settings(dict.fromkeys("ab", 0.0), 20), SOUND), []
        for time, name, rays in together(*others, frames(true, 2, tag=2)):
            lobe = [replace(rays[-1], direction=unit(image - PLACES[1]))] * (name == "b")
            paths = Rays.of(rays + lobe)
            paths.path[:] = paths.tag
            paths.probability[paths.tag == 2] = 1 / (1 + len(lobe))
            fixes += [fix for fix in tracker.add(name, time, rays, paths) if fix.tag == 2]
        return fixes

    assert not fixes_of_tag_2()
    fixes = fixes_of_tag_2(frames(Still(MIDDLE), 2))
    assert len(fixes) > 15 and errors(fixes, true).max() < 0.05


def test_a_track_gives_way_to_rays_that_agree_elsewhere():
    first, second = Still(MIDDLE), Still((2, 5, 1))
    events = [a if a[0] < 2 else b for a, b in zip(frames(first), frames(second), strict=True)]
    fixes = track(events)
    later = [fix for fix in fixes if fix.time > 2]
    assert later[0].time < 2.4
    assert errors(later, second).max() < 0.05


@pytest.mark.parametrize("delay", [0.2, 0.4])
def test_an_array_whose_frames_come_late_is_used_all_the_same(delay):
    walk = Walk(MIDDLE, (3, 3, 0.5))
    events = sorted(frames(walk), key=lambda event: event[0] + delay * (event[1] == "b"))
    fixes = track(events)
    # What is older says less of the present, and the covariance must admit that.
    assert len(fixes) > 200 and np.median(errors(fixes, walk)) < 0.01 + 0.1 * delay
    assert np.mean(squares(fixes, walk) < 7.815) > 0.85
    assert all(fix.arrays == ("a", "b") for fix in fixes)


def test_smoothing_improves_every_fix_in_order_and_in_bounded_memory():
    walk, smoother = Walk(MIDDLE, (3, 3, 0.5)), Smoother()
    fixes = track(frames(walk, 9), rate_hz=25)
    early = [done for fix in fixes for done in smoother.add([fix])]
    smooth = early + smoother.finish()
    assert len(early) > 90 and [fix.time for fix in smooth] == [fix.time for fix in fixes]
    assert np.median(errors(smooth, walk)) < 0.8 * np.median(errors(fixes, walk))
    assert np.mean(squares(smooth, walk) < 7.815) > 0.85


@pytest.mark.parametrize("known", ["state", "velocity", "position"])
def test_a_forecast_is_honest_whatever_the_fix_holds(known):
    walk = Walk(MIDDLE, (3, 3, 0.5))
    fixes = track(frames(walk, 6), rate_hz=25)
    lacking = {"state": [], "velocity": ["state"], "position": ["state", "velocity"]}[known]
    ahead = [forecast(replace(fix, **dict.fromkeys(lacking)), fix.time + 0.13) for fix in fixes]
    assert np.mean(squares(ahead, walk) < 7.815) > 0.85
    stale = [replace(fix, time=fix.time + 0.13) for fix in fixes]
    assert (
        known == "position" or np.median(errors(ahead, walk)) < np.median(errors(stale, walk)) / 3
    )
    assert forecast(fixes[0], fixes[0].time + 0.6) is None is forecast(fixes[0], 0.0)


def test_a_walkers_bounce_is_foreseen_and_a_vehicle_is_given_none():
    walk, drive = Walk(MIDDLE, (3, 3, 0.5)), Circle(MIDDLE, 1.5, 1.0)
    walked, driven = (track(frames(motion, 6), rate_hz=25)[25:] for motion in (walk, drive))
    walking = [[fix.state.mode_probabilities[3] for fix in run] for run in (walked, driven)]
    assert np.mean(walking[0]) > 0.5 > 0.1 > np.mean(walking[1])
    assert len(set(walking[0])) > 50, "each fix keeps the belief of its own time"


@given(st.floats(0, 0.5), st.floats(0, 0.5))
@settings(max_examples=20)
def test_two_steps_of_the_bounce_are_one_of_their_sum(first, second):
    steps = step(np.array([first, second, first + second]), 9)[0][:, 3, 2::3, 2::3]
    assert steps[1] @ steps[0] == pytest.approx(steps[2], abs=1e-9)


def squares(fixes, motion):
    pairs = zip(fixes, misses(fixes, motion), strict=True)
    return np.array([miss @ np.linalg.solve(fix.covariance, miss) for fix, miss in pairs])


def test_two_rough_arrays_do_not_veto_the_start_that_two_good_ones_allow():
    def rough(ray):
        bend = np.array([0, 0, 0.06 if ray.array == "c" else -0.06])
        return [replace(ray, direction=unit(ray.direction + bend), covariance=900 * ray.covariance)]

    still = Still(MIDDLE)
    events = edited(frames(still, 2.3, arrays=4), "cd", 0, np.inf, rough)
    fixes = track(edited(events, "ab", 0, 0.6, lambda ray: []), rate_hz=20)
    assert fixes[0].time < 1.1 and errors(fixes, still).max() < 0.03


def crowd(count, change=lambda ray: ray):
    """Return still tags and their frames, in which array b bends each tag's rays its own way."""
    random = np.random.default_rng(3)
    tags = {tag: Still(MIDDLE + random.uniform(-1, 1, 3) * (1.5, 1.5, 0.4)) for tag in range(count)}
    drawn = []
    for tag, motion in tags.items():
        bend = np.radians(0.2) * random.normal(size=3)

        def bent(ray, bend=bend):
            return [change(replace(ray, direction=unit(ray.direction + bend)))]

        drawn.append(edited(frames(motion, 2, tag=tag), "b", 0, np.inf, bent))
    return tags, together(*drawn)


def crowd_errors(tags, events):
    fixes = [fix for fix in track(events, np.radians(0.2), 20) if fix.time > 1.2]
    assert {fix.tag for fix in fixes} == tags.keys()
    return np.array([np.linalg.norm(fix.position - tags[fix.tag].position(0)) for fix in fixes])


def timed(seconds, tags=range(99)):
    def change(ray):
        phase = ray.bearing.code_phase_s + seconds * (ray.bearing.tag in tags)
        return replace(ray, bearing=replace(ray.bearing, code_phase_s=phase))

    return change


def test_a_crowds_timing_sharpens_it_whatever_the_offset_between_its_arrays(monkeypatch):
    # Which looks are spared can differ by a rounding, and one look moves a pose by millimetres.
    monkeypatch.setattr("massloc_ros.core.tracking.tracker.thin", lambda tracks, rays, now: rays)
    untimed, exact, offset = (crowd_errors(*crowd(16, timed(s))) for s in (np.nan, 0, 0.002))
    assert exact.mean() < 0.9 * untimed.mean()
    assert offset == pytest.approx(exact, abs=1e-3)


def test_a_code_that_is_far_off_its_time_moves_no_pose():
    untimed, wrong = (crowd_errors(*crowd(16, c)) for c in (timed(np.nan), timed(6e-4, [3])))
    assert wrong.max() < untimed.max() + 0.01


def test_a_track_that_its_timing_has_long_refuted_is_not_proven_in_a_moment():
    def late(ray):
        return [timed(0.01)(ray)]

    voter, suspect = (frames(Still(MIDDLE + np.array([tag, 0, 0])), 4, tag=tag) for tag in (0, 1))
    suspect = edited(edited(suspect, "b", 0, 2.5, late), "ab", 0, 1, lambda ray: [])
    times = [fix.time for fix in track(together(voter, suspect), rate_hz=20) if fix.tag == 1]
    assert 3.2 < times[0] < 3.8


@pytest.mark.parametrize("rates_hz", [(100, 7), (7, 100)])
def test_the_rate_changes_with_no_gap_and_no_step_back(rates_hz):
    tracker, times = Tracker(Settings(dict.fromkeys("ab", 0.0), rates_hz[0]), SOUND), []
    for time, name, rays in frames(Still(MIDDLE), 3, start=1.8e9):
        tracker.set_rate(rates_hz[int(time > 1.8e9 + 2)])
        times += [fix.time for fix in tracker.add(name, time, rays)]
    steps = np.diff(times)
    assert steps[[0, -1]] == pytest.approx(1 / np.array(rates_hz), abs=1e-5)
    assert 0.009 < steps.min() <= steps.max() < 2 / 7
