"""Tell a path from the false peaks that a chirp has elsewhere in delay and Doppler.

Shifting a chirp in time is shifting it in frequency, so each has a ridge of false peaks. `sc` and
`ms` hold a rising and a falling chirp. On one ridge alone a peak is half as high, and lopsided.
Where the ridges pass each other again, a window shorter than the period shows peaks up to 0.8 as
high. Those lie at the true Doppler, or one sweep a period to either side of it.
"""

import math

import numpy as np

from massloc_ros.core.coded.acquisition.correlator import Correlator
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.paths import Timings
from massloc_ros.core.coded.phasors import energy, inner, power
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import Signal, wrapped
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Bools, Complexes, Floats

HIGHER_RATIO = 1.15  # of power, by which another peak must win, so that noise moves no lock
REAL_SINR_RATIO = 15.0  # noise has a peak so high somewhere once in a thousand searches
LEFT_RATIO = 0.7  # of its power, that a real path keeps when another is cancelled
SAME_PEAK_CHIPS = 0.7  # within the correlation's main lobe
# Between the search's cells a peak loses up to 6 dB, which lets a false one win. So a find is
# searched again at these Dopplers, in cells from its own, and every path at finer delays.
FIND_CELLS = np.array([-1.5, -1, -0.5, 0.5, 1, 1.5])
FINE_CELLS_PER_RESOLUTION = 2.0
IMBALANCE_SIGMA = 0.1  # of a real path, from close echoes and the loudspeaker's response


def imbalance(main: Complexes, twin: Complexes) -> Floats:
    """Return, from -1 to 1, how lopsided correlations with a code and with its twin are."""
    return 2 * (main * twin.conj()).real / (power(main) + power(twin) + 1e-30)


def balance_odds(lopsided: Floats, sinr: Floats) -> Floats:
    """Return the log-likelihood ratio of one window's imbalance, for a path against a phantom.

    A phantom lies where two echoes' ridges cross, so its imbalance is uniform. A path's follows
    Student's t with three degrees of freedom.
    """
    variance = 3 * (IMBALANCE_SIGMA**2 + 2 / (sinr + 1e-9))
    return np.log(4 / np.pi / np.sqrt(variance)) - 2 * np.log1p(lopsided**2 / variance)


def twin_chips(signal: Signal, tag: int) -> float:
    """Return the lag that shifts a code's chirps by one line, which a window cannot resolve."""
    lag = pow(tag, -1, signal.prime)
    if signal.family != "sc" or lag == 1:
        return math.inf
    return min(lag, signal.prime - lag)


def highest_peaks(
    paths: Timings, beams: Complexes, codebook: Codebook, window: Window, locked: bool = False
) -> Timings:
    """Return the paths, each moved to its code's highest peak in its beam (paths, samples)."""
    signal = window.signal
    if signal.family == "zc":
        return paths  # its ridge has no highest point to speak of
    bend = np.outer(paths.delay_acceleration, np.pi * signal.carrier_hz * window.times**2)
    correlator = Correlator(codebook, window, beams * cis(bend), FINE_CELLS_PER_RESOLUTION)
    sweeps = signal.sweeps(paths.tag)
    sides = np.outer(sweeps / (2 * signal.period_s * signal.carrier_hz), [-1, 0, 1])
    if not locked:
        sides = np.hstack([sides, np.tile(FIND_CELLS * window.rate_resolution, (len(sides), 1))])
    delay, rate = correlator.highest(paths.tag, paths.delay_rate[:, None] + sides)
    highest = Timings(paths.tag, delay, rate, paths.delay_acceleration)
    apart = np.abs(wrapped(delay - paths.delay, signal.period_s)) * signal.chip_rate_hz
    move = apart > SAME_PEAK_CHIPS
    if move.any():
        move[move] = _are_false(paths.take(move), highest.take(move), beams[move], codebook, window)
    delay[~move], rate[~move] = paths.delay[~move], paths.delay_rate[~move]
    return highest


def _are_false(
    peaks: Timings, rivals: Timings, beams: Complexes, codebook: Codebook, window: Window
) -> Bools:
    """Say which peaks are only the side effect of a higher one in their beams."""
    own, rival = (codebook.replicas(timings, window.times).wave for timings in (peaks, rivals))
    amplitude = inner(rival, beams) / energy(rival)
    here, there = power(inner(own, beams)) / energy(own), power(amplitude) * energy(rival)
    least = REAL_SINR_RATIO * energy(beams) / window.chips
    # A louder echo from the same way is no reason to leave a path that is there without it too.
    left = power(inner(own, beams - amplitude[:, None] * rival)) / energy(own)
    is_real = left > np.maximum(LEFT_RATIO * here, least)
    return (there > np.maximum(HIGHER_RATIO * here, least)) & ~is_real
