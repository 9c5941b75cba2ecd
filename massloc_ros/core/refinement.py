"""What a locator has learned of its site."""

from dataclasses import dataclass

from massloc_ros.core.geometry import Pose
from massloc_ros.core.room.surfaces import Surface


@dataclass(frozen=True, eq=False)
class Refinement:
    """The site as it seems now."""

    poses: dict[str, Pose]  # of the standing arrays that have been heard, and may turn
    speed_of_sound: float
    surfaces: tuple[Surface, ...]  # in the site's order
    moves: dict[int, float]  # of those that are surely elsewhere, in metres into the room
    knocks: dict[str, float]  # the arrays that have turned while running, and by how many radians
    lifts: dict[int, float]  # the tags that are off their stated heights, and by how many metres
