"""How far snapshots depart from ideal wavefronts, and what that says of their directions.

An echo too close to resolve tilts a snapshot's phase, which cannot be seen, and as much its
amplitude, which can: the complex monopulse ratio (Sherman, 1971). It bends the snapshot too, and
so do unequal microphones.
"""

import numpy as np

from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.phasors import energy
from massloc_ros.core.types import Complexes

DISTORTION_GAIN = 0.15  # a hop; what changes faster is averaged away by the tracker too
VARIANCE_GAIN = 0.2  # a hop; an echo's phase can hide its pull for a moment
HIDDEN_RATIO = 2.5  # so few samples often fall short, and an echo in line with a path leaves none
LARGEST_DEPARTURE = 2.0  # of a microphone from the wavefront, where that has faded
CLEAR_RATIO = 12.0  # of a snapshot's power over its noise; fainter ones say little


def _departures(paths: Paths, steering: Complexes) -> Complexes:
    """Return the snapshots (paths, microphones) over their wavefronts, less one."""
    flat = paths.snapshot * steering.conj()
    away = flat * (flat.shape[1] / (flat.sum(1, keepdims=True) + 1e-30)) - 1
    return away * (LARGEST_DEPARTURE / np.maximum(LARGEST_DEPARTURE, np.abs(away)))


def update_distortion(
    paths: Paths, steering: Complexes, noise: float, manifold: Manifold, hop_s: float
) -> None:
    """Take the newest departures into each path's lasting variance."""
    away = _departures(paths, steering)
    shapes = np.concatenate([away.real @ manifold.tilts, away @ manifold.bends], 1)
    clear = paths.power / (paths.power + CLEAR_RATIO * noise)  # or noise would pass for it
    shapes *= (clear / away.shape[1])[:, None]
    gain = paths.smoothing_gain(hop_s, DISTORTION_GAIN)[:, None]
    paths.distortion += gain * (shapes - paths.distortion)
    # A tilt has one visible part and a bend two, each a sample of the hidden tilt's size.
    parts = manifold.tilts.shape[1] + 2 * manifold.bends.shape[1]
    variance = HIDDEN_RATIO * energy(paths.distortion) / parts
    change = variance - paths.lasting_phase_variance
    paths.lasting_phase_variance += paths.smoothing_gain(hop_s, VARIANCE_GAIN) * change
