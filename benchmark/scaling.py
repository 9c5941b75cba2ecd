"""How the cost of `coded` grows with tags and with arrays."""

import time
from dataclasses import replace

import numpy as np

from benchmark.results import Result, Sweep, plotted
from benchmark.seeds import FIRST_SEED
from massloc_ros.core.geometry import looking_at
from massloc_ros.offline import locate
from massloc_ros.sim import Simulator, Still, Tag, Walk
from massloc_ros.sim.scenario_file import load_scenario

SECONDS = 5.0  # of sound, from the start, when acquisition works hardest
MIDDLE = np.array([7, 5.2, 1.2])  # metres; the centre of the box that the tags are in
AREA = (5.5, 5.5, 0.8)  # metres; its size


def cores(tags: int, arrays: int) -> float:
    """Return the CPU seconds for a second of baseband; as many ids again are silent."""
    lobby = load_scenario("lobby3", FIRST_SEED, SECONDS, "ideal")
    ring = {}
    for index, angle in enumerate(np.pi * (1.25 + 0.5 * np.arange(arrays) * 4 / max(arrays, 4))):
        place = MIDDLE + np.array([5 * np.cos(angle), 4.2 * np.sin(angle), 1.3])
        name = f"a{index}"
        ring[name] = replace(lobby.site.arrays["a"], name=name, pose=looking_at(place, MIDDLE))
    spots = MIDDLE + np.random.default_rng(FIRST_SEED).uniform(-0.5, 0.5, (tags, 3)) * AREA
    sounding = {
        tag: Tag(Walk(MIDDLE, AREA, seed=FIRST_SEED + tag) if tag % 8 == 1 else Still(spot))
        for tag, spot in enumerate(spots, 1)
    }
    site = replace(lobby.site, tags=tuple(range(1, 2 * tags + 1)), arrays=ring)
    simulator = Simulator(replace(lobby, site=site, tags=sounding))
    sounds = {name: list(simulator.baseband(name, block_s=0.5)) for name in ring}
    start = time.process_time()
    for _ in locate(site, sounds):
        pass
    return (time.process_time() - start) / SECONDS


def scaling() -> Result:
    """Return both curves."""
    by_tags = Sweep("Cores, two arrays", "tags", [1, 2, 4, 8, 16, 32, 48, 64], digits=2)
    by_arrays = Sweep("Cores, three tags", "arrays", [2, 3, 4, 6, 8], digits=2)
    for tags in by_tags.points:
        by_tags.add("coded", cores(int(tags), 2))
    for arrays in by_arrays.points:
        by_arrays.add("coded", cores(3, int(arrays)))
    return plotted(by_tags, by_arrays)
