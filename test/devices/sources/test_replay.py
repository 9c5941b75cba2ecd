import numpy as np

from massloc_ros.core.baseband import Audio
from massloc_ros.devices.sources.replay import Replay


def ten_seconds(start_s):
    for index in range(round(start_s * 1000), 10_000, 20):
        yield Audio(index / 1000, index, 1000, np.zeros((20, 1)))


def test_a_block_waits_for_its_last_sample_and_a_short_stall_loses_none():
    replay, sent = Replay(ten_seconds), []
    for position in -1, 0.019, 0.021, 0.021, *[0.51] * 50:
        replay.play(position, sent.append)
        assert len(sent) <= max(position, 0) / 0.02
    assert [block.index for block in sent] == list(range(0, 500, 20))


def test_a_replay_that_is_held_back_or_late_loses_nothing():
    replay, sent = Replay(ten_seconds), []
    assert [replay.play(60, sent.append, limit=0.05) for _ in range(3)] == [True, True, False]
    while replay.play(60, sent.append):
        pass
    assert [block.index for block in sent] == list(range(0, 10_000, 20))
    assert replay.next_due is None


def test_a_replay_may_begin_anywhere_and_follows_a_clock_that_jumps_back():
    replay, sent = Replay(ten_seconds), []
    replay.go_to(3)
    for position in 3, 3.021, 1, 1.021:
        replay.play(position, sent.append)
    assert [block.index for block in sent] == [3000, 1000]
