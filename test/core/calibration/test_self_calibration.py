"""Calibration from a moving tag and one distance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from massloc_ros.core.acoustics import speed_of_sound
from massloc_ros.core.calibration import Distance, Rest, UndeterminedError, calibrate_self
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.sim import Walk, Waypoints

FRAME = Pose(np.array([5.5, 4.0, 0.0]), Rotation.from_euler("z", 0.4))


@pytest.mark.parametrize("arrays", range(2, 7))
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32 - 1), strays=st.floats(0, 0.2), rate=st.floats(10, 25))
def test_random_layouts_with_a_fifth_outliers(survey, arrays, seed, strays, rate):
    faults = {"stray_share": strays, "burst_share": 0.2 - strays, "rate_hz": rate}
    walk = survey(seed, arrays, seconds=45, noise_deg=0.1, **faults)
    walk.check(walk.itself(), 0.15, 1.5)


def test_a_pair_is_found_though_bursts_spoil_two_moments_in_five(survey):
    walk = survey(5585, seconds=45, noise_deg=0.1, burst_share=0.2, rate_hz=15)
    walk.check(walk.itself(), 0.15, 1.5)


def test_unaligned_slow_bearings_and_flight_time_cost_little(survey):
    walk = survey(noise_deg=0, echo_deg=0, rate_hz=10)
    walk.check(walk.itself(), 0.002, 0.02)


def test_without_an_anchor_the_frame_is_the_first_arrays(survey):
    walk = survey(arrays=3)
    result = walk.itself(anchors="")
    walk.check(result, 0.08, 0.8, frame=walk.poses["a"])
    assert not result.arrays["a"].held


def test_any_array_can_be_the_anchor(survey):
    walk = survey(arrays=3)
    result = walk.itself(anchors="c")
    walk.check(result, 0.08, 0.8)
    assert [array.held for array in result.arrays.values()] == [False, False, True]


def test_two_anchors_need_no_distance_but_must_agree(survey):
    walk = survey(arrays=3)
    anchors = {name: walk.poses[name] for name in "ac"}
    walk.check(calibrate_self(walk.setup, walk.sightings, None, anchors), 0.04, 0.4)
    anchors["c"] @= Pose(np.zeros(3), Rotation.from_euler("x", 10, degrees=True))
    with pytest.raises(UndeterminedError, match=r"array c .* from its given pose"):
        calibrate_self(walk.setup, walk.sightings, None, anchors)


def with_spots(survey, spots):
    """Return a walk after rests around 1, 5 and 9 s."""
    rows = [[4 * n + t, *FRAME.apply(np.array(s))] for n, s in enumerate(spots) for t in (0, 2)]
    times = np.arange(13, 45, 0.25)
    path = np.column_stack([times, Walk((7, 5, 1.2), (5, 5, 1.6)).position(times)])
    return survey(motion=Waypoints(np.vstack([rows, path])), seconds=44)


@pytest.mark.parametrize("floor_spot", [(1, 2.5, 0), (3, -2, 0)])
def test_three_spots_set_the_frame_with_z_up(survey, floor_spot):
    walk = with_spots(survey, [(0, 0, 0), (3, 0, 0), floor_spot])
    result = walk.itself(anchors="", frame_spots=[Rest(1, t) for t in (1, 5, 9)])
    walk.check(result, 0.08, 0.8, frame=FRAME)


@pytest.mark.parametrize(("y", "side", "other"), [(2.5, "left", "right"), (-2, "right", "left")])
def test_the_third_spots_side_shows_that_all_arrays_are_mirrored(survey, y, side, other):
    walk = with_spots(survey, [(0, 0, 0), (3, 0, 0), (1, y, 0)])
    frame = {"anchors": "", "frame_spots": [Rest(1, t) for t in (1, 5, 9)]}
    assert walk.itself(floor_side=side, **frame).handedness_checked
    walk.mirror("a"), walk.mirror("b")
    with pytest.raises(UndeterminedError, match=f"to the {other} .* left-handed"):
        walk.itself(floor_side=side, **frame)
    unchecked = walk.itself(**frame)
    assert (unchecked.handedness_checked, unchecked.floor_side) == (False, other)


def test_given_poses_or_a_direction_show_that_all_arrays_are_mirrored(survey):
    walk = survey(seed=4)  # array a has b well to one side, or the rough direction could not tell
    walk.mirror("a"), walk.mirror("b")
    toward = walk.poses["a"].inverse().apply(walk.poses["b"].position)
    for known in ({"anchors": "ab"}, {"earlier": walk.poses}, {"direction": toward}):
        with pytest.raises(UndeterminedError, match="mirror image"):
            walk.itself(**known)
    assert not walk.itself().handedness_checked


@pytest.mark.parametrize(
    ("times", "advice"), [((1, 5, 9), "on a line"), ((1, 3, 9), "resting tag at the x spot")]
)
def test_poor_frame_spots_are_refused(survey, times, advice):
    walk = with_spots(survey, [(0, 0, 0), (3, 0, 0), (2, 0.1, 0)])
    with pytest.raises(UndeterminedError, match=advice):
        walk.itself(anchors="", frame_spots=[Rest(1, t) for t in times])


def test_a_rough_direction_settles_a_flat_walk_and_must_fit(survey):
    walk = survey(size=(5, 5, 0))
    toward = walk.poses["a"].inverse().apply(walk.poses["b"].position)
    walk.check(walk.itself(direction=toward + 0.1 * walk.metres), 0.12, 1.2)
    with pytest.raises(UndeterminedError, match="from the rough direction"):
        walk.itself(direction=-toward)


def test_a_cold_room_shows_in_the_bearings(survey):
    walk = survey(arrays=3, speed_of_sound=speed_of_sound(0))
    result = walk.itself()
    walk.check(result, 0.08, 0.8)
    assert abs(result.speed_of_sound - speed_of_sound(0)) < min(2.5, 4 * result.speed_sigma)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"size": (5, 0.05, 0.05)}, "a line"),
        ({"size": (5, 0.05, 0.05), "burst_share": 0.2}, "walk loops|too flat"),
        ({"size": (5, 5, 0.05)}, "too flat"),
        ({"size": (5, 5, 0.05), "burst_share": 0.2}, "too flat"),
        ({"seconds": 3}, "too short"),
        ({"size": (0.3, 0.3, 0.3)}, "too short"),
    ],
)
def test_poor_walks_are_refused_with_advice(survey, options, advice):
    with pytest.raises(UndeterminedError, match=advice):
        survey(**options).itself()


@pytest.mark.parametrize(
    ("deaf", "advice"),
    [
        ({"c": (0, 30)}, "array c heard no tag"),
        ({"a": (15, 30), "b": (15, 30), "c": (0, 16)}, "array c shares no view"),
        ({"a": (18, 30), "c": (0, 18)}, "array c shares too little of its view"),
    ],
)
def test_an_array_that_shares_no_view_is_named(survey, deaf, advice):
    walk = survey(arrays=3)
    for name, (start, end) in deaf.items():
        seen = walk.sightings
        walk.keep((seen.arrays != name) | (seen.times < start) | (seen.times > end))
    with pytest.raises(MasslocError, match=advice):
        walk.itself()


@pytest.mark.parametrize(("arrays", "mirrored"), [(2, "b"), (3, "c")])
def test_mirrored_channels_are_refused(survey, arrays, mirrored):
    walk = survey(arrays=arrays)
    walk.mirror(mirrored)
    with pytest.raises(UndeterminedError, match="mirror image"):
        walk.itself()


def test_recordings_that_began_at_different_times_are_refused(survey):
    walk = survey()
    walk.sightings.times[walk.sightings.arrays == "b"] += 2
    with pytest.raises(UndeterminedError):
        walk.itself()


@pytest.mark.parametrize(
    "fields", [("a", "a", 5), ("a", "b", 6800), ("a", "b", np.nan), ("a", "b", 5, np.zeros(3))]
)
def test_a_senseless_distance_is_refused(fields):
    with pytest.raises(MasslocError):
        Distance(*fields)
