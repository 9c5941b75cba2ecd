"""Turn down what is far too loud in time or in frequency: a clap, a whistle."""

import numpy as np
from scipy import fft

from massloc_ros.core.coded.despreading import power
from massloc_ros.core.types import Complexes, Floats

# One slow chirp fills only part of a window's band, and its envelope beats, so the reference is
# an upper quantile rather than the median.
QUANTILE, TOO_LOUD = 0.75, 6.0
PROBES = 8  # microphones enough to notice a whistle


def subdue(sound: Complexes) -> Complexes:
    """Return the window (samples, microphones), with loud instants and tones turned down."""
    sound = _subdue_instants(sound)
    probes = sound[:, :: max(1, sound.shape[1] // PROBES)]
    gain = _gain(power(fft.fft(probes, axis=0)).sum(1))
    if gain is None:
        return sound
    # A notched tone leaves a click at each end of the window.
    return _subdue_instants(fft.ifft(fft.fft(sound, axis=0) * gain, axis=0))


def _subdue_instants(sound: Complexes) -> Complexes:
    parts = sound.view(np.float32)
    gain = _gain(np.einsum("ij,ij->i", parts, parts))
    return sound if gain is None else sound * gain


def _gain(level: Floats) -> Floats | None:
    rank = int(QUANTILE * len(level))
    usual = np.partition(level, rank)[rank]
    loud = level > TOO_LOUD * usual
    if usual == 0 or not loud.any():
        return None
    return np.divide(usual, level, out=np.ones_like(level), where=loud)[:, None]
