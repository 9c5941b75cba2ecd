"""The course of a guided calibration, on drawn bearings."""

import math

import numpy as np
import pytest
from drawn_bearings import BearingFaults, draw_sightings

from massloc_ros.core.calibration import Distance
from massloc_ros.core.calibration.frame import SPOTS
from massloc_ros.core.geometry import looking_at, unit
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.offline.guided_walk import WALK, GuidedWalk
from massloc_ros.offline.listening import Step
from massloc_ros.sim import Walk, Waypoints
from massloc_ros.site.model import ArraySpec, Site

POSES = {"a": looking_at([-2, -3, 2.5], [1, 1, 1]), "b": looking_at([5, -2, 2.3], [1, 1, 1])}
SITE = Site((4,), {name: ArraySpec(name, Layout.from_geometry("ura")) for name in POSES})
ORIGIN, ON_X, ASIDE = (0, 0, 0), (3, 0, 0), (1, 3, 0)


def course(rests, false_spans=(), sigma_deg=0.2):
    """Rest as told, and else walk. Array b is on a false lobe within the spans, with that sigma.

    Return the finished walk, and when each stage began.
    """
    times = [t for t in np.arange(0, 95, 0.25) if not any(a - 2 < t < b + 2 for a, b in rests)]
    carried = np.c_[times, Walk((1.5, 1.5, 1.2), (5, 5, 1.6)).position(np.array(times))].tolist()
    motion = Waypoints(sorted(carried + [[t, *at] for span, at in rests.items() for t in span]))
    seen = draw_sightings(
        POSES, {4: motion}, 94, BearingFaults(0.1, 0.02), np.random.default_rng(1)
    )
    distance = Distance("a", "b", math.dist(POSES["a"].position, POSES["b"].position))
    walk, stages = GuidedWalk(SITE, distance, 0, "left"), [("origin", 0)]
    for row in np.argsort(seen.times):
        time, array, direction = seen.times[row], seen.arrays[row], seen.directions[row]
        is_false = array == "b" and any(start <= time < end for start, end in false_spans)
        direction = unit(direction + is_false * np.array([0, 0.4, 0]))
        spread = np.eye(3) * math.radians(sigma_deg if is_false else 0.2) ** 2
        bearing = Bearing(time, 4, direction, spread, 20, 0, 1, 0.1)
        walk.add(Step(array, BearingFrame(time, (bearing,))))
        if walk.stage != stages[-1][0]:
            stages.append((walk.stage, time))
        if walk.is_done:
            break
    assert walk.is_done, (stages, walk.advice)
    for name, pose in walk.result().result.poses.items():
        assert pose.position == pytest.approx(POSES[name].position, abs=0.05)
    return walk, *zip(*stages, strict=True)


def test_a_jump_to_another_lobe_is_no_new_spot_and_a_pause_is_no_walking():
    rests = {(0, 6): ORIGIN, (8, 11): ON_X, (13, 16): ASIDE, (25, 35): (2, 2, 1)}
    walk, stages, _ = course(rests, [(3, 6)])
    assert stages == (*SPOTS, WALK) and walk.samples.recorded_s > 16 + 30 + 9


def test_a_spot_waits_while_an_array_doubts_its_lobe():
    _, stages, times = course({(0, 6): ORIGIN, (8, 11): ON_X, (13, 16): ASIDE}, [(0, 3)], 10)
    assert stages == (*SPOTS, WALK) and times[1] > 3


def test_a_spot_on_a_false_lobe_is_asked_for_again_and_the_walk_still_counts():
    rests = {(0, 6): ORIGIN, (8, 11): ON_X, (13, 16): ASIDE, (53, 70): ORIGIN}
    walk, stages, _ = course(rests, [(0, 7)])
    assert stages == (*SPOTS, WALK, "origin", WALK)
    assert walk.samples.recorded_s < 70


@pytest.mark.parametrize("held_at", [(1, 2, 1.3), (1, 3, 1.0)])
def test_a_spot_in_the_air_gives_no_tilted_map(held_at):
    rests = {(0, 6): ORIGIN, (8, 11): ON_X, (13, 16): held_at}
    rests |= {(53, 67): ORIGIN, (69, 72): ON_X, (74, 77): ASIDE}
    assert course(rests)[1] == (*SPOTS, WALK) * 2
