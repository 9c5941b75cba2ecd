"""`massloc calibrate`: find the arrays' poses from bearings, the room, or the beacons' places."""

import argparse
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from massloc_ros.cli.arguments import add_recordings, all_recordings, number
from massloc_ros.cli.truth_flags import add_truth_flags, truth_options
from massloc_ros.core.calibration import Distance, KnownPositions, Rest, Setup, Sightings
from massloc_ros.core.calibration.handedness import SIDES
from massloc_ros.core.errors import MasslocError
from massloc_ros.files.atomic import STANDARD_OUTPUT, check_outputs
from massloc_ros.files.tables import read_bearings
from massloc_ros.files.truth import read_truth
from massloc_ros.offline import surveying
from massloc_ros.offline.recordings import open_recording, open_sounds, read_recording
from massloc_ros.offline.rooms import learn_room
from massloc_ros.offline.workers import usable_cores
from massloc_ros.site import Site, calibrating, load_site
from massloc_ros.site.changes import Changes
from massloc_ros.site.editor import rewrite_site
from massloc_ros.site.learning import describe_room, with_learned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    ways = parser.add_subparsers(metavar="WAY", dest="way", required=True)
    parser.epilog = "massloc calibrate --live SITE guides a walk; see its --help."
    pnp = ways.add_parser("pnp", help="from a tag at known positions", allow_abbrev=False)
    _add_shared(pnp)
    pnp.add_argument(
        "--positions",
        type=Path,
        metavar="TRUTH",
        required=True,
        help="a trajectory or marked spots",
    )
    add_truth_flags(pnp)

    own = ways.add_parser("self", help="from a moving tag and one distance", allow_abbrev=False)
    _add_shared(own)
    own.set_defaults(positions=None)
    own.add_argument(
        "--distance",
        nargs=3,
        metavar=("NAME", "NAME", "METRES"),
        help="between two arrays' centres; not needed with two anchors",
    )
    own.add_argument(
        "--direction",
        nargs=3,
        type=number,
        metavar=("X", "Y", "Z"),
        help="roughly from the first of those arrays to the second, in the first's own axes",
    )
    frame = own.add_mutually_exclusive_group()
    frame.add_argument(
        "--anchor",
        action="append",
        default=[],
        metavar="NAME",
        help="an array that keeps its pose (default: the posed ones; if all are, the first)",
    )
    frame.add_argument(
        "--frame-times",
        nargs=3,
        type=number,
        metavar=("ORIGIN", "X", "FLOOR"),
        help="when the tag lay at the origin, on the +x axis, and elsewhere on the floor",
    )
    own.add_argument("--frame-tag", type=int, metavar="ID", help="that tag, if several sounded")
    own.add_argument(
        "--floor-side",
        type=str.lower,
        choices=SIDES,
        help="of the +x axis, where the third spot lay; a mirrored map is then refused",
    )

    room = ways.add_parser("room", help="the surfaces, from a walk's echoes", allow_abbrev=False)
    _add_site(room)
    add_recordings(room)
    beacons = ways.add_parser("beacons", help="their places, from a drive", allow_abbrev=False)
    _add_site(beacons)
    add_recordings(beacons)
    beacons.add_argument(
        "--distance",
        nargs=3,
        type=number,
        metavar=("ID", "ID", "METRES"),
        help="between two beacons' loudspeakers; not needed if two have places",
    )


def _add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")
    parser.add_argument(
        "--out", type=Path, metavar="SITE", help="the site file to write (default: only report)"
    )


def _add_shared(parser: argparse.ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "--bearings", type=Path, metavar="CSV", required=True, help="from massloc locate"
    )
    parser.add_argument(
        "--array",
        action="append",
        default=[],
        metavar="NAME",
        help="an array that takes part (default: all that have no parent frame)",
    )
    parser.add_argument(
        "--keep-temperature", action="store_true", help="do not estimate the speed of sound"
    )


def run(args: argparse.Namespace) -> int:
    """Solve, write the site file and report."""
    site = load_site(args.site)
    find = {"room": _find_room, "beacons": _find_beacons}.get(args.way, _find_poses)
    changes, findings = find(args, site)
    wrote = args.out and rewrite_site(args.site, args.out, changes)
    report = sys.stderr if args.out == STANDARD_OUTPUT else sys.stdout
    print(findings, file=report)
    print(wrote or "Add --out to write a site file.", file=report)
    return 0


def _find_room(args: argparse.Namespace, site: Site) -> tuple[Changes, str]:
    paths = all_recordings(args.recordings, site)
    check_outputs([args.out], list(paths.values()))
    with ExitStack() as cleanup:
        files = {
            name: cleanup.enter_context(closing(open_recording(site, name, path)))
            for name, path in paths.items()
        }
        sounds = {name: read_recording(file) for name, file in files.items()}
        found = learn_room(site, sounds, usable_cores())
    return Changes(surfaces=with_learned(site, found)), describe_room(site, found)


def _find_beacons(args: argparse.Namespace, site: Site) -> tuple[Changes, str]:
    paths, tape = all_recordings(args.recordings, site), surveying.tape_of(site, args.distance)
    check_outputs([args.out], list(paths.values()))
    with open_sounds(site, paths) as sounds:
        found = surveying.survey_beacons(site, sounds.streams, tape)
    places, celsius = surveying.new_places(site, found), surveying.new_temperature(site, found)
    return Changes(temperature_c=celsius, beacons=places), surveying.describe(site, found)


def _find_poses(args: argparse.Namespace, site: Site) -> tuple[Changes, str]:
    check_outputs([args.out], [args.bearings, args.positions])
    bearings = read_bearings(args.bearings, site.arrays)
    sightings = calibrating.as_sightings(bearings)
    setup = calibrating.make_setup(
        site, args.array, bearings.speed_of_sound, not args.keep_temperature
    )
    if args.way == "pnp":
        table = read_truth(args.positions, set(bearings.tags.tolist()), truth_options(args))
        known = KnownPositions(table.times, table.tags, table.positions)
        solution = calibrating.solve_pnp(site, setup, sightings, known)
    else:
        solution = _calibrate_self(args, site, setup, sightings)
    return calibrating.changes_of(solution), calibrating.describe(site, solution)


def _calibrate_self(
    args: argparse.Namespace, site: Site, setup: Setup, sightings: Sightings
) -> calibrating.Solution:
    distance = _distance(args, site)
    if not args.frame_times:
        if args.frame_tag is not None:
            raise MasslocError("--frame-tag goes with --frame-times")
        if args.floor_side:
            raise MasslocError("--floor-side goes with --frame-times")
        anchors = calibrating.choose_anchors(site, setup, site.fixed_poses, args.anchor)
        return calibrating.solve_self(site, setup, sightings, distance, anchors)
    tags = np.unique(sightings.tags).tolist() if args.frame_tag is None else [args.frame_tag]
    if len(tags) != 1:
        raise MasslocError(f"{len(tags)} tags sounded; name the one on the spots with --frame-tag")
    rests = [Rest(tags[0], time) for time in args.frame_times]
    return calibrating.solve_self(site, setup, sightings, distance, {}, rests, args.floor_side)


def _distance(args: argparse.Namespace, site: Site) -> Distance | None:
    if not args.distance:
        if args.direction:
            raise MasslocError("--direction goes with --distance")
        return None
    first, second = (calibrating.array_named(site, name) for name in args.distance[:2])
    try:
        metres = number(args.distance[2])
    except argparse.ArgumentTypeError as error:
        raise MasslocError(f"--distance: {error}") from None
    return Distance(first, second, metres, np.array(args.direction) if args.direction else None)
