"""Decide which finds become paths, and which paths are dropped."""

import numpy as np

from massloc_ros.core.coded.aliases import imbalance, move_to_highest
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.despreading import power
from massloc_ros.core.coded.direct_path import MAX_LEAD_S
from massloc_ros.core.coded.paths import MAX_SPEED, Paths, new_paths, wrapped
from massloc_ros.core.coded.search import Find
from massloc_ros.core.coded.window import Window
from massloc_ros.core.types import Bools, Complexes

LOST_SINR = 8.0  # the loops can lift noise to about half of this
ALIAS_IMBALANCE, NEW_ALIAS_IMBALANCE = 0.65, 0.8
SAME_PATH = 0.7  # of the resolution in delay and Doppler
APART = np.radians(35)
FINDS_PER_TAG, PATHS_PER_TAG = 4, 4
ECHO_SHARE, PATH_SHARE = 0.3, 0.6  # of a window's chips; each fitted path costs one
FAINTEST_PATH = 0.01  # of its tag's loudest; fainter ones are mostly that one's own leftovers
COLLAPSE = 0.08
CLOSE_ECHO_CHIPS = 4


def lost(paths: Paths, window: Window, speed_of_sound: float) -> Bools:
    """Say which paths have faded, merged with another, or proved to be aliases."""
    gone = paths["mean_sinr"] < LOST_SINR
    gone |= np.abs(paths["imbalance"]) > ALIAS_IMBALANCE
    gone |= np.abs(paths["motion"][:, 1]) > 1.5 * MAX_SPEED / speed_of_sound
    # What is left where a loud path ended is the leakage of others.
    gone |= paths["power"] < COLLAPSE * paths["recent_power"]
    kin = paths["tag"][:, None] == paths["tag"]
    gone |= paths["power"] < FAINTEST_PATH * (kin * paths["power"]).max(1, initial=0)
    gone |= _mimics(paths, kin & ~gone, window)
    seniority = paths["age"] + 1e9 * paths["direct"] - 1e-3 * np.arange(len(paths))
    outranked = seniority[:, None] < seniority
    return gone | (_coincide(paths, paths, window) & ~gone & outranked).any(1)


def examine(
    finds: list[Find], paths: Paths, residual: Complexes, codebook: Codebook, window: Window
) -> tuple[Paths, Paths]:
    """Return the finds that are new as paths: the real ones, and the aliases."""
    finds = sorted(finds, key=lambda find: -find.peak.sinr)
    born = new_paths(len(finds), residual.shape[1])
    born["tag"] = [find.peak.tag for find in finds]
    born["motion"] = [find.peak.motion for find in finds]
    born["direction"] = [find.direction for find in finds]
    born["mean_sinr"] = [find.peak.sinr for find in finds]
    fresh = _fresh(born, paths, window)
    born = born[fresh]
    if not len(born):
        return born, born
    beams = np.array([find.weights for find in finds])[fresh].conj() @ residual.T
    move_to_highest(born, beams, codebook, window)

    replicas = codebook.replicas(born["tag"], born["motion"], window.times)
    born["snapshot"] = replicas.wave.conj() @ residual / len(residual)
    born["power"] = power((replicas.wave.conj() * beams).mean(1))
    born["recent_power"] = born["power"]
    born["recent_rate"] = np.abs(born["motion"][:, 1])
    lopsided = imbalance(*((part.conj() * beams).sum(1) for part in (replicas.wave, replicas.twin)))
    alias = np.abs(lopsided) > NEW_ALIAS_IMBALANCE
    real = born[~alias]
    return real[_fresh(real, paths, window)], born[alias]


def worth_keeping(paths: Paths, window: Window) -> Bools:
    """Keep what may be a tag's direct path, then the loudest echoes that there is room for."""
    strength, kin = paths["power"], paths["tag"][:, None] == paths["tag"]
    anchor = np.where(kin, np.where(paths["direct"], np.inf, strength), -1).argmax(1)
    lag = wrapped(paths["motion"][:, 0] - paths["motion"][anchor, 0], window.signal.period_s)
    leading = (lag <= 0) & (lag > -MAX_LEAD_S) & (strength >= 0.03 * strength[anchor])
    # A close echo bends the bearing most, and a newcomer must be clearly better to displace one.
    close = np.abs(lag) * window.signal.chip_rate_hz < CLOSE_ECHO_CHIPS
    worth = strength * np.where(close, 4, 1) * np.where(paths["age"] > 0, 1.5, 1)
    place = np.lexsort((-worth, ~leading)).argsort()
    keep = (kin & (place < place[:, None])).sum(1) < PATHS_PER_TAG + leading
    keep &= strength >= FAINTEST_PATH * strength[anchor]
    room = min(max(ECHO_SHARE * window.chips, leading.sum()), PATH_SHARE * window.chips)
    return keep & ((keep & (place < place[:, None])).sum(1) < room)


def _mimics(paths: Paths, kin: Bools, window: Window) -> Bools:
    """Say which paths are side lobes: just beside a louder one, and from the very same way."""
    fainter, louder = np.nonzero(kin & (paths["power"][:, None] < paths["power"]))
    gap = wrapped(paths["motion"][fainter, 0] - paths["motion"][louder, 0], window.signal.period_s)
    variance = np.einsum("nii->n", paths["covariance"])
    apart = 2 - 2 * (paths["direction"][fainter] * paths["direction"][louder]).sum(1)
    alike = apart < 5 * (variance[fainter] + variance[louder])
    alike &= np.abs(gap) * window.signal.chip_rate_hz < CLOSE_ECHO_CHIPS
    return np.bincount(fainter[alike], minlength=len(paths)) > 0


def _fresh(born: Paths, paths: Paths, window: Window) -> Bools:
    """Say which finds, strongest first, are neither locked already nor repeats."""
    fresh = ~_coincide(born, paths, window, 1.3).any(1)
    fresh &= ~np.tril(_coincide(born, born, window, 1.5), -1).any(1)
    rank = np.tril((born["tag"][:, None] == born["tag"]) & fresh, -1).sum(1)
    return fresh & (rank < FINDS_PER_TAG)


def _coincide(first: Paths, second: Paths, window: Window, slack: float = 1.0) -> Bools:
    same = first["tag"][:, None] == second["tag"]
    rows, columns = np.nonzero(same)
    gap = first["motion"][rows] - second["motion"][columns]
    chips = wrapped(gap[:, 0], window.signal.period_s) * window.signal.chip_rate_hz
    # A floor's and a ceiling's echo often arrive nearly together; their directions part them.
    apart = (first["direction"][rows] * second["direction"][columns]).sum(1) < np.cos(APART)
    apart &= (first["behind"][rows] > 0) | (second["behind"][columns] > 0)
    apart &= ~(first["direct"][rows] | second["direct"][columns])
    limit = slack * np.where(apart, SAME_PATH / 2.5, SAME_PATH)
    same[rows, columns] = np.hypot(chips, gap[:, 1] / window.rate_resolution) < limit
    return same
