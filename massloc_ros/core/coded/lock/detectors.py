"""Lock detectors: which paths have faded, merged with another, or proved false."""

import numpy as np

from massloc_ros.core.coded.direct_path import MAX_LEAD_S, RINGING_RATIO
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.overlap import CLOSE_ECHO_CHIPS, coincide
from massloc_ros.core.coded.paths import MAX_SPEED_M_S, Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import wrapped
from massloc_ros.core.types import Bools, Floats

LOST_SINR_RATIO = 8.0  # 9 dB; the loops can lift noise to about half of this
SINR_GAIN = 0.25  # a hop
SINR_CAP_RATIO = 4 * LOST_SINR_RATIO  # so a loud path that ends is dropped as soon as a faint one
# A tag's best path is given more patience, since noise may be hiding all that is left of the tag.
PATIENT_LOST_RATIO = 5.2  # 7 dB
PATIENT_GAIN = 0.08  # a hop
PATIENT_CAP_RATIO = 14.0
NOISE_SINR_RATIO = 3.5  # what the loops and the beam make of no path at all
NARROW_LIFT = 0.6  # narrow loops do not chase noise, so all these ratios are so much lower
# Wald's sequential test, on sound that the search never saw, says when a path is real.
EVEN_SINR_RATIO = 5.5  # a window with this is as likely from noise as from the faintest path
TRUSTED_EVIDENCE = 25.0
DISPROVED_EVIDENCE = -2.0
FRESH_WINDOWS = 0.75  # the age from which a window is mostly new
TRIAL_S = 2.5  # a path that is not trusted by then never will be
ALIAS_IMBALANCE = 0.65  # a true peak has about 0, and one on a single chirp's ridge 1
RUNAWAY_SPEED_M_S = 1.5 * MAX_SPEED_M_S  # a loop that reads more has left the baseband
COLLAPSE_RATIO = 0.08  # of a path's expected power; what is left then is the leakage of others
SAME_WAY_VARIANCES = 5.0  # two directions' squared distance, under which noise explains it


def lift(paths: Paths) -> Floats:
    """Return how far each path's loops lift noise, as a share of what wide ones do."""
    return np.where(paths.narrow, NARROW_LIFT, 1.0)


def update_detectors(paths: Paths, window: Window) -> None:
    """Take each path's newest SINR."""
    for mean, gain, cap in (
        (paths.mean_sinr, SINR_GAIN, SINR_CAP_RATIO),
        (paths.slow_sinr, PATIENT_GAIN, PATIENT_CAP_RATIO),
    ):
        np.minimum(mean, cap, out=mean)
        mean += gain * (np.minimum(paths.sinr, cap) - mean)
    on_trial = (paths.age > FRESH_WINDOWS * window.seconds) & (paths.evidence < TRUSTED_EVIDENCE)
    paths.evidence += (
        on_trial * (paths.sinr / lift(paths) - EVEN_SINR_RATIO) * (window.hop_s / window.seconds)
    )


def are_trusted(paths: Paths, window: Window) -> Bools:
    """Say which paths have held in sound that the search never saw."""
    return (paths.age > window.seconds) & (paths.evidence >= TRUSTED_EVIDENCE)


def lost(paths: Paths, window: Window, manifold: Manifold, noisy: bool, faintest: float) -> Bools:
    """Say which paths to drop; `faintest` is a share of their tag's loudest power."""
    kin = paths.are_kin()
    loudest = paths.loudest_kin()
    best = paths.direct | ((loudest == np.arange(len(paths))) & (paths.behind == 0))
    if noisy:  # an earlier path may then be the direct one, however faint
        lag = wrapped(paths.delay - paths.delay[loudest], window.signal.period_s)
        best |= (lag < 0) & (lag > -MAX_LEAD_S) & (paths.behind == 0)
    else:  # other codes' leftovers can feed a false lock for seconds
        best &= ~paths.are_outshone() & (not paths.are_crowd())
    quick, slow = np.array([paths.mean_sinr, paths.slow_sinr]) / lift(paths)
    faded = (slow < PATIENT_LOST_RATIO) | (quick < NOISE_SINR_RATIO)
    gone = np.where(best, faded, paths.mean_sinr < LOST_SINR_RATIO)
    gone |= (paths.evidence < DISPROVED_EVIDENCE) & (quick < LOST_SINR_RATIO)
    gone |= (paths.evidence < TRUSTED_EVIDENCE) & (paths.age > TRIAL_S)
    gone |= np.abs(paths.imbalance) > ALIAS_IMBALANCE
    gone |= np.abs(paths.delay_rate) > RUNAWAY_SPEED_M_S / manifold.speed_of_sound
    gone |= paths.power < COLLAPSE_RATIO * paths.expected_power
    gone |= paths.power < faintest * paths.power[loudest]
    # Few paths lie so near another, and only those can be its side lobe or its double.
    gaps = wrapped(paths.delay[:, None] - paths.delay, window.signal.period_s)
    near = kin & (np.abs(gaps) * window.signal.chip_rate_hz < CLOSE_ECHO_CHIPS)
    if np.count_nonzero(near) == len(paths):
        return gone
    if manifold.aliases:  # a ceiling's echo can then seem to come from the direct path's very way
        near &= paths.power[:, None] < RINGING_RATIO * paths.power
    gone |= _are_side_lobes(paths, near & ~gone)
    seniority = paths.age + 1e9 * paths.direct - 1e-3 * np.arange(len(paths))
    outranked = seniority[:, None] < seniority
    return gone | (coincide(paths, paths, window) & ~gone & outranked).any(1)


def _are_side_lobes(paths: Paths, near: Bools) -> Bools:
    """Say which paths lie just beside a louder one, and come from the very same way."""
    fainter, louder = np.nonzero(near & (paths.power[:, None] < paths.power))
    variance = paths.covariance.trace(0, 1, 2)
    apart = 2 - 2 * (paths.direction[fainter] * paths.direction[louder]).sum(1)
    alike = apart < SAME_WAY_VARIANCES * (variance[fainter] + variance[louder])
    return np.bincount(fainter[alike], minlength=len(paths)) > 0
