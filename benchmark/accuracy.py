"""Score `coded` beside tracked and untracked `music`: the middle of three seeds a scenario."""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from benchmark.runs import run
from benchmark.seeds import SEEDS
from massloc_ros.files.tables import Positions
from massloc_ros.files.text import aligned
from massloc_ros.report.plots import trajectories
from massloc_ros.report.scores import Score
from massloc_ros.sim import PARTS

SCENARIOS = ("lobby1", "lobby3", "soft3", "close2", "crowd32", "silence")
LOCATORS = {"coded": ("tracked",), "music": ("tracked", "untracked")}  # a row each


def scored(scenario: str, seed: int, method: str, locator: str, parts: str) -> Score:
    """Score what a locator makes of a method's bearings."""
    heard = run(scenario, seed, method, parts=parts)
    chosen = replace(heard, options=replace(heard.options, locator=locator))
    return chosen.score(chosen.refixed(heard.site.fixed_poses))


def row(scenario: str, method: str, locator: str, parts: str) -> dict[str, str]:
    """Return the figures of a method and a locator in a scenario."""
    scores = [scored(scenario, seed, method, locator, parts) for seed in SEEDS]

    def middle(name: str, scale: float = 1, digits: int = 2) -> str:
        values = [getattr(score, name) for score in scores]
        return "-" if np.isnan(values).any() else f"{scale * median(values):.{digits}f}"

    return {
        "Scenario": scenario,
        "Method": method,
        "Locator": locator,
        "Median (mm)": middle("median", 1000, 0),
        "p95 (mm)": middle("p95", 1000, 0),
        "Worst (mm)": middle("worst", 1000, 0),
        "Coverage": middle("coverage"),
        "Inside 95 %": middle("inside95"),
        "Ghosts, all seeds": str(sum(score.ghosts for score in scores)),
    }


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser("python -m benchmark.accuracy", description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS, metavar="SCENARIO")
    parser.add_argument("--method", choices=list(LOCATORS), help="score only this one")
    parser.add_argument("--parts", choices=list(PARTS), default="real")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the tracks of crowd32")
    args = parser.parse_args()
    ways = [(m, locator) for m in LOCATORS if args.method in (None, m) for locator in LOCATORS[m]]
    print(aligned([row(name, *way, args.parts) for name in args.scenarios for way in ways]))
    if args.plot:
        crowd = run("crowd32", SEEDS[0], "coded", parts=args.parts)
        poses = Positions.from_fixes(crowd.fixes)
        trajectories(poses, crowd.truth, crowd.site.fixed_poses).savefig(args.plot, dpi=90)


if __name__ == "__main__":
    main()
