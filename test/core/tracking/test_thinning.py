"""A steady track takes fewer looks, and its poses lose nothing by it."""

import numpy as np
import pytest
from drawn_rays import HOP, MIDDLE, SOUND, errors, frames

from massloc_ros.core.tracking import tracker
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.sim import Circle, Still, Waypoints


def track(events):
    """Return the fixes, and for each the time of the frame that gave it."""
    locator = tracker.Tracker(Settings(dict.fromkeys("ab", 0.0)), SOUND)
    given = [
        (fix, event[0]) for event in events for fix in locator.add(event[1], event[0], event[2])
    ]
    return zip(*given, strict=True)


def track_every_look(events, monkeypatch):
    monkeypatch.setattr(tracker, "thin", lambda tracks, rays, now: rays)
    return track(events)


@pytest.mark.parametrize(
    ("motion", "share"), [(Still(MIDDLE), 1 / 4), (Circle(MIDDLE, 1.5), 1 / 2)]
)
def test_fewer_steps_give_the_same_poses_as_soon(motion, share, monkeypatch):
    events = frames(motion, 5)
    fixes, arrivals = track(events)
    every, due = track_every_look(events, monkeypatch)
    assert [fix.time for fix in fixes] == [fix.time for fix in every] and arrivals == due
    steps = [
        len({fix.state.covariance[0, 0] for fix in some if fix.time > 2}) for some in (fixes, every)
    ]
    assert steps[0] <= share * steps[1] + 2
    assert np.median(errors(fixes, motion)) < np.median(errors(every, motion)) + 0.002


@pytest.mark.parametrize("start", 2 + HOP * np.arange(4))
def test_a_tag_that_darts_off_is_followed_at_once(start, monkeypatch):
    there = np.add(MIDDLE, (0, 1, 0))
    dart = Waypoints([[0, *MIDDLE], [start, *MIDDLE], [start + 1, *there], [9, *there]])
    events = frames(dart, 3.5)
    worst = errors(next(track(events)), dart).max()
    assert worst < errors(next(track_every_look(events, monkeypatch)), dart).max() + 0.01
