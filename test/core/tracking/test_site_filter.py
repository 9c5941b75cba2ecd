"""Small turns and the speed of sound are learned; a knock is reported."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
import pytest
from drawn_rays import MIDDLE, POSES, SOUND, edited, errors, frames, together
from scipy.spatial.transform import Rotation
from workplaces import Outcome, basebands

from massloc_ros.core.acoustics import temperature_of
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose, unit
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import Doubt, cast_ray
from massloc_ros.methods import Options, make_locator
from massloc_ros.sim import Circle, Still, Walk
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site import load_site, save_site
from massloc_ros.site.learning import save_refinement
from massloc_ros.site.model import ArraySpec, Site

WALK = Walk(MIDDLE, (4, 4, 1.2))


def turned(pose, degrees):
    return Pose(pose.position, pose.rotation * Rotation.from_rotvec(degrees, degrees=True))


def site_of(poses, sigma_deg):
    layout = Layout.from_geometry("ura")
    return Site((1,), {n: ArraySpec(n, layout, p, sigma_deg=sigma_deg) for n, p in poses.items()})


def run(site, events, heard=lambda time, name, bearing: bearing):
    locator, fixes = make_locator(site, Options(rate_hz=20)), []
    for time, name, rays in events:
        pose = site.arrays[name].pose
        fixes += locator.add(
            name, time, [cast_ray(name, heard(time, name, r.bearing), pose) for r in rays]
        )
    return fixes, locator.refinement()


def in_warm_air(time, name, bearing):
    along = bearing.direction[:2] / 1.014  # 8 degrees warmer
    direction = np.r_[along, np.sqrt(1 - along @ along)]
    return replace(bearing, direction=direction, radial_speed=bearing.radial_speed / 1.014)


def roughly_posed():
    wrong = np.random.default_rng(3).normal(0, 0.6, (3, 3))
    return site_of({n: turned(POSES[n], off) for n, off in zip("abc", wrong, strict=True)}, 1.0)


def test_turns_are_learned():
    fixes, learned = run(roughly_posed(), frames(WALK, 25, 3))
    assert np.median(errors(fixes[-100:], WALK)) < 0.015 and not learned.knocks


def test_the_speed_of_sound_is_learned_with_the_turns_and_both_can_be_saved(tmp_path):
    fixes, learned = run(site := roughly_posed(), frames(WALK, 25, 3), in_warm_air)
    # Arrays that all face one spot can hardly tell warm air from a smaller walk round that spot.
    assert 1.007 * SOUND < learned.speed_of_sound < 1.016 * SOUND and not learned.knocks
    sigmas = np.sqrt([fix.covariance.trace() for fix in fixes[-100:]])
    assert (errors(fixes[-100:], WALK) < sigmas).all() and sigmas.max() < 0.1

    save_site(site, path := tmp_path / "site.yaml")
    assert "array a turned by" in save_refinement(site, path, path, learned)
    saved = load_site(path)
    assert saved.temperature_c == pytest.approx(temperature_of(learned.speed_of_sound), abs=0.01)
    for name, pose in saved.fixed_poses.items():
        assert np.degrees((pose.rotation.inv() * POSES[name].rotation).magnitude()) < 0.35


def test_a_still_tag_is_counted_once_however_long_it_rests():
    site = site_of({"a": turned(POSES["a"], (0.3, 0.3, 0)), "b": POSES["b"]}, 1.0)
    fixes = run(site, frames(Still(MIDDLE), 8))[0]
    assert fixes[-1].covariance.trace() > 0.9 * fixes[20].covariance.trace()


def test_no_pose_is_offered_for_an_array_that_states_no_sigma():
    site = site_of({"a": turned(POSES["a"], (0.3, 0, 0)), "b": POSES["b"]}, 0.0)
    learned = run(site, frames(WALK, 2))[1]
    assert not learned.poses and learned.speed_of_sound == pytest.approx(SOUND, abs=0.5)


def test_a_knock_is_learned_from_moving_tags_and_a_knocked_site_is_not_saved(tmp_path):
    knock = Rotation.from_rotvec((3, 0, 0), degrees=True)

    def heard(time, name, bearing):
        hit = name == "b" and time > 3
        return replace(bearing, direction=knock.apply(bearing.direction)) if hit else bearing

    site = site_of({name: POSES[name] for name in "abcd"}, 0.2)
    other = frames(Circle(MIDDLE, 1.5), 6, 4, tag=2)
    fixes, learned = run(site, together(frames(WALK, 6, 4), other), heard)
    assert learned.knocks == {"b": pytest.approx(np.radians(3), rel=0.2)}
    own = [fix for fix in fixes if fix.tag == 1]
    assert errors(own, WALK).max() < 0.1 and own[-1].arrays == ("a", "b", "c", "d")
    with pytest.raises(MasslocError, match="knocked"):
        save_refinement(site, tmp_path / "site.yaml", tmp_path / "site.yaml", learned)


def test_an_array_knocked_by_three_degrees_in_mid_run_is_named_and_allowed_for():
    scenario = load_scenario("lab", duration_s=4, parts="ideal")
    arrays = scenario.site.arrays
    after = replace(arrays["a"], pose=turned(arrays["a"].pose, (0, 3, 0)))  # the rays still meet
    knocked = replace(scenario, site=replace(scenario.site, arrays=arrays | {"a": after}))
    sounds = basebands(scenario)
    sounds["a"][2:] = basebands(knocked)["a"][2:]
    outcome = Outcome(scenario, sounds=sounds)
    assert outcome.misleading == 0 and (outcome.times < 2).sum() > 60
    assert "array a has turned by" in outcome.said("knocked_array")
    assert min(outcome.coverage(tag, since=3) for tag in scenario.tags) == 1
    assert np.median(outcome.errors[outcome.times > 3]) < 0.1  # 3 degrees are 0.25 m here


def test_tags_whose_rays_have_never_met_tell_of_no_knock():
    site = site_of({name: POSES[name] for name in "ab"}, 0.0)
    places = [MIDDLE + np.array(step) for step in ((0, 0, 0), (1, 0, 0), (-1, 1, 0), (0, -1, 0.3))]
    events = together(*(frames(Still(place), 4, tag=tag) for tag, place in enumerate(places, 1)))
    locator, astray = make_locator(site, Options(rate_hz=10)), turned(POSES["b"], [4, 0, 0])
    for time, name, rays in events:  # b hears all but tag 1 by a surface that bends them alike
        poses = [astray if name == "b" and ray.bearing.tag > 1 else POSES[name] for ray in rays]
        recast = [cast_ray(name, ray.bearing, pose) for ray, pose in zip(rays, poses, strict=True)]
        fixes = locator.add(name, time, recast)
        assert not locator.refinement().knocks and {fix.tag for fix in fixes} <= {1}


@pytest.mark.parametrize("degrees", [(5, 0, 0), (0, 3, 0)], ids=["rays miss", "rays meet"])
def test_one_resting_tag_shows_a_knock_and_stays_where_it_is(degrees):
    knock, still = Rotation.from_rotvec(degrees, degrees=True), Still(MIDDLE)

    def heard(time, name, bearing):
        hit = name == "b" and time > 2
        return replace(bearing, direction=knock.apply(bearing.direction)) if hit else bearing

    fixes, learned = run(site_of({name: POSES[name] for name in "ab"}, 0), frames(still), heard)
    assert learned.knocks.keys() == {"b"}
    assert fixes[-1].time > 3.8 and errors(fixes, still).max() < 0.1


def test_stamps_that_drift_far_apart_cost_no_poses_and_pass_for_no_turn():
    def drifted(time, name, rays):
        late = 0.008 * time * (name == "b")
        moved = [replace(r, bearing=replace(r.bearing, time=r.bearing.time + late)) for r in rays]
        return time + late, name, moved

    circle = Circle(MIDDLE, 1.5)
    events = sorted(
        (drifted(*e) for e in frames(circle, 16, clock_speed=(0, 0.03))), key=itemgetter(0)
    )
    fixes, learned = run(site_of({name: POSES[name] for name in "ab"}, 0.5), events)
    late = [fix for fix in fixes if fix.time > 11]  # the stamps are 0.09 s apart by then
    assert len(late) > 95 and np.median(errors(late, circle)) < 0.02
    for name, pose in learned.poses.items():
        assert np.degrees((pose.rotation.inv() * POSES[name].rotation).magnitude()) < 0.1


def test_a_rough_array_that_falls_silent_leaves_the_covariance_of_the_others():
    site, still = site_of({name: POSES[name] for name in "abc"}, 0.0), Still(MIDDLE)
    site.arrays["c"] = replace(site.arrays["c"], sigma_deg=3.0)
    silent, absent = (
        run(site, edited(frames(still, 3, 3), "c", since, 9, lambda ray: []))[0][-1]
        for since in (1.5, 0)
    )
    assert silent.arrays == ("a", "b")
    assert silent.covariance.trace() < 1.25 * absent.covariance.trace()


def test_each_pass_of_a_looping_bag_gives_the_same_poses():
    site, events = site_of({name: POSES[name] for name in "ab"}, 0.5), frames(WALK, 2.5)
    once, twice = run(site, events)[0], run(site, events + events)[0]
    assert len(twice) == 2 * len(once) > 60
    assert twice[-1].position == pytest.approx(once[-1].position, abs=1e-4)
    assert twice[-1].covariance == pytest.approx(once[-1].covariance, rel=0.01, abs=1e-7)


def test_a_doubt_ends_when_the_poses_begin():
    def raised(ray):
        return [replace(ray, direction=unit(ray.direction + np.array([0, 0, 0.1])))]

    locator, doubts = make_locator(site_of({n: POSES[n] for n in "ab"}, 0), Options()), {}
    for time, name, rays in edited(frames(Still(MIDDLE), 3), "b", 0, 1.2, raised):
        locator.add(name, time, rays)
        doubts[int(time)] = locator.doubt(1)
    assert doubts[0] is Doubt.MISS and doubts[2] is None
