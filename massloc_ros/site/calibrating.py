"""Calibrate a site: what `massloc calibrate` and the calibrator node share."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from massloc_ros.core.acoustics import temperature_of
from massloc_ros.core.calibration import (
    ArrayResult,
    Calibration,
    Distance,
    KnownPositions,
    Rest,
    Setup,
    Sightings,
    calibrate_pnp,
    calibrate_self,
)
from massloc_ros.core.calibration.handedness import LeftHandedError
from massloc_ros.core.calibration.refusals import MirroredError
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.files.tables import Bearings
from massloc_ros.files.text import aligned, quoted, suggestion
from massloc_ros.health.finding import listed
from massloc_ros.site import Site
from massloc_ros.site.changes import Changes

GOOD_SIGMA_M = 0.1  # an array placed less surely gets the advice to walk more
GOOD_SIGMA_RAD = math.radians(1.5)  # as does one turned less surely
UNDER_FLOOR_M = 0.3  # more than the spots' own errors can tilt the floor
GOOD_SHARE = 0.75  # of an array's bearings; with fewer inliers, the tag may have been hidden


@dataclass(frozen=True, eq=False)
class Solution:
    """A site's calibration, and the arrays that it took off their legacy channel order."""

    result: Calibration
    corrected: tuple[str, ...] = ()


def array_named(site: Site, typed: str) -> str:
    """Return the site's spelling of an array's name."""
    for name in site.arrays:
        if name.lower() == typed.lower():
            return name
    raise MasslocError(f"the site has no array {quoted(typed)}; {suggestion(typed, site.arrays)}")


def make_setup(
    site: Site, chosen: Iterable[str], speed: float | None, estimate_speed: bool = True
) -> Setup:
    """Return the chosen arrays, or all that stand still, for bearings found at some speed."""
    names = {array_named(site, name) for name in chosen}
    for array in site.arrays.values():
        if array.parent and array.name in names:
            raise MasslocError(f"array {array.name} rides on {array.parent}; it must stand still")
    layouts = {
        name: array.layout
        for name, array in site.arrays.items()
        if not array.parent and (name in names or not names)
    }
    if not layouts:
        raise MasslocError("every array rides on a parent frame; none can be calibrated")
    return Setup(layouts, speed or site.speed_of_sound, estimate_speed)


def as_sightings(bearings: Bearings) -> Sightings:
    """Return a table's bearings as a calibration takes them."""
    return Sightings(bearings.times, bearings.arrays, bearings.tags, bearings.directions)


def choose_anchors(
    site: Site, setup: Setup, poses: Mapping[str, Pose], named: Sequence[str]
) -> dict[str, Pose]:
    """Return the named anchors, or else the posed arrays; if all are posed, only the first."""
    names = [array_named(site, name) for name in named]
    if unposed := [name for name in names if name not in poses]:
        raise MasslocError(f"array {unposed[0]} has no pose, so it cannot be an anchor")
    if not names:
        names = [name for name in setup.layouts if name in poses]
        names = names[:1] if len(names) == len(setup.layouts) else names
    return {name: poses[name] for name in names}


def solve_pnp(site: Site, setup: Setup, sightings: Sightings, known: KnownPositions) -> Solution:
    """Calibrate from known positions, with bearings that were found with the site's layouts."""
    return _correcting(site, setup, sightings, lambda seen, _: calibrate_pnp(setup, seen, known))


def solve_self(
    site: Site,
    setup: Setup,
    sightings: Sightings,
    distance: Distance | None,
    anchors: Mapping[str, Pose] | None = None,
    frame_spots: Sequence[Rest] = (),
    floor_side: str | None = None,
) -> Solution:
    """Calibrate from a walk alone, with bearings that were found with the site's layouts."""

    def solve(seen: Sightings, corrected: Sequence[str]) -> Calibration:
        earlier = {name: pose for name, pose in site.fixed_poses.items() if name not in corrected}
        return calibrate_self(setup, seen, distance, anchors, frame_spots, floor_side, earlier)

    # A legacy anchor's pose means nothing on the true order, so it holds the others back too.
    if any(site.arrays[name].legacy for name in anchors or ()):
        return Solution(solve(sightings, ()))
    return _correcting(site, setup, sightings, solve)


def _correcting(
    site: Site,
    setup: Setup,
    sightings: Sightings,
    solve: Callable[[Sightings, Sequence[str]], Calibration],
) -> Solution:
    """Solve on the true channel order: mirroring a layout in x mirrors its bearings in x."""
    names = tuple(name for name in setup.layouts if site.arrays[name].legacy)
    directions = sightings.directions.copy()
    directions[np.isin(sightings.arrays, names), 0] *= -1
    try:
        return Solution(solve(replace(sightings, directions=directions), names), names)
    except MirroredError as error:
        if not names or isinstance(error, LeftHandedError):
            raise
    # The legacy order is right for simulated sound, and where a channel_map makes up for it.
    return Solution(solve(sightings, ()))


def changes_of(solution: Solution) -> Changes:
    """Return the poses and sigmas of all but the anchors, and the temperature if it was another."""
    result = solution.result
    found = {name: array for name, array in result.arrays.items() if not array.held}
    return Changes(
        {name: array.pose for name, array in found.items()},
        None if result.speed_sigma is None else temperature_of(result.speed_of_sound),
        corrected=solution.corrected,
        sigmas_deg={name: _sigma_deg(array) for name, array in found.items()},
    )


