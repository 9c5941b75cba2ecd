"""Experiments on positions in the lobby."""

import math

import numpy as np

from benchmark.results import Result, Sweep, percentiles, plotted
from benchmark.runs import RATE_HZ, Run, pooled, run
from benchmark.seeds import SEEDS
from massloc_ros.core.geometry import angle_between
from massloc_ros.core.types import Bools, Floats
from massloc_ros.report.scores import GOOD_M, SETTLE_S, TAIL_S, tracks_of

LIMITS_MM = (math.inf, 100, 30, 10, 3, 1)
SEPARATION_EDGES_DEG = (0, 2, 4, 6, 8, 10, 14, 24)
HOLE_FREE = ("billboard", "nested", "open_box")
SPARSE = {"ss-music": (*HOLE_FREE, "coprime", "random", "ura5"), "coded": HOLE_FREE}


def divergence() -> Result:
    """Trade samples for accuracy with the divergence limit, on one carried tag."""
    runs = [run("lobby1", seed, "music") for seed in SEEDS]
    fixes = [r.refixed(r.site.fixed_poses, math.inf) for r in runs]
    rows = []
    for limit_mm in LIMITS_MM:
        kept = [[fix for fix in own if 1000 * fix.divergence <= limit_mm] for own in fixes]
        errors = pooled(r.score(own) for r, own in zip(runs, kept, strict=True))
        share = sum(map(len, kept)) / sum(map(len, fixes))
        row = {"limit (mm)": f"{limit_mm:g}", "kept (%)": f"{100 * share:.1f}"}
        rows.append(row | percentiles(errors, "mm"))
    return Result({"The divergence limit, with music": rows})


def separation() -> Result:
    """Find how often one of three tags is located, by the angle to its nearest neighbour."""
    edges = np.array(SEPARATION_EDGES_DEG)
    middles = ((edges[1:] + edges[:-1]) / 2).tolist()
    sweep, rows = Sweep("Located within 0.3 m (%)", "separation (deg)", middles), []
    for method in ("music", "coded"):
        runs = [run("soft3", seed, method) for seed in SEEDS]
        angles, located = np.hstack([_chances(r) for r in runs])
        counts = np.histogram(angles, edges)[0]
        sweep.curves[method] = (100 * np.histogram(angles[located > 0], edges)[0] / counts).tolist()
        rows.append({"method": method} | percentiles(pooled(r.score() for r in runs), "mm"))
    result = plotted(sweep)
    samples = dict(zip(sweep.table()[0], ["samples", *map(str, counts)], strict=True))
    tables = {sweep.title: [*sweep.table(), samples], "Three tags' positions": rows}
    return Result(tables, result.figure)


def _chances(heard: Run) -> tuple[Floats, Bools]:
    """Return each tag's least angle to another at each hop, and whether it had a good fix."""
    times = np.arange(SETTLE_S, heard.truth.times[-1] - TAIL_S, 1 / RATE_HZ)
    tracks, score = tracks_of(heard.truth, times), heard.score()
    places = np.array([track.at(times) for track in tracks.values()])
    sights = np.array([places - pose.position for pose in heard.site.fixed_poses.values()])
    angles = np.degrees(angle_between(sights[:, :, None], sights[:, None])).min(0)
    nearest = np.sort(angles, axis=1)[:, 1]  # the least is that to itself
    located = []
    for tag in tracks:
        good = score.times[(score.tags == tag) & (score.errors < GOOD_M)]
        located.append(abs(times[:, None] - good).min(1, initial=math.inf) < 0.6 / RATE_HZ)
    return nearest.ravel(), np.concatenate(located)


def sparse_geometries() -> Result:
    """Mask the three tags' sound to each geometry."""
    tables = {}
    reference = len(pooled(run("soft3", seed, "music").score() for seed in SEEDS))
    for method, whole in [("ss-music", "music"), ("coded", "coded")]:
        rows = []
        for geometry in (*SPARSE[method], "ura"):
            runs = [
                run("soft3", s, whole if geometry == "ura" else method, geometry) for s in SEEDS
            ]
            scores = [r.score() for r in runs]
            errors = pooled(scores)
            rows.append(
                {"geometry": geometry}
                | percentiles(errors, "mm")
                | percentiles(pooled(r.bearing_score() for r in runs), "deg")
                | {"valid (%)": f"{100 * len(errors) / reference:.0f}"}
                | {"coverage": f"{np.mean([score.coverage for score in scores]):.2f}"}
            )
        tables[f"{method}; valid samples are over those of plain music on ura"] = rows
    return Result(tables)
