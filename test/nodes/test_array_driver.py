import itertools
import json
import socket
import threading
import time
from contextlib import suppress
from itertools import cycle

import numpy as np
import pytest
import soundfile

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float32, String

from massloc_ros import msg, srv
from massloc_ros.core.baseband import Audio, Downconverter
from massloc_ros.core.codes import Signal
from massloc_ros.nodes.support.messages.conversions import from_baseband, from_stamp, to_stamp
from massloc_ros.nodes.support.qos import LATCHED

MICS = "mics: [[0, 0, 0], [0.008, 0, 0], [0, 0.008, 0], [0.008, 0.008, 0]]"
SCENARIO = f"""
duration_s: 600
snr_db: 40
site:
  tags: [1, 2]
  arrays:
    a: {{{MICS}, position: [0, 0, 0], orientation: [0, 0, 0, 1]}}
    b: {{{MICS}, position: [1, 0, 0], orientation: [0, 0, 0, 1]}}
tags:
  1: {{position: [0, 1, 2]}}
"""


def write_site(folder, source=""):
    path = folder / "site.yaml"
    path.write_text(f"tags: [1, 2]\narrays:\n  a: {{{MICS}, {source}}}\n  b: {{{MICS}}}\n")
    return path


def write_noise(folder, seconds):
    samples = np.random.default_rng(0).normal(0, 0.1, (48000 * seconds, 4)).astype(np.float32)
    soundfile.write(folder / "a.wav", samples, 48000, "FLOAT")
    return folder / "a.wav", samples


def causes(reports):
    return {value.key for report in reports for value in report.status[0].values}


def test_a_file_follows_the_simulated_clock_also_back_and_then_ends(ros, tmp_path):
    path, samples = write_noise(tmp_path, 1)
    blocks, sound = ros.collect(msg.Baseband, "a/baseband"), ros.collect(msg.Audio, "a/audio")
    reports = ros.collect(DiagnosticArray, "/diagnostics")
    site = write_site(tmp_path)
    driver = ros.start(
        "array_driver", site=site, array="a", audio=path, start_time=100.0, use_sim_time=True
    )
    clock = ros.publisher(Clock, "/clock")
    ros.wait_for(lambda: reports, "the driver")
    assert not blocks

    def advance(to, until):
        ros.wait_for(lambda: clock.publish(Clock(clock=to_stamp(to))) or until())

    advance(100.51, lambda: len(blocks) >= 25 and len(sound) >= 25)
    ros.spin(0.2)  # for a block too many to show
    expected = Downconverter(Signal(), 48000).process(Audio(100.0, 0, 48000, samples[:24000]))
    received = [from_baseband(block) for block in blocks]
    assert received[0].time == pytest.approx(expected.time)
    assert np.concatenate([b.samples for b in received]) == pytest.approx(
        expected.samples, abs=1e-5
    )
    assert np.array_equal(sound[-1].samples, samples[24000 - 960 : 24000].ravel())

    advance(100.1, lambda: from_stamp(reports[-1].header.stamp) == pytest.approx(100.1))
    advance(100.2, lambda: len(blocks) > 25)
    assert from_baseband(blocks[25]).time == pytest.approx(100.1, abs=0.01)
    advance(101.05, lambda: not driver.running)
    assert driver.wait() == 0


def test_a_driver_that_starts_later_joins_the_same_timeline(ros, tmp_path):
    site, scenario = write_site(tmp_path), tmp_path / "scenario.yaml"
    scenario.write_text(SCENARIO)
    first, second = (ros.collect(msg.Baseband, f"{name}/baseband") for name in "ab")
    starts = ros.collect(Time, "replay_start", LATCHED)
    ros.start("array_driver", site=site, array="a", scenario=scenario, wait_s=0.0)
    ros.wait_for(lambda: len(first) > 75 and starts)
    ros.start("array_driver", site=site, array="b", scenario=scenario)
    ros.wait_for(lambda: len(second) > 5)

    for message in first[-1], second[-1]:
        block = from_baseband(message)
        assert block.time - block.index / block.rate == pytest.approx(
            from_stamp(starts[0]), abs=1e-5
        )
        assert block.end_time < time.time()
    assert from_baseband(second[0]).time > from_baseband(first[70]).time


