"""Measure the live graph from outside, as a subscriber would. Run it on a quiet machine.

python -m benchmark.live SITE a=a.wav b=b.wav         replay recordings
python -m benchmark.live --scenario lobby3 --switches 5
python -m benchmark.live --scenario lobby3 --duration 1200
"""

import argparse
import math
import os
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped

from massloc_ros import msg, srv
from massloc_ros.bringup.domain import private_domain
from massloc_ros.bringup.graph import Plan, choose_files, nodes_for
from massloc_ros.bringup.supervisor import Supervisor
from massloc_ros.cli.arguments import add_options, options_from, recordings_from
from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes.support.clients.observer import Observer
from massloc_ros.nodes.support.messages.conversions import from_stamp
from massloc_ros.site import load_site

SETTLE_S = 2.0  # left out of rates, cores and latencies
SAMPLE_PERIOD_S = 0.5  # between readings of the nodes' CPU time and memory
SILENT_S = 3.0  # of a switched tag; long enough to lose every lock
SOUNDING_S = 2.0  # and long enough to be found again
STAGES = ("doa_estimator", "source_identifier")


@dataclass(frozen=True)
class LiveFigures:
    """What one run showed. Times are seconds."""

    poses_per_second: dict[str, float]  # of each tag but a switched one, and each beacon robot
    blocks_sent: int
    blocks_lost: int  # skipped by a driver, or sent and not processed by a stage
    dropped: int  # messages of any kind that a stage dropped as too old
    cores: dict[str, float]  # of each node
    sample_to_pose_p95: float  # from the newest sample used to the fix's arrival here
    stamp_to_arrival_p95: float  # for the tag where it is longest
    switch_on_delays: list[float]  # from calling start_tags to the first pose; inf if none came
    memory_mib: dict[str, tuple[float, float, float]]  # after a fifth of the run, at its end, peak

    def rows(self) -> list[tuple[str, str]]:
        """Return the figures as the rows of a table."""
        rates = ", ".join(f"{name}: {r:.1f}" for name, r in sorted(self.poses_per_second.items()))
        rows = [
            ("Poses a second", rates),
            ("Blocks lost", f"{self.blocks_lost} of {self.blocks_sent} ({self.dropped} dropped)"),
            ("Cores, all nodes", f"{sum(self.cores.values()):.2f}"),
        ]
        ages = {
            "Newest sample to pose, p95": self.sample_to_pose_p95,  # a robot's poses name no sample
            "Stamp to arrival, p95": self.stamp_to_arrival_p95,
        }
        rows += [(name, f"{1e3 * age:.0f} ms") for name, age in ages.items() if not math.isnan(age)]
        if delays := self.switch_on_delays:
            rows.append(("Switch-on to first pose", f"{min(delays):.2f} to {max(delays):.2f} s"))
        for node, (early, late, peak) in self.memory_mib.items():
            memory = f"{early:.0f} MiB early, {late:.0f} late, {peak:.0f} at most"
            rows.append((f"`{node}`", f"{self.cores[node]:.2f} cores; {memory}"))
        return rows


def seconds_for(switches: int) -> float:
    """Return how long a scenario must last for so many switches."""
    return switches * (SILENT_S + SOUNDING_S + 0.2) + SETTLE_S + 1


def measure(plan: Plan, switches: int = 0) -> LiveFigures:
    """Run a plan's graph to its end, switching a simulated tag off and on so many times."""
    with (
        private_domain() as environment,
        patch.dict(os.environ, environment),
        closing(Observer()) as observer,
        Supervisor(nodes_for(plan)) as graph,
    ):
        meter = _Meter(observer, graph, switches, load_site(plan.site).beacon_robots)
        graph.run(meter.wait)
    return meter.figures()


