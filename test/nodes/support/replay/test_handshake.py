import json
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from builtin_interfaces.msg import Time
from std_msgs.msg import String

from massloc_ros import msg
from massloc_ros.bringup.graph import choose_files
from massloc_ros.nodes.support.qos import LATCHED

SCENARIO = """
duration_s: 600
site:
  tags: [1]
  arrays:
    a: {geometry: ura5, position: [0, 0, 0], orientation: [0, 0, 0, 1]}
tags:
  1: {position: [0, 1, 2]}
"""
OBSERVER = """
from massloc_ros.nodes.support.clients.observer import Observer
observer = Observer()
observer.on_fixes(print)
try:
    while True:
        observer.wait(0.1)
except KeyboardInterrupt:
    observer.close()
"""


@pytest.fixture
def chain(ros, tmp_path):
    """Stand where a driver's stages would be; return a way to start it, and its blocks."""
    (path := tmp_path / "scenario.yaml").write_text(SCENARIO)
    site, _ = choose_files(None, str(path), tmp_path)
    blocks = ros.collect(msg.Baseband, "a/baseband")
    ros.collect(msg.Baseband, "a/baseband")
    ros.collect(msg.BearingArray, "a/bearings")

    def start(wait_s):
        return ros.start("array_driver", site=site, array="a", scenario=path, wait_s=wait_s)

    return start, blocks


def test_a_replay_begins_only_when_every_node_is_connected_and_loses_nothing(ros, chain):
    start, blocks = chain
    starts, heard = ros.collect(Time, "replay_start", LATCHED), ros.collect(String, "handshake")
    reports = ros.node.create_publisher(String, "handshake", 1)
    driver = start(wait_s=600.0)

    def report(matched):
        links = {"node": "/massloc/test", "reads": {"/massloc/a/baseband": matched}, "writes": {}}
        reports.publish(String(data=json.dumps(links)))

    def drivers_reports():
        return sum("array_driver" in item.data for item in heard)

    ros.wait_for(lambda: reports.publish(String(data="[]")) or "not a node's" in driver.output)
    enough = drivers_reports() + 15  # well past the driver's settling
    ros.wait_for(lambda: report(0) or drivers_reports() > enough)
    assert not starts

    ros.wait_for(lambda: report(1) or blocks)
    assert blocks[0].index == 0
    ros.wait_for(lambda: reports.get_subscription_count() == 1, "the driver to stop asking")


def test_a_node_that_never_answers_is_named_when_the_wait_is_over(ros, chain):
    start, blocks = chain
    ros.node.create_publisher(String, "handshake", 1)
    driver = start(wait_s=0.6)
    ros.wait_for(lambda: blocks)
    assert "beginning after 0.6 s, though" in driver.output


def test_the_demos_subscriber_says_when_it_is_connected(ros):
    heard = ros.collect(String, "handshake")
    ros.spawn(sys.executable, "-c", OBSERVER)

    def matched():
        return heard and json.loads(heard[-1].data)["reads"]["/massloc/fixes"]

    ros.wait_for(lambda: heard)
    assert matched() == 0
    ros.node.create_publisher(msg.FixArray, "fixes", 1)
    assert ros.wait_for(matched) == 1
