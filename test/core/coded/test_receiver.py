"""The receiver as a stage: its blocks, gaps and settings."""

from dataclasses import replace

import numpy as np
import pytest

from massloc_ros.core.coded.receiver import CodedReceiver
from massloc_ros.core.geometry import angle_between, looking_at
from massloc_ros.core.layout import Layout
from massloc_ros.sim import Circle, Hardware, Scenario, Simulator, Tag
from massloc_ros.site.model import ArraySpec, Site

LAYOUT = Layout.from_mask(np.ones((4, 4)))
SITE = Site((1, 6), {"a": ArraySpec("a", LAYOUT, looking_at((0, 0, 0), (2, 3, 0)))})
TAGS = {1: Tag(Circle((0, 3, 0.5), 0.8)), 6: Tag(Circle((3, 2, 0), 0.5, 0.4))}
SIMULATOR = Simulator(Scenario(SITE, TAGS, duration_s=2, hardware=Hardware.ideal()))


@pytest.fixture(scope="module")
def sound():
    return next(SIMULATOR.baseband("a", block_s=2))


@pytest.fixture
def receiver():
    return CodedReceiver(LAYOUT, SITE.signal, SITE.speed_of_sound, SITE.tags)


def part(sound, start, stop):
    time, samples = sound.time + start / sound.rate, sound.samples[start:stop]
    return replace(sound, time=time, index=sound.index + start, samples=samples)


def bearings(frames):
    return [bearing for frame in frames for bearing in frame.bearings]


def errors_deg(found):
    true = np.array([SIMULATOR.direction("a", b.tag, b.time) for b in found])
    return np.degrees(angle_between(true, np.array([b.direction for b in found])))


def test_bearings_come_with_their_uncertainty_quality_and_speed(receiver, sound):
    found = bearings(receiver.add_baseband(sound))
    assert len(found) > 55
    sigmas = np.degrees(np.sqrt([np.trace(b.covariance) for b in found]))
    assert 0.4 < np.median(errors_deg(found) / sigmas) < 2
    assert errors_deg(found).max() < 2
    speed_errors = []
    for bearing in found:
        sent = bearing.time - 0.01
        motion = TAGS[bearing.tag].motion
        outward = motion.position(sent) / np.linalg.norm(motion.position(sent))
        speed_errors.append(abs(bearing.radial_speed - motion.velocity(sent) @ outward))
    assert np.percentile(speed_errors, 90) < 0.01
    assert np.median([bearing.quality_db for bearing in found]) > 25


def test_the_blocks_length_changes_nothing(receiver, sound):
    whole = bearings(CodedReceiver(LAYOUT, SITE.signal, 343.2, SITE.tags).add_baseband(sound))
    receiver.speed_of_sound = 343.2
    pieces = (part(sound, start, start + 37) for start in range(0, len(sound.samples), 37))
    pieced = bearings(frame for piece in pieces for frame in receiver.add_baseband(piece))
    assert [b.time for b in pieced] == pytest.approx([b.time for b in whole])
    assert np.allclose([b.direction for b in pieced], [b.direction for b in whole], atol=1e-4)


def test_a_gap_is_not_spliced(receiver, sound):
    receiver.add_baseband(part(sound, 0, 1500))
    after = bearings(receiver.add_baseband(part(sound, 1700, None)))
    assert {bearing.tag for bearing in after} == {1, 6}
    assert errors_deg(after).max() < 2


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_dead_sound_gives_no_bearing_and_does_no_harm(receiver, sound, value):
    samples = sound.samples.copy()
    samples[1000:2200] = value
    found = bearings(receiver.add_baseband(replace(sound, samples=samples)))
    assert not [b for b in found if 0.6 < b.time < 1.0]
    assert errors_deg([b for b in found if b.time > 1.6]).max() < 2


def test_candidates_can_change(receiver, sound):
    assert {b.tag for b in bearings(receiver.add_baseband(part(sound, 0, 2000)))} == {1, 6}
    receiver.set_candidates([6])
    assert {b.tag for b in bearings(receiver.add_baseband(part(sound, 2000, None)))} == {6}


def test_the_speed_of_sound_can_change(receiver, sound):
    receiver.add_baseband(part(sound, 0, 2000))
    receiver.speed_of_sound *= 1.05
    aside = [b for b in bearings(receiver.add_baseband(part(sound, 2000, None))) if b.tag == 1]
    assert np.median(errors_deg(aside)) > 1
