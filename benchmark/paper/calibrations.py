"""The paper's three ways to pose the arrays, judged by the positions that follow."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from benchmark.results import Result, percentiles
from benchmark.runs import Run, pooled, run
from benchmark.seeds import SEEDS
from massloc_ros.core.calibration import (
    Distance,
    KnownPositions,
    Setup,
    Sightings,
    calibrate_pnp,
    calibrate_self,
)
from massloc_ros.core.geometry import Pose

# The paper does not say how well its markers showed the arrays' poses. On each axis we assume:
SURVEY_ERROR_M = 0.002
SURVEY_ERROR = math.radians(0.5)


def three_ways() -> Result:
    """Pose the arrays on one walk through the lobby, then locate the tag on another."""
    rows = []
    for method in ("music", "coded"):
        runs = [run("lobby1", seed, method) for seed in SEEDS]
        posed = [_poses(run("survey", seed, method), seed) for seed in SEEDS]
        for way in posed[0]:
            scores = [r.score(r.refixed(p[way])) for r, p in zip(runs, posed, strict=True)]
            coverage = f"{np.mean([score.coverage for score in scores]):.2f}"
            row = {"method": method, "poses": way, "coverage": coverage}
            rows.append(row | percentiles(pooled(scores), "mm"))
    angles = [
        {"method": method}
        | percentiles(pooled(run("lobby1", seed, method).bearing_score() for seed in SEEDS), "deg")
        for method in ("music", "coded")
    ]
    return Result({"One carried tag's positions": rows, "Its bearings, with exact poses": angles})


def _poses(survey: Run, seed: int) -> dict[str, dict[str, Pose]]:
    site, bearings, truth = survey.site, survey.bearings, survey.truth
    exact, random = site.fixed_poses, np.random.default_rng(seed)
    layouts = {name: array.layout for name, array in site.arrays.items()}
    setup = Setup(layouts, site.speed_of_sound, estimate_speed=False)
    sightings = Sightings(
        bearings.times, bearings.arrays.astype(str), bearings.tags, bearings.directions
    )
    known = KnownPositions(truth.times, truth.tags, truth.positions)
    distance = Distance("a", "b", math.dist(exact["a"].position, exact["b"].position))
    return {
        "exact": exact,
        "surveyed": {name: pose @ _survey_error(random) for name, pose in exact.items()},
        "PnP": calibrate_pnp(setup, sightings, known).poses,
        "self": calibrate_self(setup, sightings, distance, {"a": exact["a"]}).poses,
    }


def _survey_error(random: np.random.Generator) -> Pose:
    turn = Rotation.from_rotvec(random.normal(0, SURVEY_ERROR, 3))
    return Pose(random.normal(0, SURVEY_ERROR_M, 3), turn)
