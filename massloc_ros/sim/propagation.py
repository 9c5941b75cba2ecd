"""What one array hears of the sources, at baseband, without noise.

Sound is made in chunks on a fixed raster, so it does not depend on where a stream begins. Each
path's flight time is solved at a few knots of a chunk and interpolated between them, which gives
delay and Doppler alike. The direct path is followed to every microphone. Echoes are followed to
the array's centre and spread over the microphones by a matrix product, a frame at a time.
"""

import math
from collections.abc import Iterable

import numpy as np

from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes, Floats, Ints
from massloc_ros.sim.microphones import Ripple
from massloc_ros.sim.paths import Paths, Tracer
from massloc_ros.sim.roughness import RoughWalls
from massloc_ros.sim.scenario import Scenario
from massloc_ros.sim.sources import STEPS_PER_CHIP, Source

FRAME_S = 0.02  # for so long an echo keeps its phases across the microphones
FRAMES_PER_CHUNK = 5  # which share one tracing of the paths
KNOTS = 7  # times in a chunk at which flight times are solved; a polynomial joins them
ECHO_TOLERANCE = 0.015  # of an echo's envelope, at the band's edge and the array's rim
BLOCKAGE_FADE_S = 0.02  # a blockage sets in and ends gradually, since a step would click


class Listener:
    """One array in the room."""

    def __init__(
        self, scenario: Scenario, array: str, sources: Iterable[Source], rate: float
    ) -> None:
        site, hardware = scenario.site, scenario.hardware
        self._scenario, self._array, self._rate = scenario, array, rate
        mics = site.arrays[array].layout.mics
        self._mics = mics - mics.mean(0)
        self._speed = site.speed_of_sound
        self._steps_per_s = site.signal.chip_rate_hz * STEPS_PER_CHIP

        random = scenario.random("array", array)
        self._clock_error = random.uniform(-1, 1) * hardware.array_clock_ppm * 1e-6
        self._tick_s = 1.0  # the true length of the array's second
        if array in hardware.fixed_clock_ppm:  # it may be large, so it stretches all of time
            self._clock_error, self._tick_s = 0.0, 1 / (1 + hardware.fixed_clock_ppm[array] * 1e-6)
        gain, phase = random.standard_normal((2, len(self._mics)))
        self._mismatch = cis(np.radians(hardware.mic_phase_deg) * phase)
        self._mismatch *= 10 ** (hardware.mic_gain_db * gain / 20)
        self._ripple = self._walls = None
        if hardware.mic_ripple_deg:
            wavenumber = site.signal.wavenumber(self._speed)
            self._ripple = Ripple(len(mics), hardware.mic_ripple_deg, wavenumber, random)
        if (room := scenario.room).scattering and room.t60_s and room.early_order:
            self._walls = RoughWalls(room.size, scenario.random("walls"))

        self._frame_size = max(8, round(FRAME_S * rate))
        self.chunk_size = FRAMES_PER_CHUNK * self._frame_size
        knots = (1 - np.cos(np.linspace(0, np.pi, KNOTS))) / 2
        self._knots_s = knots * self.chunk_size / rate
        self._samples_s = np.arange(self.chunk_size)[:, None] / rate
        self._to_samples = _lagrange(knots, np.arange(self.chunk_size) / self.chunk_size).T
        # A polynomial would ring at a shadow's edge, so fades are joined by straight lines.
        shares = np.arange(self.chunk_size) / self.chunk_size
        self._fade_to_samples = np.stack(
            [np.interp(shares, knots, one) for one in np.eye(KNOTS)], 1
        )
        self._to_frames = self._to_samples.reshape(FRAMES_PER_CHUNK, -1, KNOTS).mean(1)
        self._taps = _choose_taps(
            np.linalg.norm(self._mics, axis=1).max() / self._speed, self._steps_per_s
        )
        air_db_per_m = scenario.room.air_db_per_m(site.signal.carrier_hz, site.temperature_c)
        self._echoes = {
            source: scenario.room.echoes(
                air_db_per_m, scenario.random("echoes", array, source.name)
            )
            for source in sources
        }

    def chunk(self, number: int) -> Complexes:
        """Return the samples (chunk_size, microphones) from index number * chunk_size on."""
        start_s = number * self.chunk_size / self._rate
        tracer = Tracer(self._scenario, self._array, (start_s + self._knots_s) * self._tick_s)
        sound = np.zeros((self.chunk_size, len(self._mics)), np.complex64)
        for source, echoes in self._echoes.items():
            sound += self._direct(source, start_s, tracer.direct(source))
            if len(echoes.gains):
                paths = tracer.reflected(source, echoes)
                if self._walls:
                    paths = paths.beside(tracer.diffused(source, self._walls))
                sound += self._reflected(source, start_s, paths)
            if self._scenario.furniture:
                sound += self._reflected(source, start_s, tracer.scattered(source))
        return sound * self._mismatch

    def _arrivals(
        self, source: Source, start_s: float, paths: Paths
    ) -> tuple[Floats, Complexes, Floats]:
        """Return each sample's step in the envelope and its carrier, both (samples, paths).

        The third result (frames, paths) is the steps that pass in a second.
        """
        signal = self._scenario.site.signal
        # An array's fast clock is heard as every source's slow one.
        pace = 1 + source.clock_error - self._clock_error
        pitch_hz = (signal.carrier_hz + source.offset_hz) * pace
        beat_hz = pitch_hz * self._tick_s - signal.carrier_hz
        delays = self._to_samples @ paths.delays
        true_s, sent = start_s * self._tick_s, self._samples_s * self._tick_s - delays
        played_s = (true_s - source.start_s) * pace
        steps = (played_s % signal.period_s if source.repeats else played_s) + sent * pace
        turns = beat_hz * start_s % 1 + beat_hz * self._samples_s - pitch_hz * delays
        gains = (self._to_samples @ paths.gains).astype(np.float32) * source.sounds(true_s + sent)
        if paths.fades is not None:
            gains *= self._fade_to_samples @ paths.fades
        steps *= self._steps_per_s
        frames = FRAMES_PER_CHUNK, self._frame_size, -1
        by_frame = steps.reshape(frames)
        paces = (by_frame[:, -1] - by_frame[:, 0]) / (self._frame_size - 1) * self._rate
        paces /= self._tick_s
        for glitch in source.glitches:  # each path meets it after its own flight
            times = true_s + sent
            slip_s = glitch.slip(times)
            steps += slip_s * self._steps_per_s
            turns += slip_s * signal.carrier_hz
            gains *= glitch.gain(times)
            paces *= 1 + glitch.rate(times.reshape(frames).mean(1))
        return steps, gains * cis(2 * np.pi * (turns - np.rint(turns))), paces

    def _direct(self, source: Source, start_s: float, paths: Paths) -> Complexes:
        steps, carriers, _ = self._arrivals(source, start_s, paths)
        whole = np.floor(steps)
        before, after = source.read(whole.astype(np.intp), (0, 1))
        sound = (before + (after - before) * (steps - whole).astype(np.float32)) * carriers
        if self._ripple:
            sound *= self._to_samples.astype(np.float32) @ self._ripple.of_each(paths.origins)
        for blockage in self._scenario.blockages:
            if blockage.array in (None, self._array) and blockage.tag in (None, source.name):
                times = (start_s + self._samples_s) * self._tick_s
                depth = np.minimum(times - blockage.start_s, blockage.stop_s - times)
                sound *= 10 ** (-blockage.loss_db / 20 * np.clip(depth / BLOCKAGE_FADE_S, 0, 1))
        return sound

    def _reflected(self, source: Source, start_s: float, paths: Paths) -> Complexes:
        steps, carriers, paces = self._arrivals(source, start_s, paths)
        frames = FRAMES_PER_CHUNK, self._frame_size, -1
        heard = np.stack(source.read(np.rint(steps).astype(np.intp).reshape(frames), self._taps))
        heard *= carriers.reshape(frames)

        origins = np.tensordot(self._to_frames, paths.origins, 1).astype(np.float32)
        mics = self._mics.astype(np.float32)
        squares = (origins * origins).sum(-1, keepdims=True)
        gained = 2 * origins @ mics.T - (mics * mics).sum(1)
        leads_s = gained / (np.sqrt(squares) + np.sqrt(np.abs(squares - gained))) / self._speed
        # Doppler changes the wavelength, and so the phase steps across the array.
        lead_steps = leads_s * paces[..., None].astype(np.float32)
        pitch_hz = self._scenario.site.signal.carrier_hz + source.offset_hz
        steering = cis(lead_steps * (2 * np.pi * pitch_hz / self._steps_per_s))
        if self._ripple:
            steering *= self._ripple.of_all(origins)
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
