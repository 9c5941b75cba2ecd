"""Kill nodes of the live graph in turn, and time the poses' return. Run it on a quiet machine.

A time runs from the kill to the arrival of a fix that rests on two arrays, and whose stamp is at
least a second later than the kill. Nothing is subtracted, and no kill is repeated.

The replay waits for a node that restarts, and then catches up. So does the next kill, or each time
would include the delay that the kills before it have left.
"""

import argparse
import math
import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from massloc_ros.bringup.domain import private_domain
from massloc_ros.bringup.graph import Plan, choose_files, nodes_for
from massloc_ros.bringup.supervisor import Supervisor
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import Fix
from massloc_ros.methods import Options
from massloc_ros.nodes.support.clients.observer import Observer

# Cheap to simulate, so the times are the nodes' and not the simulator's.
SCENARIO = str(Path(__file__).parents[1] / "test" / "fixtures" / "small_room.scenario.yaml")
RATE_HZ = 25.0
VICTIMS = ("array_driver", "source_identifier", "triangulator")  # those that poses cannot spare
KILLS = 20
FRESH_S = 1.0  # after the kill; an earlier fix may rest on what the dead node had sent
CAUGHT_UP_S = 0.5  # a fix that is no older shows that the replay has caught up
REST_S = 1.0  # from then to the next kill
PATIENCE_S = 60.0  # for poses to return and catch up, after which the benchmark fails


def outages(
    kills: int = KILLS, scenario: str = SCENARIO, rest_s: float = REST_S
) -> list[tuple[str, float]]:
    """Return each killed node's name, and the seconds until poses were back."""
    duration_s = (kills + 1) * (PATIENCE_S + rest_s)
    with TemporaryDirectory(prefix="massloc-") as folder:
        site, simulated = choose_files(None, scenario, Path(folder))
        options = Options(rate_hz=RATE_HZ)
        nodes = nodes_for(Plan(site, options, scenario=simulated, duration_s=duration_s))
        names = [next(node.name for node in nodes if node.executable == kind) for kind in VICTIMS]
        with (
            private_domain() as environment,
            patch.dict(os.environ, environment),
            closing(Observer()) as observer,
            Supervisor(nodes) as graph,
        ):
            killer = _Killer(observer, graph, list(islice(cycle(names), kills)), rest_s)
            graph.run(killer.wait)
    if len(killer.outages) < kills:
        raise MasslocError(f"the graph stopped after {len(killer.outages)} of {kills} kills")
    return killer.outages


def summary(measured: Sequence[tuple[str, float]]) -> str:
    """Return the median and the worst of some outages, for a table."""
    seconds = [outage for _, outage in measured]
    return f"{median(seconds):.1f} s median, {max(seconds):.1f} s worst, of {len(seconds)} kills"


class _Killer:
    def __init__(
        self, observer: Observer, graph: Supervisor, victims: list[str], rest_s: float
    ) -> None:
        self.outages: list[tuple[str, float]] = []
        self._rest_s = rest_s
        self._observer, self._graph, self._victims = observer, graph, victims
        self._victim: str | None = None  # none before the first poses
        self._since, self._returned, self._caught_up = time.time(), math.inf, math.inf
        observer.on_fixes(self._add_fixes)

    def wait(self, seconds: float) -> None:
        self._observer.wait(seconds)
        if self._caught_up == math.inf and time.time() > self._since + PATIENCE_S:
            cause = f"killing {self._victim}" if self._victim else "the start"
            seen = "no pose came" if self._returned == math.inf else "the replay did not catch up"
            raise MasslocError(f"{seen} within {PATIENCE_S:g} s of {cause}")
        if len(self.outages) == len(self._victims):
            self._graph.stopping = True
        elif time.time() > self._caught_up + self._rest_s:
            self._victim = self._victims[len(self.outages)]
            self._since, self._returned, self._caught_up = time.time(), math.inf, math.inf
            os.kill(self._graph.process_ids[self._victim], signal.SIGKILL)

    def _add_fixes(self, fixes: list[Fix]) -> None:
        fresh = any(len(fix.arrays) > 1 and fix.time > self._since + FRESH_S for fix in fixes)
        if fresh and self._returned == math.inf:
            self._returned = time.time()
            if self._victim:
                self.outages.append((self._victim, self._returned - self._since))
        if fresh and time.time() - fixes[-1].time < CAUGHT_UP_S:
            self._caught_up = min(self._caught_up, time.time())


def main() -> None:
    """Print each kill's time, then their median and the worst."""
    parser = argparse.ArgumentParser("python -m benchmark.restart", description=__doc__)
    parser.add_argument("--kills", type=int, default=KILLS, metavar="N")
    parser.add_argument("--scenario", default=SCENARIO, help="one with two arrays")
    parser.add_argument("--rest", type=float, default=REST_S, metavar="S", help="before each kill")
    args = parser.parse_args()
    if args.kills < 1 or not 0 <= args.rest < math.inf:
        parser.error("--kills must be 1 or more, and --rest 0 or more")
    measured = outages(args.kills, args.scenario, args.rest)
    for name, seconds in measured:
        print(f"{name:24}{seconds:5.2f} s")
    print(summary(measured))


if __name__ == "__main__":
    try:
        main()
    except MasslocError as error:
        sys.exit(str(error))
