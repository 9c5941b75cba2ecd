"""Paths as messages, and their meeting with the bearings of the same hop."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.serialization import deserialize_message, serialize_message

from massloc_ros import msg
from massloc_ros.core.arrivals import Arrivals, Role
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import unit
from massloc_ros.core.measurements import BearingFrame, bearings_of
from massloc_ros.nodes.support.inputs.feed import Feed
from massloc_ros.nodes.support.messages.path_messages import from_paths, to_paths


def arrivals(time=5.0):
    some, random = Arrivals.blank(3), np.random.default_rng(0)
    some.tag[:], some.path[:], some.role[:] = 7, [1, 2, 3], [Role.DIRECT, Role.ECHO, Role.UNSORTED]
    some.time[:], some.window_s[:], some.lag_s[:] = time - 0.125, 0.17, [0, 0.002, np.nan]
    some.direction[:] = unit(random.normal(size=(3, 3)))
    some.covariance[:], some.level_db[:] = 1e-5 * np.eye(3), random.normal(size=3)
    return some


def frame(time):
    return BearingFrame(time, bearings_of(arrivals(time)))


def test_paths_survive_the_wire():
    sent = serialize_message(to_paths(arrivals(), 5.0, "massloc_a"))
    back = from_paths(deserialize_message(sent, msg.PathArray))
    for name, column in vars(arrivals()).items():
        np.testing.assert_array_equal(getattr(back, name), column, name)
    assert all(getattr(msg.Path, role.name) == role for role in Role)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("window_s", 0.0),
        ("probability", 0.0),
        ("radial_speed", np.nan),
        ("lag_s", np.inf),
        ("role", 9),
        ("covariance", -np.eye(3).ravel()),
    ],
)
def test_a_path_that_makes_no_sense_is_refused(field, value):
    message = to_paths(arrivals(), 5.0, "massloc_a")
    setattr(message.paths[1], field, value)
    with pytest.raises(MasslocError):
        from_paths(message)


def test_a_frame_waits_for_its_paths_but_not_for_lost_ones():
    feed = Feed(0.0)

    def send(time):
        feed.waiting.append(frame(time))
        feed.newest = time

    send(5.0)
    assert feed.first().arrivals is None  # nobody has sent paths, as with a bag of bearings
    feed.waiting.clear()
    feed.add_paths(5.0, arrivals())
    send(5.05)
    assert feed.first() is None
    feed.add_paths(5.05, arrivals(5.05))
    assert len(feed.first().arrivals) == 3
    feed.waiting.clear()
    for time in 5.1, 5.15, 5.2:
        send(time)
    assert feed.first().time == 5.1
    assert feed.first(is_patient=True) is None  # as for a replay, which loses none
    feed.add_paths(5.1, arrivals(5.1))
    assert len(feed.first(is_patient=True).arrivals) == 3


def test_bearings_that_another_node_has_changed_are_used_as_they_are():
    feed = Feed(0.0)
    feed.add_paths(5.0, arrivals())
    (bearing,) = frame(5.0).bearings
    feed.waiting.append(BearingFrame(5.0, (replace(bearing, direction=-bearing.direction),)))
    assert feed.first().arrivals is None
