"""Tables from which any tag's replica is read at any delay and Doppler."""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.codes import Signal
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes, Floats, Ints

POINTS_PER_CHIP = 8


@dataclass(frozen=True)
class Replicas:
    """What each path should sound like; every array is (paths, samples)."""

    wave: Complexes
    slope: Complexes  # the same with the envelope's derivative, per second
    twin: Complexes  # the code's rising chirp minus its falling one; zero in `zc`


class Codebook:
    """Every tag's period, tabulated when it is first asked for."""

    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        half = signal.chip_count // 2
        self.line_hz = np.arange(-half, half + 1) / signal.period_s
        self._size = 1 << (POINTS_PER_CHIP * signal.chip_count - 1).bit_length()
        self._tables: dict[int, Complexes] = {}
        self._lines: dict[int, Complexes] = {}

    def lines(self, tag: int) -> Complexes:
        """Return a code's spectrum at `line_hz`, with unit power."""
        if tag not in self._lines:
            lines = np.fft.fftshift(np.fft.fft(self.signal.chips(tag)))
            self._lines[tag] = (lines / np.linalg.norm(lines)).astype(np.complex64)
        return self._lines[tag]

    def replicas(self, tags: Ints, motion: Floats, times: Floats) -> Replicas:
        """Return replicas for delays and their two derivatives (paths, 3) at time zero."""
        step = self.signal.period_s / self._size
        # Whole steps are taken out of the delay first, so that single precision will do.
        whole, part = np.divmod(motion[:, :1] / step, 1)
        powers = np.array([times, times * times / 2], np.float32)
        drift = motion[:, 1:].astype(np.float32) @ powers
        position = (powers[0] - drift) / np.float32(step) - part.astype(np.float32)
        nearest = np.rint(position)
        rest = (position - nearest) * np.float32(step)
        index = (nearest.astype(np.intp) - whole.astype(np.intp)) & (self._size - 1)
        read = np.empty((*index.shape, 3), np.complex64)
        for row, tag in enumerate(tags.tolist()):
            self._table(tag).take(index[row], axis=0, out=read[row], mode="clip")
        carrier = cis(drift * (-2 * np.pi * self.signal.carrier_hz))
        slope = read[..., 1] * carrier
        return Replicas(read[..., 0] * carrier + slope * rest, slope, read[..., 2] * carrier)

    def _table(self, tag: int) -> Complexes:
        if tag not in self._tables:
            lines = self.lines(tag)
            spectra = np.zeros((self._size, 3), complex)
            bins = np.arange(len(lines)) - len(lines) // 2
            spectra[bins] = np.column_stack(
                [lines, 2j * np.pi * self.line_hz * lines, self._twin_lines(tag)]
            )
            self._tables[tag] = np.ascontiguousarray(
                np.fft.ifft(spectra, axis=0, norm="forward"), np.complex64
            )
        return self._tables[tag]

    def _twin_lines(self, tag: int) -> Complexes:
        if self.signal.family == "ms":
            return self.lines(tag) * np.sign(self.line_hz)
        if self.signal.family == "zc":
            return np.zeros_like(self.line_hz)
        chirp = self.signal.zadoff_chu(tag)
        scale = np.linalg.norm(np.fft.fft(chirp.real))
        return np.fft.fftshift(np.fft.fft(1j * chirp.imag)) / scale
