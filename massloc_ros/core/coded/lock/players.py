"""Follow what a player does to all of its paths at once: a jump in its code, a change of volume.

A stall, a skip or a repeated buffer delays or advances every path alike. An obstacle takes one
path and leaves the others, which is how the two are told apart.
"""

import numpy as np

from massloc_ros.core.coded.acquisition.correlator import Correlator
from massloc_ros.core.coded.aliases import FINE_CELLS_PER_RESOLUTION, SAME_PEAK_CHIPS
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.lock.despreading import cancelled
from massloc_ros.core.coded.lock.detectors import are_trusted
from massloc_ros.core.coded.paths import Paths, Timings
from massloc_ros.core.coded.phasors import energy
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import wrapped
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes, Floats

FADED_RATIO = 0.6  # of a tag's recent power, under which a jump is sought
DOPPLER_CELLS = np.arange(-5, 6) / 2  # by which the loops may have strayed during one
JUMP_ODDS = 15.0  # the log-likelihood ratio that moves a tag's locks
MEASURABLE_SINR_RATIO = 20.0  # 13 dB; a fainter path may be the leakage of other tags


def follow_jumps(paths: Paths, sound: Complexes, codebook: Codebook, window: Window) -> None:
    """Move the paths of each tag whose code has jumped in this window (samples, microphones)."""
    kin = paths.are_kin() & are_trusted(paths, window)
    faded = kin @ paths.window_power < FADED_RATIO * (kin @ paths.recent_power)
    if not faded.any() or window.signal.family == "zc":  # to a lone chirp, a jump is Doppler
        return
    wave = codebook.replicas(paths, window.times).wave
    for tag in set(paths.tag[faded].tolist()):
        own = paths.tag == tag
        rows = np.flatnonzero(kin[own.argmax()])
        beams = cancelled(paths.weights[rows].conj() @ sound.T, wave[~own])
        amplitudes = np.sqrt(paths.recent_power[rows])
        if jumped := _jumped(paths.timings(rows), amplitudes, beams, codebook, window):
            paths.delay[rows], paths.delay_rate[rows] = jumped.delay, jumped.delay_rate
            paths.delay_acceleration[rows] = 0


def _jumped(
    here: Timings, amplitudes: Floats, beams: Complexes, codebook: Codebook, window: Window
) -> Timings | None:
    """Return a tag's paths after a jump, if their beams (paths, samples) show one."""
    signal, strays = window.signal, DOPPLER_CELLS * window.rate_resolution
    loudest = np.array([amplitudes.argmax()])
    correlator = Correlator(codebook, window, beams[loudest], FINE_CELLS_PER_RESOLUTION)
    delay = correlator.highest(here.tag[loudest], here.delay_rate[loudest, None] + strays)[0]
    jump = wrapped(delay - here.delay[loudest], signal.period_s)
    if abs(jump[0]) * signal.chip_rate_hz < SAME_PEAK_CHIPS:
        return None
    there = Timings(here.tag, here.delay + jump, here.delay_rate, np.zeros(len(here)))
    turns = cis(np.outer(window.times, 2 * np.pi * signal.carrier_hz * strays)) / window.length
    stayed, moved = (
        np.abs((codebook.replicas(timings, window.times).wave.conj() * beams) @ turns)
        for timings in (here, there)
    )
    # Each path should keep its amplitude. The rivals are that it is where it was, or has ended.
    noise = energy(beams) / window.length / window.chips
    odds = [((2 * a.max(1) - amplitudes) * amplitudes / noise).sum() for a in (stayed, moved)]
    if odds[1] < max(odds[0], 0) + JUMP_ODDS:
        return None
    there.delay_rate = here.delay_rate + strays[moved.argmax(1)]
    return there


def volumes(paths: Paths) -> Floats:
    """Return the share of its recent power that each path's tag keeps on its steadiest path."""
    measurable = paths.are_kin() & (paths.sinr > MEASURABLE_SINR_RATIO)
    kept = (measurable * (paths.power / (paths.recent_power + 1e-30))).max(1)
    return np.where(kept > 0, kept, 1)
