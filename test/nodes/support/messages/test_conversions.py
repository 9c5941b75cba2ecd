import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.serialization import deserialize_message, serialize_message

from massloc_ros.core.baseband import Audio, Baseband
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import Bearing, BearingFrame, Confidences, DoaFrame, Fix
from massloc_ros.nodes.support.messages import conversions as c

UP = np.array([0.0, 0.6, 0.8])
SPREAD = np.diag([1.0, 2.0, 3.0]) + 0.25
BLOCK = Baseband(12.5, 7, 2000.0, (np.arange(12) * (1 + 2j)).astype(np.complex64).reshape(3, 4).T)
BEARING = Bearing(1.25, 9, UP, SPREAD, 21.0, -0.5, np.inf, 0.084)


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def assert_same(first, second):
    for name, value in vars(first).items():
        np.testing.assert_array_equal(getattr(second, name), value, err_msg=name)


@given(st.floats(0, 2e9))
def test_a_stamp_keeps_its_time(seconds):
    assert c.from_stamp(c.to_stamp(seconds)) == pytest.approx(seconds, abs=3e-7, rel=0)


def test_a_time_before_zero_is_stamped_zero():
    assert c.from_stamp(c.to_stamp(-0.1)) == 0


def test_audio_is_sent_frame_after_frame():
    message = c.to_audio(Audio(1.0, 3, 48e3, np.array([[1, 2], [3, 4], [5, 6]])), "f")
    assert (message.channel_count, list(message.samples)) == (2, [1, 2, 3, 4, 5, 6])


def test_baseband_survives():
    assert_same(BLOCK, c.from_baseband(over_the_wire(c.to_baseband(BLOCK, "f", 18e3))))


@pytest.mark.parametrize("count", [0, 2])
def test_directions_survive(count):
    frame = DoaFrame(2.5, 40, 168, np.tile(UP, (count, 1)), np.ones(count), np.array([4.0, 1.0]))
    (back,) = c.from_doas(over_the_wire(c.to_doas([frame], "f")))
    assert_same(frame, back)


def test_bearings_survive():
    confidences = Confidences(np.array([9, 11]), np.array([[0.75, 0.125]]))
    frames = [BearingFrame(1.5, ()), BearingFrame(1.75, (BEARING,), confidences)]
    empty, full = c.from_bearings(over_the_wire(c.to_bearings(frames, "f")))
    assert (empty.time, empty.bearings, empty.confidences, full.time) == (1.5, (), None, 1.75)
    assert_same(BEARING, full.bearings[0])
    assert_same(confidences, full.confidences)


@pytest.mark.parametrize("motion", [(), (UP, 2 * SPREAD)])
def test_fixes_survive(motion):
    fix = Fix(3.5, 2, 3 * UP, SPREAD, 0.01, ("a", "b"), *motion)
    assert_same(fix, c.from_fixes(over_the_wire(c.to_fixes([fix], 3.6, "map")))[0])


@pytest.mark.parametrize(
    "field, value",
    [("microphone_count", 5), ("microphone_count", 0), ("rate", 0.0), ("samples", [np.nan] * 6)],
)
def test_broken_baseband_is_refused(field, value):
    message = c.to_baseband(BLOCK, "f", 18e3)
    setattr(message, field, value)
    with pytest.raises(MasslocError):
        c.from_baseband(message)


@pytest.mark.parametrize(
    "field, value",
    [
        ("direction", c.to_vector(2 * UP)),
        ("covariance", np.zeros(9)),
        ("covariance", np.full(9, np.nan)),
        ("covariance", np.diag([1e-4, -1e-6, 0]).ravel()),
        ("radial_speed", np.nan),
        ("window_s", 0.0),
    ],
)
def test_a_broken_bearing_is_refused(field, value):
    message = c.to_bearings([BearingFrame(1.5, (BEARING,))], "f")
    setattr(message.frames[0].bearings[0], field, value)
    with pytest.raises(MasslocError):
        c.from_bearings(message)
