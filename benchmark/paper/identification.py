"""Experiments on naming many tags at one array."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from benchmark.free_field import LAYOUT, free_field, scatter
from benchmark.results import Result, Sweep, percentiles, plotted
from benchmark.seeds import FIRST_SEED
from massloc_ros.core.codes import FAMILIES
from massloc_ros.core.geometry import angle_between
from massloc_ros.core.measurements import DoaFrame
from massloc_ros.core.paper.identification import BeamIdentifier
from massloc_ros.core.paper.music import WINDOW_S
from massloc_ros.core.types import Floats
from massloc_ros.files.tables import Bearings
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.report.array_plots import snapshot
from massloc_ros.report.digest import Snapshot
from massloc_ros.report.scores import GOOD_DEGREES, score_bearings
from massloc_ros.sim import Simulator
from massloc_ros.sim.recording import true_positions
from massloc_ros.sim.scenario_file import load_scenario

SOURCES = 15  # as in the paper's simulation
POOL = tuple(range(1, 21))  # the candidates, as many as in the paper's chamber
SNRS_DB = (-35, -30, -25, -20, -15, -10, -5, 0)
SEPARATIONS_DEG = (1, 2, 4, 6, 8, 10, 12, 16)
APART_DEG = 15.0  # the least angle between two sources, in the sweep over SNR
SEPARATION_SNR_DB = -8.0  # in the tags' band; -20 dB against all the noise up to 24.4 kHz
CODED_SECONDS = 2.0  # of sound, in which `coded` must find the tags by itself


def fifteen_sources(trials: int = 10) -> Result:
    """Name 15 sources of a pool of 20, over SNR and over their separation."""
    by_snr = Sweep("Named rightly, 15 deg apart (%)", "SNR (dB)", SNRS_DB)
    by_separation = Sweep("Named rightly at -8 dB (%)", "separation (deg)", SEPARATIONS_DEG)
    random = np.random.default_rng(FIRST_SEED)
    scattered = [scatter(random, SOURCES, APART_DEG) for _ in range(trials)]
    for snr_db in SNRS_DB:
        _name_all(by_snr, scattered, snr_db)
    for apart_deg in SEPARATIONS_DEG:
        _name_all(by_separation, [_lattice(apart_deg)] * trials, SEPARATION_SNR_DB)
    return plotted(by_snr, by_separation)


def _lattice(apart_deg: float) -> Floats:
    """Return five by three directions around the array's axis."""
    angles = [(x * apart_deg, y * apart_deg) for x in range(-2, 3) for y in range(-1, 2)]
    return Rotation.from_euler("yx", angles, degrees=True).apply([0.0, 0.0, 1.0])


def _name_all(sweep: Sweep, trials: list[Floats], snr_db: float) -> None:
    random = np.random.default_rng(FIRST_SEED + 1)
    scenes = [dict(zip(random.permutation(POOL).tolist(), t, strict=False)) for t in trials]
    for family in FAMILIES:
        seeded = enumerate(scenes, FIRST_SEED)
        shares = [_by_beams(scene, snr_db, seed, family) for seed, scene in seeded]
        forced, sure = 100 * np.mean(shares, axis=0)
        sweep.add(family, forced)
        if family == "sc":
            sweep.add("sc, or no tag", sure)
    sweep.add("sc, coded", 100 * _by_despreading(scenes[0], snr_db))


def _by_beams(
    scene: dict[int, Floats], snr_db: float, seed: int, family: str
) -> tuple[float, float]:
    """Return the shares named rightly from true directions: if a name is forced, and if not."""
    simulator = free_field(scene, snr_db, seed, family=family)
    site, truth = simulator.scenario.site, np.array(list(scene.values()))
    window = next(simulator.baseband("a", block_s=WINDOW_S))
    middle, nothing = (window.time + window.end_time) / 2, np.empty(0)
    identifier = BeamIdentifier(LAYOUT, site.signal, site.speed_of_sound, POOL)
    identifier.add_baseband(window)
    doas = DoaFrame(middle, window.index, len(window.samples), truth, nothing, nothing)
    (frame,) = identifier.add_doas(doas)
    assert frame.confidences is not None
    codes = linear_sum_assignment(frame.confidences.matrix, maximize=True)[1]
    beams = {b.tag: angle_between(b.direction, truth).argmin() for b in frame.bearings}
    sure = [beams.get(tag) == beam for beam, tag in enumerate(scene)]
    return float(np.mean(frame.confidences.tags[codes] == list(scene))), float(np.mean(sure))


def _by_despreading(scene: dict[int, Floats], snr_db: float) -> float:
    """Return the share of tags whose last bearing is good; `coded` is told no direction."""
    simulator = free_field(scene, snr_db, FIRST_SEED)
    site = replace(simulator.scenario.site, tags=POOL)
    steps = locate(site, {"a": simulator.baseband("a", stop_s=CODED_SECONDS)}, Options("coded"))
    last = {bearing.tag: bearing.direction for step in steps for bearing in step.frame.bearings}
    errors = [angle_between(last[tag], true) for tag, true in scene.items() if tag in last]
    return int(np.count_nonzero(np.less(errors, math.radians(GOOD_DEGREES)))) / len(scene)


def chamber(seed: int = FIRST_SEED) -> Result:
    """Find and name 14 tags of a pool of 20 with one array in an anechoic chamber."""
    simulator = Simulator(load_scenario("chamber14", seed, parts="ideal"))
    site, truth = simulator.scenario.site, true_positions(simulator)
    sound, rows, figure = {"a": list(simulator.baseband("a"))}, [], None
    for method in ("music", "coded"):
        steps = list(locate(site, sound, Options(method, rate_hz=25), inspect=method == "music"))
        named = Bearings.from_bearings(("a", b) for step in steps for b in step.frame.bearings)
        score = score_bearings(named, truth, site)
        found = sum(share > 0.5 for share in score.coverages.values())
        rows.append(
            {"method": method, "named": f"{found} of {len(score.coverages)}"}
            | {"coverage": f"{score.coverage:.2f}", "ghosts": str(score.ghosts)}
            | percentiles(score.errors, "deg")
        )
        for step in steps:
            if step.inspection and figure is None:
                shown = Snapshot(step.inspection, step.frame)
                figure = snapshot(shown, site.arrays["a"].layout)
    return Result({"14 tags in a chamber": rows}, figure)
