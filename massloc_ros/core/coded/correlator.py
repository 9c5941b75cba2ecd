"""Search beams for codes over every delay and a set of Dopplers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.despreading import power
from massloc_ros.core.coded.paths import wrapped
from massloc_ros.core.types import Complexes, Floats

FALSE_ALARM = 1e-4  # the chance that noise passes one tag's search in one call of `scan`
SPECTRUM_OVERSAMPLING = 4
DELAYS_PER_CHIP = 1.35


@dataclass(frozen=True)
class Peak:
    """A code found in a beam."""

    tag: int
    beam: int
    delay: float  # at the last sample
    rate: float
    sinr: float


class Correlator:
    """Some beams' spectra, ready to be correlated with any code."""

    def __init__(self, codebook: Codebook, beams: Complexes, sample_rate: float) -> None:
        self._codebook, self._sample_rate = codebook, sample_rate
        count, length = beams.shape
        # With its middle at time zero a spectrum is smooth, so the nearest bin will do.
        middle = length // 2
        padded = np.zeros((count, fft.next_fast_len(SPECTRUM_OVERSAMPLING * length)), np.complex64)
        padded[:, : length - middle], padded[:, -middle:] = beams[:, middle:], beams[:, :middle]
        self._spectra = fft.fft(padded, overwrite_x=True)
        self._after_middle_s = (length - 1 - middle) / sample_rate
        self._delay_count = fft.next_fast_len(int(DELAYS_PER_CHIP * len(codebook.line_hz)))

    def scan(
        self, tags: Sequence[int], rates: Floats, ahead_of: tuple[float, float] | None = None
    ) -> list[Peak]:
        """Return each beam's highest peak of each tag, where it passes the threshold.

        `ahead_of` is a delay at the last sample and a span: the highest peak within that span
        before that delay is returned too.
        """
        signal, line_hz = self._codebook.signal, self._codebook.line_hz
        # Doppler stretches the code as it shifts the carrier; one gather undoes both.
        heard_hz = line_hz - np.outer(rates, line_hz + signal.carrier_hz)
        size = self._spectra.shape[1]
        bins = np.rint(heard_hz * (size / self._sample_rate)).astype(np.intp)
        lines = self._spectra.take(bins, axis=1, mode="wrap")
        line_power = power(lines[:, len(rates) // 2])
        threshold = np.log(lines[..., 0].size * self._delay_count / FALSE_ALARM)
        zones = [np.arange(0)] if ahead_of is None else [np.arange(0), self._zone(*ahead_of)]

        peaks = []
        products = np.empty((*lines.shape[:2], self._delay_count), np.complex64)
        for tag in tags:
            code = self._codebook.lines(tag)
            np.multiply(lines, code.conj(), out=products[..., : len(code)])
            products[..., len(code) :] = 0
            height = np.abs(fft.ifft(products, norm="forward", overwrite_x=True))
            noise = line_power @ power(code) + 1e-30
            for zone in zones:
                part = height[..., zone] if len(zone) else height
                flat = part.reshape(len(part), -1)
                sinr = flat.max(1) ** 2 / noise
                for beam in np.flatnonzero(sinr > threshold).tolist():
                    row, cell = divmod(int(flat[beam].argmax()), part.shape[2])
                    delay = self._delay(height[beam, row], zone[cell] if len(zone) else cell)
                    delay += (rates[row] - 1) * self._after_middle_s
                    peaks.append(Peak(tag, beam, delay, float(rates[row]), float(sinr[beam])))
        return peaks

    def _zone(self, delay: float, span_s: float) -> Floats:
        period_s = self._codebook.signal.period_s
        delays = np.arange(self._delay_count) * (period_s / self._delay_count)
        lead = wrapped(delay + self._after_middle_s - delays, period_s)
        return np.flatnonzero((lead > 0) & (lead < span_s))

    def _delay(self, heights: Floats, cell: int) -> float:
        """Place a peak between cells by the parabola through its neighbours."""
        before, top, after = heights.take([cell - 1, cell, cell + 1], mode="wrap").tolist()
        bend = 2 * top - before - after
        shift = min(0.5, max(-0.5, (after - before) / (2 * bend))) if bend > 0 else 0.0
        return (cell + shift) * self._codebook.signal.period_s / self._delay_count
