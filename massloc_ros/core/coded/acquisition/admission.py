"""Decide which finds become paths, and which paths there is room for."""

import numpy as np

from massloc_ros.core.coded.acquisition.beams import Find
from massloc_ros.core.coded.aliases import highest_peaks, imbalance
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.direct_path import BEAMED_LEAD_S
from massloc_ros.core.coded.echo_use import HELPFUL, EchoUse
from massloc_ros.core.coded.overlap import CLOSE_ECHO_CHIPS, coincide
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.phasors import inner, power
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import wrapped
from massloc_ros.core.types import Bools, Complexes

NEW_ALIAS_IMBALANCE = 0.8  # laxer than the lock detector's, as one window's is noisy
FINDS_PER_TAG = 4  # in one hop
ECHO_SHARE = 0.3  # of a window's chips, of which each fitted path costs one, that echoes may fill
PATH_SHARE = 0.6  # and that all paths may
LEADING_RATIO = 0.03  # of the direct path's power, from which an earlier one is kept first
RIVAL_RATIO = 0.7  # of the loudest path's power, from which a later one is kept first too
EARLIEST_KEPT = 2  # of those, whatever their power
CLOSE_ECHO_WORTH = 4.0  # a factor: a close echo bends the bearing most
LOCKED_WORTH = 1.5  # a factor: a newcomer must be clearly better to displace a path
LOCKED_SLACK = 1.3  # a find is coarser than a lock, so it must lie further from one
FOUND_SLACK = 1.5  # and further still from another find


def examine(
    finds: list[Find], paths: Paths, residual: Complexes, codebook: Codebook, window: Window
) -> tuple[Paths, Paths]:
    """Return the finds that are new as paths: the real ones, and the aliases."""
    finds = sorted(finds, key=lambda find: (not find.peak.early, -find.peak.sinr))
    born = paths.blank_like(len(finds))
    born.tag[:] = [find.peak.tag for find in finds]
    born.delay[:] = [find.peak.delay for find in finds]
    born.delay_rate[:] = [find.peak.delay_rate for find in finds]
    born.delay_acceleration[:] = [find.peak.delay_acceleration for find in finds]
    born.direction[:] = [find.direction for find in finds]
    born.mean_sinr[:] = born.slow_sinr[:] = [find.peak.sinr for find in finds]
    fresh = _are_fresh(born, paths, window)
    born = born.take(fresh)
    if not len(born):
        return born, born
    beams = np.array([find.weights for find in finds])[fresh].conj() @ residual.T
    highest = highest_peaks(born, beams, codebook, window)
    born.delay, born.delay_rate = highest.delay, highest.delay_rate

    replicas = codebook.replicas(born, window.times)
    born.snapshot[:] = replicas.wave.conj() @ residual / len(residual)
    born.power[:] = born.recent_power[:] = power((replicas.wave.conj() * beams).mean(1))
    born.recent_delay_rate = np.abs(born.delay_rate)
    lopsided = imbalance(inner(replicas.wave, beams), inner(replicas.twin, beams))
    alias = np.abs(lopsided) > NEW_ALIAS_IMBALANCE
    real = born.take(~alias)
    return real.take(_are_fresh(real, paths, window)), born.take(alias)


def worth_keeping(paths: Paths, window: Window, use: EchoUse) -> Bools:
    """Keep what may be a tag's direct path, then the loudest echoes that there is room for."""
    strength, kin = paths.power, paths.are_kin()
    anchor = np.where(kin, np.where(paths.direct, np.inf, strength), -1).argmax(1)
    lag = wrapped(paths.delay - paths.delay[anchor], window.signal.period_s)
    leading = (lag <= 0) & (lag > -BEAMED_LEAD_S) & (strength >= LEADING_RATIO * strength[anchor])
    leading |= strength > RIVAL_RATIO * strength[paths.loudest_kin()]
    close = np.abs(lag) * window.signal.chip_rate_hz < CLOSE_ECHO_CHIPS
    worth = strength * np.where(close, CLOSE_ECHO_WORTH, 1)
    worth *= np.where(paths.age > 0, LOCKED_WORTH, 1)
    # Where a late echo is the loudest, many lead it, and the direct path may be their faintest.
    earlier = (kin & leading & (lag < lag[:, None])).sum(1)
    place = np.lexsort(
        (-worth, ~leading, ~leading | ((earlier >= EARLIEST_KEPT) & (lag < 0)))
    ).argsort()
    most = max(use.paths, HELPFUL.paths * kin.all())  # a lone tag may be on a calibration's walk
    keep = (kin & (place < place[:, None])).sum(1) < most + leading
    keep &= strength >= use.faintest * strength[anchor]
    room = min(max(ECHO_SHARE * window.chips, leading.sum()), PATH_SHARE * window.chips)
    return keep & ((keep & (place < place[:, None])).sum(1) < room)


def _are_fresh(born: Paths, paths: Paths, window: Window) -> Bools:
    """Say which finds, best first, are neither locked already nor repeats."""
    fresh = ~coincide(born, paths, window, LOCKED_SLACK).any(1)
    fresh &= ~np.tril(coincide(born, born, window, FOUND_SLACK), -1).any(1)
    rank = np.tril(born.are_kin() & fresh, -1).sum(1)
    return fresh & (rank < FINDS_PER_TAG)
