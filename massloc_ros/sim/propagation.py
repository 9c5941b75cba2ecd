"""What one array hears of the sources, at baseband, without noise.

Sound is made in chunks on a fixed raster, so it does not depend on where a stream begins. Each
path's flight time is solved at a few knots of a chunk and interpolated between them, which gives
delay and Doppler alike. The direct path is followed to every microphone. Echoes are followed to
the array's centre and spread over the microphones by a matrix product, a frame at a time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes, Floats, Ints
from massloc_ros.sim.room import DIRECT, Images
from massloc_ros.sim.scenario import Scenario
from massloc_ros.sim.sources import STEPS_PER_CHIP, Source

FRAME_S, FRAMES_PER_CHUNK, KNOTS = 0.02, 5, 7
ECHO_TOLERANCE = 0.015  # of an echo's envelope, at the band's edge and the array's rim
NEAREST_M = 0.05  # a source is no louder when nearer than this
BLOCKAGE_FADE_S = 0.02


@dataclass(frozen=True, eq=False)
class _Paths:
    """Paths at a chunk's knots."""

    delays: Floats  # (knots, paths), seconds
    gains: Floats  # (knots, paths)
    origins: Floats  # (knots, paths, 3): whence the sound comes, in the array's axes


class Listener:
    """One array in the room."""

    def __init__(
        self, scenario: Scenario, array: str, sources: Iterable[Source], rate: float
    ) -> None:
        site, hardware = scenario.site, scenario.hardware
        self._scenario, self._array, self._rate = scenario, array, rate
        self._carrier = scenario.carrier(array)
        self._layout, mount = site.arrays[array].layout, site.arrays[array].pose
        assert mount is not None  # the scenario has checked
        self._mount = mount
        self._centre = self._layout.mics.mean(0)
        self._mics = self._layout.mics - self._centre
        self._speed = site.speed_of_sound
        self._air_db_per_m = scenario.room.air_db_per_m(site.signal.carrier_hz, site.temperature_c)
        self._steps_per_s = site.signal.chip_rate_hz * STEPS_PER_CHIP

        random = scenario.random("array", array)
        self._clock_error = random.uniform(-1, 1) * hardware.array_clock_ppm * 1e-6
        gain, phase = random.standard_normal((2, len(self._mics)))
        self._mismatch = cis(np.radians(hardware.mic_phase_deg) * phase)
        self._mismatch *= 10 ** (hardware.mic_gain_db * gain / 20)

        self._frame_size = max(8, round(FRAME_S * rate))
        self.chunk_size = FRAMES_PER_CHUNK * self._frame_size
        knots = (1 - np.cos(np.linspace(0, np.pi, KNOTS))) / 2
        self._knots_s = knots * self.chunk_size / rate
        self._samples_s = np.arange(self.chunk_size)[:, None] / rate
        self._to_samples = _lagrange(knots, np.arange(self.chunk_size) / self.chunk_size).T
        self._to_frames = self._to_samples.reshape(FRAMES_PER_CHUNK, -1, KNOTS).mean(1)
        self._taps = _choose_taps(
            np.linalg.norm(self._mics, axis=1).max() / self._speed, self._steps_per_s
        )
        self._echoes = {
            source: scenario.room.echoes(
                self._air_db_per_m, scenario.random("echoes", array, source.name)
            )
            for source in sources
        }

    def chunk(self, number: int) -> Complexes:
        """Return the samples (chunk_size, microphones) from index number * chunk_size on."""
        start_s = number * self.chunk_size / self._rate
        times = start_s + self._knots_s
        turn = self._carrier.rotation(times)
        centre = self._carrier.position(times) + turn @ self._mount.apply(self._centre)
        axes = turn @ self._mount.rotation.as_matrix()
        mics = centre[:, None] + self._mics @ axes.transpose(0, 2, 1)

        sound = np.zeros((self.chunk_size, len(self._mics)), np.complex64)
        for source, echoes in self._echoes.items():
            sound += self._direct(source, start_s, self._trace(source, DIRECT, times, mics, axes))
            if len(echoes.gains):
                paths = self._trace(source, echoes, times, centre[:, None], axes)
                sound += self._reflected(source, start_s, paths)
        return sound * self._mismatch

    def _trace(
        self, source: Source, images: Images, times: Floats, ears: Floats, axes: Floats
    ) -> _Paths:
        """Follow sound that reaches `ears` (knots, n, 3) at the knots back to where it left."""
        sent = times[:, None]
        for _ in range(3):  # each round gains the ratio of the sound's speed to the source's
            origins = images.signs * source.motion.position(sent) + images.offsets - ears
            distances = np.sqrt(np.einsum("kpi,kpi->kp", origins, origins)) + 1e-9
            sent = times[:, None] - distances / self._speed
        gains = images.gains / np.maximum(distances, NEAREST_M)
        loss_db = self._air_db_per_m * distances
        facing = source.motion.rotation(times) @ source.facing
        backward = np.einsum("kpi,ki->kp", images.signs * origins, facing) / distances
        loss_db += source.back_db * (1 + backward) / 2
        origins = origins @ axes
        if self._layout.normal is not None:
            frontal = origins @ self._layout.normal / distances
            loss_db += self._scenario.hardware.array_back_db * (1 - np.tanh(4 * frontal + 1)) / 2
        return _Paths(distances / self._speed, gains * 10 ** (-loss_db / 20), origins)

    def _arrivals(self, source: Source, start_s: float, paths: _Paths) -> tuple[Floats, Complexes]:
        """Return each sample's step in the envelope, and its carrier, both (samples, paths)."""
        signal = self._scenario.site.signal
        # An array's fast clock is heard as every source's slow one.
        pace = 1 + source.clock_error - self._clock_error
        pitch_hz = (signal.carrier_hz + source.offset_hz) * pace
        beat_hz = pitch_hz - signal.carrier_hz
        delays = self._to_samples @ paths.delays
        sent = self._samples_s - delays
        steps = (start_s - source.start_s) * pace % signal.period_s + sent * pace
        turns = beat_hz * start_s % 1 + beat_hz * self._samples_s - pitch_hz * delays
        gains = (self._to_samples @ paths.gains).astype(np.float32) * source.sounds(start_s + sent)
        return steps * self._steps_per_s, gains * cis(2 * np.pi * (turns - np.rint(turns)))

    def _direct(self, source: Source, start_s: float, paths: _Paths) -> Complexes:
        steps, carriers = self._arrivals(source, start_s, paths)
        whole = np.floor(steps)
        index = whole.astype(np.intp) % len(source.envelope)
        before, after = source.envelope[index], source.envelope.take(index + 1, mode="wrap")
        sound = (before + (after - before) * (steps - whole).astype(np.float32)) * carriers
        for blockage in self._scenario.blockages:
            if blockage.array in (None, self._array) and blockage.tag in (None, source.name):
                times = start_s + self._samples_s
                depth = np.minimum(times - blockage.start_s, blockage.stop_s - times)
                sound *= 10 ** (-blockage.loss_db / 20 * np.clip(depth / BLOCKAGE_FADE_S, 0, 1))
        return sound

    def _reflected(self, source: Source, start_s: float, paths: _Paths) -> Complexes:
        steps, carriers = self._arrivals(source, start_s, paths)
        frames = FRAMES_PER_CHUNK, self._frame_size, -1
        index = (np.rint(steps).astype(np.intp) % len(source.envelope)).reshape(frames)
        heard = np.stack([source.envelope.take(index + tap, mode="wrap") for tap in self._taps])
        heard *= carriers.reshape(frames)

        origins = np.tensordot(self._to_frames, paths.origins, 1).astype(np.float32)
        mics = self._mics.astype(np.float32)
        squares = (origins * origins).sum(-1, keepdims=True)
        gained = 2 * origins @ mics.T - (mics * mics).sum(1)
        leads_s = gained / (np.sqrt(squares) + np.sqrt(np.abs(squares - gained))) / self._speed
        # Doppler changes the wavelength, and so the phase steps across the array.
        by_frame = steps.reshape(frames)
        paces = (by_frame[:, -1] - by_frame[:, 0]) / (self._frame_size - 1) * self._rate
        lead_steps = leads_s * paces[..., None].astype(np.float32)
        pitch_hz = self._scenario.site.signal.carrier_hz + source.offset_hz
        steering = cis(lead_steps * (2 * np.pi * pitch_hz / self._steps_per_s))
        sound = heard @ (_lagrange(self._taps, lead_steps) * steering)
        return sound.sum(0).reshape(self.chunk_size, -1)


def _choose_taps(radius_s: float, steps_per_s: float) -> Ints:
    """Return the envelope's steps from which any lead across the array can be interpolated."""
    radius = radius_s * steps_per_s
    half_angle = math.pi * radius / STEPS_PER_CHIP / 2
    count, error = 1, 2 * half_angle
    while error > ECHO_TOLERANCE:  # Chebyshev's bound
        count += 1
        error *= half_angle / count
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return np.unique(np.rint(radius * nodes).astype(int))


def _lagrange(nodes: Floats, points: Floats) -> Floats:
    """Return the weights (nodes, ...) that interpolate from values at nodes to points (...)."""
    weights = np.ones((len(nodes), *points.shape), points.dtype)
    for weight, node in zip(weights, nodes.tolist(), strict=True):
        for other in nodes.tolist():
            if other != node:
                weight *= (points - other) / (node - other)
    return weights
