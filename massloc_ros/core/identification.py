"""Name the directions of a blind search by the codes in their beams."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from massloc_ros.core.baseband import Baseband
from massloc_ros.core.codes import Signal
from massloc_ros.core.correlation import Correlator, Matches
from massloc_ros.core.geometry import tangent_basis, unit
from massloc_ros.core.history import History
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import Bearing, BearingFrame, Confidences, DoaFrame
from massloc_ros.core.types import Complexes, Floats

HISTORY_S = 2.0  # how long sound waits for its directions
MOST_WAITING = 400  # frames of directions that wait for their sound
LOADING = 0.3  # deep nulls on every other beam would let in more than they keep out
RUNNER_UP = 0.8  # a beam may take a code that matches this nearly as well as its best
# Echoes inside a beam do not average out as noise does, and no two microphones are quite alike.
EXCESS_VARIANCE = 2.5
LEAST_PHASE_ERROR = 0.01  # radians, rms over the microphones
SHIFT_ERROR = 0.1  # of the window's frequency resolution


def assign(confidences: Floats, weights: Floats, threshold: float) -> list[tuple[int, int]]:
    """Return (beam, code) pairs by the Hungarian method; a beam may stay without a code.

    Confidences (beams, codes) decide which pairs are allowed. Times the beams' `weights`
    (beams, 1), they rank those pairs: a tag's echo matches as well as the tag, but is quieter.
    """
    best = confidences.max(1, keepdims=True, initial=0)
    allowed = confidences >= np.maximum(threshold, RUNNER_UP * best)
    beams, codes = linear_sum_assignment(confidences * weights * allowed, maximize=True)
    return [(b, c) for b, c in zip(beams.tolist(), codes.tolist(), strict=True) if allowed[b, c]]


def unmix(beams: Complexes, steering: Complexes) -> Complexes:
    """Take out of delay-and-sum beams (beams, samples) what each hears of the others' sources."""
    crosstalk = steering.conj() @ steering.T
    crosstalk += LOADING * steering.shape[1] * np.eye(len(steering), dtype=np.float32)
    return np.linalg.inv(crosstalk) @ beams


class BeamIdentifier:
    """The paper's second stage: delay-and-sum beams, correlation and assignment."""

    def __init__(
        self, layout: Layout, signal: Signal, speed_of_sound: float, tags: Sequence[int]
    ) -> None:
        self.speed_of_sound = speed_of_sound
        self._layout, self._signal = layout, signal
        self._scatter = np.cov(layout.mics.T, bias=True)
        self._history = History(HISTORY_S)
        self._waiting: deque[DoaFrame] = deque(maxlen=MOST_WAITING)
        self._newest_time = -math.inf
        self.set_candidates(tags)

    def set_candidates(self, tags: Sequence[int]) -> None:
        """Listen for these tags from now on."""
        self._signal.check_tags(tags)
        self._tags = np.array(tags, int)
        self._correlator: Correlator | None = None

    def add_baseband(self, block: Baseband) -> list[BearingFrame]:
        """Return the frames that this sound completes."""
        if not self._history.add(block) and block.time < self._newest_time:
            self._newest_time = -math.inf
        return self._catch_up()

    def add_doas(self, frame: DoaFrame) -> list[BearingFrame]:
        """Return the frames that these directions complete."""
        if frame.length < 1 or not np.isfinite(frame.directions).all():
            return []
        if self._waiting and frame.first_index <= self._waiting[-1].first_index:
            self._waiting.clear()  # the stream began again
        self._waiting.append(frame)
        return self._catch_up()

    def _catch_up(self) -> list[BearingFrame]:
        history, frames = self._history, []
        while self._waiting:
            doas = self._waiting[0]
            last = doas.first_index + doas.length - 1
            if last >= history.end_index:
                break
            self._waiting.popleft()
            middle = history.time_of((doas.first_index + last) / 2)
            held = doas.first_index >= history.first_index and abs(middle - doas.time) < 0.05
            time = doas.time + (doas.length - 1) / 2 / history.rate
            if held and time > self._newest_time:
                self._newest_time = time
                frames.append(BearingFrame(time, *self._identify(doas)))
        return frames

    def _identify(self, doas: DoaFrame) -> tuple[tuple[Bearing, ...], Confidences]:
        if not len(doas.directions) or not len(self._tags):
            return (), Confidences(self._tags, np.zeros((len(doas.directions), len(self._tags))))
        rate, correlator = self._history.rate, self._correlator
        if correlator is None or (correlator.rate, correlator.length) != (rate, doas.length):
            correlator = Correlator(self._signal, self._tags.tolist(), rate, doas.length)
            self._correlator = correlator

        wavenumber = self._signal.wavenumber(self.speed_of_sound)
        steering = self._layout.steering(doas.directions, wavenumber)
        beams = steering.conj() @ self._history.window(doas.first_index, doas.length).T
        loudness = np.linalg.norm(beams, axis=1, keepdims=True)
        matches = correlator.match(unmix(beams, steering))
        bearings = tuple(
            self._bearing(doas, beam, code, matches)
            for beam, code in assign(matches.confidences, loudness, correlator.threshold)
        )
        return bearings, Confidences(self._tags, matches.confidences)

    def _bearing(self, doas: DoaFrame, beam: int, code: int, matches: Matches) -> Bearing:
        window_s = doas.length / self._history.rate
        explained = min(matches.confidences[beam, code] ** 2, 0.999)
        snr = explained / (1 - explained) * window_s * self._signal.chip_rate_hz
        stretch = float(matches.shifts_hz[beam]) / self._signal.carrier_hz
        direction = self._at_wavelength(doas.directions[beam], stretch)
        speed, speed_sigma = 0.0, math.inf
        if self._signal.family != "zc":  # whose band's centre sweeps, Doppler or not
            speed = -stretch * self.speed_of_sound
            speed_sigma = SHIFT_ERROR * self.speed_of_sound / (self._signal.carrier_hz * window_s)
        return Bearing(
            time=doas.time,
            tag=int(self._tags[code]),
            direction=direction,
            covariance=self._covariance(direction, snr),
            quality_db=10 * math.log10(snr),
            radial_speed=speed,
            radial_speed_sigma=speed_sigma,
            window_s=window_s,
        )

    def _at_wavelength(self, direction: Floats, stretch: float) -> Floats:
        """Correct a direction found at the carrier for sound at (1 + stretch) times that."""
        normal = self._layout.normal
        if normal is None:
            return direction  # a solid array's peak does not move with the wavelength
        across = (direction - direction @ normal * normal) / (1 + stretch)
        return unit(across + math.sqrt(max(1 - across @ across, 0)) * normal)

    def _covariance(self, direction: Floats, snr: float) -> Floats:
        """Return the Cramer-Rao bound at the despread beam's `snr`, widened for a real room."""
        axes = tangent_basis(direction)
        sharpness = (
            self._signal.wavenumber(self.speed_of_sound) ** 2 * axes @ self._scatter @ axes.T
        )
        phase_variance = LEAST_PHASE_ERROR**2 + EXCESS_VARIANCE / (2 * snr)
        # The identity holds the error to a radian along a planar array's horizon.
        return axes.T @ np.linalg.inv(sharpness / phase_variance + np.eye(2)) @ axes
