import numpy as np
import pytest

from massloc_ros.core.geometry import Pose, looking_at, unit
from massloc_ros.core.layout import GEOMETRIES, Layout
from massloc_ros.core.measurements import Bearing, cast_ray
from massloc_ros.devices.source import SourceState
from massloc_ros.health.rays import RayMonitor
from massloc_ros.health.site import check_layout, check_site
from massloc_ros.health.stream import StreamMonitor
from massloc_ros.health.timing import ClockMonitor, LagMonitor, check_hosts
from massloc_ros.site.model import ArraySpec, Site

POSES = {"a": looking_at([0, 0, 2.5], [3, 3, 1]), "b": looking_at([6, 0, 1.5], [2, 4, 1])}
PLACES = np.random.default_rng(0).uniform([1, 2, 0.3], [5, 6, 2], (40, 3))


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def causes(findings):
    return [finding.cause for finding in findings]


def rays_seen(places, spoil=lambda direction: direction, believed=POSES):
    clock, random = Clock(), np.random.default_rng(1)
    monitor = RayMonitor(clock)
    for step, place in enumerate(places):
        for name, pose in POSES.items():
            direction = unit(unit(pose.inverse().apply(place)) + random.normal(0, 0.005, 3))
            direction = spoil(direction) if name == "b" else direction
            bearing = Bearing(step / 5, 1, direction, np.eye(3), 20, 0, 1, 0.1)
            monitor.add([cast_ray(name, bearing, believed[name])], believed[name])
    found = monitor.findings()
    clock.now = 60
    assert not monitor.findings()
    return found


def test_rays_that_meet_or_miss_only_at_times():
    echoes = iter(np.arange(40) % 2)
    assert not rays_seen(PLACES)
    assert not rays_seen(PLACES, lambda u: u * [1, -1, 1] if next(echoes) else u)


@pytest.mark.parametrize(
    ("spoil", "name"),
    [
        (lambda u: u * [1, -1, 1], "mirrored in y"),
        (lambda u: u[[1, 0, 2]], "mirrored about the diagonal"),
        (lambda u: u * [-1, -1, 1], "in reverse order"),
    ],
)
def test_a_mirrored_array_is_named_if_the_tag_moves(spoil, name):
    (finding,) = rays_seen(PLACES, spoil)
    assert finding.cause == "mirrored_channels" and f"array b are {name}" in finding.message
    assert causes(rays_seen([[4, 2, 0.2]] * 40, spoil)) == ["rays_miss"]


def test_a_wrong_pose_makes_rays_miss():
    raised = Pose(POSES["b"].position + np.array([0, 0, 1]), POSES["b"].rotation)
    assert causes(rays_seen(PLACES, believed={**POSES, "b": raised})) == ["rays_miss"]


@pytest.mark.parametrize(("offset", "seen"), [(0.01, None), (-0.2, "ahead"), (0.2, "behind")])
def test_clocks_apart_are_told_from_queues(offset, seen):
    monitor = ClockMonitor(Clock())
    for delay in np.random.default_rng(0).exponential(0.1, 100):
        monitor.add("a", 0.01)
        monitor.add("b", 0.01 + offset + delay)
    found = monitor.findings()
    assert len(found) == bool(seen)
    assert all("array b" in finding.message and seen in finding.message for finding in found)


def test_hosts_apart():
    assert not check_hosts({"x": [0.001, 0.3, 0.1], "y": [0.2, 0.002, 0.1]})
    (finding,) = check_hosts({"x": [0.001, 0.3, 0.1], "y": [0.2, -0.039, 0.1]})
    assert "clock of y is 0.040 s ahead of that of x" in finding.message


def test_dropped_work_is_reported_for_a_while():
    monitor = LagMonitor(clock := Clock())
    monitor.drop(7)
    assert "dropped 7" in monitor.findings()[0].message
    clock.now = 6
    assert not monitor.findings() and monitor.dropped == 7


def test_a_streams_silence_and_losses_come_and_go():
    monitor = StreamMonitor("a", state := SourceState(), clock := Clock())
    assert not monitor.findings()
    clock.now, state.problem = 2, "it is unplugged"
    assert monitor.findings()[0].message == "array a has no audio: it is unplugged"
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
    assert not check_layout(site_of(Layout.from_geometry(geometry)), "a")


@pytest.mark.parametrize(
    ("pitch_m", "cause"), [(0.016, "aliasing"), (0.08255, "aliasing"), (1e-4, "too_small")]
)
def test_a_pitch_that_does_not_suit_the_carrier(pitch_m, cause):
    site = site_of(Layout.from_geometry("ura", pitch_m))
    assert causes(check_site(site)) == [cause, "no_pose", "one_array"]
