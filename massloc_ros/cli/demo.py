"""Run the real nodes on a simulated room, and compare their poses with the truth."""

import argparse
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from massloc_ros.bringup.domain import DOMAIN, HUMBLE_RANGE, demo_domain
from massloc_ros.bringup.graph import Plan, choose_files, nodes_for
from massloc_ros.bringup.supervisor import Supervisor, require_ros, rviz_command
from massloc_ros.cli.arguments import add_options, number, options_from
from massloc_ros.cli.web_flags import add_web_flags, endpoint_from
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import Fix
from massloc_ros.files.atomic import atomic_path, check_outputs
from massloc_ros.files.tables import Positions
from massloc_ros.report.scores import Score, score_poses
from massloc_ros.sim import Simulator
from massloc_ros.sim.recording import true_positions
from massloc_ros.sim.scenario_file import load_scenario, scenario_inputs

LINE_PERIOD_S = 1.0
MOST_TAGS_SHOWN = 4  # on one printed line
LONGEST_S = 600.0  # every pose is kept for the plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the verb's arguments."""
    parser.add_argument(
        "--scenario", default="demo", help="a scenario file, or a shipped one (default: demo)"
    )
    parser.add_argument(
        "--duration",
        type=number,
        metavar="SECONDS",
        help="(default: the scenario's; with the web page, until Ctrl-C)",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        default="massloc-demo.png",
        metavar="PNG",
        help="(default: %(default)s)",
    )
    parser.add_argument("--rviz", action="store_true", help="also start rviz2")
    add_options(parser)
    add_web_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Show poses as they arrive, then sum up and plot."""
    require_ros()
    web = endpoint_from(args)
    # A scenario's own length would be over before anybody had opened the page.
    duration_s = LONGEST_S if web and args.duration is None else args.duration
    scenario = load_scenario(args.scenario, duration_s=duration_s)
    if not scenario.site.tracks_tags:
        advice = f"use massloc run --scenario {args.scenario}"
        raise MasslocError(f"the demo shows tags, and this scenario has only beacons; {advice}")
    if scenario.duration_s > LONGEST_S:
        raise MasslocError(f"a demo lasts {LONGEST_S:g} s at most; use massloc run --scenario")
    if args.plot.suffix.lower() != ".png":
        raise MasslocError(f"{args.plot}: the plot's name must end in .png")
    check_outputs([args.plot], scenario_inputs(args.scenario))
    simulator = Simulator(scenario)
    with TemporaryDirectory(prefix="massloc-") as folder, _domain() as domain:
        site, path = choose_files(None, args.scenario, Path(folder))
        plan = Plan(
            site, options_from(args), scenario=path, duration_s=scenario.duration_s, web=web
        )
        companions = [rviz_command(plan, Path(folder))] if args.rviz else []
        graph = Supervisor(nodes_for(plan), companions)
        print(f"Starting the nodes on {scenario.duration_s:g} s of simulated sound ({domain})")
        fixes = _watch(graph, simulator)
    if not fixes:
        if graph.stopping:
            return 0
        raise MasslocError("no pose arrived; the nodes' messages above may say why")
    poses, truth = Positions.from_fixes(fixes), true_positions(simulator)
    if graph.stopping:
        truth = truth.where(truth.times <= poses.times[-1])
    score = score_poses(poses, truth)
    print(
        f"{score.rows} poses of {len(score.row_counts)} tags: median error "
        f"{1e3 * score.median:.0f} mm, 95 % within {1e3 * score.p95:.0f} mm, "
        f"coverage {score.coverage:.2f}"
    )
    _plot(args.plot, poses, truth, score, simulator)
    print(f"Wrote {args.plot}")
    return 0


@contextmanager
def _domain() -> Iterator[str]:
    """Keep simulated poses away from real robots, and yield what another terminal must set."""
    with demo_domain() as environment:
        os.environ.update(environment)
        names = [DOMAIN, *environment.keys() & {HUMBLE_RANGE}]
        yield " ".join(f"{name}={os.environ[name]}" for name in names)


def _watch(graph: Supervisor, simulator: Simulator) -> list[Fix]:
    """Run the graph, and return its fixes, timed from the scenario's start."""
    from massloc_ros.nodes.support.clients.observer import Observer

    fixes: list[Fix] = []
    shown, due = 0, 0.0

    def wait(seconds: float) -> None:
        nonlocal shown, due
        observer.wait(seconds)
        if observer.start and len(fixes) > shown and time.monotonic() > due:
            print(_line(fixes[shown:], observer.start, simulator), flush=True)
            shown, due = len(fixes), time.monotonic() + LINE_PERIOD_S

    with closing(Observer()) as observer:  # first: a replay waits only for those that it has found
        observer.on_fixes(fixes.extend)
        with graph:
            graph.run(wait)
    start = observer.start
    return [replace(fix, time=fix.time - start) for fix in fixes] if start else []


def _line(fixes: list[Fix], start: float, simulator: Simulator) -> str:
    newest = {fix.tag: fix for fix in fixes if fix.tag in simulator.scenario.tags}
    parts = [f"{fixes[-1].time - start:5.1f} s"]
    for tag, fix in sorted(newest.items())[:MOST_TAGS_SHOWN]:
        error = np.linalg.norm(fix.position - simulator.position(tag, fix.time - start))
        x, y, z = fix.position
        parts.append(f"tag {tag} ({x:.2f}, {y:.2f}, {z:.2f}) {1e3 * error:3.0f} mm off")
    if len(newest) > MOST_TAGS_SHOWN:
        parts.append(f"and {len(newest) - MOST_TAGS_SHOWN} more")
    return "  ".join(parts)


def _plot(
    path: Path, poses: Positions, truth: Positions, score: Score, simulator: Simulator
) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.image import imsave

    from massloc_ros.report import plots

    figures = [plots.trajectories(poses, truth, simulator.scenario.site.fixed_poses)]
    if len(score.errors):
        figures.append(plots.errors(score, 1e3, "mm"))
    canvases = [FigureCanvasAgg(figure) for figure in figures]
    for canvas in canvases:
        canvas.draw()
    with atomic_path(path) as draft:
        imsave(draft, np.vstack([canvas.buffer_rgba() for canvas in canvases]), format="png")