def _sigma_deg(array: ArrayResult) -> float:
    """The site file's sigma is about one axis, and the result's is over all three."""
    return math.ceil(100 * math.degrees(array.rotation_sigma) / math.sqrt(3)) / 100


def describe(site: Site, solution: Solution) -> str:
    """Return a table of the arrays, a verdict, and notes on whatever deserves a second look."""
    table = aligned([_row(name, array) for name, array in solution.result.arrays.items()])
    return "\n".join([table, verdict(solution.result), *notes(site, solution)])


def shortcomings(result: Calibration) -> list[str]:
    """Return what keeps a calibration from being good, each with its remedy."""
    found = [f"The frame may be tilted: {why}."] if (why := tilted_floor(result)) else []
    for name, array in result.arrays.items():
        if array.position_sigma > GOOD_SIGMA_M or array.rotation_sigma > GOOD_SIGMA_RAD:
            found.append(
                f"Array {name} is only roughly posed; cover more of its view, high and low."
            )
        if array.inlier_share < GOOD_SHARE:
            found.append(
                f"Many bearings of array {name} were outliers; was the tag often hidden from it?"
            )
    return found


def tilted_floor(result: Calibration) -> str | None:
    """Say so if the walk shows that a frame's three spots did not all lie on the floor."""
    if result.lowest_m is None or result.lowest_m > -UNDER_FLOOR_M:
        return None
    return "the walk comes out under the spots' plane, so one was not on the floor"


def grade(result: Calibration) -> str:
    """Return "good" or "rough"."""
    return "rough" if shortcomings(result) else "good"


def verdict(result: Calibration) -> str:
    """Say whether a calibration is good, and how far its worst array may be off."""
    metres = max(array.position_sigma for array in result.arrays.values())
    degrees = math.degrees(max(array.rotation_sigma for array in result.arrays.values()))
    errors = f"{1000 * metres:.0f} mm and {degrees:.1f} degrees"
    return f"The calibration is {grade(result)}: the arrays are posed to about {errors}."


def notes(site: Site, solution: Solution) -> list[str]:
    """Return whatever deserves a second look."""
    return [*_notes(site, solution.result), *_mirror_notes(site, solution)]


def _row(name: str, array: ArrayResult) -> dict[str, str]:
    x, y, z = array.pose.position.round(3) + 0
    return {
        "array": name,
        "x m": f"{x:.3f}",
        "y m": f"{y:.3f}",
        "z m": f"{z:.3f}",
        "sigma mm": "anchor" if array.held else f"{1000 * array.position_sigma:.0f}",
        "sigma deg": "anchor" if array.held else f"{math.degrees(array.rotation_sigma):.2f}",
        "residual deg": f"{math.degrees(array.residual):.2f}",
        "inliers": f"{array.inlier_share:.0%}",
        "samples": str(array.samples),
    }


def _notes(site: Site, result: Calibration) -> Iterable[str]:
    speed, celsius = result.speed_of_sound, temperature_of(result.speed_of_sound)
    if result.speed_sigma is not None:
        yield (
            f"Sound travelled at {speed:.1f} +- {result.speed_sigma:.1f} m/s, so temperature_c "
            f"becomes {celsius:.1f}."
        )
    elif abs(celsius - site.temperature_c) > 1:
        yield (
            f"The poses take the air to have been at {celsius:.1f} C, as the bearings did; the "
            f"site file says {site.temperature_c:g}."
        )
    if result.lag:
        side = "late" if result.lag > 0 else "early"
        lag = abs(result.lag)
        amount = f"{1000 * lag:.0f} ms" if lag < 1 else f"{lag:.3f} s"
        yield f"The known positions were stamped {amount} {side}."
    if sigmas := [f"{_sigma_deg(a):g} for {n}" for n, a in result.arrays.items() if not a.held]:
        yield f"sigma_deg, the error about each of the three axes, becomes {listed(sigmas)}."
    yield from shortcomings(result)
    for name in site.fixed_poses:
        if name not in result.arrays:
            yield f"Array {name} keeps its pose; check that it is in the same frame."


def _mirror_notes(site: Site, solution: Solution) -> Iterable[str]:
    result, corrected = solution.result, solution.corrected
    if corrected:
        yield (
            f"These poses put {', '.join(corrected)} on the board's true channel order. Bearings "
            "that were found with the old site file do not fit the new one."
        )
        if site.surfaces:
            yield "The room and surfaces are still those of the old map; check or learn them again."
    if kept := [n for n in result.arrays if site.arrays[n].legacy and n not in corrected]:
        yield (
            f"These poses leave {', '.join(kept)} on format 2's mirrored channel order. To move "
            "on, remove any channel_map that undoes it, and calibrate with three spots or by pnp."
        )
    if result.handedness_checked:
        return
    check = "Check that the table has the arrays where they hang, with +y to the left of +x."
    if result.floor_side:
        check = (
            f"The third spot came out to the {result.floor_side} of +x; check that it lay there."
        )
    yield f"Mirrored microphones would give the mirror image of this map, unnoticed. {check}"
