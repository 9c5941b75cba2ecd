"""Small turns and the speed of sound are learned; a knock is reported."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_rays import MIDDLE, POSES, SOUND, errors, frames, together
from scipy.spatial.transform import Rotation
from workplaces import Outcome, basebands

from massloc_ros.core.acoustics import temperature_of
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import cast_ray
from massloc_ros.core.rays import Rays
from massloc_ros.methods import Options, make_locator
from massloc_ros.sim import Still, Walk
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


def run(site, events, heard=lambda time, name, direction: direction):
    locator, fixes = make_locator(site, Options(rate_hz=20)), []
    for time, name, (ray,) in events:
        bearing = replace(ray.bearing, direction=heard(time, name, ray.bearing.direction))
        fixes += locator.add(name, time, [cast_ray(name, bearing, site.arrays[name].pose)])
    return fixes, locator.refinement()


def in_warm_air(time, name, direction):
    along = direction[:2] / 1.014  # 8 degrees warmer
    return np.r_[along, np.sqrt(1 - along @ along)]


def test_turns_and_the_speed_of_sound_are_learned_and_can_be_saved(tmp_path):
    wrong = np.random.default_rng(3).normal(0, 0.6, (3, 3))
    site = site_of({n: turned(POSES[n], off) for n, off in zip("abc", wrong, strict=True)}, 1.0)
    fixes, learned = run(site, frames(WALK, 25, 3), in_warm_air)
    assert np.median(errors(fixes[-100:], WALK)) < 0.015
    # Arrays that all face one spot can hardly tell warm air from a smaller walk round that spot.
    assert 1.007 * SOUND < learned.speed_of_sound < 1.016 * SOUND and not learned.knocks

    save_site(site, path := tmp_path / "site.yaml")
    assert "array a turned by" in save_refinement(site, path, path, learned)
    saved = load_site(path)
    assert saved.temperature_c == pytest.approx(temperature_of(learned.speed_of_sound), abs=0.01)
    for name, pose in saved.fixed_poses.items():
        assert np.degrees((pose.rotation.inv() * POSES[name].rotation).magnitude()) < 0.35


@pytest.mark.parametrize(("motion", "sigma_deg"), [(Still(MIDDLE), 1.0), (WALK, 0.0)])
def test_a_still_tag_teaches_nothing_and_no_sigma_allows_nothing(motion, sigma_deg):
    poses = {"a": turned(POSES["a"], (0.3, 0, 0)), "b": POSES["b"]}
    learned = run(site_of(poses, sigma_deg), frames(motion, 4))[1]
    assert learned.speed_of_sound == site_of(poses, 0).speed_of_sound
    assert all(pose.rotation.approx_equal(poses[n].rotation) for n, pose in learned.poses.items())


def test_one_moving_tag_shows_a_knock_by_its_misses_and_a_knocked_site_is_not_saved(tmp_path):
    knock = Rotation.from_rotvec((3, 0, 0), degrees=True)
    site = site_of({name: POSES[name] for name in "abcd"}, 0.2)
    fixes, learned = run(
        site, frames(WALK, 7, 4), lambda t, n, way: knock.apply(way) if n == "b" and t > 3 else way
    )
    assert [arrays for arrays, _ in learned.knocks] == [("b",)]
    assert errors(fixes, WALK).max() < 0.1 and fixes[-1].arrays == ("a", "c", "d")
    with pytest.raises(MasslocError, match="knocked"):
        save_refinement(site, tmp_path / "site.yaml", tmp_path / "site.yaml", learned)


def test_an_array_knocked_by_three_degrees_in_mid_run_is_named_and_left_out():
    scenario = load_scenario("lab", duration_s=4, parts="ideal")
    arrays = scenario.site.arrays
    after = replace(arrays["a"], pose=turned(arrays["a"].pose, (0, 3, 0)))  # the rays still meet
    knocked = replace(scenario, site=replace(scenario.site, arrays=arrays | {"a": after}))
    sounds = basebands(scenario)
    sounds["a"][2:] = basebands(knocked)["a"][2:]
    outcome = Outcome(scenario, sounds=sounds)
    assert outcome.misleading == 0 and (outcome.times < 2).sum() > 60
    assert "array a has turned by" in outcome.said("knocked_array")
    assert all(fix.arrays == ("b",) for fix in outcome.fixes if fix.time > 2.5)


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


@pytest.mark.parametrize("same_path", [True, False])
def test_rays_that_begin_to_miss_tell_of_a_knock_only_on_the_path_that_met(same_path):
    locator = make_locator(site_of({name: POSES[name] for name in "ab"}, 0.0), Options(rate_hz=10))
    for time, name, (ray,) in frames(Still(MIDDLE), 5):
        changed = name == "b" and time > 2
        rays = [cast_ray(name, ray.bearing, turned(POSES[name], [5 * changed, 0, 0]))]
        paths = Rays.of(rays)
        paths.path += changed and not same_path
        locator.add(name, time, rays, paths)
    assert bool(locator.refinement().knocks) == same_path
