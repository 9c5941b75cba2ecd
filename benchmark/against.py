"""Compare this checkout's CPU time with that of an earlier commit.

Both get the same files, and run at once on one core, since a shared machine's speed changes from
second to second. Each time is the mean of its runs, and includes the start of the process, except
for the locator alone.
"""

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import yaml

from benchmark.speed import locate_command, recorded
from massloc_ros.sim.scenario_file import find_scenario
from massloc_ros.site import load_site

CHECKOUT = Path(__file__).parents[1]
FOURTH_TAG = 215
Work = Callable[[Path], float]  # from a tree to CPU seconds


def boards_in_a_room(folder: Path) -> list[str]:
    """Record `demo` with a fourth tag and its room; return the command that locates them."""
    scenario = yaml.safe_load(find_scenario("demo").read_text())
    scenario["site"]["tags"].append(FOURTH_TAG)
    scenario["site"]["room"] = {"size": scenario["room"]["size"]}
    scenario["tags"][FOURTH_TAG] = {"position": [2.4, 4.6, 1.0]}
    (path := folder.with_suffix(".yaml")).write_text(yaml.safe_dump(scenario))
    plan = recorded(str(path), folder)[0]
    # Format 2 is read by older commits too, but its `board` is mirrored.
    site, arrays = yaml.safe_load(plan.site.read_text()), load_site(plan.site).arrays
    for name, array in site["arrays"].items():
        del array["board"]
        array["mics"] = arrays[name].layout.mics.tolist()
    plan.site.write_text(yaml.safe_dump(site | {"version": 2}))
    return locate_command(plan, 100)


def run(command: list[str], tree: Path) -> tuple[str, float]:
    """Run a command on a tree's package; return its output and its CPU seconds."""
    with subprocess.Popen(command, cwd=tree, text=True, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return output, usage.ru_utime + usage.ru_stime


def works(folder: Path) -> Iterator[tuple[str, Work]]:
    """Yield each row's name and work, once its files are written."""

    def whole(command: list[str], tree: Path) -> float:
        return run([*command, "--quiet", "--poses=-"], tree)[1]

    def locator(tree: Path) -> float:
        output = run([sys.executable, "-m", "benchmark.building", "64"], tree)[0]
        return float(re.findall(r"([\d.]+) cores", output)[0])

    lobby = locate_command(recorded("lobby3", folder / "lobby")[0], 100)
    yield "`lobby3`, 100 Hz", partial(whole, lobby)
    yield "Two UMA-16s, four tags and a room", partial(whole, boards_in_a_room(folder / "boards"))
    crowd = locate_command(recorded("crowd64", folder / "crowd")[0], 25)
    yield "`crowd64`, 25 Hz", partial(whole, crowd)
    yield "The locator for 64 arrays, each second", locator


def main() -> None:
    """Print the table row by row."""
    parser = argparse.ArgumentParser("python -m benchmark.against", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--runs", type=int, default=3, choices=range(1, 100), metavar="N")
    args = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # the children inherit it
    with TemporaryDirectory(prefix="massloc-") as name:
        (other := Path(name) / "other").mkdir()
        archive = ["git", "archive", args.commit, "--", ".", ":!benchmark"]
        packed = subprocess.check_output(archive, cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=packed, cwd=other, check=True)
        (other / "benchmark").symlink_to(CHECKOUT / "benchmark")
        for tree in other, CHECKOUT:
            run([sys.executable, "-m", "compileall", "-q", "massloc_ros"], tree)
        print(f"| Work | {args.commit} (s) | Here (s) | Times as fast |\n|---|---|---|---|")
        for title, work in works(Path(name)):
            with ThreadPoolExecutor(2) as pool:
                times = [list(pool.map(work, (other, CHECKOUT))) for _ in range(args.runs)]
            then, now = map(mean, zip(*times, strict=True))
            print(f"| {title} | {then:.2f} | {now:.2f} | {then / now:.2f} |", flush=True)


if __name__ == "__main__":
    main()