class _Meter:
    def __init__(
        self, observer: Observer, graph: Supervisor, switches: int, robots: Iterable[str]
    ) -> None:
        self._observer, self._graph = observer, graph
        self._poses: dict[str, list[tuple[float, float]]] = {}  # arrival, stamp; by topic
        self._tags: set[int] = set()
        self._delays: list[tuple[float, float]] = []  # arrival, age of the newest sample
        self._samples: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
        self._counts: dict[str, dict[str, str]] = {}
        self._sampled = self._switch_due = 0.0
        self._calls = ["stop_tags", "start_tags"] * switches
        self._switched: int | None = None
        self._switched_on: list[float] = []
        self._clients: dict[str, Any] = {
            name: observer.node.create_client(srv.SwitchTags, name) for name in set(self._calls)
        }
        observer.subscribe(msg.FixArray, "fixes", self._add_fixes)
        observer.subscribe(DiagnosticArray, "/diagnostics", self._add_counts)
        for robot in robots:
            self._follow(f"robot_{robot}")

    def wait(self, seconds: float) -> None:
        self._observer.wait(seconds)
        start, now = self._observer.start, time.time()
        if start is None or now < start + SETTLE_S:
            return
        if now > self._sampled + SAMPLE_PERIOD_S:
            self._sampled = now
            for name, process in self._graph.process_ids.items():
                self._samples[name].append((now, *usage(process)))
        if self._calls and self._tags and now > self._switch_due:
            self._switch(self._calls.pop(0))

    def _switch(self, service: str) -> None:
        self._switched = self._switched or min(self._tags)
        self._clients[service].call_async(srv.SwitchTags.Request(tags=[self._switched]))
        self._switch_due = time.time() + (SILENT_S if service == "stop_tags" else SOUNDING_S)
        if service == "start_tags":
            self._switched_on.append(time.time())

    def _add_fixes(self, message: msg.FixArray) -> None:
        now = time.time()
        self._delays.append((now, now - from_stamp(message.header.stamp)))
        for tag in {fix.tag for fix in message.fixes} - self._tags:
            self._tags.add(tag)
            self._follow(f"tag_{tag}")

    def _follow(self, name: str) -> None:
        self._poses[name] = []
        self._observer.subscribe(PoseStamped, f"{name}/pose", partial(self._add_pose, name))

    def _add_pose(self, name: str, message: PoseStamped) -> None:
        self._poses[name].append((time.time(), from_stamp(message.header.stamp)))

    def _add_counts(self, message: DiagnosticArray) -> None:
        for status in message.status:
            self._counts[status.name.split("/")[-1]] = {v.key: v.value for v in status.values}

    def figures(self) -> LiveFigures:
        newest = max((rows[-1][0] for rows in self._poses.values() if rows), default=0.0)
        if not self._samples or newest < self._window()[0]:
            raise MasslocError(f"no pose came after the first {SETTLE_S:g} s")
        first, last = self._window()
        rates, ages = {}, []
        for name, rows in self._poses.items():
            if late := [arrival - stamp for arrival, stamp in rows if first <= arrival <= last]:
                ages.append(float(np.percentile(late, 95)))
                if name != f"tag_{self._switched}":
                    rates[name] = len(late) / (last - first)
        cores, memory = {}, {}
        for name, samples in self._samples.items():
            times, cpu, mib = np.transpose([row for row in samples if row[0] <= last])
            cores[name] = float((cpu[-1] - cpu[0]) / (times[-1] - times[0]))
            memory[name] = (float(mib[len(mib) // 5]), float(mib[-1]), float(mib.max()))
        arrivals = [arrival for arrival, _ in self._poses.get(f"tag_{self._switched}", [])]
        return LiveFigures(
            rates,
            *self._blocks(),
            sum(int(counts.get("dropped", 0)) for counts in self._counts.values()),
            cores,
            float(
                np.percentile(
                    [age for when, age in self._delays if when >= first] or [math.nan], 95
                )
            ),
            max(ages, default=math.nan),
            [next((t for t in arrivals if t > on), math.inf) - on for on in self._switched_on],
            memory,
        )

    def _window(self) -> tuple[float, float]:
        """Return when the graph had settled, and the last sample at which all drivers played."""
        drivers = [rows for name, rows in self._samples.items() if name.startswith("array_driver")]
        if min(map(len, drivers), default=0) < 4:
            raise MasslocError(f"the sound must last {SETTLE_S + 4 * SAMPLE_PERIOD_S:g} s or more")
        return drivers[0][0][0], min(rows[-2][0] for rows in drivers)

    def _blocks(self) -> tuple[int, int]:
        sent = lost = 0
        for name, counts in self._counts.items():
            if name.startswith("array_driver"):
                stages = filter(
                    None, (self._counts.get(name.replace("array_driver", s, 1)) for s in STAGES)
                )
                sent += int(counts["blocks"])
                lost += int(counts["blocks"]) - min(int(stage["blocks"]) for stage in stages)
                lost += int(counts["late blocks"])
        return sent, lost


def usage(process: int) -> tuple[float, float]:
    """Return a process's CPU seconds and resident MiB."""
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main(argv: Sequence[str] | None = None) -> None:
    """Print one run's figures as a Markdown table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("site", nargs="?", metavar="SITE")
    parser.add_argument("recordings", nargs="*", metavar="NAME=AUDIO")
    parser.add_argument("--scenario", help="simulate; the drivers' cores then hold the simulator")
    parser.add_argument("--duration", type=float, default=0.0, help="of the scenario, in seconds")
    parser.add_argument("--switches", type=int, default=0, help="of a simulated tag, 5 s each")
    add_options(parser)
    args = parser.parse_args(argv)
    if (args.switches or args.duration) and not args.scenario:
        parser.error("--switches and --duration need --scenario")
    least_s = args.switches and seconds_for(args.switches)
    with TemporaryDirectory(prefix="massloc-") as folder:
        site, scenario = choose_files(args.site, args.scenario, Path(folder))
        recordings = recordings_from(args.recordings, load_site(site))
        plan = Plan(site, options_from(args), recordings, scenario, max(args.duration, least_s))
        figures = measure(plan, args.switches)
    print("| Live graph | Measured |\n|---|---|")
    for row in figures.rows():
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    try:
        main()
    except MasslocError as error:
        sys.exit(str(error))
