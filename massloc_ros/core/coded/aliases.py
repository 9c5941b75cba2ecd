"""Tell a path from the false peaks that a chirp has elsewhere in delay and Doppler.

Shifting a chirp in time is shifting it in frequency, so each has a ridge of false peaks. `sc` and
`ms` hold a rising and a falling chirp. On one ridge alone a peak is half as high, and lopsided.
The two ridges of an even root meet again half a period away, in a peak that is 0.64 as high.
"""

import numpy as np

from massloc_ros.core.coded.codebook import Codebook, Replicas
from massloc_ros.core.coded.despreading import power
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Bools, Complexes, Floats, Ints

MOVE_EVIDENCE, SURE_EVIDENCE = 0.1, -0.1  # mean log of the power there over the power here


def imbalance(main: Complexes, twin: Complexes) -> Floats:
    """Return, from -1 to 1, how lopsided correlations with a code and with its twin are."""
    return 2 * (main * twin.conj()).real / (power(main) + power(twin) + 1e-30)


def is_unsure(paths: Paths, window: Window) -> Bools:
    """Say which paths could still be the false peak half a period from the true one."""
    possible = (paths["tag"] % 2 == 0) & (window.signal.family != "zc")
    # With a low root the two are alike for much of a period, so it takes a whole one to tell.
    young = paths["age"] < window.signal.period_s * np.minimum(1, 4 / _roots(paths, window))
    return possible & (young | (paths["rival"] > SURE_EVIDENCE))


def move_to_rivals(
    paths: Paths, beams: Complexes, gain: float, codebook: Codebook, window: Window
) -> None:
    """Move those paths half a period whose beams (paths, samples) hold more of the code there."""
    rows = np.flatnonzero(is_unsure(paths, window))
    if not len(rows):
        return
    signal, some, beams = window.signal, paths[rows], beams[rows, None]
    motion = some["motion"] + [signal.period_s / 2, 0, 0]
    offsets_hz = np.outer(_roots(some, window) / (2 * signal.period_s), [-1, 0, 1])
    turned = beams * cis(offsets_hz[..., None] * (2 * np.pi * window.times))
    own = _heard(codebook.replicas(some["tag"], some["motion"], window.times), beams)
    rivals = _heard(codebook.replicas(some["tag"], motion, window.times), turned)
    best = offsets_hz[np.arange(len(rows)), rivals.argmax(1)]
    motion[:, 1] += best / signal.carrier_hz
    news = np.clip(np.log(rivals.max(1) / own[:, 0]), -1, 1)
    evidence = some["rival"] + gain * (news - some["rival"])
    move = evidence > MOVE_EVIDENCE
    paths["rival"][rows] = np.where(move, -evidence, evidence)
    paths["motion"][rows[move]] = motion[move]


def _roots(paths: Paths, window: Window) -> Ints:
    return np.minimum(paths["tag"], window.signal.prime - paths["tag"])


def _heard(replicas: Replicas, beams: Complexes) -> Floats:
    # The false peak is broad in delay; the slope makes up for being a little off.
    wave, slope = (
        power(beams @ shape.conj()[..., None])[..., 0] / power(shape).sum(1, keepdims=True)
        for shape in (replicas.wave, replicas.slope)
    )
    return wave + slope + 1e-30
