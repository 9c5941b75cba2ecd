"""An array's two stages as processes, fed with simulated baseband."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from node_parameters import set_parameters
from sensor_msgs.msg import PointCloud2, Temperature
from std_msgs.msg import String

from massloc_ros import msg
from massloc_ros.core.geometry import angle_between
from massloc_ros.methods import Options, make_direction_finder
from massloc_ros.nodes.support import qos
from massloc_ros.nodes.support.messages.conversions import (
    from_bearings,
    from_doas,
    from_stamp,
    to_baseband,
)
from massloc_ros.nodes.support.replay import pacing
from massloc_ros.sim import Simulator, Still
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site import save_site

MOST_AHEAD = 75  # blocks: more than a second's, as the nodes report once a second


class Rig:
    def __init__(self, ros, folder, scenario, nodes, site=None, reads_doas=True, **parameters):
        self.ros, self.simulator, self.site = ros, Simulator(scenario), site or scenario.site
        save_site(self.site, path := folder / "site.yaml")
        self.diagnostics = ros.diagnostics()
        parameters = {"site": path, "array": "a", "max_delay_s": 60.0, **parameters}
        self.processes = [ros.start(node, **parameters) for node in nodes]
        self._names = [f"{node}_a" for node in nodes]
        self.doas = ros.collect(msg.DoaArray, "a/doas") if reads_doas else []
        self.baseband = ros.publisher(msg.Baseband, "a/baseband", subscribers=len(nodes))
        self.blocks, self.sent = self.simulator.baseband("a", stop_s=math.inf), []

    def send(self):
        """Send the next block, unless the nodes are far behind."""
        counts = [self.diagnostics[name] for name in self._names]
        done = min(int(own.get("blocks", 0)) + int(own.get("dropped", 0)) for own in counts)
        if len(self.sent) > done + MOST_AHEAD:
            return
        self.sent.append(next(self.blocks))
        self.baseband.publish(to_baseband(self.sent[-1], "massloc_a", 18e3))

    def send_until(self, condition, what):
        return self.ros.wait_for(lambda: self.send() or self.ros.spin(0.02) or condition(), what)

    def miss_degrees(self, tag, time, directions):
        truth = self.simulator.direction("a", tag, time)
        return np.degrees(angle_between(directions, truth)).min(initial=180)

    def newest_miss(self):
        frame = from_doas(self.doas[-1])[-1]
        return self.miss_degrees(2, frame.time, frame.directions)


def test_stages_tell_a_replay_what_they_have_read_and_written(ros, tmp_path, small_room):
    rig = Rig(ros, tmp_path, load_scenario(small_room), ["doa_estimator", "source_identifier"])
    reports = ros.collect(String, pacing.TOPIC.format("a"))
    heard = {"paths": msg.PathArray, "bearings": msg.BearingArray}
    heard = {name: ros.collect(kind, f"a/{name}") for name, kind in heard.items()}
    heard["doas"] = rig.doas
    rig.send_until(lambda: all(heard.values()), "each topic")

    def agree():
        newest = {report["node"]: report for report in (json.loads(r.data) for r in reports)}
        written = {t: span[1] for r in newest.values() for t, span in r["written"].items()}
        stamps = {f"/massloc/a/{n}": from_stamp(own[-1].header.stamp) for n, own in heard.items()}
        read = newest.get("/massloc/source_identifier_a", {}).get("read", {})
        sent = {"/massloc/a/baseband": pytest.approx(rig.sent[-1].time, abs=1e-6)}
        return written == stamps and read == sent

    rig.send_until(lambda: len(rig.doas) > 3, "more directions")
    assert ros.wait_for(agree, "reports that match the topics")


def test_under_coded_directions_are_found_only_while_they_are_read(ros, tmp_path, small_room):
    nodes = ["doa_estimator", "source_identifier"]
    rig = Rig(ros, tmp_path, load_scenario(small_room), nodes, reads_doas=False)
    reports = ros.collect(String, pacing.TOPIC.format("a"))

    def newest():
        own = (json.loads(report.data) for report in reversed(reports))
        return next((r for r in own if r["node"] == "/massloc/doa_estimator_a"), {"stamp": 0})

    rig.send_until(lambda: newest()["stamp"] > 1, "a second of sound")
    assert newest()["written"] == {}
    domes = ros.collect(PointCloud2, "a/spectrum")
    assert rig.send_until(lambda: domes, "a spectrum")


def test_ss_music_gives_what_it_gives_offline_and_a_dome(ros, tmp_path, small_room):
    rig = Rig(ros, tmp_path, load_scenario(small_room), ["doa_estimator"], method="ss-music")
    domes = ros.collect(PointCloud2, "a/spectrum")
    rig.send_until(lambda: domes and len(rig.doas) > 10, "directions and a spectrum")

    live = from_doas(rig.doas[-1])[-1]
    finder = make_direction_finder(rig.site, "a", Options("ss-music"))
    offline = {frame.first_index: frame for block in rig.sent for frame in finder.process(block)}
    np.testing.assert_allclose(live.directions, offline[live.first_index].directions, atol=1e-3)
    assert rig.newest_miss() < 2

    dome = domes[-1]
    assert [field.name for field in dome.fields] == ["x", "y", "z", "intensity"]
    assert dome.header.frame_id == "massloc_a"
    points = np.frombuffer(dome.data, np.float32).reshape(dome.width, 4)
    np.testing.assert_allclose(np.linalg.norm(points[:, :3], axis=1), 0.5, atol=1e-4)
    peak, time = points[points[:, 3].argmax(), :3], from_stamp(dome.header.stamp)
    assert min(rig.miss_degrees(tag, time, peak) for tag in (1, 2)) < 10


def test_a_thermometer_corrects_the_directions(ros, tmp_path, small_room):
    scenario = load_scenario(small_room)
    tags = {2: replace(scenario.tags[2], motion=Still((5, 1, 1)))}
    hot = replace(scenario, site=replace(scenario.site, temperature_c=50.0), tags=tags)
    cold = replace(scenario.site, temperature_c=-10.0)
    rig = Rig(ros, tmp_path, hot, ["doa_estimator"], cold, method="music")
    rig.send_until(lambda: len(rig.doas) > 10, "directions")
    assert rig.newest_miss() > 3
    thermometer = ros.publisher(Temperature, "temperature")

    def reads(temperature):
        thermometer.publish(Temperature(temperature=temperature))
        return rig.diagnostics["doa_estimator_a"]

    rig.send_until(lambda: reads(50.0) and rig.newest_miss() < 1.5, "corrected directions")
    rig.send_until(lambda: reads(323.15)["refused"] != "0", "kelvin to be refused")
    assert rig.newest_miss() < 1.5


@pytest.mark.parametrize("method", ["music", "coded"])
def test_bearings_survive_bad_blocks_and_a_loop_and_follow_assignments(
    ros, tmp_path, small_room, method
):
    scenario = load_scenario(small_room)
    nodes, site = ["doa_estimator", "source_identifier"], replace(scenario.site, tags=(1, 3))
    rig = Rig(ros, tmp_path, scenario, nodes, site, method=method)
    messages = ros.collect(msg.BearingArray, "a/bearings")

    def bearings():
        return [b for item in messages for frame in from_bearings(item) for b in frame.bearings]

    rig.blocks = rig.simulator.baseband("a", start_s=300, stop_s=math.inf)
    rig.send_until(bearings, "bearings")
    assert {bearing.tag for bearing in bearings()} == {1}

    block = rig.sent[-1]
    short = to_baseband(block, "massloc_a", 18e3)
    short.samples.pop()
    for bad in (
        short,
        to_baseband(replace(block, samples=block.samples[:, :7]), "massloc_a", 18e3),
        to_baseband(replace(block, samples=block.samples * np.nan), "massloc_a", 18e3),
        to_baseband(replace(block, rate=1e12), "massloc_a", 18e3),
        to_baseband(block, "massloc_a", 9e3),
    ):
        rig.baseband.publish(bad)
    rig.send_until(
        lambda: all(rig.diagnostics[f"{node}_a"].get("refused") == "5" for node in nodes),
        "the refusals",
    )

    controller = ros.publisher(msg.TagStateArray, "tag_states", qos.LATCHED)
    controller.publish(msg.TagStateArray(tags=[msg.TagState(tag=2, state=msg.TagState.ON)]))
    rig.blocks = rig.simulator.baseband("a", stop_s=math.inf)
    rig.send_until(lambda: {b.tag for b in bearings() if b.time < 300} == {1, 2}, "both tags")
    assert max(rig.miss_degrees(b.tag, b.time, b.direction) for b in bearings()) < 3


def test_an_overloaded_node_drops_old_work_says_so_and_catches_up(ros, tmp_path, small_room):
    options = {"method": "music", "rate_hz": 200.0, "max_delay_s": 0.05}
    rig = Rig(ros, tmp_path, load_scenario(small_room), ["doa_estimator"], **options)
    # Each block gives directions by itself, whatever is dropped around it.
    rig.blocks = rig.simulator.baseband("a", stop_s=math.inf, block_s=0.2)
    rig.send_until(lambda: rig.doas, "directions")
    # Each is 200 hops of work, and all come at once.
    flood = list(rig.simulator.baseband("a", start_s=100, stop_s=101, block_s=1))[:1] * 60
    for number, block in enumerate(flood):
        moved = replace(block, time=100 + number, index=number * len(block.samples))
        rig.baseband.publish(to_baseband(moved, "massloc_a", 18e3))
    rig.blocks = rig.simulator.baseband("a", start_s=300, stop_s=math.inf, block_s=0.2)
    rig.send_until(lambda: from_stamp(rig.doas[-1].header.stamp) > 300, "fresh directions")

    assert sum(100 < from_stamp(item.header.stamp) < 300 for item in rig.doas) < len(flood) / 2
    ros.wait_for(
        lambda: "doa_estimator_a is falling behind" in rig.processes[0].output, "the warning"
    )
    ros.wait_for(lambda: int(rig.diagnostics["doa_estimator_a"].get("dropped", 0)), "the count")


def test_the_rate_of_directions_changes_while_running(ros, tmp_path, small_room):
    nodes = ["doa_estimator", "source_identifier"]
    rig = Rig(ros, tmp_path, load_scenario(small_room), nodes, method="music", rate_hz=10.0)
    bearings = ros.collect(msg.BearingArray, "a/bearings")

    def come_every(seconds):
        times = [from_stamp(frame.stamp) for sent in bearings for frame in sent.frames][-4:]
        return np.diff(times) == pytest.approx([seconds] * 3, rel=0.01)

    rig.send_until(lambda: come_every(0.1), "10 Hz")
    assert set_parameters(ros, "doa_estimator_a", rate_hz=25.0).successful
    rig.send_until(lambda: come_every(0.04), "25 Hz")
