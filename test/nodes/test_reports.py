"""The texts that nodes send each other: handshakes, progress and diagnostics."""

import math
from contextlib import suppress

import pytest
from damage import damaged
from hypothesis import example, given, settings
from hypothesis import strategies as st

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from std_msgs.msg import String

from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes.support.node.diagnostics import findings_in, heard_in, heard_values
from massloc_ros.nodes.support.replay.deliveries import Outbox
from massloc_ros.nodes.support.replay.handshake import TOPIC, RollCall
from massloc_ros.nodes.support.replay.pacing import Pacer

LINKS = '{"node": "/massloc/test", "reads": {"/t": 1}, "writes": {"/u": 2}}'
PROGRESS = '{"node":"/a","stamp":1.5,"is_idle":false,"read":{"/t":1.0},"written":{"/t":[1,2]}}'


def test_a_damaged_report_is_taken_or_refused(ros):
    callbacks = []
    ros.node.subscribe = lambda _kind, _topic, callback: callbacks.append(callback)
    ros.node.create_publisher(String, TOPIC, 1)

    @given(damaged(LINKS, PROGRESS))
    @example(b"[" * 100_000)
    def check(content):
        message = String(data=content.decode(errors="replace"))
        roll_call, pacer = RollCall(ros.node), Pacer(ros.node, "a", Outbox())
        with suppress(MasslocError):
            roll_call.add(message)
            assert (roll_call.missing() or "/massloc/test").startswith("/massloc/test")
        with suppress(MasslocError):
            callbacks.pop()(message)
            assert math.isfinite(pacer.limit()) and math.isfinite(pacer.furthest())

    check()


@settings(max_examples=50)
@given(st.dictionaries(st.integers(1, 20_000), st.floats(-300, 300)), st.text(), st.text())
def test_heard_tags_read_back_among_any_other_values(heard, key, value):
    values = [*heard_values(heard).items(), (key, value), (f"warning/{key}", value)]
    status = DiagnosticStatus(values=[KeyValue(key=k, value=v) for k, v in values])
    assert heard_in(status) == {tag: round(quality) for tag, quality in heard.items()}
    assert findings_in(status)[-1].message == value
