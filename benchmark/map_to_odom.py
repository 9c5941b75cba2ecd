"""A robot's pose in TF with `tf_broadcast`, on the live graph.

It is looked up as Nav2's controllers do: at the stamp of the newest odometry. Where tf2_ros is
installed, that answers.
"""

import argparse
import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from tf2_msgs.msg import TFMessage

from benchmark.seeds import FIRST_SEED
from massloc_ros.bringup.domain import private_domain
from massloc_ros.bringup.graph import Plan, nodes_for
from massloc_ros.bringup.supervisor import Supervisor
from massloc_ros.core.geometry import Pose
from massloc_ros.core.rigid.odometry import Planar
from massloc_ros.nodes.support.clients.observer import Observer
from massloc_ros.nodes.support.frames.tf import make_buffer
from massloc_ros.nodes.support.messages.conversions import from_stamp
from massloc_ros.sim.recording import record
from massloc_ros.sim.scenario_file import find_scenario, load_scenario
from massloc_ros.site import load_site, save_site

CASES = {"two tags": ("robot", 2), "one tag": ("robot", 1), "beacons": ("beacons", 0)}


def lookups(plan: Plan) -> list[tuple[float, Pose | None]]:
    """Run a graph; return each odometry's time in the scenario, and what TF said at once."""
    buffer, asked = make_buffer(), list[tuple[float, Pose | None]]()

    def ask(message: TFMessage) -> None:
        for item in message.transforms:
            if item.child_frame_id in ("odom", "base_link"):
                buffer.store(item, static=False)
            if item.child_frame_id == "base_link":
                found = buffer.lookup("map", "base_link", time := from_stamp(item.header.stamp))
                asked.append((time, found[1] if found else None))

    with (
        private_domain() as environment,
        patch.dict(os.environ, environment),
        closing(Observer()) as observer,
        Supervisor(nodes_for(plan)) as graph,
    ):
        observer.subscribe(TFMessage, "/tf", ask)
        graph.run(observer.wait)
    return [(time - (observer.start or np.nan), pose) for time, pose in asked]


def measure(case: str, seed: int, folder: Path) -> str:
    """Replay a scenario with real parts beside its drifting wheels, and return a table's row."""
    name, tags = CASES[case]
    record(scenario := load_scenario(name, seed), folder)
    site = load_site(path := folder / "site.yaml")
    rover = replace(site.robots["rover"], tags=dict([*site.robots["rover"].tags.items()][:tags]))
    save_site(replace(site, robots={"rover": rover}), path)
    sounds = {array: folder / f"{array}.wav" for array in site.arrays}
    plan = Plan(path, recordings=sounds, scenario=find_scenario(name))
    asked = lookups(replace(plan, wheels="rover", tf_broadcast=True))

    motion = scenario.frames["base_link"]
    times = np.array([time for time, _ in asked if time < scenario.duration_s])
    known = [(time, pose) for time, pose in asked if pose and time < scenario.duration_s]
    found = np.array([Planar.of(pose) for _, pose in known])
    truth = np.array([Planar.of(motion.pose(time)) for time, _ in known])
    misses_mm, turns = 1e3 * (found - truth)[:, 0], np.angle((found / truth)[:, 1], deg=True)
    cells = [
        f"{known[0][0]:.1f}",
        f"{len(known) / (times >= known[0][0]).sum():.3f}",
        "{:.0f} / {:.0f}".format(*np.percentile(abs(misses_mm), [50, 95])),
        "{:.1f} / {:.1f}".format(*np.percentile(abs(turns), [50, 95])),
        f"{abs(np.diff(misses_mm)).max():.0f} mm, {abs(np.diff(turns)).max():.2f}°",
    ]
    return f"| {case} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    seed = parser.parse_args().seed
    print("| Robot | First (s) | Answered | Error (mm) | Heading (°) | Largest step |")
    for each in CASES:
        with TemporaryDirectory(prefix="massloc-") as scratch:
            print(measure(each, seed, Path(scratch)), flush=True)
