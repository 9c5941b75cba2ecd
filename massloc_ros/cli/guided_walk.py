"""`massloc calibrate --live`: guide a calibration's walk in the terminal, without ROS."""

import argparse
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from massloc_ros.cli.arguments import number
from massloc_ros.core.calibration import Distance, UndeterminedError
from massloc_ros.core.calibration.frame import SPOTS
from massloc_ros.core.calibration.handedness import SIDES, LeftHandedError
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import angle_between
from massloc_ros.core.types import Floats
from massloc_ros.devices.factory import open_source
from massloc_ros.files.atomic import check_outputs
from massloc_ros.offline.capture import capturing
from massloc_ros.offline.chain import locate
from massloc_ros.offline.listening import Sound, Step
from massloc_ros.site import Site, calibrating, load_site
from massloc_ros.site.walk_samples import READY, Samples

LOOK_EVERY_S = 0.5
ADVICE_EVERY_S = 5.0
RETRY_S = 10.0  # of more walking, after a refusal
MOST_REFUSALS = 6
NEW_SPOT_RAD = 0.2  # a rest that no array sees so far from an earlier spot is that spot again
ASKED = {
    "origin": "Lay the tag on the floor where the origin is to be, and step aside.",
    "x": "Now lay it 2 m or more along the +x axis.",
    "floor": "Now face along +x, and lay it on the floor 2 m or more to the {side} of that axis.",
}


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


def run(args: argparse.Namespace) -> int:
    """Mark three spots, advise during the walk, solve, and write the site file."""
    site, out = load_site(args.site), args.out or args.site
    check_outputs([out], [])
    setup = calibrating.make_setup(site, (), None)
    if len(setup.layouts) < 2:
        raise MasslocError("a walk poses two arrays or more; for one, see massloc calibrate pnp")
    if args.tag and args.tag not in site.tags:
        raise MasslocError(f"tag {args.tag} is not among the site's tags")
    distance, samples = _distance(args, site, list(setup.layouts)), Samples(setup.layouts, args.tag)
    samples.floor_side = args.floor_side
    if sys.stdin.isatty():
        input(f"Start one tag. {ASKED['origin']} Then press Enter.")
    else:
        print(ASKED["origin"])
    # Wrong poses from earlier must not matter, and without any no locator runs.
    unposed = replace(site, arrays={n: replace(site.arrays[n], pose=None) for n in setup.layouts})
    with ExitStack() as cleanup:
        steps = cleanup.enter_context(closing(locate(unposed, _sounds(args, unposed, cleanup))))
        ticks = _ticks(steps, samples)
        _mark_spots(ticks, samples)
        solution = _walk(ticks, samples, site, distance)
    calibrating.write_solution(args.site, out, solution)
    print(f"\a{calibrating.describe(site, solution)}\nWrote {out}.")
    return 0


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


def _ticks(steps: Iterator[Step], samples: Samples) -> Iterator[None]:
    """Feed the samples, and yield now and then."""
    due = LOOK_EVERY_S
    for step in steps:
        samples.add_frame(step.array, step.frame)
        if samples.recorded_s >= due:
            due = samples.recorded_s + LOOK_EVERY_S
            yield


def _mark_spots(ticks: Iterator[None], samples: Samples) -> None:
    seen: list[dict[str, Floats]] = []
    advised = 0.0
    for role in SPOTS:
        if seen:
            print(f"\aMarked. {ASKED[role].format(side=samples.floor_side)}", flush=True)
        for _ in ticks:
            try:
                rest, now = samples.last_rest()
                if len(now) < 2:
                    raise MasslocError(f"only array {min(now)} hears the tag at rest")
            except MasslocError as cause:
                if samples.recorded_s - advised > ADVICE_EVERY_S:
                    advised = samples.recorded_s
                    print(f"  waiting: {str(cause).split('; let it lie')[0]}", flush=True)
                continue
            if all(_apart(now, old) for old in seen):
                samples.frame_spots[role], advised = rest, samples.recorded_s
                seen.append(now)
                break
        else:
            raise MasslocError(f"the sound ended before the {role} spot was marked")


def _apart(now: dict[str, Floats], old: dict[str, Floats]) -> bool:
    return any(
        name not in old or angle_between(now[name], old[name]) > NEW_SPOT_RAD for name in now
    )


def _walk(
    ticks: Iterator[None], samples: Samples, site: Site, distance: Distance
) -> calibrating.Solution:
    print("\aMarked. Now carry it in loops over the whole area, high and low.", flush=True)
    setup, rests = calibrating.make_setup(site, (), None), [samples.frame_spots[s] for s in SPOTS]
    due, refusals = samples.recorded_s + ADVICE_EVERY_S, 0
    refused = ""
    for _ in ticks:
        if samples.recorded_s < due:
            continue
        advice, due = samples.advice(samples.coverage()), samples.recorded_s + ADVICE_EVERY_S
        if advice == READY:
            try:
                seen, side = samples.sightings(), samples.floor_side
                return calibrating.solve_self(site, setup, seen, distance, {}, rests, side)
            except LeftHandedError:
                raise
            except UndeterminedError as cause:
                if (refusals := refusals + 1) == MOST_REFUSALS:
                    raise
                advice, due = str(cause), samples.recorded_s + RETRY_S
                refused = f": {cause}"
        print(f"  {advice}", flush=True)
    raise MasslocError(f"the sound ended before the walk was enough{refused}")
