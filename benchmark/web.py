"""Measure what the web page's node and the status lines cost with 64 tags.

The two nodes are real. They are sent what a graph sends at full speed, since a small host cannot
locate 64 tags in real time, and they would then have less to do.
"""

import asyncio
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import aiohttp
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float32

from benchmark.live import usage
from massloc_ros import msg
from massloc_ros.bringup.domain import private_domain
from massloc_ros.bringup.graph import NodeSpec, choose_files
from massloc_ros.bringup.supervisor import Supervisor
from massloc_ros.core.measurements import Fix
from massloc_ros.nodes.support.clients.observer import Observer
from massloc_ros.nodes.support.messages.conversions import to_fixes
from massloc_ros.nodes.support.node import diagnostics
from massloc_ros.nodes.support.outputs import pose_topics
from massloc_ros.site import Site, load_site
from massloc_ros.view import levels
from massloc_ros.web.access import TOKEN_VARIABLE, Endpoint
from massloc_ros.web.server import MAX_PAGES

SETTLE_S = 5.0
SECONDS = 15.0


def rows(folder: Path) -> Iterator[tuple[str, str]]:
    """Measure with one page open, and with as many as may be."""
    path, _ = choose_files(None, "crowd64", folder)
    site = load_site(path)
    with Endpoint(port=0).listen() as probe:
        port = probe.getsockname()[1]
    nodes = [
        NodeSpec("web_server", {"site": path, "port": port}),
        NodeSpec("status_printer", {"site": path}),
    ]
    found = []
    with (
        private_domain() as environment,
        patch.dict(os.environ, {**environment, TOKEN_VARIABLE: ""}),
        closing(Observer()) as observer,
        _without_output(),
        Supervisor(nodes) as graph,
        ThreadPoolExecutor(1) as pool,
    ):
        _feed(observer, site)
        for pages in 1, MAX_PAGES:
            observer.wait(SETTLE_S)
            before = {name: usage(process)[0] for name, process in graph.process_ids.items()}
            watching = pool.submit(asyncio.run, _watch(port, pages, len(site.tags)))
            observer.wait(SECONDS)
            after = {name: usage(process) for name, process in graph.process_ids.items()}
            cores = {name: (after[name][0] - before[name]) / SECONDS for name in before}
            work = f"The web page's node, {len(site.tags)} tags, {pages} open"
            rate = f"{watching.result():.1f} frames a second with all tags"
            memory = f"{after['web_server'][1]:.0f} MiB"
            found.append((work, f"{cores['web_server']:.3f} cores, {memory}; {rate}"))
    yield from found
    yield "The status lines, likewise", f"{cores['status_printer']:.3f} cores"


def _feed(observer: Observer, site: Site) -> None:
    node, random = observer.node, np.random.default_rng(0)

    def fixes() -> msg.FixArray:
        now, arrays, spread = time.time(), tuple(site.arrays), random.uniform(1e-4, 1e-3, (3, 3))
        each = [
            Fix(now, tag, random.uniform(0, 9, 3), spread, 0.01, arrays, np.ones(3), spread)
            for tag in site.tags
        ]
        return to_fixes(each, now, site.frame)

    def repeat(topic: str, period_s: float, make: Callable[[], Any]) -> None:
        publisher = node.create_publisher(type(make()), topic, 10)
        node.create_timer(period_s, lambda: publisher.publish(make()))

    repeat(pose_topics.THROTTLED, pose_topics.THROTTLED_EVERY_S, fixes)
    repeat("tracked", pose_topics.TRACKED_EVERY_S, fixes)
    heard = diagnostics.heard_values(dict.fromkeys(site.tags, 20.0))
    values = [KeyValue(key=key, value=str(value)) for key, value in heard.items()]
    names = (f"/massloc/source_identifier_{array}" for array in site.arrays)
    report = DiagnosticArray(status=[DiagnosticStatus(name=name, values=values) for name in names])
    repeat(diagnostics.TOPIC, diagnostics.PERIOD_S, lambda: report)
    for array in site.arrays:
        repeat(f"{array}/level", levels.PERIOD_S, lambda: Float32(data=-50.0))


async def _watch(port: int, pages: int, tags: int) -> float:
    """Ask as pages do; return the slowest one's rate of frames in which every tag is live."""
    deadline = time.monotonic() + SECONDS

    async def page(session: aiohttp.ClientSession) -> int:
        count = 0
        async with session.ws_connect(f"http://127.0.0.1:{port}/live") as link:
            while time.monotonic() < deadline:
                await link.send_json({})
                state = (await link.receive_json())["state"] or {"dots": []}
                count += sum(dot["ageMs"] < 300 for dot in state["dots"]) == tags
        return count

    async with aiohttp.ClientSession() as session:
        return min(await asyncio.gather(*(page(session) for _ in range(pages)))) / SECONDS


@contextmanager
def _without_output() -> Iterator[None]:
    """Keep the nodes' own lines out of the table."""
    usual, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        os.dup2(usual, 1)
        os.close(usual)
        os.close(nowhere)


if __name__ == "__main__":
    with TemporaryDirectory(prefix="massloc-") as scratch:
        print("| Work | Measured |\n|---|---|", flush=True)
        for row in rows(Path(scratch)):
            print(f"| {' | '.join(row)} |")
