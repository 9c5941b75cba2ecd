"""Score `coded` beside `music` on the shipped scenarios: the middle of three seeds."""

import argparse
from pathlib import Path
from statistics import median

import numpy as np

from benchmark.runs import SEEDS, run
from massloc_ros.files.tables import Positions
from massloc_ros.report.plots import trajectories
from massloc_ros.report.summary import aligned

SCENARIOS = ("lobby1", "lobby3", "soft3", "close2", "crowd32", "silence")


def row(scenario: str, method: str) -> dict[str, str]:
    """Return a method's figures in a scenario."""
    scores = [run(scenario, seed, method).score() for seed in SEEDS]

    def middle(name: str, scale: float = 1, digits: int = 2) -> str:
        values = [getattr(score, name) for score in scores]
        return "-" if np.isnan(values).any() else f"{scale * median(values):.{digits}f}"

    return {
        "Scenario": scenario,
        "Method": method,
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
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the tracks of crowd32")
    args = parser.parse_args()
    print(aligned([row(name, way) for name in args.scenarios for way in ("coded", "music")]))
    if args.plot:
        crowd = run("crowd32", SEEDS[0], "coded")
        poses = Positions.from_fixes(crowd.fixes)
        trajectories(poses, crowd.truth, crowd.site.fixed_poses).savefig(args.plot, dpi=90)


if __name__ == "__main__":
    main()
