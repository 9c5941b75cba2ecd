from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import looking_at
from massloc_ros.core.layout import Layout
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.offline.workers import usable_cores
from massloc_ros.sim import Scenario, Simulator, Still, Tag
from massloc_ros.site.model import ArraySpec, Site

SPOT = np.array([3.0, 4.0, 1.0])
PLACES = {"a": (1, 1, 2.5), "b": (6, 1, 2.5), "c": (6, 6, 2.5)}
GRID = Layout.from_geometry("ura5")
SITE = Site(
    (7, 20), {n: ArraySpec(n, GRID, looking_at(np.array(p), SPOT)) for n, p in PLACES.items()}
)
SIMULATOR = Simulator(Scenario(SITE, {7: Tag(Still(SPOT))}, duration_s=1.4))
QUICK = Options("music", rate_hz=20)


def sounds(**span):
    return {name: SIMULATOR.baseband(name, **span) for name in SITE.arrays}


def rows(steps):
    return [(fix.time, fix.tag, *fix.position) for step in steps for fix in step.fixes]


@pytest.fixture(scope="module", params=[Options(), QUICK], ids=lambda options: options.method)
def reference(request):
    return request.param, list(locate(SITE, sounds(), request.param))


def test_frames_come_in_time_order_and_locate_the_tag(reference):
    _, steps = reference
    assert (np.diff([step.frame.time for step in steps]) >= 0).all()
    assert {step.array for step in steps} == set(PLACES)
    assert_allclose(np.median(rows(steps), 0)[1:], [7, *SPOT], atol=0.05)


@pytest.mark.skipif(usable_cores() < 2, reason="there is one core, or no fork")
def test_workers_change_nothing(reference):
    options, steps = reference
    assert rows(locate(SITE, sounds(), options, workers=2)) == rows(steps)


def test_later_sound_changes_nothing_earlier(reference):
    options, steps = reference
    early = rows(
        step for step in locate(SITE, sounds(stop_s=1.2), options) if step.frame.time < 1.1
    )
    assert early and early == rows(steps)[: len(early)]


def test_large_blocks_give_what_a_live_drivers_do(reference):
    options, steps = reference
    assert_allclose(rows(locate(SITE, sounds(block_s=0.2), options)), rows(steps), atol=1e-6)


def test_inspection_shows_the_tag_and_changes_nothing(reference):
    options, steps = reference
    inspected = list(locate(SITE, sounds(), options, inspect=True))
    assert rows(inspected) == rows(steps)
    seen = [step.inspection for step in inspected if step.inspection and step.array == "a"][-1]
    assert seen.directions[seen.levels_db.argmax(), 2] > 0.99
    assert seen.confidences.tags[seen.confidences.matrix[0].argmax()] == 7


def test_sound_is_read_only_as_steps_are_taken():
    read = []
    sound = (read.append(block.time) or block for block in SIMULATOR.baseband("a"))
    first = next(locate(SITE, {"a": sound}, QUICK))
    assert max(read) <= first.frame.time < 0.3


@pytest.mark.parametrize("change", [{"pose": None}, {"parent": "base_link"}])
def test_an_array_with_no_pose_in_the_site_gives_only_bearings(change):
    site = replace(SITE, arrays=SITE.arrays | {"c": replace(SITE.arrays["c"], **change)})
    steps = list(locate(site, sounds(stop_s=0.4), QUICK))
    assert {step.array for step in steps if step.frame.bearings} == {"a", "b", "c"}
    assert {name for step in steps for fix in step.fixes for name in fix.arrays} == {"a", "b"}


def test_sound_that_fits_no_array_is_refused():
    with pytest.raises(MasslocError, match="no array z"):
        next(locate(SITE, {"z": []}))
    stereo = (replace(audio, samples=audio.samples[:, :2]) for audio in SIMULATOR.audio("a"))
    with pytest.raises(MasslocError, match="array a: the audio has 2 channels"):
        next(locate(SITE, {"a": stereo}))
