import numpy as np

from massloc_ros.core.measurements import BearingFrame, Fix
from massloc_ros.offline import Step
from massloc_ros.report.digest import RunDigest


def test_a_long_run_is_thinned_evenly_for_every_tag():
    digest = RunDigest(max_rows=100)
    for time in range(1, 1001):
        fixes = [Fix(time, tag, np.full(3, time), np.eye(3), 0, ()) for tag in (1, 2)]
        digest.add(Step("a", BearingFrame(time, ()), tuple(fixes)))
        assert digest.thinned == (time > 50)
    tracks = digest.poses().by_tag()
    for tag in (1, 2):
        assert tracks[tag].positions[:, 0].tolist() == list(range(32, 1001, 32))
