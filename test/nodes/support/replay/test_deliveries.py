import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from massloc_ros.nodes.support.replay.deliveries import Deliveries


@pytest.mark.parametrize(
    ("read", "expected"),
    [
        ({"t": 5.0}, True),
        ({"t": 7.0}, False),
        ({"t": 8.0}, False),
        ({"t": 4.0}, False),
        ({}, False),
    ],
    ids=["behind", "level", "ahead of the report", "of an earlier writer", "not yet matched"],
)
def test_a_reader_is_owed_the_rest_of_what_it_has_begun_to_get(read, expected):
    deliveries = Deliveries(give_up_s=10, clock=lambda: 0.0)
    deliveries.note_written("writer", {"t": (5.0, 7.0)})
    assert deliveries.are_under_way("reader", read) == expected
    deliveries.note_written("writer", {})  # it has restarted
    assert not deliveries.are_under_way("reader", read)


def test_a_message_that_never_comes_is_given_up_and_the_next_is_awaited_again():
    now = 0.0
    deliveries = Deliveries(give_up_s=10, clock=lambda: now)
    deliveries.note_written("writer", {"t": (5.0, 7.0)})
    assert deliveries.are_under_way("reader", {"t": 5.0})
    now = 9.0
    assert deliveries.are_under_way("reader", {"t": 5.0})
    now = 11.0
    assert not deliveries.are_under_way("reader", {"t": 5.0})
    assert deliveries.are_under_way("reader", {"t": 6.0})
