"""Search every direction for faint tags, when a noise hides them from the loud directions.

A Zadoff-Chu code times its own conjugate is a tone, whatever its delay and Doppler. So one
spectrum for each of a code's chirps covers them all, and only the best few beams and tags are
then given to a `Correlator`.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from massloc_ros.core.coded.acquisition.correlator import Correlator, Peak
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import wrapped
from massloc_ros.core.types import Complexes, Floats

FAMILIES = ("sc", "zc")  # those whose chips are a chirp's own
CANDIDATES = 8  # pairs of a beam and a tag that go on to the correlator
# Far under a scan's threshold: most such finds are noise, which the lock detector soon drops.
FIND_SINR_RATIO = 17.0
MOST_FINDS = 2  # of one sweep
FINE_CELLS_PER_RESOLUTION = 2.5
FINE_DOPPLER_CELLS = np.array([-1, -0.5, 0, 0.5, 1])
PASSBAND = 1.06  # of the chip rate, which leaves room for a walker's Doppler


def sweep(
    codebook: Codebook, window: Window, beams: Complexes, tags: Sequence[int], largest_rate: float
) -> list[Peak]:
    """Return the best peaks of tags in beams (count, samples) of one window or more."""
    signal = window.signal
    chips = _at_chip_rate(beams, window.rate, signal.chip_rate_hz)  # (beams, 2, chips)
    chips /= np.linalg.norm(chips, axis=2, keepdims=True) + np.float32(1e-30)
    size = fft.next_fast_len(int(1.6 * chips.shape[2]))
    heights = np.empty((len(tags), len(beams), 2))
    turns = np.empty_like(heights)  # the Doppler, in cycles a chip
    for row, tag in enumerate(tags):
        chirp = np.resize(signal.zadoff_chu(tag), chips.shape[2]).astype(np.complex64)
        chirps = [chirp] if signal.family == "zc" else [chirp, chirp.conj()]
        spectra = [np.abs(fft.fft(chips * c.conj(), size, overwrite_x=True)) for c in chirps]
        heights[row] = sum(spectrum.max(2) ** 2 for spectrum in spectra)
        # The delay moves the two chirps' tones apart, and the Doppler moves them together.
        both = sum(spectrum.argmax(2) for spectrum in spectra) / size * (len(chirps) - 1)
        turns[row] = wrapped(both, 1.0) / 2
    rates = -turns * signal.chip_rate_hz / signal.carrier_hz
    heights[np.abs(rates) > largest_rate] = 0

    best = np.unravel_index(np.argsort(-heights, axis=None)[:CANDIDATES], heights.shape)
    resolution = window.rate_resolution * window.length / beams.shape[1]
    peaks: dict[int, Peak] = {}
    for row, beam, rate in zip(best[0].tolist(), best[1].tolist(), rates[best], strict=True):
        correlator = Correlator(codebook, window, beams[beam, None], FINE_CELLS_PER_RESOLUTION)
        near = rate + resolution * FINE_DOPPLER_CELLS
        for peak in correlator.scan([tags[row]], near, FIND_SINR_RATIO):
            if peak.tag not in peaks or peak.sinr > peaks[peak.tag].sinr:
                peaks[peak.tag] = peak._replace(beam=beam)
    return sorted(peaks.values(), key=lambda peak: -peak.sinr)[:MOST_FINDS]


def _at_chip_rate(beams: Complexes, rate: float, chip_rate_hz: float) -> Complexes:
    """Resample to one sample a chip, twice: half a chip apart, as the delay is not known."""
    weights = _interpolation(beams.shape[1], rate, chip_rate_hz)
    halves = np.empty((len(beams), weights.shape[1]), np.complex64)
    halves.real, halves.imag = beams.real.copy() @ weights, beams.imag.copy() @ weights
    return np.ascontiguousarray(halves.reshape(len(beams), -1, 2).swapaxes(1, 2))


@lru_cache(maxsize=2)
def _interpolation(length: int, rate: float, chip_rate_hz: float) -> Floats:
    halves = np.arange(2 * int(length / rate * chip_rate_hz)) / 2
    lags = np.arange(length)[:, None] / rate * chip_rate_hz - halves
    return np.sinc(PASSBAND * lags).astype(np.float32)
