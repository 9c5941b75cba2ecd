"""Calibration from known positions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from massloc_ros.core.acoustics import speed_of_sound
from massloc_ros.core.calibration import KnownPositions, UndeterminedError
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.layout import Layout
from massloc_ros.sim import Walk

SPOTS = np.array(
    [[5, 3, 0], [9, 3, 0.8], [9, 7, 0], [5, 7, 0.8], [7, 5, 1.6], [6, 4, 1.5], [8, 6, 0]], float
)


@pytest.mark.parametrize("arrays", range(2, 7))
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32 - 1), strays=st.floats(0, 0.2), rate=st.floats(10, 25))
def test_random_layouts_with_a_fifth_outliers(survey, arrays, seed, strays, rate):
    walk = survey(seed, arrays, stray_share=strays, burst_share=0.2 - strays, rate_hz=rate)
    walk.check(walk.pnp(), 0.04, 0.5)


def test_flight_time_is_allowed_for(survey):
    walk = survey(noise_deg=0, echo_deg=0)
    result = walk.pnp()
    walk.check(result, 0.002, 0.02)
    assert abs(result.lag) < 0.001
    assert np.degrees(result.arrays["a"].residual) < 0.03


def test_a_robots_flat_drive_is_enough(survey):
    walk = survey(size=(5, 5, 0))
    walk.check(walk.pnp(), 0.03, 0.3)


def test_a_handful_of_spots_with_one_mistyped(survey):
    walk = survey(spots=SPOTS, stray_share=0.2)
    walk.known.positions[2, 0] -= 1.5
    result = walk.pnp()
    walk.check(result, 0.05, 0.5)
    assert [array.samples for array in result.arrays.values()] == [6, 6]


@pytest.mark.parametrize("rows", [2, 100])
def test_rows_with_one_position_are_one_spot(survey, rows):
    walk = survey(spots=SPOTS)
    times = (walk.known.times[:, None] + np.linspace(-0.9, 0.9, rows)).ravel()
    walk.known = KnownPositions(times, np.ones(len(times), int), SPOTS.repeat(rows, axis=0))
    result = walk.pnp()
    walk.check(result, 0.03, 0.3)
    assert result.arrays["a"].samples == len(SPOTS)


def test_a_trajectory_of_one_row_a_second(survey):
    walk = survey()
    walk.known = KnownPositions(*(column[::50] for column in vars(walk.known).values()))
    walk.check(walk.pnp(), 0.04, 0.4)


def test_a_cold_room_shows_in_the_bearings(survey):
    walk = survey(speed_of_sound=speed_of_sound(5))
    result = walk.pnp()
    walk.check(result, 0.03, 0.3)
    assert abs(result.speed_of_sound - speed_of_sound(5)) < min(1.0, 4 * result.speed_sigma)


def test_the_given_speed_stays_when_right_or_when_measured(survey):
    assert survey().pnp().speed_sigma is None
    walk = survey(speed_of_sound=speed_of_sound(12))
    walk.setup = replace(walk.setup, estimate_speed=False)
    assert walk.pnp().speed_of_sound == speed_of_sound(20)


def test_a_solid_array_tells_nothing_of_the_speed(survey):
    walk = survey()
    solid = Layout.from_mics(0.01 * np.vstack([np.eye(3), [0, 0, 0]]))
    walk.setup = replace(walk.setup, layouts={"a": solid, "b": solid}, speed_of_sound=330.0)
    result = walk.pnp()
    walk.check(result, 0.03, 0.3)
    assert (result.speed_of_sound, result.speed_sigma) == (330.0, None)


def test_late_stamps_are_found(survey):
    walk = survey()
    walk.known = replace(walk.known, times=walk.known.times + 0.3)
    result = walk.pnp()
    walk.check(result, 0.03, 0.3)
    assert result.lag == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize(
    ("lag", "options"),
    [
        (1.2, {}),
        (-4.03, {"size": (5, 5, 0)}),
        (1.7e9, {"stray_share": 0.1, "burst_share": 0.1}),
    ],
)
def test_any_clock_offset_is_found(survey, lag, options):
    walk = survey(**options)
    walk.known = replace(walk.known, times=walk.known.times + lag)
    result = walk.pnp()
    walk.check(result, 0.03, 0.3)
    assert result.lag == pytest.approx(lag, abs=0.01, rel=0)


def test_another_walk_fits_at_no_offset(survey):
    walk, other = survey(3, seconds=15), survey(53).known
    walk.known = replace(other, times=other.times + 80)
    with pytest.raises(UndeterminedError, match="of one walk"):
        walk.pnp()


def test_a_mirror_is_still_named_on_another_clock(survey):
    walk = survey()
    walk.mirror("b")
    walk.known = replace(walk.known, times=walk.known.times + 100)
    with pytest.raises(UndeterminedError, match="array b fit only as their mirror image"):
        walk.pnp()


def test_sigmas_hold_when_errors_last_for_seconds(survey):
    walks = [survey(seed, noise_deg=0.05, echo_deg=0.2) for seed in range(8)]
    errors = np.vstack([walk.errors(walk.pnp()) for walk in walks])
    ratios = np.sqrt(np.mean((errors[:, :2] / errors[:, 2:]) ** 2, axis=0))
    assert ((ratios > 0.4) & (ratios < 1.6)).all()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"size": (5, 0.05, 0.05)}, "only along a line"),
        ({"size": (5, 0.05, 0.05), "burst_share": 0.2}, "only along a line"),
        ({"seconds": 3}, "too short"),
        ({"size": (0.3, 0.3, 0.3)}, "too short"),
        ({"spots": SPOTS[:3]}, "too few spots"),
        ({"speed_of_sound": 385.0}, "microphone spacing"),
    ],
)
def test_poor_samples_are_refused_with_advice(survey, options, advice):
    with pytest.raises(UndeterminedError, match=advice):
        survey(**options).pnp()


def test_a_flat_drive_that_puts_a_mirrored_array_under_the_floor_is_refused(survey):
    walk = survey(motion=Walk((7, 5, 0.4), (5, 5, 0)))
    assert walk.pnp().handedness_checked
    walk.mirror("b")
    with pytest.raises(UndeterminedError, match="array b comes out under the floor"):
        walk.pnp()


def test_mirrored_channels_are_named(survey):
    walk = survey()
    walk.mirror("b")
    with pytest.raises(UndeterminedError, match="array b fit only as their mirror image"):
        walk.pnp()


@pytest.mark.parametrize(
    ("column", "change", "cause"),
    [
        ("times", lambda times: 1000 * times + 1.7e12, "same start"),
        ("times", lambda times: 1.5 * times, "do not agree"),
        ("tags", lambda tags: tags + 1, "tag ids"),
        ("positions", lambda positions: positions * 1000, "in metres"),
    ],
)
def test_positions_that_do_not_belong_are_refused(survey, column, change, cause):
    walk = survey()
    walk.known = replace(walk.known, **{column: change(getattr(walk.known, column))})
    with pytest.raises(MasslocError, match=cause):
        walk.pnp()