def test_a_driver_that_hears_of_the_others_start_too_late_skips_to_where_they_are(ros, tmp_path):
    site, scenario = write_site(tmp_path), tmp_path / "scenario.yaml"
    scenario.write_text(SCENARIO)
    blocks, starts = (
        ros.collect(msg.Baseband, "a/baseband"),
        ros.collect(Time, "replay_start", LATCHED),
    )
    ros.start("array_driver", site=site, array="a", scenario=scenario, wait_s=0.0)
    ros.wait_for(lambda: blocks and starts)
    start = from_stamp(starts[0]) - 100
    ros.node.create_publisher(Time, "replay_start", LATCHED).publish(to_stamp(start))

    def rejoined():
        sound = map(from_baseband, blocks)
        return [b.time for b in sound if abs(b.time - b.index / b.rate - start) < 0.01]

    ros.wait_for(rejoined, "a block that counts from the others' start")
    assert min(rejoined()) > start + 99


def test_a_clap_shows_in_the_level_though_it_lies_outside_the_tags_band(ros, tmp_path):
    path, _ = write_noise(tmp_path, 1)
    sound, rate = soundfile.read(path)
    sound = 0.1 + 0.001 * sound / sound.std()  # an offset is no sound
    sound[rate // 2 :][: rate // 50] += 0.1 * np.sin(np.arange(rate // 50) * 0.2)[:, None]
    soundfile.write(path, np.tile(sound, (3, 1)), rate, "FLOAT")
    levels = ros.collect(Float32, "a/level")
    site = write_site(tmp_path)
    ros.start("array_driver", site=site, array="a", audio=path, start_time=100.0, use_sim_time=True)
    clock, times = ros.publisher(Clock, "/clock"), cycle(np.arange(100.1, 102.8, 0.1))
    ros.node.create_timer(0.05, lambda: clock.publish(Clock(clock=to_stamp(next(times)))))
    ros.wait_for(lambda: len(levels) > 10 and max(level.data for level in levels) > -40, "the clap")
    decibels = [level.data for level in levels]
    assert (np.median(decibels), max(decibels)) == pytest.approx((-60, -23), abs=1)


def test_a_late_driver_goes_on_where_its_stages_are_and_ends_when_they_are_through(ros, tmp_path):
    path, _ = write_noise(tmp_path, 2)
    blocks, health = ros.collect(msg.Baseband, "a/baseband"), ros.diagnostics()
    progress = ros.node.create_publisher(String, "a/_progress", 10)
    report = {
        "node": "/massloc/test",
        "stamp": 101.001,
        "is_idle": False,
        "read": {},
        "written": {},
    }
    ros.node.create_timer(0.1, lambda: progress.publish(String(data=json.dumps(report))))
    site = write_site(tmp_path)
    driver = ros.start(
        "array_driver", site=site, array="a", audio=path, start_time=100.0, use_sim_time=True
    )
    # A fixed start has no handshake, so the clock stands until each side has heard the other.
    broken = String(data=json.dumps(report | {"node": "x", "stamp": float("nan")}))
    refusal = ros.node.create_timer(0.25, lambda: progress.publish(broken))
    ros.wait_for(lambda: health["array_driver_a"] and "its stamp is not finite" in driver.output)
    refusal.cancel()
    clock = ros.publisher(Clock, "/clock")
    ros.node.create_timer(0.1, lambda: clock.publish(Clock(clock=to_stamp(110.0))))

    def has_stopped_after(count):
        """Wait for so many blocks, and then for the driver to say that it has sent no more."""
        ros.wait_for(lambda: len(blocks) >= count)
        for _ in range(2):
            health.clear()
            ros.wait_for(lambda: health["array_driver_a"])
        return int(health["array_driver_a"]["blocks"]) == count

    assert has_stopped_after(25)
    assert from_baseband(blocks[0]).time == pytest.approx(101, abs=0.01)
    assert "it waits for test," in health["array_driver_a"]["warning/falling_behind"]

    # An idle stage holds the driver too, while bearings keep coming that were written long ago.
    report |= {"is_idle": True, "written": {"bearings": [0, 1e9]}, "read": {"bearings": 0}}
    ros.node.create_timer(0.1, lambda: report["read"].update(bearings=time.monotonic()))
    assert has_stopped_after(25)
    report |= {"stamp": 101.9, "is_idle": False, "written": {}}
    assert has_stopped_after(50) and driver.running
    report["is_idle"] = True
    assert ros.wait_for(lambda: not driver.running) and driver.wait() == 0


def test_a_stopped_simulated_tag_goes_silent_and_an_assigned_one_changes_its_code(ros, tmp_path):
    site, scenario = write_site(tmp_path), tmp_path / "scenario.yaml"
    scenario.write_text(SCENARIO)
    blocks = ros.collect(msg.Baseband, "a/baseband")
    states = ros.collect(msg.TagStateArray, "tag_states", LATCHED)
    ros.start("array_driver", site=site, array="a", scenario=scenario, wait_s=0.0)
    ros.start("tag_controller", site=site, scenario=scenario)

    def heard():
        if len(blocks) < 20:
            return None
        sound = np.concatenate([from_baseband(block).samples[:, 0] for block in blocks[-20:]])
        codes = {tag: Signal().envelope(tag, round(0.5 * blocks[0].rate)) for tag in (1, 2)}
        return [
            tag
            for tag, code in codes.items()
            if np.abs(np.correlate(np.tile(code, 2), sound)).max()
            > 0.6 * np.linalg.norm(sound) * len(sound) ** 0.5
        ]

    ros.wait_for(lambda: heard() == [1])
    assert ros.call(srv.SwitchTags, "stop_tags", tags=[1]).success
    ros.wait_for(lambda: heard() == [] and states and states[-1].tags[0].state == msg.TagState.OFF)
    assert ros.call(srv.AssignTag, "assign_tag", device=1, tag=2).success
    answer = ros.call(srv.SwitchTags, "start_tags")
    assert (answer.success, list(answer.failed)) == (False, [1])
    ros.wait_for(lambda: heard() == [2])
    sound = ros.collect(msg.Audio, "a/audio")
    ros.wait_for(lambda: len(sound) > 1)
    assert sound[1].index == sound[0].index + len(sound[0].samples) // 4


def send_noise(server):
    """Hang up on the first caller, and give each later one noise with a dead channel."""
    random = np.random.default_rng(0)
    server.accept()[0].close()
    while server.fileno() >= 0:
        with suppress(OSError), server.accept()[0] as peer:
            began = time.time()
            for sent in itertools.count(1):
                time.sleep(max(began + 0.02 * sent - time.time(), 0))
                noise = random.normal(0, 1000, (960, 4)) * [1, 1, 0, 1]
                peer.sendall(noise.astype("<i2").tobytes())


def test_a_live_source_names_its_silence_and_then_its_dead_channel(ros, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        source = (
            f"source: {{type: tcp, connect: yes, port: {port}, encoding: s16le, "
            "rate_hz: 48000, channels: 4}"
        )
        blocks = ros.collect(msg.Baseband, "a/baseband")
        reports = ros.collect(DiagnosticArray, "/diagnostics")
        ros.start("array_driver", site=write_site(tmp_path, source), array="a")
        ros.wait_for(lambda: "error/no_audio" in causes(reports))
        ros.wait_for(lambda: ros.node.count_publishers("/massloc/a/baseband"))
        start = time.time()
        threading.Thread(target=send_noise, args=(server,), daemon=True).start()
        ros.wait_for(
            lambda: (
                blocks
                and causes(reports[-1:]) & {"warning/dead_channels", "error/no_audio"}
                == {"warning/dead_channels"}
            )
        )
    assert start - 0.1 < from_baseband(blocks[-1]).time < time.time()


def test_a_simulated_clock_does_not_silence_a_driver_that_has_no_device(ros, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = (
            f"source: {{type: tcp, connect: yes, port: {server.getsockname()[1]}, "
            "encoding: s16le, rate_hz: 48000, channels: 4}"
        )
        reports = ros.collect(DiagnosticArray, "/diagnostics")
        ros.start("array_driver", site=write_site(tmp_path, source), array="a", use_sim_time=True)
        clock, ticks = ros.publisher(Clock, "/clock"), itertools.count(100, 0.01)

        def has_reported_on_that_clock():
            clock.publish(Clock(clock=to_stamp(next(ticks))))
            return sum(from_stamp(report.header.stamp) > 100 for report in reports) >= 3

        ros.wait_for(has_reported_on_that_clock)


def test_audio_that_does_not_fit_the_array_ends_the_driver_with_its_cause(ros, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros((100, 2)), 48000)
    driver = ros.start(
        "array_driver", site=write_site(tmp_path), array="a", audio=tmp_path / "a.wav"
    )
    assert driver.wait() == 2
    assert "the audio has 2 channels; the array takes 4" in driver.output
