"""The room and what stands in it, as a scenario file gives them."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from massloc_ros.sim.motion import Motion
from massloc_ros.sim.motion_fields import (
    MAX_EVENTS,
    RIDER_KEYS,
    parse_motion,
    parse_rider,
    parse_span,
)
from massloc_ros.sim.obstacles import LOSS_DB, Box, Cylinder, Furniture, Obstacle
from massloc_ros.sim.room import Room, Surfaces
from massloc_ros.sim.scenario import MAX_SIZE_M, Blockage, Tag, draws
from massloc_ros.site.fields import Field

ROOM_KEYS = (
    *("size", "t60_s", "humidity_percent", "early_order", "late_echoes"),
    *("surface_loss_db", "scattering"),
)
OBSTACLE_KEYS = (*RIDER_KEYS, "radius_m", "height_m", "size", "yaw_deg", "loss_db", "count")
FURNITURE_KEYS = ("position", "scatter", "radius_m", "count")
MAX_LOSS_DB = 200.0  # of a blockage, an obstacle or a surface: as good as silence
MIN_MEASURE_M = 0.001  # of an obstacle or a piece of furniture: a pane of glass fits
MAX_FURNITURE_M = 5.0  # of a radius; a point cannot stand for more, and centimetres are caught


def parse_room(field: Field, scattering: float = Room.scattering) -> Room:
    """Read the shoebox. `scattering` holds unless the file gives its own."""
    fields = field.mapping(*ROOM_KEYS)
    x, y, z = fields["size"].vector(3, 0.5, MAX_SIZE_M, Room.size).tolist()
    surfaces = fields["surface_loss_db"].mapping(*(f.name for f in dataclasses.fields(Surfaces)))
    room = Room(
        (x, y, z),
        fields["t60_s"].number(0, 30, Room.t60_s),
        fields["humidity_percent"].number(0, 100, Room.humidity_percent),
        fields["early_order"].integer(0, 10, Room.early_order),
        fields["late_echoes"].integer(0, 2000, Room.late_echoes),
        Surfaces(**{key: loss.number(0, MAX_LOSS_DB, 0.0) for key, loss in surfaces.items()}),
        fields["scattering"].number(0, 1, scattering),
    )
    if room.surface_loss_db != Surfaces() and not fields["t60_s"]:
        raise fields["surface_loss_db"].error("give t60_s too; without it no surface echoes")
    return room


def parse_obstacles(
    field: Field, frames: Mapping[str, Motion], tags: Mapping[int, Tag], seed: int
) -> list[Obstacle]:
    """Read the list of obstacles."""
    return [
        _obstacle(entry, fields, parse_rider(entry, fields, random, frames, tags))
        for entry, fields, random in _copies(field, OBSTACLE_KEYS, seed, "obstacle")
    ]


def parse_furniture(field: Field, seed: int) -> list[Furniture]:
    """Read the list of furniture."""
    furniture = []
    for entry, fields, random in _copies(field, FURNITURE_KEYS, seed, "furniture"):
        if bool(fields["position"]) == bool(fields["scatter"]):
            raise entry.error("give exactly one of position, scatter")
        place = parse_motion(entry, fields, random).position(0.0)
        radius_m = fields["radius_m"].number(MIN_MEASURE_M, MAX_FURNITURE_M, Furniture.radius_m)
        furniture.append(Furniture(place, radius_m))
    return furniture


def parse_blockage(entry: Field) -> Blockage:
    """Read one blockage."""
    fields = entry.mapping("during", "array", "tag", "loss_db")
    return Blockage(
        *parse_span(fields["during"]),
        fields["array"].text() if fields["array"] else None,
        fields["tag"].integer() if fields["tag"] else None,
        fields["loss_db"].number(0, MAX_LOSS_DB, Blockage.loss_db),
    )


def _copies(
    field: Field, keys: tuple[str, ...], seed: int, purpose: str
) -> Iterator[tuple[Field, dict[str, Field], np.random.Generator]]:
    """Yield each entry of a list `count` times, each time with random numbers of its own."""
    total = 0
    for number, entry in enumerate(field.items(MAX_EVENTS, default=[])):
        fields = entry.mapping(*keys)
        count = fields["count"].integer(1, MAX_EVENTS, default=1)
        if count > 1 and not (fields["scatter"] or fields.get("walk")):
            drawn = " or ".join(key for key in ("scatter", "walk") if key in keys)
            raise fields["count"].error(f"they would all be in one place; use {drawn}")
        if (total := total + count) > MAX_EVENTS:
            raise entry.error(f"{total} in all are over the limit of {MAX_EVENTS}")
        yield from ((entry, fields, draws(seed, purpose, number, copy)) for copy in range(count))


def _obstacle(entry: Field, fields: dict[str, Field], motion: Motion) -> Obstacle:
    loss_db = fields["loss_db"].number(0, MAX_LOSS_DB, LOSS_DB)
    if not (fields["size"] or fields["yaw_deg"]):
        return Cylinder(
            motion,
            fields["radius_m"].number(MIN_MEASURE_M, MAX_SIZE_M, Cylinder.radius_m),
            fields["height_m"].number(MIN_MEASURE_M, MAX_SIZE_M, Cylinder.height_m),
            loss_db,
        )
    if fields["radius_m"] or fields["height_m"]:
        raise entry.error("a box has size and yaw_deg, a cylinder radius_m and height_m; not both")
    size = fields["size"].vector(3, MIN_MEASURE_M, MAX_SIZE_M).tolist()
    return Box(motion, size, loss_db, fields["yaw_deg"].number(-360, 360, Box.yaw_deg))
