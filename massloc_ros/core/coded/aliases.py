"""Tell a path from the false peaks that a chirp has elsewhere in delay and Doppler.

Shifting a chirp in time is shifting it in frequency, so each has a ridge of false peaks. `sc` and
`ms` hold a rising and a falling chirp. On one ridge alone a peak is half as high, and lopsided.
The two ridges of an even root meet again half a period away, in a peak that is 0.64 as high.
"""

import numpy as np

from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.despreading import inner, power
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Bools, Complexes, Floats


def imbalance(main: Complexes, twin: Complexes) -> Floats:
    """Return, from -1 to 1, how lopsided correlations with a code and with its twin are."""
    return 2 * (main * twin.conj()).real / (power(main) + power(twin) + 1e-30)


def has_rival(paths: Paths, window: Window) -> Bools:
    """Say which paths could be the false peak half a period from the true one."""
    return (paths["tag"] % 2 == 0) & (window.signal.family != "zc")


def best_rival(
    codebook: Codebook, window: Window, paths: Paths, beams: Complexes
) -> tuple[Floats, Floats]:
    """Return the power that the beams (paths, samples) hold half a period away, and its motion."""
    signal = window.signal
    motion = paths["motion"] + [signal.period_s / 2, 0, 0]
    replicas = codebook.replicas(paths["tag"], motion, window.times)
    root = np.minimum(paths["tag"], signal.prime - paths["tag"])
    offsets_hz = np.outer(root / (2 * signal.period_s), [-1, 0, 1])
    turned = beams[:, None] * cis(offsets_hz[..., None] * (2 * np.pi * window.times))
    # The false peak is broad in delay; the slope makes up for being a little off.
    heard = sum(
        power(inner(shape[:, None], turned)) / power(shape).sum(1, keepdims=True)
        for shape in (replicas.wave, replicas.slope)
    )
    rows, best = np.arange(len(paths)), np.argmax(heard, 1)
    motion[:, 1] += offsets_hz[rows, best] / signal.carrier_hz
    return np.asarray(heard)[rows, best], motion


def own_power(wave: Complexes, slope: Complexes, beams: Complexes) -> Floats:
    """Return the power that beams hold of their own replicas, on the scale of `best_rival`."""
    return sum(power(inner(shape, beams)) / power(shape).sum(1) for shape in (wave, slope))
