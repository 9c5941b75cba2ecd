"""The receiver's state: one record for each way by which a tag's sound arrives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from massloc_ros.core.types import Bools, Floats

MAX_SPEED = 3.4  # m/s along a path
STILL_SPEED = 0.06  # m/s; also covers 170 ppm between a tag's clock and the array's

Paths = NDArray[Any]  # records of `new_paths`; a table, so that all paths update in one product


def new_paths(count: int, microphones: int) -> Paths:
    """Return blank records."""
    return np.zeros(
        count,
        np.dtype(
            [
                ("tag", np.intp),
                ("motion", float, 3),  # the code's delay at the window's middle, two derivatives
                ("direction", float, 3),
                ("covariance", float, (3, 3)),
                ("age", float),
                ("power", float),  # at one microphone
                ("recent_power", float),  # the highest lately
                ("sinr", float),  # in the newest window
                ("mean_sinr", float),
                ("imbalance", float),  # between the code's two chirps; near +-1 for an alias
                ("rate_variance", float),
                ("recent_rate", float),  # the largest lately, so a turning point is not "still"
                ("snapshot", np.complex64, microphones),  # averaged while the tag is still
                ("slope_snapshot", np.complex64, microphones),
                ("snapshot_age", float),  # the mean age of what was averaged
                ("direct", bool),
                ("behind", float),  # seconds after the direct path, if it is known to be an echo
            ],
            align=True,
        ),
    )


def advance(paths: Paths, seconds: float, period_s: float) -> None:
    """Predict the paths for a window that is so much later."""
    delay, rate, acceleration = paths["motion"].T
    delay += (rate + acceleration * seconds / 2 - 1) * seconds
    delay %= period_s
    rate += acceleration * seconds
    paths["age"] += seconds


def are_still(paths: Paths, speed_of_sound: float) -> Bools:
    """Say which paths have had no Doppler to speak of for a while."""
    return paths["recent_rate"] < STILL_SPEED / speed_of_sound


def smoothing_gain(paths: Paths, hop_s: float, settled: Floats | float) -> Floats:
    """Return a smoother's gain: a running mean while a path is young, then `settled`."""
    return np.maximum(settled, hop_s / paths["age"])


def wrapped(delays: Floats, period_s: float) -> Floats:
    """Return differences of delay within half a period of zero, since the code repeats."""
    return (delays + period_s / 2) % period_s - period_s / 2
