"""Time one MUSIC frame beside pyroomacoustics: python -m benchmark.music_frame.

All get the same 4096 samples of 64 microphones at 48828 Hz, with three tags in them, and give
directions. None carries a result over from another frame.

- Ours: mix-down of all 4096 samples, covariance, eigenvalues, source count, eigenvectors, grid
  search and refinement off the grid. Its steering table is built once.
- pyroomacoustics on equal work: FFTs of 256 samples with half overlap, then its MUSIC on the one
  bin at the carrier, over our grid's directions. Its steering table is built once too.
- pyroomacoustics as one would set it up: the 8 bins from 17.25 to 18.75 kHz, on a 2 degree grid of
  8100 directions. It then computes its steering vectors in every frame.

pyroomacoustics is told that there are three sources, and does not refine its peaks.

A stream costs less for each frame, because windows 10 ms apart share their mix-down. So that is
timed too: the driver's and the estimator's work for 20 ms blocks, over the frames that they give.

They take turns, frame by frame, so that a busy machine slows all. Times are CPU time.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyroomacoustics

from benchmark.free_field import LAYOUT, free_field, nearest_errors, scatter
from benchmark.seeds import FIRST_SEED
from massloc_ros.core.baseband import Audio, Downconverter
from massloc_ros.core.paper.music import Music, MusicEstimator
from massloc_ros.core.types import Floats
from massloc_ros.sim import Simulator
from massloc_ros.site.model import Site

RATE_HZ = 48828.0  # the paper's
SAMPLES = 4096  # the paper's frame
TAGS = (12, 13, 14)  # those of the paper's three-tag experiment
FFT_SIZE = 256  # samples; a frame then gives 31 snapshots
GRID_STEP_DEG = 2.0
SNR_DB = 10.0  # at one microphone, in the tags' band
STREAM_S = 1.0  # of sound, over which a stream's frames are timed
REPEATS = 50  # of the two that are too short to time once; the mean counts, the first call included

Finder = Callable[[Floats], Floats]  # samples (frames, microphones) -> directions (n, 3)


@dataclass(frozen=True)
class Timing:
    """Medians over the frames of CPU seconds, and over their tags of the error in degrees."""

    seconds: float
    error_deg: float

    def __str__(self) -> str:
        return f"{1e3 * self.seconds:.2f} ms, {self.error_deg:.2f} degrees"


@dataclass(frozen=True)
class FrameComparison:
    """Our frame beside the two of pyroomacoustics."""

    ours: Timing
    equal_work: Timing
    whole_band: Timing
    streamed_seconds: float  # of ours, for a frame of a stream at 100 Hz

    def rows(self) -> list[tuple[str, str]]:
        """Return the figures as the rows of a table."""

        def beside_ours(other: Timing) -> str:
            return f"{other}, {other.seconds / self.ours.seconds:.1f} x ours"

        return [
            ("MUSIC frame, ours", str(self.ours)),
            ("pyroomacoustics, equal work", beside_ours(self.equal_work)),
            ("pyroomacoustics, whole band", beside_ours(self.whole_band)),
            ("Ours, a frame of a 100 Hz stream", f"{1e3 * self.streamed_seconds:.2f} ms"),
        ]


def compare_frames(frames: int = 10, seed: int = FIRST_SEED) -> FrameComparison:
    """Run all on the same simulated frames, each with its tags in new places."""
    random = np.random.default_rng(seed)
    finders: list[tuple[Finder, int]] = []
    seconds, errors, streamed = np.empty((frames, 3)), np.empty((frames, 3, len(TAGS))), []
    for frame in range(frames):
        truth = scatter(random, len(TAGS), apart_deg=15)
        simulator = free_field(dict(zip(TAGS, truth, strict=True)), SNR_DB, seed + frame, RATE_HZ)
        samples = next(simulator.audio("a", block_s=SAMPLES / RATE_HZ)).samples
        site = simulator.scenario.site
        if not finders:
            finders = [(_ours(site), REPEATS), (_equal_work(site), REPEATS), (_whole_band(site), 1)]
        for side, (find, repeats) in enumerate(finders):
            start = time.process_time()
            for _ in range(repeats):
                directions = find(samples)
            seconds[frame, side] = (time.process_time() - start) / repeats
            errors[frame, side] = nearest_errors(truth, directions)
        streamed.append(_streamed_seconds(simulator))
    ours, equal_work, whole_band = map(
        Timing, np.median(seconds, axis=0).tolist(), np.median(errors, axis=(0, 2)).tolist()
    )
    return FrameComparison(ours, equal_work, whole_band, float(np.median(streamed)))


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


def _equal_work(site: Site) -> Finder:
    music, doa = _reference(site), pyroomacoustics.doa
    directions = Music(LAYOUT, site.signal).spectrum(site.speed_of_sound).directions
    music.grid = doa.GridSphere(cartesian_points=directions.T, precompute_neighbors=True)
    carrier = round(site.signal.carrier_hz / RATE_HZ * FFT_SIZE)
    # Its own `precompute` would fill every bin's table: a third of a gigabyte.
    vectors = doa.ModeVector(LAYOUT.mics.T, RATE_HZ, FFT_SIZE, site.speed_of_sound, music.grid)
    table = vectors[carrier, :, :]
    music.mode_vec = np.broadcast_to(table, (FFT_SIZE // 2 + 1, *table.shape))
    return _finder(music, freq_bins=[carrier])


def _whole_band(site: Site) -> Finder:
    band = [site.signal.carrier_hz + side * site.signal.bandwidth_hz / 2 for side in (-1, 1)]
    return _finder(_reference(site), freq_range=band)


def _reference(site: Site) -> Any:
    return pyroomacoustics.doa.MUSIC(
        LAYOUT.mics.T,
        RATE_HZ,
        FFT_SIZE,
        c=site.speed_of_sound,
        num_src=len(TAGS),
        dim=3,
        azimuth=np.radians(np.arange(0, 360, GRID_STEP_DEG)),
        colatitude=np.radians(np.arange(GRID_STEP_DEG / 2, 90, GRID_STEP_DEG)),
    )


def _finder(music: Any, **frequencies: Sequence[float]) -> Finder:
    taper = pyroomacoustics.hann(FFT_SIZE)

    def find(samples: Floats) -> Floats:
        spectra = pyroomacoustics.transform.stft.analysis(samples, FFT_SIZE, FFT_SIZE // 2, taper)
        music.locate_sources(spectra.transpose(2, 1, 0), **frequencies)
        return music.grid.cartesian[:, music.src_idx].T

    return find


def main() -> None:
    """Print the comparison."""
    for work, measured in compare_frames().rows():
        print(f"{work:34}{measured}")


if __name__ == "__main__":
    main()
