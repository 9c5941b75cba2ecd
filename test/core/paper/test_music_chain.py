"""The paper's stages together, on the shipped scenarios."""

from dataclasses import replace

import pytest

from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import sphere_grid
from massloc_ros.core.layout import Layout
from massloc_ros.files.tables import Bearings, Positions
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.report.scores import score_bearings, score_poses
from massloc_ros.sim import Simulator, Still, Tag
from massloc_ros.sim.recording import true_positions
from massloc_ros.sim.scenario_file import load_scenario


def run(name, method="music", geometry="ura", family="sc", seconds=2.5, **changes):
    scenario = replace(load_scenario(name, duration_s=seconds, parts="ideal"), **changes)
    layout = Layout.from_geometry(geometry)
    arrays = {key: replace(array, layout=layout) for key, array in scenario.site.arrays.items()}
    site = replace(scenario.site, arrays=arrays, signal=Signal(family))
    simulator = Simulator(replace(scenario, site=site))
    sounds = {array: simulator.baseband(array) for array in arrays}
    steps = list(locate(site, sounds, Options(method, rate_hz=20)))
    poses = Positions.from_fixes(fix for step in steps for fix in step.fixes)
    bearings = Bearings.from_bearings((s.array, b) for s in steps for b in s.frame.bearings)
    truth = true_positions(simulator)
    return score_poses(poses, truth), score_bearings(bearings, truth, site)


def test_fourteen_tags_in_a_chamber_are_all_named():
    pose = load_scenario("chamber14").site.arrays["a"].pose
    places = pose.apply(2 * sphere_grid(0.3)[:14])
    tags = {n + 3: Tag(Still(place), level_db=n % 3 * 3) for n, place in enumerate(places)}
    _, bearings = run("chamber14", seconds=2, tags=tags)
    assert len(bearings.coverages) == 14 and bearings.weakest == 1
    assert bearings.median < 0.5 and bearings.p95 < 2 and bearings.ghosts == 0


@pytest.mark.parametrize("family", ["sc", "ms", "zc"])
def test_a_carried_tag_is_followed_in_a_live_room(family):
    poses, bearings = run("lobby1", family=family)
    assert poses.median < 0.08 and poses.coverage > 0.85
    assert poses.inside95 > 0.85 and bearings.ghosts == 0


@pytest.mark.parametrize("geometry", ["nested", "open_box", "billboard"])
def test_sparse_arrays_follow_it_too(geometry):
    poses, bearings = run("lobby1", "ss-music", geometry)
    assert poses.median < 0.12 and poses.coverage > 0.75 and bearings.ghosts == 0


def test_three_tags_at_once():
    poses, bearings = run("soft3")
    assert poses.median < 0.054 and poses.coverage > 0.6 and bearings.ghosts == 0


@pytest.mark.parametrize("method", ["music", "ss-music"])
def test_silence_gives_no_rows(method):
    poses, bearings = run("silence", method)
    assert poses.rows == bearings.rows == 0
