"""Troubles of a working day, through the whole chain: no pose may mislead, and few may be lost."""

from dataclasses import replace

import numpy as np
import pytest
from workplaces import Outcome, basebands

from massloc_ros.core.geometry import looking_at
from massloc_ros.core.room.surfaces import box
from massloc_ros.sim import Circle, RateStep, Room, Still, Tag, Waypoints
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site.boards import BOARDS
from massloc_ros.site.model import ArraySpec, RobotSpec, Site

SIZE, MIDDLE = (8, 7, 3.2), (4, 3.8, 1.2)
CORNERS = (0.6, 0.5, 2.4), (7.4, 0.5, 2.4)
CIRCLE, SHELF = Circle(MIDDLE, 1.2, 0.8), Still((5.2, 4.6, 1.4))


def scene(tags, seconds=4, places=CORNERS, aim=MIDDLE, size=SIZE, **site):
    """Two UMA-16s, as `massloc init` describes them."""
    arrays = {
        name: ArraySpec(name, BOARDS["uma16"].layout, looking_at(place, aim), sigma_deg=0.3)
        for name, place in zip("ab", places, strict=True)
    }
    return replace(
        load_scenario("lab", duration_s=seconds, parts="ideal"),
        site=Site(tuple(tags), arrays, **site),
        tags=tags,
        room=Room(size, t60_s=0.6),
    )


def test_a_players_rate_that_steps_by_500_ppm_is_followed_and_named():
    run = Outcome(scene({86: Tag(CIRCLE, clock_ppm=0, glitches=[RateStep(1.5, ppm=500)])}, 8))
    assert run.misleading == 0 and run.coverage(86) > 0.95 and run.errors.max() < 0.1
    assert run.causes == {"clock_rate"}
    (last,) = [step.findings["locator"] for step in run.steps if "locator" in step.findings][-1]
    assert float(last.message.split("tag 86 seems ")[1].split()[0]) == pytest.approx(500, abs=60)


def test_tags_whose_clocks_are_1000_ppm_off_in_opposite_directions():
    run = Outcome(scene({86: Tag(CIRCLE, clock_ppm=1000), 109: Tag(SHELF, clock_ppm=-1000)}))
    assert run.misleading == 0 and min(run.coverage(86, 1.5), run.coverage(109, 1.5)) > 0.95
    assert np.median(run.errors) < 0.02 and run.causes == {"clock_rate"}
    assert "tag 86 seems +" in run.said("clock_rate") and "tag 109 seems -" in run.said(
        "clock_rate"
    )


def test_a_tag_with_a_stated_height_is_followed_up_a_ramp():
    ramp = Waypoints([[0, 3, 4, 0.3], [1.5, 3.6, 4, 0.3], [3, 4, 4, 0.6], [6, 5.5, 3.5, 0.6]])
    run = Outcome(scene({86: Tag(ramp)}, 5, tag_heights={86: 0.3}))
    assert run.misleading == 0 and run.coverage(86) > 0.95
    assert run.fixes[-1].position[2] == pytest.approx(0.6, abs=0.05)
    assert run.causes == {"off_height"}


def test_a_file_that_lacks_some_sound_is_named_and_still_tags_go_on():
    scenario = scene({86: Tag(CIRCLE), 109: Tag(SHELF)}, 7)
    sounds = basebands(scenario)
    first = sounds["a"][0]
    samples = np.concatenate([block.samples for block in sounds["a"]])
    lost = slice(round(1.5 * first.rate), round(1.9 * first.rate))
    sounds["a"] = [replace(first, samples=np.delete(samples, lost, 0))]
    run = Outcome(scenario, sounds=sounds)
    assert run.misleading == 0 and run.coverage(109, 3) > 0.85
    assert "array b's clock is 0.40 s ahead" in run.said("clocks_apart")


def test_a_tag_on_the_line_between_two_arrays_is_placed_or_told_why_not():
    places, tags = ((0.6, 3.5, 1.5), (7.4, 3.5, 1.5)), {86: Tag(Still((5, 3.52, 1.49)))}
    run = Outcome(scene(tags, places=places, aim=(4, 3.5, 1.5)))
    assert not run.fixes and run.causes == {"heard_once"}
    assert "too little of its distance" in run.said("heard_once")


@pytest.mark.parametrize("typed", [True, False])
def test_in_a_narrow_corridor_each_tag_is_placed_honestly_or_told_why_not(typed):
    drive = Waypoints([[0, 4, 0.7, 0.5], [5, 8, 1.1, 0.5]])
    tags, size = {86: Tag(drive), 109: Tag(Still((11, 0.6, 1)))}, (16, 1.8, 2.6)
    ends = (0.6, 0.9, 2.1), (15.4, 0.9, 2.1)
    run = Outcome(scene(tags, 4, ends, (8, 0.9, 1), size, surfaces=box(size) * typed))
    assert run.misleading == 0
    for tag in tags:
        assert run.coverage(tag, 2) > 0.7 or "corridor" in "".join(
            finding.message for finding in run.findings if finding.subject == f"tag {tag}"
        )


def test_a_board_tucked_into_a_corner():
    places = (0.12, 0.12, 3.08), CORNERS[1]
    run = Outcome(scene({86: Tag(CIRCLE), 109: Tag(SHELF)}, places=places))
    assert run.misleading == 0 and min(run.coverage(86, 2), run.coverage(109, 2)) > 0.95
    assert np.median(run.errors) < 0.04 and not run.findings


def test_stereo_that_is_mixed_to_mono_is_named_and_its_poses_are_withheld():
    left, right = (Circle((4 + side, 3.8, 0.5), 1.2, 0.5) for side in (-0.2, 0.2))
    rover = RobotSpec("rover", {86: np.array([-0.2, 0, 0]), 109: np.array([0.2, 0, 0])})
    tags = {86: Tag(left, clock_ppm=20), 109: Tag(right, clock_ppm=20)}
    scenario = scene(tags, robots={"rover": rover})
    crossed = replace(scenario, tags={86: scenario.tags[109], 109: scenario.tags[86]})
    sounds = {
        name: [
            replace(one, samples=one.samples + two.samples) for one, two in zip(*both, strict=True)
        ]
        for name, *both in zip(
            "ab", basebands(scenario).values(), basebands(crossed).values(), strict=True
        )
    }
    run = Outcome(scenario, sounds=sounds)
    assert "mixed to mono" in run.said("shared_id")
    assert len(run.times) < 12 and (run.times < 1).all(), "it shows as soon as both tags are placed"
