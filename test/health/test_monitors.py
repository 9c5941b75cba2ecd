from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import Pose
from massloc_ros.core.layout import GEOMETRIES, Layout
from massloc_ros.devices.sources.source import SourceState
from massloc_ros.health.finding import error, warning
from massloc_ros.health.log import FindingLog
from massloc_ros.health.site import check_layout, check_poses, check_site
from massloc_ros.health.stream import StreamMonitor
from massloc_ros.health.timing import ClockMonitor, LagMonitor, check_hosts, under_overload
from massloc_ros.site.model import ArraySpec, Site


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def causes(findings):
    return [finding.cause for finding in findings]


@pytest.mark.parametrize(("offset", "seen"), [(0.01, None), (-0.2, "ahead"), (0.2, "behind")])
def test_clocks_apart_are_told_from_queues(offset, seen):
    monitor = ClockMonitor(Clock())
    for delay in np.random.default_rng(0).exponential(0.1, 100):
        monitor.add("a", 0.01)
        monitor.add("b", 0.01 + offset + delay)
    found = monitor.findings()
    assert len(found) == bool(seen)
    assert all("array b" in finding.message and seen in finding.message for finding in found)


def test_messages_under_way_when_a_bag_loops_put_no_blame_on_the_clocks():
    monitor = ClockMonitor(Clock())
    for age in [0.03] * 50 + [-12.7] * 3 + [0.03] * 10:
        monitor.add("a", age)
    assert not monitor.findings()


def test_hosts_apart():
    assert not check_hosts({"x": [0.001, 0.3, 0.1], "y": [0.2, 0.002, 0.1]})
    (finding,) = check_hosts({"x": [0.001, 0.3, 0.1], "y": [0.2, -0.039, 0.1]})
    assert "clock of y is 0.040 s ahead of that of x" in finding.message


def test_dropped_work_is_reported_for_a_while():
    monitor = LagMonitor("stage", clock := Clock())
    monitor.drop(7)
    assert "stage is falling behind real time: dropped 7" in monitor.findings()[0].message
    clock.now = 6
    assert not monitor.findings() and monitor.dropped == 7


def test_a_standing_backlog_is_reported_though_nothing_is_dropped_but_a_burst_is_not():
    monitor = LagMonitor("stage", Clock())
    for wait_s in [0.001] * 30 + [0.4] * 20:
        monitor.waited(wait_s)
    assert not monitor.findings()
    for _ in range(20):
        monitor.waited(0.4)
    assert "waits 0.40 s" in monitor.findings()[0].message


def test_overload_explains_what_is_absent_but_not_what_was_heard():
    found = [warning("heard_once", "tag 1"), error("mirrored_channels", "array a")]
    assert causes(under_overload(found, {"b"})) == ["falling_behind", "mirrored_channels"]
    assert causes(under_overload(found, ())) == ["mirrored_channels"]


def test_a_streams_silence_and_losses_come_and_go():
    monitor = StreamMonitor("a", state := SourceState(), clock := Clock())
    assert not monitor.findings()
    clock.now, state.problem = 2, "it is unplugged"
    (silent,) = monitor.findings()
    assert silent.symptom == "array a has no audio: it is unplugged" and "cable" in silent.remedy
    state.lost_frames = state.invalid_samples = state.late_blocks = 9
    for clock.now, expected in [
        (3, ["lost_audio", "invalid_samples", "falling_behind"]),
        (9, []),
    ]:
        monitor.heard()
        assert causes(monitor.findings()) == expected


def site_of(layout):
    return Site((1,), {"a": ArraySpec("a", layout)})


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_no_shipped_geometry_aliases_at_its_pitch(geometry):
    assert not check_layout(site_of(Layout.from_geometry(geometry)), "a", "music")


@pytest.mark.parametrize(
    ("pitch_m", "found"),
    [(0.016, ["aliasing"]), (0.08255, ["too_wide", "aliasing"]), (1e-4, ["too_small"])],
)
def test_a_pitch_that_does_not_suit_the_carrier(pitch_m, found):
    site = site_of(Layout.from_geometry("ura", pitch_m))
    assert causes(check_site(site, "music")) == [*found, "no_pose", "one_array"]


def ring(count, radius):
    turns = 2 * np.pi * np.arange(count) / count
    return Layout.from_mics(radius * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]))


def test_aliasing_is_no_fault_where_the_method_or_the_carrier_copes():
    board, small = site_of(Layout.from_mask(np.ones((4, 4)), 0.042)), site_of(ring(4, 0.0405))
    assert causes(check_layout(board, "a", "music")) == ["aliasing"]
    assert not check_layout(board, "a", "coded")
    assert "bandwidth_hz to 3000" in check_layout(small, "a", "coded")[0].message
    assert not check_layout(replace(small, signal=Signal(bandwidth_hz=3000)), "a", "coded")
    assert "up to 2996 Hz" in check_layout(small, "a", "music")[0].message
    assert not check_layout(replace(small, signal=Signal(carrier_hz=2990)), "a", "music")


@pytest.mark.parametrize(
    ("rpy_deg", "scale", "found"),
    [
        ([108, 0, 135], 1, []),
        ([0, 0, 0], 1, []),
        ([2, -1, 0], 1, []),
        ([0.7312, -1.2045, 2.8113], 1, []),
        ([1.885, 0, 2.356], 1, ["radians"] * 2),
        ([3.14, 0, 0], 1, ["radians"] * 2),
        ([108, 0, 135], 1000, ["far_apart"] * 2),
        ([108, 0, 135], 100, ["far_apart"] * 2),
    ],
)
def test_slips_of_unit_in_poses(rpy_deg, scale, found):
    turn, layout = Rotation.from_euler("xyz", rpy_deg, degrees=True), ring(4, 0.004)
    poses = {name: Pose(scale * np.array([x, 0, 2.0]), turn) for name, x in (("a", 0), ("b", 7))}
    site = Site((1,), {name: ArraySpec(name, layout, pose) for name, pose in poses.items()})
    assert causes(check_poses(site)) == found


def test_a_log_keeps_what_stands_or_stood_and_forgets_a_flicker():
    log = FindingLog()
    for time in np.arange(0, 10, 0.25):
        spans = {"flicker": (1, 1.6), "stood": (2, 5), "stands": (9.6, 11)}
        log.add(
            "x", time, [warning(c, "") for c, (start, stop) in spans.items() if start < time < stop]
        )
        log.add("y", time, [warning("vague" if time < 5 else "exact", "", "tag 1")])
    assert sorted(causes(log.findings())) == ["exact", "stands", "stood"]
