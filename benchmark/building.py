"""The locator's cost in a building: two tags an array, each heard by its four nearest."""

import argparse
import time
from collections.abc import Iterator

import numpy as np

from benchmark.seeds import FIRST_SEED
from massloc_ros.core.geometry import looking_at, unit
from massloc_ros.core.layout import Layout
from massloc_ros.files.tables import Bearings
from massloc_ros.methods import Options
from massloc_ros.offline.chain import located
from massloc_ros.offline.replay import steps_of
from massloc_ros.sim import Motion, Still, Walk
from massloc_ros.site.model import ArraySpec, Site

SPACING_M = 6.0  # of the arrays, which look down from a grid on the ceiling
CEILING_M = 4.0
HEARERS = 4
HOP_S, WINDOW_S = 0.05, 0.17  # the receiver's
SIGMA_RAD = np.radians(0.15)
SPEED_SIGMA_M_S = 0.002
FIRST_TAG = 10


def building(
    count: int, seconds: float, seed: int = FIRST_SEED
) -> tuple[Site, dict[int, Motion], Bearings]:
    """Return a site, its tags' motions, and bearings drawn from geometry with noise."""
    random = np.random.default_rng(seed + count)
    columns = int(np.ceil(np.sqrt(2 * count) / 1.42))
    cells = np.c_[np.arange(count) % columns, np.arange(count) // columns]
    places = np.c_[SPACING_M * cells, np.full(count, CEILING_M)]
    layout, names = Layout.from_geometry("ura"), np.array([f"a{n}" for n in range(count)], object)
    poses = [looking_at(place, place + np.array([0.1, 0, -1])) for place in places]
    motions: dict[int, Motion] = {}
    for tag in range(FIRST_TAG, FIRST_TAG + 2 * count):
        centre = np.r_[random.uniform(0, places[:, :2].max(0)), 1.0]
        motions[tag] = Walk(centre, (3, 3, 0.5), seed=seed + tag) if tag % 2 else Still(centre)
    hops, phases = np.arange(0, seconds, HOP_S), random.uniform(0, HOP_S, count)
    parts = []
    for tag, motion in motions.items():
        ranges = np.linalg.norm(motion.position(hops)[:, None] - places, axis=2)
        hop, array = np.nonzero(ranges.argsort(1).argsort(1) < HEARERS)
        times = hops[hop] + phases[array]
        sent = times - ranges[hop, array] / 343.2
        ways = unit(motion.position(sent) - places[array])
        speeds = (motion.velocity(sent) * ways).sum(1) + random.normal(0, SPEED_SIGMA_M_S, len(hop))
        ways = unit(ways + random.normal(0, SIGMA_RAD, ways.shape))
        local = np.einsum("ni,nij->nj", ways, np.array([pose.matrix for pose in poses])[array])
        parts.append(np.c_[times, array, np.full(len(hop), tag), local, speeds])
    table = np.vstack(parts)
    table = table[np.argsort(table[:, 0], kind="stable")]
    ones, (arrays, tags) = np.ones(len(table)), table[:, 1:3].astype(int).T
    rows = Bearings(
        table[:, 0],
        names[arrays],
        tags,
        table[:, 3:6],
        SIGMA_RAD * ones,
        radial_speeds=table[:, 6],
        windows_s=WINDOW_S * ones,
    )
    specs = {name: ArraySpec(name, layout, pose) for name, pose in zip(names, poses, strict=True)}
    return Site(tuple(motions), specs), motions, rows


def rows(
    counts: tuple[int, ...] = (8, 16, 32, 64), seconds: float = 6.0
) -> Iterator[tuple[str, str]]:
    """Measure each size; the CPU time includes every track's start, and all checks."""
    for count in counts:
        site, motions, bearings = building(count, seconds)
        began = time.process_time()
        steps = located(site, steps_of(site, bearings), site.arrays, Options(rate_hz=25), True)
        fixes = [fix for step in steps for fix in step.fixes]
        cores = (time.process_time() - began) / seconds
        errors = [np.linalg.norm(f.position - motions[f.tag].position(f.time)) for f in fixes[::11]]
        share = sum(fix.time > 1 for fix in fixes) / (25 * (seconds - 1) * len(motions))
        figures = (
            f"{cores:.2f} cores; median {1e3 * np.median(errors):.0f} mm, {share:.0%} of poses"
        )
        yield f"The locator, {count} arrays and {len(motions)} tags, 25 Hz", figures


def main() -> None:
    """Print the rows."""
    parser = argparse.ArgumentParser("python -m benchmark.building", description=__doc__)
    parser.add_argument("arrays", nargs="*", type=int, default=[8, 16, 32, 64])
    for work, measured in rows(tuple(parser.parse_args().arrays)):
        print(f"| {work} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
