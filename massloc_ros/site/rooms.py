"""The site file's room: its surfaces, and the tags that stay at one height."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from massloc_ros.core.geometry import Pose
from massloc_ros.core.room.drawing import outlines
from massloc_ros.core.room.surfaces import MAX_SURFACES, TYPED_SIGMA_M, Room, Surface, box, overlaid
from massloc_ros.core.types import Floats
from massloc_ros.files.text import quoted
from massloc_ros.site.fields import Field
from massloc_ros.site.model import Site

LARGEST_M = 300.0  # a room's side or a tag's height; more is taken for millimetres
SMALLEST_M = 0.5  # a room's side
ON_THE_WALL_M = 0.1  # how far behind a surface an array that is mounted on it may seem to be
PARALLEL = np.cos(np.radians(1.0))
SQUARE_ON = np.cos(np.radians(10))  # a surface that faces so near to an axis is named by it
_NOT_CONVEX = "only one convex space can be described; list the surfaces that all of it shares"


def parse_surfaces(room: Field, surfaces: Field, poses: Mapping[str, Pose]) -> tuple[Surface, ...]:
    """Read `room` and `surfaces`. A listed surface replaces the box's that faces the same way."""
    walls = box(_size(room.mapping("size")["size"])) if room else ()
    items = surfaces.items(MAX_SURFACES - len(walls), default=[])
    listed = [_surface(item) for item in items]
    for index, (item, surface) in enumerate(zip(items, listed, strict=True)):
        for other in listed[:index]:
            if surface.normal @ other.normal > PARALLEL:
                raise item.error(f"an earlier surface faces the same way: {_NOT_CONVEX}")
        if name := _behind(surface, poses):
            cause = f"array {name} is behind it; its normal must point into the room, and"
            raise item.error(f"{cause} {_NOT_CONVEX}")
    whole = overlaid(walls, listed)
    for surface in whole:
        if name := _behind(surface, poses):
            raise room.error(f"array {name} is outside; the box lies between the origin and size")
    return whole


def parse_heights(field: Field, tags: Collection[int]) -> dict[int, float]:
    """Read the z of some of the site's tags."""
    if field and not field.is_mapping:
        raise field.error("give each tag's id and height, such as {11: 0.2}")
    known = {str(tag): tag for tag in tags}
    heights: dict[int, float] = {}
    for key, entry in field.entries().items():
        if (tag := known.get(key.lstrip("0"))) is None:
            raise entry.error(f"{quoted(key)} is not among the site's tags")
        if tag in heights:
            raise entry.error(f"tag {tag} is listed twice")
        heights[tag] = entry.number(-LARGEST_M / 5, LARGEST_M / 5)
    return heights


def describe_surfaces(surfaces: Sequence[Surface]) -> list[dict[str, Any]]:
    """Return plain values that `parse_surfaces` reads back."""
    return [
        {"point": s.point.tolist(), "normal": s.normal.tolist(), "sigma_m": float(s.sigma_m)}
        for s in surfaces
    ]


def outlines_of(site: Site, poses: Mapping[str, Pose]) -> list[Floats]:
    """Return the corners (n, 3) of a site's surfaces, round its beacons and these arrays."""
    inside = [*(pose.position for pose in poses.values()), *site.beacon_places.values()]
    return outlines(Room(site.surfaces), np.array(inside or [s.point for s in site.surfaces]))


def kind_of(surface: Surface) -> str:
    """Return what people call a surface, if z points up: floor, ceiling, wall or slope."""
    up = surface.normal[2]
    if abs(up) > SQUARE_ON:
        return "floor" if up > 0 else "ceiling"
    return "wall" if np.hypot(*surface.normal[:2]) > SQUARE_ON else "slope"


def name_of(surface: Surface) -> str:
    """Return a surface's kind and place, as in "wall at x = -2.00 m"."""
    axis, point = int(np.abs(surface.normal).argmax()), surface.point.round(2) + 0
    if abs(surface.normal[axis]) > SQUARE_ON:
        return f"{kind_of(surface)} at {'xyz'[axis]} = {point[axis]:.2f} m"
    return f"{kind_of(surface)} through ({', '.join(f'{x:.2f}' for x in point)}) m"


def _size(field: Field) -> list[float]:
    size: list[float] = field.vector(3, low=SMALLEST_M).tolist()
    if max(size) > LARGEST_M:
        raise field.error(f"{max(size):g} looks like millimetres; give the size in metres")
    return size


def _surface(item: Field) -> Surface:
    fields = item.mapping("point", "normal", "sigma_m")
    normal = fields["normal"].vector(3, -1e6, 1e6)
    if (length := np.linalg.norm(normal)) < 1e-6:
        raise fields["normal"].error("it must point into the room, such as [0, 0, 1] for a floor")
    point = fields["point"].vector(3, -1e7, 1e7)
    return Surface(point, normal / length, fields["sigma_m"].number(0, 1, TYPED_SIGMA_M))


def _behind(surface: Surface, poses: Mapping[str, Pose]) -> str | None:
    slack = ON_THE_WALL_M + 3 * surface.sigma_m
    depths = {name: (surface.point - p.position) @ surface.normal for name, p in poses.items()}
    return next((name for name, depth in depths.items() if depth > slack), None)
