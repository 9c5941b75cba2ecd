"""What a guided walk changes in its site: the arrays' poses, and the surfaces in their frame."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from massloc_ros.core.acoustics import temperature_of
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose, stretched
from massloc_ros.core.measurements import bearings_of
from massloc_ros.core.room.learning import Learned
from massloc_ros.core.room.surfaces import Room, overlaid
from massloc_ros.core.types import Floats
from massloc_ros.offline.chain import located
from massloc_ros.offline.guided_walk import bare_site
from massloc_ros.offline.listening import Step
from massloc_ros.offline.rooms import OPTIONS, surfaces_in
from massloc_ros.site import Site, calibrating
from massloc_ros.site.calibrating import Solution
from massloc_ros.site.changes import Changes
from massloc_ros.site.learning import heard_surfaces
from massloc_ros.site.rooms import ON_THE_WALL_M

SAME_FRAME_M = 0.25  # arrays that a new calibration moves by less are in the frame that they had


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished walk."""

    solution: Solution
    changes: Changes
    site: Site  # its standing arrays and its surfaces, as they now are
    room_notes: list[str]


def conclude(site: Site, solution: Solution, steps: Iterable[Step]) -> Outcome:
    """Learn the surfaces from the walk's own frames, now that the arrays have poses."""
    posed = posed_site(site, solution)
    heard = (_as_calibrated(site, solution, step) for step in steps if step.frame.arrivals)
    found: list[Learned] = []
    try:
        found = surfaces_in(posed, located(posed, heard, posed.arrays, OPTIONS, check=False))
        notes = [heard_surfaces(found)]
    except MasslocError:
        notes = [
            "No surface was heard clearly. Poses need none; massloc calibrate room can add them."
        ]
    is_same = _is_same_frame(site, solution.result.poses)
    if site.surfaces and not is_same:
        notes.append("The site's earlier room and surfaces were in another frame, and are dropped.")
    surfaces = overlaid(site.surfaces if is_same else (), [each.surface for each in found])
    changes = replace(
        calibrating.changes_of(solution),
        surfaces=surfaces if found or not is_same else None,
        drops_room=not is_same,
    )
    return Outcome(solution, changes, replace(posed, surfaces=surfaces), notes)


def posed_site(site: Site, solution: Solution) -> Site:
    """Return the standing arrays at a solution's poses, which a locator is to take as they are."""
    bare, result = bare_site(site), solution.result
    arrays = {n: replace(a, pose=result.poses[n], sigma_deg=0.0) for n, a in bare.arrays.items()}
    return replace(bare, arrays=arrays, temperature_c=temperature_of(result.speed_of_sound))


def true_directions(site: Site, solution: Solution, array: str, directions: Floats) -> Floats:
    """Return directions (n, 3) as an array finds them with a solution's air and channel order."""
    normal = site.arrays[array].layout.normal
    ratio = math.log(solution.result.speed_of_sound / site.speed_of_sound)
    turned = stretched(directions, np.zeros(3) if normal is None else normal, ratio)
    return turned * _signs(solution, array)


def _signs(solution: Solution, array: str) -> Floats:
    return np.array([-1.0 if array in solution.corrected else 1.0, 1.0, 1.0])


def _as_calibrated(site: Site, solution: Solution, step: Step) -> Step:
    paths, signs = step.frame.arrivals, _signs(solution, step.array)
    assert paths is not None
    paths = replace(
        paths,
        direction=true_directions(site, solution, step.array, paths.direction),
        covariance=paths.covariance * np.outer(signs, signs),
        lasting_covariance=paths.lasting_covariance * np.outer(signs, signs),
    )
    return Step(step.array, replace(step.frame, bearings=bearings_of(paths), arrivals=paths))


def _is_same_frame(site: Site, poses: dict[str, Pose]) -> bool:
    """Say whether the site's surfaces hold the arrays, and no array has left its earlier place."""
    places = np.array([pose.position for pose in poses.values()])
    moves = [math.dist(old.position, poses[n].position) for n, old in site.fixed_poses.items()]
    inside = (Room(site.surfaces).clearances(places) > -ON_THE_WALL_M).all()
    return bool(inside) and max(moves, default=0.0) < SAME_FRAME_M
