"""Tell a path from the false peaks that a chirp has elsewhere in delay and Doppler.

Shifting a chirp in time is shifting it in frequency, so each has a ridge of false peaks. `sc` and
`ms` hold a rising and a falling chirp. On one ridge alone a peak is half as high, and lopsided.
Where the ridges pass each other again, a window shorter than the period shows peaks up to 0.8 as
high. Those lie at the true Doppler, or one sweep a period to either side of it.
"""

import numpy as np

from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.correlator import Correlator
from massloc_ros.core.coded.despreading import power
from massloc_ros.core.coded.paths import Paths, wrapped
from massloc_ros.core.coded.window import Window
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes, Floats, Ints

MARGIN = 1.15  # in power, by which another peak must be higher


def imbalance(main: Complexes, twin: Complexes) -> Floats:
    """Return, from -1 to 1, how lopsided correlations with a code and with its twin are."""
    return 2 * (main * twin.conj()).real / (power(main) + power(twin) + 1e-30)


def move_to_highest(paths: Paths, beams: Complexes, codebook: Codebook, window: Window) -> None:
    """Move each path whose beam (paths, samples) holds a higher peak of its code elsewhere."""
    signal, motion = window.signal, paths["motion"]
    if signal.family == "zc":
        return  # its ridge has no highest point to speak of
    steady = beams * cis(np.outer(motion[:, 2], np.pi * signal.carrier_hz * window.times**2))
    correlator = Correlator(codebook, window, steady)
    sweeps = signal.sweeps(paths["tag"])
    sides = np.outer(sweeps / (2 * signal.period_s * signal.carrier_hz), [-1, 0, 1])
    highest = correlator.highest(paths["tag"], motion[:, 1:2] + sides)
    apart = np.abs(wrapped(highest[:, 0] - motion[:, 0], signal.period_s)) * signal.chip_rate_hz
    rows = np.flatnonzero(apart > 0.7)
    if not len(rows):
        return
    other = np.column_stack([highest[rows], motion[rows, 2]])
    here, there = (
        _heard(codebook, window, paths["tag"][rows], place, beams[rows])
        for place in (motion[rows], other)
    )
    better = there > MARGIN * here
    motion[rows[better]] = other[better]


def _heard(
    codebook: Codebook, window: Window, tags: Ints, motion: Floats, beams: Complexes
) -> Floats:
    wave = codebook.replicas(tags, motion, window.times).wave
    return power((wave.conj() * beams).sum(1)) / power(wave).sum(1)
