"""Many arrays: tags pass from one to the next, and cost only what their own arrays hear."""

from dataclasses import replace

import numpy as np

from benchmark.building import building
from massloc_ros.core.earshot import Earshot
from massloc_ros.core.measurements import Fix
from massloc_ros.methods import Options
from massloc_ros.offline.chain import located
from massloc_ros.offline.replay import steps_of


def test_every_tag_of_a_building_is_tracked_by_its_nearest_arrays():
    site, motions, rows = building(12, 2.5, seed=0)
    steps = list(located(site, steps_of(site, rows), site.arrays, Options(rate_hz=25), True))
    assert not any(found for step in steps for found in step.findings.values())
    for tag, motion in motions.items():
        own = [fix for step in steps for fix in step.fixes if fix.tag == tag]
        times = np.array([fix.time for fix in own])
        assert times[0] < 1 and times[-1] > 2.3 and np.diff(times).max() < 0.041
        assert np.abs([fix.position for fix in own] - motion.position(times)).max() < 0.06


def test_an_array_stops_seeking_a_far_tag_until_word_of_it_ceases():
    poses = building(32, 0.1, seed=0)[0].fixed_poses
    far = Fix(5.0, 11, poses["a31"].position, np.eye(3), 0.0, ("a30", "a31"))
    corner = Earshot("a0", poses)
    corner.add([far, replace(far, tag=12, position=poses["a1"].position)])
    assert corner.worth_hearing([11, 12, 13], 6.0) == [12, 13]
    assert corner.worth_hearing([11, 12, 13], 9.0) == [11, 12, 13]
    assert not Earshot("a0", dict(list(poses.items())[:4])).is_of_use
