"""Score `coded` in the workplaces, with and without their room: the middle of three seeds."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy.spatial.transform import Rotation

from benchmark.outcomes import misleading
from benchmark.seeds import SEEDS
from massloc_ros.core.room.surfaces import Surface, box
from massloc_ros.files.tables import Positions
from massloc_ros.files.text import aligned
from massloc_ros.methods import Options
from massloc_ros.offline.chain import locate, smoothed
from massloc_ros.offline.workers import usable_cores
from massloc_ros.report.scores import score_poses
from massloc_ros.sim import PARTS, Simulator
from massloc_ros.sim.recording import true_positions
from massloc_ros.sim.scenario_file import load_scenario

SECONDS = 6.0
LARGE_RATIO, ASKEW_DEG = 1.05, 2.0
CASES = (
    *("lab", "lab smoothed", "lab room alone", "floor", "floor room", "piezo", "phone", "people"),
    *("hidden", "hidden room", "furnished", "furnished room alone", "noisy"),
    *("furnished room alone large", "hidden room large", "hidden room askew"),
    *("crowd64", "lobby1", "lobby1 smoothed", "lobby1 matched", "lobby1 matched smoothed"),
)


def figures(case: str, parts: str, seed: int) -> tuple[float, ...]:
    """Run a scenario; `room` types its box, `alone` keeps array a, and `smoothed` smooths.

    With `matched` the microphones have no phase errors, whose turn no smoother can remove.
    The box is typed wrongly with `large` or `askew`.
    """
    name, *words = case.split()
    scenario = load_scenario(name, seed, SECONDS, parts)
    if "matched" in words:
        matched = replace(scenario.hardware, mic_phase_deg=0.0, mic_ripple_deg=0.0)
        scenario = replace(scenario, hardware=matched)
    simulator, site = Simulator(scenario), scenario.site
    if "room" in words:
        site = replace(site, surfaces=_typed(scenario.room.size, words))
    sounds = {
        array: simulator.baseband(array) for array in ("a" if "alone" in words else site.arrays)
    }
    steps = locate(site, sounds, Options(rate_hz=25))
    fixes = [
        fix for step in (smoothed(steps) if "smoothed" in words else steps) for fix in step.fixes
    ]
    poses, truth = Positions.from_fixes(fixes), true_positions(simulator)
    score = score_poses(poses, truth)
    wrong = misleading(poses, truth) + score.ghosts
    return 1e3 * score.median, 1e3 * score.p95, score.coverage, score.inside95, wrong


def _typed(size: Sequence[float], words: list[str]) -> tuple[Surface, ...]:
    surfaces = box([length * (LARGE_RATIO if "large" in words else 1) for length in size])
    if "askew" not in words:
        return surfaces
    turn, middle = Rotation.from_euler("z", ASKEW_DEG, degrees=True), np.array(size) / 2
    return tuple(
        Surface(turn.apply(s.point - middle) + middle, turn.apply(s.normal)) for s in surfaces
    )


def rows(cases: list[str], parts: str) -> Iterator[dict[str, str]]:
    """Yield a row a case."""
    with Pool(usable_cores()) as pool:
        pending = [pool.map_async(partial(figures, case, parts), SEEDS, 1) for case in cases]
        for case, result in zip(cases, pending, strict=True):
            table = np.array(result.get())
            median, p95, coverage = np.median(table[:, :3], axis=0)
            yield {
                "Case": case,
                "Median (mm)": f"{median:.0f}",
                "p95 (mm)": f"{p95:.0f}",
                "Coverage": f"{coverage:.2f}",
                "Inside 95 %, lowest": f"{table[:, 3].min():.2f}",
                "Misleading, all seeds": f"{table[:, 4].sum():.0f}",
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmark.workplaces", description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    parser.add_argument("--parts", choices=list(PARTS), default="real")
    args = parser.parse_args()
    print(aligned(list(rows(args.cases, args.parts))))
