"""Say when two records are one path."""

import numpy as np

from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import wrapped
from massloc_ros.core.types import Bools

SAME_PATH_CELLS = 0.7  # of the resolution in delay and Doppler: within the main lobe
APART_RAD = np.radians(35)  # echoes from directions so far apart are two, also when closer
APART_FACTOR = 2.5  # by so much closer
CLOSE_ECHO_CHIPS = 4  # a path's first side lobes reach so far


def coincide(first: Paths, second: Paths, window: Window, slack: float = 1.0) -> Bools:
    """Say which pairs (first, second) despreading cannot tell apart, with a factor of slack."""
    same = first.tag[:, None] == second.tag
    rows, columns = np.nonzero(same)
    gap_s = wrapped(first.delay[rows] - second.delay[columns], window.signal.period_s)
    cells = (first.delay_rate[rows] - second.delay_rate[columns]) / window.rate_resolution
    # A floor's and a ceiling's echo often arrive nearly together; their directions part them.
    apart = (first.direction[rows] * second.direction[columns]).sum(1) < np.cos(APART_RAD)
    apart &= (first.behind[rows] > 0) | (second.behind[columns] > 0)
    apart &= ~(first.direct[rows] | second.direct[columns])
    limit = slack * np.where(apart, SAME_PATH_CELLS / APART_FACTOR, SAME_PATH_CELLS)
    same[rows, columns] = np.hypot(gap_s * window.signal.chip_rate_hz, cells) < limit
    return same
