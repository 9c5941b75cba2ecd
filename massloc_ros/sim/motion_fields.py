"""A motion, as a scenario file gives it."""

import math

import numpy as np

from massloc_ros.core.types import Floats
from massloc_ros.sim.motion import Circle, FigureEight, Motion, Still, Walk, Waypoints
from massloc_ros.sim.scenario import MAX_DURATION_S, MAX_SIZE_M, MAX_SPEED
from massloc_ros.site.fields import Field

MOTION_KEYS = ("position", "scatter", "walk", "circle", "figure_eight", "waypoints")
MAX_WAYPOINTS = 5000


def parse_motion(entry: Field, fields: dict[str, Field], random: np.random.Generator) -> Motion:
    """Read the one of `MOTION_KEYS` that an entry gives."""
    given = [key for key in MOTION_KEYS if fields[key]]
    if len(given) != 1:
        raise entry.error(f"give exactly one of {', '.join(MOTION_KEYS)}")
    field = fields[given[0]]
    match given[0]:
        case "position":
            return Still(parse_point(field))
        case "scatter":
            box = field.mapping("centre", "size")
            size = box["size"].vector(3, 0, MAX_SIZE_M)
            return Still(parse_point(box["centre"]) + size * random.uniform(-0.5, 0.5, 3))
        case "walk":
            walk = field.mapping("centre", "size", "speed")
            return Walk(
                parse_point(walk["centre"]),
                walk["size"].vector(3, 0.01, MAX_SIZE_M).tolist(),
                walk["speed"].number(0.01, MAX_SPEED, default=1.1),
                seed=int(random.integers(2**32)),
            )
        case "circle":
            circle = field.mapping("centre", "radius_m", "speed", "start_deg")
            return Circle(
                parse_point(circle["centre"]),
                circle["radius_m"].number(0.01, MAX_SIZE_M),
                circle["speed"].number(-MAX_SPEED, MAX_SPEED, default=1.0),
                math.radians(circle["start_deg"].number(-360, 360, default=0.0)),
            )
        case "figure_eight":
            eight = field.mapping("centre", "size", "lap_s")
            return FigureEight(
                parse_point(eight["centre"]),
                eight["size"].vector(2, 0.01, MAX_SIZE_M).tolist(),
                eight["lap_s"].number(1, MAX_DURATION_S),
            )
    rows = [row.vector(4, -MAX_DURATION_S, MAX_DURATION_S) for row in field.items(MAX_WAYPOINTS)]
    with field.blamed():
        return Waypoints(np.reshape(rows, (-1, 4)))


def parse_point(field: Field) -> Floats:
    """Read a place in the room."""
    return field.vector(3, -MAX_SIZE_M, MAX_SIZE_M)
