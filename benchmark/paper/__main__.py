"""Rerun the paper's experiments on simulated sound, and print a table for each."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

from benchmark.paper import calibrations, directions, identification, localization
from benchmark.results import Result
from massloc_ros.files.text import aligned

EXPERIMENTS: dict[str, Callable[[], Result]] = {
    "resolution": directions.resolution,
    "variance": directions.variance,
    "identification": identification.fifteen_sources,
    "chamber": identification.chamber,
    "calibration": calibrations.three_ways,
    "divergence": localization.divergence,
    "separation": localization.separation,
    "sparse": localization.sparse_geometries,
}


def main() -> None:
    """Run the experiments named on the command line, or all."""
    parser = argparse.ArgumentParser("python -m benchmark.paper", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(EXPERIMENTS))
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="write paper-NAME.png here")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in EXPERIMENTS]:
        parser.error(f"unknown experiment {unknown[0]!r}; choose from {', '.join(EXPERIMENTS)}")
    if args.plots:
        try:
            args.plots.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make {args.plots}: {error.strerror}")
    for name in args.names or EXPERIMENTS:
        start = time.process_time()
        result = EXPERIMENTS[name]()
        print(f"== {name} ({time.process_time() - start:.0f} s of CPU)")
        for title, rows in result.tables.items():
            print(f"{title}\n{aligned(rows)}\n", flush=True)
        if args.plots and result.figure:
            result.figure.savefig(args.plots / f"paper-{name}.png", dpi=80)


if __name__ == "__main__":
    main()
