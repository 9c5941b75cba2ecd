"""Tell a map from its mirror image.

If every array's microphones are listed as seen from behind, the bearings agree with each other
perfectly, in a mirrored room. Only a fact from outside shows that: the side that a spot lay on,
poses that were given, or the floor.
"""

from collections.abc import Mapping

import numpy as np

from massloc_ros.core.calibration.refusals import MIRROR_CURE, MirroredError, half_widths
from massloc_ros.core.geometry import Pose
from massloc_ros.core.types import Floats

SIDES = ("left", "right")  # of the +x axis, seen from above; left is +y
MIRRORS = np.array([[-1.0, 1.0, 1.0], [1.0, -1.0, 1.0]])  # an array turned over, either way
SAME_PLACE_M = 0.3
OTHER_PLACE_M = 1.0
SHALLOW = 0.1  # of a walk's length; a lower one may look alike from above and from below
UNDER_FLOOR_M = 0.3


class LeftHandedError(MirroredError):
    """The floor spot came out on the wrong side. More walking cannot change that."""


def side_of(y: float) -> str:
    """Return the side of the x axis that a point is on."""
    return SIDES[int(y < 0)]


def check_side(y: float, side: str) -> None:
    """Refuse a frame that has the floor spot at this y, if it lay on the other side."""
    if side_of(y) != side:
        raise LeftHandedError(
            f"the third spot came out {abs(y):.1f} m to the {side_of(y)} of the +x axis. If it lay "
            f"on the {side}, every array is mirrored and the map would be left-handed: "
            f"{MIRROR_CURE}"
        )


def check_given(found: Mapping[str, Pose], given: Mapping[str, Pose]) -> None:
    """Refuse a layout that is the mirror image of given poses, as the first of them sees it."""
    names = [name for name in given if name in found]
    if len(names) < 2:
        return
    seen, expected = (
        poses[names[0]].inverse().apply(np.array([poses[name].position for name in names]))
        for poses in (found, given)
    )
    miss = np.linalg.norm(seen - expected, axis=-1).max()
    mirror_miss = np.linalg.norm(MIRRORS[:, None] * seen - expected, axis=-1).max(1).min()
    if miss > OTHER_PLACE_M and mirror_miss < SAME_PLACE_M:
        raise MirroredError(
            f"the walk gives the mirror image of the poses that arrays {', '.join(names)} have. "
            "Remove those poses if they are wrong, or find the bearings again if they are older "
            f"than the site file; otherwise {MIRROR_CURE}"
        )


def check_above(poses: Mapping[str, Pose], walk: Floats) -> bool:
    """Refuse an array under the floor, where a flat walk (moments, 3) puts a mirrored one.

    Return whether a mirror is ruled out: by the walk's height, or by all arrays being above it.
    """
    length, _, height = half_widths(walk)
    if height > SHALLOW * length:
        return True
    level = np.median(walk[:, 2])
    for name, pose in poses.items():
        if (z := pose.position[2]) < min(level, 0) - UNDER_FLOOR_M:
            raise MirroredError(
                f"array {name} comes out under the floor, at z = {z:.1f} m, as its mirror image "
                "would. If it is there, raise and lower the tag as you walk; otherwise check that "
                f"z points up in right-handed axes, and {MIRROR_CURE}"
            )
    return all(pose.position[2] > level for pose in poses.values())
