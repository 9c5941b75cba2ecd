"""Locate in healthy sites drawn at random, each with four site files.

bare   the arrays alone
room   and the true room
taped  and the room by a tape measure: each surface off by about 3 cm and 0.4 degrees
one    the first array alone, and the true room
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy.spatial.transform import Rotation

from benchmark.outcomes import Outcome, summary
from benchmark.random_site import SECONDS, random_site
from benchmark.seeds import FIRST_SEED
from massloc_ros.core.room.surfaces import Surface, box
from massloc_ros.core.types import Floats
from massloc_ros.files.text import aligned
from massloc_ros.offline.workers import usable_cores
from massloc_ros.sim import PARTS, Scenario, Simulator
from massloc_ros.sim.recording import true_positions
from massloc_ros.site.model import Site

FILES = ("bare", "room", "taped", "one")
TAPE_M, TAPE_DEG = 0.03, 0.4


def site_file(scenario: Scenario, kind: str) -> Site:
    """Return what one of `FILES` tells the locator."""
    site, walls = scenario.site, box(scenario.room.size)
    if kind == "bare":
        return site
    if kind == "one":
        return replace(site, surfaces=walls, arrays={"a": site.arrays["a"]})
    if kind == "taped":
        random, middle = scenario.random("tape"), np.array(scenario.room.size) / 2
        walls = tuple(_taped(wall, middle, random) for wall in walls)
    return replace(site, surfaces=walls)


def _taped(wall: Surface, middle: Floats, random: np.random.Generator) -> Surface:
    shift = (wall.point - middle) @ wall.normal + random.normal(0, TAPE_M)
    tilt = Rotation.from_rotvec(random.normal(0, TAPE_DEG / np.sqrt(2), 3), degrees=True)
    return Surface(middle + shift * wall.normal, tilt.apply(wall.normal))


def outcomes(
    seed: int, files: Sequence[str] = FILES, parts: str = "real", duration_s: float = SECONDS
) -> dict[str, Outcome]:
    """Render one site's audio, and locate with each of its files."""
    simulator = Simulator(scenario := random_site(seed, parts, duration_s))
    audio = {name: list(simulator.audio(name, block_s=0.1)) for name in scenario.site.arrays}
    sites, truth = {kind: site_file(scenario, kind) for kind in files}, true_positions(simulator)
    return {
        kind: Outcome.of(site, {name: audio[name] for name in site.arrays}, truth)
        for kind, site in sites.items()
    }


def main() -> None:
    """Print a line for each run to standard error, and then the table."""
    parser = argparse.ArgumentParser(
        "python -m benchmark.sites",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--count", type=int, default=30, help="of sites (default: %(default)s)")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first site's seed")
    parser.add_argument("--files", nargs="+", choices=FILES, default=FILES)
    parser.add_argument("--parts", choices=list(PARTS), default="real")
    parser.add_argument("--jobs", type=int, default=usable_cores(), help="processes")
    args = parser.parse_args()
    if min(args.count, args.jobs) < 1 or args.first < 0:
        parser.error("--count and --jobs must be 1 or more, and --first 0 or more")
    seeds, sites = range(args.first, args.first + args.count), []
    with Pool(args.jobs) as pool:
        results = pool.imap(partial(outcomes, files=args.files, parts=args.parts), seeds)
        for seed, runs in zip(seeds, results, strict=True):
            sites.append(runs)
            for kind, run in runs.items():
                print(f"{seed} {kind}: {run}", file=sys.stderr)
    rows = [{"Site file": kind} | summary([runs[kind] for runs in sites]) for kind in args.files]
    print(f"Simulated, {args.parts} parts, seeds {seeds[0]} to {seeds[-1]}\n{aligned(rows)}")


if __name__ == "__main__":
    main()
