"""`massloc calibrate --live`: guide a calibration's walk, without ROS."""

import argparse
import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from massloc_ros.cli.arguments import number
from massloc_ros.cli.guides import Guide
from massloc_ros.cli.web_flags import add_web_flags, endpoint_from
from massloc_ros.core.calibration import Distance
from massloc_ros.core.calibration.handedness import SIDES
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.factory import open_source
from massloc_ros.files.atomic import check_outputs
from massloc_ros.offline.capture import capturing
from massloc_ros.offline.chain import locate
from massloc_ros.offline.guided_walk import GuidedWalk, bare_site
from massloc_ros.offline.listening import Sound
from massloc_ros.offline.walk_outcome import Outcome, conclude
from massloc_ros.site import Site, calibrating, load_site
from massloc_ros.site.editor import rewrite_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("--live", action="store_true", help="listen to the arrays' own sources")
    parser.add_argument(
        "site", type=Path, metavar="SITE", help="the site file, which gets the poses"
    )
    parser.add_argument("--out", type=Path, metavar="SITE", help="write another file instead")
    parser.add_argument(
        "--distance",
        nargs=3,
        metavar=("NAME", "NAME", "METRES"),
        help="between two arrays' centres (default: ask)",
    )
    parser.add_argument("--tag", type=int, default=0, metavar="ID", help="if several sound")
    parser.add_argument(
        "--floor-side",
        type=str.lower,
        choices=SIDES,
        default="left",
        help="of the +x axis, where the third spot is to lie (default: %(default)s)",
    )
    parser.add_argument("--scenario", help="rehearse on a simulated walk, in place of the sources")
    add_web_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Mark three spots, advise during the walk, solve, and write the site file."""
    site = load_site(args.site)
    check_outputs([args.out or args.site], [])
    standing = bare_site(site)
    if len(standing.arrays) < 2:
        raise MasslocError("a walk poses two arrays or more; for one, see massloc calibrate pnp")
    if args.tag and args.tag not in site.tags:
        raise MasslocError(f"tag {args.tag} is not among the site's tags")
    distance = _distance(args, site, list(standing.arrays))
    walk = GuidedWalk(site, distance, args.tag, args.floor_side)
    with _guide(args, walk) as guide:
        with ExitStack() as cleanup:
            sounds = guide.metered(_sounds(args, standing, cleanup))
            steps = locate(standing, sounds, check=guide.shows_findings)
            for step in cleanup.enter_context(closing(steps)):
                guide.add(step)
                if walk.is_done:
                    break
        solution = walk.result()
        guide.end_walk()
        outcome = conclude(site, solution, walk.steps)
        guide.finish(outcome, _write(args, outcome))
    return 0


def _guide(args: argparse.Namespace, walk: GuidedWalk) -> Guide:
    if not (endpoint := endpoint_from(args)):
        return Guide(walk)
    from massloc_ros.cli.page_guide import PageGuide

    return PageGuide(walk, endpoint, args.site.stem, is_rehearsal=bool(args.scenario))


def _write(args: argparse.Namespace, outcome: Outcome) -> str:
    out = args.out or args.site
    if not args.scenario:
        return rewrite_site(args.site, out, outcome.changes)
    if _may_hold_poses(out):
        return f"This was a rehearsal, so {out} is unchanged. To keep it, give --out a new file."
    wrote = rewrite_site(args.site, out, outcome.changes)
    return f"{wrote} This was a rehearsal: its poses are those of simulated arrays."


def _may_hold_poses(path: Path) -> bool:
    try:
        return path.is_file() and bool(load_site(path).fixed_poses)
    except MasslocError:  # a slip of the pen makes a calibration no less real
        return True


def _distance(args: argparse.Namespace, site: Site, arrays: list[str]) -> Distance:
    words = args.distance
    if not words:
        if not sys.stdin.isatty():
            raise MasslocError(f"give --distance {arrays[0]} {arrays[1]} METRES")
        words = *arrays[:2], input(f"Metres between the centres of {arrays[0]} and {arrays[1]}: ")
    try:
        metres = number(words[2])
    except argparse.ArgumentTypeError as error:
        raise MasslocError(f"the distance: {error}") from None
    first, second = (calibrating.array_named(site, name) for name in words[:2])
    return Distance(first, second, metres)


def _sounds(args: argparse.Namespace, site: Site, cleanup: ExitStack) -> Mapping[str, Sound]:
    if not args.scenario:
        return cleanup.enter_context(capturing({n: open_source(a) for n, a in site.arrays.items()}))
    from massloc_ros.sim import Simulator
    from massloc_ros.sim.scenario_file import load_scenario

    simulator = Simulator(load_scenario(args.scenario))
    if missing := site.arrays.keys() - simulator.scenario.site.arrays.keys():
        raise MasslocError(f"the scenario has no array {min(missing)}")
    return {name: simulator.baseband(name) for name in site.arrays}
