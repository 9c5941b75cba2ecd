"""Search beams for codes in delay and Doppler, at a constant false-alarm rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.despreading import power
from massloc_ros.core.coded.window import Window
from massloc_ros.core.types import Complexes, Floats, Ints

FALSE_ALARM = 1e-4  # the chance that noise passes one scan for one tag
SPECTRUM_OVERSAMPLING = 4
CELLS_PER_RESOLUTION = 1.35


@dataclass(frozen=True)
class Peak:
    """A code found in a beam."""

    tag: int
    beam: int
    motion: tuple[float, float, float]  # as a path's, at the newest window's middle
    sinr: float


def threshold(cells: int) -> float:
    """Return the SINR that the highest of so many cells of noise passes with `FALSE_ALARM`."""
    return float(np.log(cells / FALSE_ALARM))


class Correlator:
    """Beams (count, samples) of a window or more, to be searched at every delay."""

    def __init__(self, codebook: Codebook, window: Window, beams: Complexes) -> None:
        self._codebook, self._window = codebook, window
        count, length = beams.shape
        # With its middle at time zero a spectrum is smooth, so the nearest bin will do.
        middle = length // 2
        padded = np.zeros((count, fft.next_fast_len(SPECTRUM_OVERSAMPLING * length)), np.complex64)
        padded[:, : length - middle], padded[:, -middle:] = beams[:, middle:], beams[:, :middle]
        self._spectra = fft.fft(padded, overwrite_x=True)
        self._to_window_s = (length - 1 - middle) / window.rate - window.times[-1]
        self._delays = fft.next_fast_len(int(CELLS_PER_RESOLUTION * window.signal.chip_count))

    def scan(self, tags: Sequence[int], rates: Floats) -> list[Peak]:
        """Return each beam's highest peak of each tag, where it passes the threshold."""
        lines = self._spectra.take(self._bins(rates), axis=1)
        line_power = power(lines[:, len(rates) // 2])
        products = np.empty((*lines.shape[:2], self._delays), np.complex64)
        least = threshold(products.size)
        peaks = []
        for tag in tags:
            code = self._codebook.lines(tag)
            height = _correlate(lines, code, products)
            sinr = height.max((1, 2)) ** 2 / (line_power @ power(code) + 1e-30)
            for beam in np.flatnonzero(sinr > least).tolist():
                motion = *self._place(height[beam], rates), 0.0
                peaks.append(Peak(tag, beam, motion, float(sinr[beam])))
        return peaks

    def highest(self, tags: Ints, rates: Floats) -> Floats:
        """Return the delay and rate (beams, 2) of each beam's own tag, among its own rates."""
        lines = self._spectra[np.arange(len(tags))[:, None, None], self._bins(rates)]
        codes = np.array([self._codebook.lines(tag) for tag in tags.tolist()])[:, None]
        heights = _correlate(lines, codes, np.empty((*rates.shape, self._delays), np.complex64))
        return np.array(list(map(self._place, heights, rates)))

    def _bins(self, rates: Floats) -> Ints:
        # Doppler stretches the code as it shifts the carrier; one gather undoes both.
        line_hz, size = self._codebook.line_hz, self._spectra.shape[1]
        heard_hz = line_hz - rates[..., None] * (line_hz + self._window.signal.carrier_hz)
        return np.rint(heard_hz * (size / self._window.rate)).astype(np.intp) % size

    def _place(self, height: Floats, rates: Floats) -> tuple[float, float]:
        row, cell = divmod(int(height.argmax()), self._delays)
        delay = _between_cells(height[row], cell) * self._window.signal.period_s / self._delays
        return delay + (rates[row] - 1) * self._to_window_s, rates[row]


def _correlate(lines: Complexes, code: Complexes, products: Complexes) -> Floats:
    """Return the correlation's height at every delay, using `products` as scratch space."""
    np.multiply(lines, code.conj(), out=products[..., : code.shape[-1]])
    products[..., code.shape[-1] :] = 0
    return np.abs(fft.ifft(products, norm="forward", overwrite_x=True))


def scan_around(
    codebook: Codebook,
    window: Window,
    beams: Complexes,
    tag: int,
    motion: Floats,
    span_s: tuple[float, float],
    largest_rate: float,
) -> list[Peak]:
    """Search beams (count, window) for a tag, from so long before a known path to so long after.

    Few delays at every Doppler cost a fifth of a `Correlator`'s scan, so all directions can be
    searched at once.
    """
    before, after = (round(seconds * window.rate) for seconds in span_s)
    carrier_hz = window.signal.carrier_hz
    run = max(1, int(window.rate / (2.2 * largest_rate * carrier_hz)))
    runs = window.length // run
    times = window.times[0] + np.arange(-after, runs * run + before) / window.rate
    wave = codebook.replicas(np.array([tag]), motion[None], times).wave[0].conj()
    shifted = sliding_window_view(wave, runs * run).reshape(-1, runs, run).transpose(1, 2, 0)
    heard = beams[:, : runs * run].reshape(-1, runs, run).transpose(1, 0, 2)
    bins = fft.next_fast_len(int(CELLS_PER_RESOLUTION * runs))
    sums = np.zeros((bins, len(beams), shifted.shape[2]), np.complex64)
    np.matmul(np.ascontiguousarray(heard), np.ascontiguousarray(shifted), out=sums[:runs])
    height = np.abs(fft.fft(sums, axis=0, overwrite_x=True))

    highest = height.max(0)
    sinr = highest.max(1) ** 2 * window.chips / (power(beams).sum(1) * window.length + 1e-30)
    doppler_hz = np.fft.fftfreq(bins, run / window.rate)
    peaks = []
    for beam in np.flatnonzero(sinr > threshold(height.size)).tolist():
        cell = int(highest[beam].argmax())
        row = int(height[:, beam, cell].argmax())
        lead = (_between_cells(height[row, beam], cell) - after) / window.rate
        rate = motion[1] + motion[2] * lead - doppler_hz[row] / carrier_hz
        peaks.append(Peak(tag, beam, (motion[0] - lead, rate, motion[2]), float(sinr[beam])))
    return peaks


def _between_cells(heights: Floats, cell: int) -> float:
    """Place a peak by the parabola through it and its neighbours."""
    before, top, after = heights.take([cell - 1, cell, cell + 1], mode="wrap").tolist()
    bend = 2 * top - before - after
    return cell + (min(0.5, max(-0.5, (after - before) / (2 * bend))) if bend > 0 else 0.0)
