"""The age, pace and error of `pose_now`, as a subscriber of the live graph sees them."""

import os
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from benchmark.seeds import FIRST_SEED
from massloc_ros.bringup.domain import private_domain
from massloc_ros.bringup.graph import Plan, nodes_for
from massloc_ros.bringup.supervisor import Supervisor
from massloc_ros.nodes.support.clients.observer import Observer
from massloc_ros.nodes.support.messages.conversions import from_stamp, from_xyz
from massloc_ros.report.scores import CHI_SQUARED_95
from massloc_ros.sim.recording import record
from massloc_ros.sim.scenario_file import load_scenario

SETTLE_S = 2.0  # left out
SECONDS = 12.0


def measure(name: str, folder: Path) -> str:
    """Replay a scenario, and score its robot's `pose_now`, or else its first tag's."""
    scenario = load_scenario(name, FIRST_SEED, SECONDS, "ideal")
    record(scenario, folder)
    if robot := next(iter(scenario.site.robots.values()), None):
        topic, motion = f"robot_{robot.name}", scenario.frames[robot.frame]
    else:
        topic, motion = f"tag_{min(scenario.tags)}", scenario.tags[min(scenario.tags)].motion
    plan = Plan(
        folder / "site.yaml", recordings={a: folder / f"{a}.wav" for a in scenario.site.arrays}
    )
    heard: list[tuple[float, Any]] = []
    with (
        private_domain() as environment,
        patch.dict(os.environ, environment),
        closing(Observer()) as observer,
        Supervisor(nodes_for(plan)) as graph,
    ):
        observer.subscribe(
            PoseWithCovarianceStamped, f"{topic}/pose_now", lambda m: heard.append((time.time(), m))
        )
        graph.run(observer.wait)
    start = observer.start or np.nan
    heard = [row for row in heard if SETTLE_S < row[0] - start < SECONDS]
    arrivals = np.array([when for when, _ in heard])
    stamps = np.array([from_stamp(message.header.stamp) for _, message in heard])
    misses = [from_xyz(m.pose.pose.position) for _, m in heard] - motion.position(stamps - start)
    spreads = np.reshape([m.pose.covariance for _, m in heard], (-1, 6, 6))[:, :3, :3]
    squares = (misses * np.linalg.solve(spreads, misses[..., None])[..., 0]).sum(1)
    age, gap = (
        1e3 * np.percentile(values, 95) for values in (arrivals - stamps, np.diff(arrivals))
    )
    error = 1e3 * np.median(np.linalg.norm(misses, axis=1))
    inside = np.mean(squares < CHI_SQUARED_95)
    pace = f"p95 of age {age:.1f} ms, of gaps {gap:.1f} ms"
    return f"{pace}; median error {error:.0f} mm, {inside:.2f} inside 95 %"


def rows(folder: Path) -> Iterator[tuple[str, str]]:
    """Measure a carried tag and a robot."""
    for name in "lobby1", "robot":
        yield f"`pose_now`, {name}", measure(name, folder)


if __name__ == "__main__":
    with TemporaryDirectory(prefix="massloc-") as scratch:
        for work, measured in rows(Path(scratch)):
            print(f"| {work} | {measured} |", flush=True)
