"""Print the table of speed, delay and memory. Run it on a quiet Linux machine, with ROS."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from benchmark import building, live, present, restart, web
from benchmark.music_frame import compare_frames
from benchmark.scaling import scaling
from benchmark.seeds import FIRST_SEED
from massloc_ros.bringup.graph import Plan, choose_files
from massloc_ros.files.text import aligned
from massloc_ros.methods import Options
from massloc_ros.sim.recording import record
from massloc_ros.sim.scenario_file import find_scenario, load_scenario

CANDIDATES = 20  # at least; silent ids cost a search too
SWITCHES = 5  # of a tag, off and on again
Rows = Iterator[tuple[str, str]]


def recorded(name: str, folder: Path) -> tuple[Plan, float]:
    """Write a scenario's recordings; return the plan that replays them, and their length."""
    scenario = load_scenario(name, FIRST_SEED, parts="ideal")
    silent = range(1, CANDIDATES + 1) if scenario.site.tracks_tags else ()
    tags = tuple(sorted({*scenario.site.tags, *silent}))
    record(replace(scenario, site=replace(scenario.site, tags=tags)), folder)
    recordings = {array: folder / f"{array}.wav" for array in scenario.site.arrays}
    return Plan(folder / "site.yaml", recordings=recordings), scenario.duration_s


def ideal_copy(name: str, folder: Path) -> Path:
    """Write a shipped scenario with ideal parts, for nodes that simulate it themselves."""
    scenario = yaml.safe_load(find_scenario(name).read_text())
    path = folder / f"{name}.yaml"
    path.write_text(
        yaml.safe_dump(scenario | {"parts": "ideal", "seed": FIRST_SEED}, sort_keys=False)
    )
    return path


def locate_command(plan: Plan, rate_hz: int) -> list[str]:
    """Return the `massloc locate` command for a plan's recordings."""
    command = [sys.executable, "-m", "massloc_ros", "locate", str(plan.site), f"--rate={rate_hz}"]
    command += [f"{name}={path}" for name, path in plan.recordings.items()]
    return [*command, "--poses", str(plan.site.with_name("poses.csv"))]


def offline(plan: Plan, seconds: float, cores: int, rate_hz: int) -> str:
    """Time the whole `massloc locate` command on so many cores, and sum its processes' memory."""
    command = locate_command(plan, rate_hz)
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start, peak_mib = time.perf_counter(), 0.0
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
    ) as process:
        while process.poll() is None:
            with suppress(OSError):  # a process may end while it is read
                children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
                family = [process.pid, *map(int, children.split())]
                peak_mib = max(peak_mib, sum(live.usage(member)[1] for member in family))
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return f"{seconds / (time.perf_counter() - start):.1f} x real time, {peak_mib:.0f} MiB"


def rows(folder: Path, soak_s: float) -> Rows:
    """Measure each row in turn."""
    yield from compare_frames().rows()
    yield "`locate`, crowd64, 25 Hz, one core", offline(*recorded("crowd64", folder), 1, 25)
    lobby, seconds = recorded("lobby3", folder)
    yield "`locate`, lobby3, 100 Hz, one core", offline(lobby, seconds, 1, 100)
    (room := folder / "room.yaml").write_text(
        f"{lobby.site.read_text()}room: {{size: {list(load_scenario('lobby3').room.size)}}}\n"
    )
    yield "The same with the room", offline(replace(lobby, site=room), seconds, 1, 100)
    yield from live.measure(lobby).rows()
    music = live.measure(replace(lobby, options=Options("music")))
    yield "The live graph with `music`", f"{sum(music.cores.values()):.2f} cores"
    robot = live.measure(recorded("beacons", folder)[0])
    yield "The live graph of a robot under `beacons`", f"{sum(robot.cores.values()):.2f} cores"
    yield from building.rows()
    yield from present.rows(folder)
    yield from web.rows(folder)

    site, scenario = choose_files(None, str(ideal_copy("lobby3", folder)), folder)
    switching = Plan(site, scenario=scenario, duration_s=live.seconds_for(SWITCHES))
    delays = live.measure(switching, SWITCHES).switch_on_delays
    yield "Switch-on to first pose", f"{min(delays):.2f} to {max(delays):.2f} s"
    yield "A node killed to poses again", restart.summary(restart.outages())
    if soak_s:
        memory = live.measure(replace(switching, duration_s=soak_s)).memory_mib
        for node, (early, late, peak) in memory.items():
            yield (
                f"`{node}` over {soak_s:g} s",
                f"{early:.0f} to {late:.0f} MiB, {peak:.0f} at most",
            )


def main() -> None:
    """Print the table row by row, then the cost over tags and arrays."""
    parser = argparse.ArgumentParser("python -m benchmark.speed", description=__doc__)
    parser.add_argument("--soak", type=float, default=0, metavar="SECONDS", help="watch memory")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the cost's growth")
    args = parser.parse_args()
    with TemporaryDirectory(prefix="massloc-") as folder:
        print("| Work | Measured |\n|---|---|")
        for work, measured in rows(Path(folder), args.soak):
            print(f"| {work} | {measured} |", flush=True)
        growth = scaling()
    for title, table in growth.tables.items():
        print(f"\n{title}\n{aligned(table)}")
    if args.plot and growth.figure:
        growth.figure.savefig(args.plot, dpi=80)


if __name__ == "__main__":
    main()
