"""Time one MUSIC frame beside pyroomacoustics: python -m benchmark.music_frame.

Both get the same 4096 samples of 64 microphones at 48828 Hz, with three tags in them, and give
directions. Neither carries anything over from another frame, and neither is charged for the
steering tables that it builds once.

- Ours: mix-down of all 4096 samples, covariance, eigenvalues, source count, eigenvectors, grid
  search and refinement off the grid.
- pyroomacoustics: FFTs of 256 samples with half overlap, then its MUSIC from 17.25 to 18.75 kHz
  on a 2 degree grid over the hemisphere. It is told that there are three sources.

A stream costs less for each frame, because windows 10 ms apart share their mix-down. So that is
timed too: the driver's and the estimator's work for 20 ms blocks, over the frames that they give.

The two take turns, frame by frame, so that a busy machine slows both. Times are CPU time.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyroomacoustics

from benchmark.free_field import LAYOUT, free_field, nearest_errors, scatter
from massloc_ros.core.baseband import Audio, Downconverter
from massloc_ros.core.music import Music, MusicEstimator
from massloc_ros.core.types import Floats
from massloc_ros.sim import Simulator
from massloc_ros.site.model import Site

RATE_HZ, SAMPLES, TAGS = 48828.0, 4096, (12, 13, 14)
FFT_SIZE, GRID_STEP_DEG = 256, 2.0
SNR_DB = 10.0
STREAM_S = 1.0
REPEATS = 50  # ours is too short to time once; the mean counts, the first call included

Finder = Callable[[Floats], Floats]  # samples (frames, microphones) -> directions (n, 3)


@dataclass(frozen=True)
class FrameComparison:
    """Medians over the frames of CPU seconds, and over their tags of the error in degrees."""

    seconds: float
    streamed_seconds: float
    error_deg: float
    reference_seconds: float
    reference_error_deg: float

    @property
    def speedup(self) -> float:
        """How many times faster than pyroomacoustics a frame is."""
        return self.reference_seconds / self.seconds

    @property
    def streamed_speedup(self) -> float:
        """The same for a frame of a stream at 100 Hz."""
        return self.reference_seconds / self.streamed_seconds


def compare_frames(frames: int = 10, seed: int = 1) -> FrameComparison:
    """Run both on the same simulated frames, each with its tags in new places."""
    random = np.random.default_rng(seed)
    finders: list[tuple[Finder, int]] = []
    seconds, errors = np.empty((frames, 3)), np.empty((frames, 2, len(TAGS)))
    for frame in range(frames):
        truth = scatter(random, len(TAGS), apart_deg=15)
        simulator = free_field(dict(zip(TAGS, truth, strict=True)), SNR_DB, seed + frame, RATE_HZ)
        samples = next(simulator.audio("a", block_s=SAMPLES / RATE_HZ)).samples
        site = simulator.scenario.site
        finders = finders or [(_ours(site), REPEATS), (_reference(site), 1)]
        for side, (find, repeats) in enumerate(finders):
            start = time.process_time()
            for _ in range(repeats):
                directions = find(samples)
            seconds[frame, side] = (time.process_time() - start) / repeats
            errors[frame, side] = nearest_errors(truth, directions)
        seconds[frame, 2] = _streamed_seconds(simulator)
    ours, reference, streamed = np.median(seconds, axis=0).tolist()
    our_error, reference_error = np.median(errors, axis=(0, 2)).tolist()
    return FrameComparison(ours, streamed, our_error, reference, reference_error)


def _ours(site: Site) -> Finder:
    music = Music(LAYOUT, site.signal)
    music.spectrum(site.speed_of_sound)

    def find(samples: Floats) -> Floats:
        baseband = Downconverter(site.signal, RATE_HZ).process(Audio(0.0, 0, RATE_HZ, samples))
        assert baseband is not None
        return music.solve(baseband.samples, site.speed_of_sound).directions

    return find


def _streamed_seconds(simulator: Simulator) -> float:
    site = simulator.scenario.site
    mixer = Downconverter(site.signal, RATE_HZ)
    estimator = MusicEstimator(LAYOUT, site.signal, site.speed_of_sound)
    marks = []
    for audio in list(simulator.audio("a", stop_s=STREAM_S)):
        if baseband := mixer.process(audio):
            frames = estimator.process(baseband)
            marks += [time.process_time()] * len(frames)
    # The first frames waited for a whole window and for the steering tables.
    return (marks[-1] - marks[0]) / (len(marks) - marks.count(marks[0]))


def _reference(site: Site) -> Finder:
    music = pyroomacoustics.doa.MUSIC(
        LAYOUT.mics.T,
        RATE_HZ,
        FFT_SIZE,
        c=site.speed_of_sound,
        num_src=len(TAGS),
        dim=3,
        azimuth=np.radians(np.arange(0, 360, GRID_STEP_DEG)),
        colatitude=np.radians(np.arange(GRID_STEP_DEG / 2, 90, GRID_STEP_DEG)),
    )
    band = [site.signal.carrier_hz + side * site.signal.bandwidth_hz / 2 for side in (-1, 1)]
    taper = pyroomacoustics.hann(FFT_SIZE)

    def find(samples: Floats) -> Floats:
        spectra = pyroomacoustics.transform.stft.analysis(samples, FFT_SIZE, FFT_SIZE // 2, taper)
        music.locate_sources(spectra.transpose(2, 1, 0), freq_range=band)
        return music.grid.cartesian[:, music.src_idx].T

    return find


def main() -> int:
    """Print the comparison."""
    result = compare_frames()
    print(f"massloc_ros      {1e3 * result.seconds:7.2f} ms  {result.error_deg:.2f} degrees")
    print(
        f"pyroomacoustics  {1e3 * result.reference_seconds:7.2f} ms  "
        f"{result.reference_error_deg:.2f} degrees"
    )
    print(f"a frame by itself is {result.speedup:.0f} times faster")
    print(
        f"a frame of a stream takes {1e3 * result.streamed_seconds:.2f} ms, "
        f"{result.streamed_speedup:.0f} times faster"
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
