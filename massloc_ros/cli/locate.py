"""`massloc locate`: turn recordings into poses, without ROS."""

import argparse
import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from massloc_ros.cli.arguments import add_options, options_from, recordings_from
from massloc_ros.core.errors import MasslocError
from massloc_ros.files.atomic import STANDARD_OUTPUT, check_outputs
from massloc_ros.files.tables import bearing_writer, pose_writer, read_positions
from massloc_ros.offline.chain import locate
from massloc_ros.offline.listening import Step
from massloc_ros.offline.recordings import open_recording, read_recording
from massloc_ros.offline.workers import usable_cores
from massloc_ros.report.digest import RunDigest
from massloc_ros.site import Site, load_site
from massloc_ros.site.devices import FileSpec

MAX_DEFAULT_JOBS = 3  # each worker adds its own memory
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")
    parser.add_argument(
        "recordings",
        nargs="*",
        default=[],
        metavar="NAME=AUDIO",
        help="an array's recording (default: the file that its source names)",
    )
    outputs = parser.add_argument_group("outputs (default: poses to standard output)")
    outputs.add_argument("--poses", type=Path, metavar="CSV", help="needs two posed arrays")
    outputs.add_argument("--bearings", type=Path, metavar="CSV", help="needs no pose")
    outputs.add_argument("--report", type=Path, metavar="HTML", help="a page about the run")
    outputs.add_argument("--truth", type=Path, metavar="CSV", help="true positions for the report")
    add_options(parser)
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        default=MAX_DEFAULT_JOBS,
        help="the most processes to share the arrays among, cores allowing (default: %(default)s)",
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress bar or summary")


def run(args: argparse.Namespace) -> int:
    """Stream the recordings through the chain into the chosen outputs."""
    options, site = options_from(args), load_site(args.site)
    paths = _recordings(args.recordings, site)
    if args.jobs < 1:
        raise MasslocError("--jobs must be 1 or more")
    if args.truth and not args.report:
        raise MasslocError("--truth is for the page of --report; add that, or use massloc evaluate")
    if not (args.poses or args.bearings or args.report):
        args.poses = STANDARD_OUTPUT
    inputs = [args.site, args.truth, *paths.values()]
    check_outputs([args.poses, args.bearings, args.report], inputs)
    if args.poses:
        _check_poses(site, paths)
    truth = read_positions(args.truth) if args.truth else None

    with ExitStack() as cleanup:
        files = {
            name: cleanup.enter_context(closing(open_recording(site, name, path)))
            for name, path in paths.items()
        }
        sounds = {name: read_recording(file) for name, file in files.items()}
        workers = min(args.jobs, usable_cores())
        steps = locate(site, sounds, options, workers=workers, inspect=bool(args.report))
        cleanup.enter_context(closing(steps))
        sinks = _table_writers(args, site, cleanup)
        digest = RunDigest()
        if args.report:
            sinks.append(digest.add)
        duration = max(file.frames / file.rate for file in files.values())
        shown = sys.stderr.isatty() and not args.quiet
        summary = _drain(_with_progress(steps, duration) if shown else steps, sinks)

    if args.report:
        from massloc_ros.report.pages import Run, write_page

        sources = ", ".join(f"{name} = {path}" for name, path in paths.items())
        note = f"{args.site} with {sources}; method {options.method} at {options.rate_hz:g} Hz."
        write_page(args.report, "massloc locate", [note], Run.of(digest, site, truth))
    if not args.quiet:
        print(f"{summary} in {duration:.1f} s of sound", file=sys.stderr)
    return 0


def _recordings(words: list[str], site: Site) -> dict[str, Path]:
    paths = {
        name: array.source.path
        for name, array in site.arrays.items()
        if isinstance(array.source, FileSpec) and array.source.path
    } | recordings_from(words, site)
    if not paths:
        raise MasslocError(f"give a recording, such as {next(iter(site.arrays))}=audio.wav")
    return paths


def _check_poses(site: Site, paths: dict[str, Path]) -> None:
    posed = site.fixed_poses.keys() & paths.keys()
    causes = [
        f"array {name} has no pose"
        if array.parent is None
        else f"array {name} rides on frame {array.parent}, which only massloc run can look up"
        for name, array in site.arrays.items()
        if name in paths and name not in posed
    ]
    if len(posed) < 2:
        causes += [f"array {name} has no recording" for name in site.arrays if name not in paths]
        cause = causes[0] if causes else "the site has only one"
        raise MasslocError(f"poses need two posed arrays, and {cause}; --bearings works without")
    for cause in causes:
        _log.warning("warning: %s; the poses do without it", cause)


def _table_writers(
    args: argparse.Namespace, site: Site, cleanup: ExitStack
) -> list[Callable[[Step], None]]:
    add_fix = cleanup.enter_context(pose_writer(args.poses)) if args.poses else None
    add_bearing = None
    if args.bearings:
        add_bearing = cleanup.enter_context(bearing_writer(args.bearings, site.speed_of_sound))

    def write(step: Step) -> None:
        if add_fix:
            for fix in step.fixes:
                add_fix(fix)
        if add_bearing:
            for bearing in step.frame.bearings:
                add_bearing(step.array, bearing)

    return [write]


def _with_progress(steps: Iterable[Step], duration: float) -> Iterator[Step]:
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no thread, because the workers are yet to be forked
    layout = "{percentage:3.0f}%|{bar}| {n:.1f}/{total:.1f} s [{elapsed}<{remaining}]"
    width = os.get_terminal_size(sys.stderr.fileno()).columns or 80  # some terminals say 0 by 0
    with tqdm(total=duration, bar_format=layout, leave=False, ncols=width - 1, nrows=24) as bar:
        for step in steps:
            bar.update(max(0, min(step.frame.time, duration - 1e-6) - bar.n))
            yield step


def _drain(steps: Iterable[Step], sinks: list[Callable[[Step], None]]) -> str:
    """Hand every step to every sink, and say what came."""
    bearings: Counter[int] = Counter()
    poses: Counter[int] = Counter()
    for step in steps:
        bearings.update(bearing.tag for bearing in step.frame.bearings)
        poses.update(fix.tag for fix in step.fixes)
        for sink in sinks:
            sink(step)
    if not bearings:
        return "no tag was heard (massloc doctor looks for the cause)"
    return (
        f"{bearings.total()} bearings of {len(bearings)} tags and "
        f"{poses.total()} poses of {len(poses)}"
    )
