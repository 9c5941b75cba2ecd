"""Keep each replica on its path: a frequency-lock loop, which aids a delay-lock loop."""

import numpy as np

from massloc_ros.core.coded.aliases import balance_odds, imbalance
from massloc_ros.core.coded.codebook import Codebook, Replicas
from massloc_ros.core.coded.lock.despreading import despread_beams
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.phasors import energy, inner, power
from massloc_ros.core.coded.window import SEGMENTS, Window
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Bools, Complexes, Floats

# The carrier's errors are radians at the window's edge: one grows with time, one with its square.
PULL_IN_RAD = (np.arange(-7, 8) * 0.7, np.arange(-6, 7) * 1.0)  # the errors that are tried
USUAL_ERROR_RAD = (1.0, 1.5)  # how far a prediction is usually off
LINEAR_RAD = 0.5  # the discriminator is trusted this far from the best that was tried
ACCELERATION_DOUBT = 10.0  # a factor on its noise; a weak path's acceleration is drawn toward none
NARROW_SINR_RATIO = 20.0  # 13 dB
NARROW_GAIN = 0.25  # a hop
DELAY_GAIN = 0.2  # a hop; the carrier steers the delay, so the code has only to trim it
LINEAR_CHIPS = 0.4  # the delay's discriminator is trusted this far
NUDGE_CHIPS = 0.09  # a replica that is moved so far along its slope errs by -35 dB
IMBALANCE_GAIN = 0.15  # a hop; echoes make a single window lopsided by chance
BALANCE_ODDS = (-2.0, 25.0)  # bounds, since a lock can slip between a path and a phantom


class Loops:
    """Corrects all paths' delay, rate and acceleration from one window."""

    def __init__(self, codebook: Codebook, window: Window) -> None:
        self._codebook, self._window = codebook, window
        place = (2 * np.arange(SEGMENTS) + 1) / SEGMENTS - 1
        self._shapes = np.stack([place, place**2 - np.mean(place**2)])
        self._grid = np.stack(np.meshgrid(*PULL_IN_RAD), -1).reshape(-1, 2)
        self._turns = cis(-self._grid @ self._shapes).T
        self._penalty = 2 * np.log1p(((self._grid / USUAL_ERROR_RAD) ** 2).sum(1))
        self._spread = (self._shapes**2).mean(1)
        edge, radians = window.seconds / 2, -2 * np.pi * window.signal.carrier_hz
        self._to_rate, self._to_acceleration = 1 / edge / radians, 2 / edge**2 / radians
        self._phases = (radians * np.array([window.times, window.times**2 / 2])).astype(np.float32)

    def correct(self, paths: Paths, sound: Complexes, still: Bools) -> Replicas:
        """Move the paths toward what their beams hear in a window; return their new replicas."""
        window = self._window
        replicas = self._codebook.replicas(paths, window.times)
        beams, rest = despread_beams(paths.weights.conj() @ sound.T, replicas.wave)
        by_segment = (len(beams), SEGMENTS, -1)
        segments = inner(replicas.parts.reshape(3, *by_segment), beams.reshape(by_segment))
        noise = energy(rest) * (window.length / window.chips) + 1e-30
        before = np.array([paths.delay_rate, paths.delay_acceleration])

        error, variance = self._frequency_error(segments[0], noise)
        # A faint path at rest gets a narrow loop, or noise would shake it loose.
        paths.narrow = narrow = still & (paths.mean_sinr < NARROW_SINR_RATIO)
        if narrow.any():
            error[narrow] = NARROW_GAIN * error[narrow].clip(-1, 1)
            paths.delay_acceleration[narrow] = error[narrow, 1] = 0
        paths.delay_rate += error[:, 0] * self._to_rate
        paths.delay_acceleration += error[:, 1] * self._to_acceleration
        paths.delay_acceleration /= (
            1 + variance[:, 1] / USUAL_ERROR_RAD[1] ** 2 * ACCELERATION_DOUBT
        )
        paths.delay_rate_variance = variance[:, 0] * self._to_rate**2

        prompt, sloped, twin = inner(cis(error @ self._shapes), segments) + 1e-20
        late = paths.smoothing_gain(window.hop_s, DELAY_GAIN) * self._delay_error(
            replicas, sloped / prompt
        )
        paths.delay += late
        # An echo's lock that slides on to the direct path is no longer behind it.
        paths.behind = np.maximum(paths.behind + late, 0) * (paths.behind > 0)
        lopsided = imbalance(prompt, twin)
        gain = paths.smoothing_gain(window.hop_s, IMBALANCE_GAIN)
        paths.imbalance += gain * (lopsided - paths.imbalance)
        odds = balance_odds(lopsided, power(prompt) / noise) * (window.hop_s / window.seconds)
        paths.balance_odds = (paths.balance_odds + odds).clip(*BALANCE_ODDS)
        if np.abs(late).max() * window.signal.chip_rate_hz > NUDGE_CHIPS:
            return self._codebook.replicas(paths, window.times)
        steps = np.array([paths.delay_rate, paths.delay_acceleration]) - before
        return replicas.nudged(late, steps.T.astype(np.float32) @ self._phases)

    def _frequency_error(self, segments: Complexes, noise: Floats) -> tuple[Floats, Floats]:
        """Return the carrier's two errors (paths, 2), and their variances."""
        match = power(segments @ self._turns) / noise[:, None]
        error = self._grid[(match - self._penalty).argmax(1)]
        turned = segments * cis(-error @ self._shapes)
        prompt = turned.sum(1) + 1e-20
        sinr = power(prompt) / noise
        step = (turned / prompt[:, None]).imag @ self._shapes.T / self._spread
        variance = 1 / (2 * sinr[:, None] * self._spread + 1e-9)
        return error + step.clip(-LINEAR_RAD, LINEAR_RAD), variance

    def _delay_error(self, replicas: Replicas, sloped: Complexes) -> Floats:
        """Return the seconds by which each path is later than its replica.

        `sloped` is a beam's match with the envelope's slope, over that with the envelope. The slope
        is early minus late at no spacing, so this is a dot-product discriminator.
        """
        own, steep = energy(replicas.parts[:2])
        shared = inner(replicas.slope, replicas.wave)
        early = (sloped * own - shared).real
        limit = LINEAR_CHIPS / self._window.signal.chip_rate_hz
        return (early / (power(shared) / own - steep)).clip(-limit, limit)
