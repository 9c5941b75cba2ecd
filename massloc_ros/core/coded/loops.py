"""Keep each replica on its path: the delay-locked and frequency-locked loops."""

import numpy as np

from massloc_ros.core.coded.aliases import imbalance
from massloc_ros.core.coded.despreading import Fit, inner, power
from massloc_ros.core.coded.paths import Paths, smoothing_gain
from massloc_ros.core.coded.window import SEGMENTS, Window
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes

# Errors are phases at the window's edge: one growing with time, one with its square.
PULL_IN = (np.arange(-7, 8) * 0.7, np.arange(-6, 7) * 1.0)
SURPRISE = (1.0, 1.5)  # how far a prediction is usually off, in the same terms
DELAY_GAIN = 0.2  # the carrier steers the delay, so the code has only to trim it


class Loops:
    """Corrects all paths' delay, rate and acceleration from one window."""

    def __init__(self, window: Window) -> None:
        self._window = window
        place = (2 * np.arange(SEGMENTS) + 1) / SEGMENTS - 1
        self._shapes = np.stack([place, place**2 - np.mean(place**2)])
        self._grid = np.stack(np.meshgrid(*PULL_IN), -1).reshape(-1, 2)
        self._turns = cis(-self._grid @ self._shapes).T
        self._penalty = 2 * np.log1p(((self._grid / SURPRISE) ** 2).sum(1))
        self._spread = (self._shapes**2).mean(1)
        edge, radians = window.seconds / 2, -2 * np.pi * window.signal.carrier_hz
        self._to_motion = np.array([1 / edge, 2 / edge**2]) / radians

    def correct(self, paths: Paths, fit: Fit, weights: Complexes) -> None:
        """Move the paths toward what their beams (paths, microphones) heard."""
        window, replicas = self._window, fit.replicas
        rest = weights.conj() @ fit.residual.T
        beams = rest + inner(weights, fit.snapshots)[:, None] * replicas.wave
        segments = _segments(beams * replicas.wave.conj())
        noise = power(rest).mean(1) * (window.length**2 / window.chips) + 1e-30

        match = power(segments @ self._turns) / noise[:, None]
        error = self._grid[(match - self._penalty).argmax(1)]
        turned = segments * cis(-error @ self._shapes)
        total = turned.sum(1) + 1e-20
        sinr = power(total) / noise
        step = (turned / total[:, None]).imag @ self._shapes.T / self._spread
        # A weak path's acceleration is mostly noise; it is drawn toward none.
        variance = 1 / (2 * sinr[:, None] * self._spread + 1e-9)
        error = error + np.clip(step, -0.5, 0.5)
        paths["motion"][:, 1:] += error * self._to_motion
        paths["motion"][:, 2] /= 1 + variance[:, 1] / SURPRISE[1] ** 2 * 10
        paths["rate_variance"] = variance[:, 0] * self._to_motion[0] ** 2

        align = cis(-error @ self._shapes)
        total = (segments * align).sum(1) + 1e-20
        self._trim_delay(paths, fit, beams, align, total)
        twin = (_segments(beams * replicas.twin.conj()) * align).sum(1)
        change = imbalance(total, twin) - paths["imbalance"]
        paths["imbalance"] += smoothing_gain(paths, window.hop_s, 0.15) * change

    def _trim_delay(
        self, paths: Paths, fit: Fit, beams: Complexes, align: Complexes, total: Complexes
    ) -> None:
        window, wave, slope = self._window, fit.replicas.wave, fit.replicas.slope
        energy = power(wave).sum(1)
        shared = inner(slope, wave)
        early = (_segments(beams * slope.conj()) * align).sum(1) / total * energy - shared
        curvature = power(slope).sum(1) - power(shared) / energy
        limit = 0.4 / window.signal.chip_rate_hz
        late = np.clip(-early.real / curvature, -limit, limit)
        paths["motion"][:, 0] += smoothing_gain(paths, window.hop_s, DELAY_GAIN) * late


def _segments(products: Complexes) -> Complexes:
    return products.reshape(len(products), SEGMENTS, -1) @ np.ones(
        products.shape[1] // SEGMENTS, np.complex64
    )
