import pytest
from hypothesis import given
from hypothesis import strategies as st

from massloc_ros.nodes.support.inputs.stamp_order import StampOrder


class Rig:
    def __init__(self, patience_s=0.0, replayed="abc"):
        self.now, self.replayed = 0.0, set(replayed)
        self.order = StampOrder(patience_s, 10.0, lambda: self.now)

    def send(self, array, stamp):
        self.order.add(array, stamp, None)
        return self.take()

    def take(self):
        return [(stamp, array) for array, stamp, _ in self.order.take(self.replayed)]


@given(st.permutations("abc" * 6), st.tuples(*[st.sampled_from([0, 0.5, 2])] * 3))
def test_however_the_arrays_take_turns_their_frames_leave_as_offline(turns, offsets):
    rig, stamps = Rig(), dict(zip("abc", offsets, strict=True))
    sent, left = [], []
    for array in turns:
        stamps[array] += 1
        sent.append((stamps[array], array))
        left += rig.send(array, stamps[array])
    assert left == [frame for frame in sorted(sent) if frame[0] <= min(stamps.values())]
    rig.replayed.clear()  # the drivers have ended
    assert left + rig.take() == sorted(sent)


def test_a_replayed_array_is_awaited_until_it_seems_gone_and_again_once_it_is_back():
    rig = Rig(replayed="ab")
    assert not rig.send("a", 1) and rig.order.holds("a") and not rig.order.holds("b")
    rig.now = 9.9
    assert not rig.take() and not rig.order.has_given_up("b")
    rig.now = 10.1
    assert rig.send("a", 2) == [(1, "a"), (2, "a")] and rig.order.has_given_up("b")
    assert rig.send("b", 2) == [(2, "b")] and not rig.send("a", 3)


@pytest.mark.parametrize("patience_s", [-0.1, 2.0])
def test_a_live_array_that_falls_silent_delays_the_others_by_the_patience_at_most(patience_s):
    rig = Rig(patience_s, replayed="")
    assert rig.send("a", 1) + rig.send("b", 1) == [(1, "a"), (1, "b")]
    at_once = rig.send("a", 2)
    assert bool(at_once) == (patience_s < 0)
    rig.now = 2.0
    assert at_once + rig.take() == [(2, "a")]


def test_frames_from_before_a_jump_back_of_the_clock_hold_nothing_up():
    rig = Rig(replayed="ab")
    assert not rig.send("a", 1000)
    assert rig.send("b", 999) == [(999, "b")]
    assert rig.send("b", 5) == [(1000, "a"), (5, "b")]
    assert not rig.send("a", 6)
    assert rig.send("b", 6) == [(6, "a"), (6, "b")]
