"""Experiments on directions alone: what each geometry resolves, and what each waveform costs."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmark.free_field import LAYOUT, free_field, nearest_errors, scatter
from benchmark.results import Result, Sweep, plotted
from benchmark.seeds import FIRST_SEED
from massloc_ros.core.layout import GEOMETRIES, Layout
from massloc_ros.core.paper.music import WINDOW_S, Music
from massloc_ros.core.types import Floats
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.sim import Simulator, Whistle

RESOLVED_DEG = 10.0  # the paper's criterion
APART_DEG = 14.0  # the least angle between two sources
SOURCE_COUNTS = (5, 10, 15, 20, 23, 26, 29, 32)
RESOLUTION_SNRS_DB = (-30, -25, -20, -15, -10, -5, 0, 10)
VARIANCE_SNRS_DB = (-10, 0, 10, 20, 30, 40)
OFF_AXIS = math.radians(60)


def resolution(trials: int = 20) -> Result:
    """Count the trials in which MUSIC, told the number of sources, finds every one of them."""
    by_count = Sweep("All resolved at 10 dB (% of trials)", "sources", SOURCE_COUNTS)
    by_snr = Sweep("All of 10 resolved (% of trials)", "SNR (dB)", RESOLUTION_SNRS_DB)
    for count in SOURCE_COUNTS:
        for name, share in _resolved(count, 10, trials).items():
            by_count.add(name, share)
    for snr_db in RESOLUTION_SNRS_DB:
        for name, share in _resolved(10, snr_db, trials).items():
            by_snr.add(name, share)
    return plotted(by_count, by_snr)


def _resolved(count: int, snr_db: float, trials: int) -> dict[str, float]:
    random = np.random.default_rng(FIRST_SEED + count)
    site = free_field({}, snr_db, FIRST_SEED).scenario.site
    finders = {}
    for geometry, window in [*((name, 0) for name in GEOMETRIES), ("nested", None)]:
        layout, name = Layout.from_geometry(geometry), geometry + ", plain" * (window is None)
        finders[name] = Music(layout, site.signal, window), layout.channels_in(len(LAYOUT.mics))
    passed: Counter[str] = Counter()
    for trial in range(trials):
        truth = scatter(random, count, APART_DEG)
        simulator = free_field(dict(enumerate(truth, 1)), snr_db, FIRST_SEED + trial)
        samples = next(simulator.baseband("a", block_s=site.signal.period_s)).samples
        for name, (music, channels) in finders.items():
            found = music.solve(samples[:, channels], site.speed_of_sound, count).directions
            passed[name] += bool(nearest_errors(truth, found).max() < RESOLVED_DEG)
    return {name: 100 * passed[name] / trials for name in finders}


def variance(seconds: float = 5.0, seed: int = FIRST_SEED) -> Result:
    """Measure how one source's direction scatters from one 84 ms window to the next."""
    sweep = Sweep(
        "Direction's standard deviation (deg)", "SNR (dB)", VARIANCE_SNRS_DB, {}, 3, "log"
    )
    truth = np.array([math.sin(OFF_AXIS), 0, math.cos(OFF_AXIS)])
    for snr_db in VARIANCE_SNRS_DB:
        for family, tag in [("zc", 1), ("zc", 10), ("ms", 1), ("sc", 1)]:
            simulator = free_field({tag: truth}, snr_db, seed, family=family)
            sweep.add(f"{family}, id {tag}", _scatter_deg(_blind(simulator, seconds)))
        tone = Whistle(simulator.position(1, 0.0), -math.inf, math.inf, level_db=0, offset_hz=0)
        sine = Simulator(replace(simulator.scenario, tags={}, noises=[tone]))
        sweep.add("sine", _scatter_deg(_blind(sine, seconds)))

        simulator = free_field({1: truth}, snr_db, seed, family="zc")
        sound = {"a": simulator.baseband("a", stop_s=seconds)}
        steps = locate(simulator.scenario.site, sound, Options("music", 1 / WINDOW_S))
        named = [bearing.direction for step in steps for bearing in step.frame.bearings]
        sweep.add("zc, id 1, corrected", _scatter_deg(np.array(named)))
    return plotted(sweep)


def _blind(simulator: Simulator, seconds: float) -> Floats:
    site = simulator.scenario.site
    music = Music(LAYOUT, site.signal)
    *windows, _ = simulator.baseband("a", stop_s=seconds, block_s=WINDOW_S)
    return np.vstack([music.solve(w.samples, site.speed_of_sound, 1).directions for w in windows])


def _scatter_deg(directions: Floats) -> float:
    return math.degrees(math.sqrt(directions.var(0).sum()))
