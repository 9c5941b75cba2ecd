import json
import math

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from std_msgs.msg import String

from massloc_ros import msg
from massloc_ros.nodes.support.replay import pacing
from massloc_ros.nodes.support.replay.deliveries import Outbox


def test_a_late_driver_waits_for_a_stage_that_reads_its_sound(ros, monkeypatch):
    monkeypatch.setattr(pacing, "GIVE_UP_S", math.inf)
    callbacks = []
    ros.node.subscribe = lambda _kind, _topic, callback: callbacks.append(callback)
    pacer = pacing.Pacer(ros.node, "a", Outbox())
    ros.node.create_publisher(String, "a/_progress", 1)
    report = {"node": "/massloc/test", "stamp": 5.0, "is_idle": True, "read": {}, "written": {}}
    callbacks[0](String(data=json.dumps(report)))
    ros.wait_for(lambda: ros.node.count_publishers("/massloc/a/_progress"))
    assert pacer.knows_stages(joins_late=False) and not pacer.knows_stages(joins_late=True)

    ros.collect(msg.Baseband, "a/baseband")
    ros.wait_for(lambda: pacer.knows_stages(joins_late=True))
