"""What rviz shows of a site, as markers. Each lasts briefly, so what is not redrawn goes."""

import colorsys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from massloc_ros.core.geometry import Pose
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import Fix
from massloc_ros.core.room.drawing import Echo
from massloc_ros.core.types import Floats
from massloc_ros.nodes.support.frames.tf import array_frame, to_pose
from massloc_ros.nodes.support.messages.conversions import to_point, to_vector

LIFETIME = Duration(nanosec=500_000_000)  # then rviz drops what is no longer drawn
WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=0.8)
LABEL_M = 0.18  # the height of text
LINE_M = 0.01  # the width of a ray
TAG_M = 0.06  # the diameter of a tag's sphere
SIGMAS_95 = 2.795  # of a normal distribution in three dimensions
SIGMAS_95_LEVEL = 2.448  # and in two
BEACON_M = 0.12  # the side of a beacon's cube
ROBOT = ColorRGBA(r=1.0, g=0.75, b=0.2, a=1.0)
GOLDEN_RATIO = 0.618034  # steps round the hues so that near ids look unlike


def tag_colour(tag: int, opacity: float = 1.0) -> ColorRGBA:
    """Return a tag's own colour."""
    red, green, blue = colorsys.hsv_to_rgb(tag * GOLDEN_RATIO % 1, 0.7, 1.0)
    return ColorRGBA(r=red, g=green, b=blue, a=opacity)


def array_markers(number: int, name: str, layout: Layout) -> list[Marker]:
    """Return an array's microphones, its +z axis and its name, in its own frame."""
    frame, mics = array_frame(name), [to_point(mic) for mic in layout.mics]
    face = Vector3(x=2 * LINE_M, y=5 * LINE_M, z=0.0)
    return [
        _marker("arrays", number, Marker.SPHERE_LIST, frame, _cube(0.007), points=mics),
        _marker("array_faces", number, Marker.ARROW, frame, face, points=[Point(), Point(z=0.3)]),
        _label("array_labels", number, frame, name, np.array([0.0, 0.0, -LABEL_M]), WHITE),
    ]


def ray_marker(number: int, array: str, ends: dict[int, Floats]) -> Marker:
    """Return a line from an array to each tag's end point (3,), in the array's frame."""
    return _lines("rays", number, array_frame(array), np.zeros(3), ends)


def tag_markers(fix: Fix, trail: Sequence[Point], frame: str) -> list[Marker]:
    """Return a tag's ball, label, 95 % ellipsoid and trail."""
    colour = tag_colour(fix.tag)
    variances, axes = np.linalg.eigh(fix.covariance)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    pose = to_pose(Pose(fix.position, Rotation.from_matrix(axes)))
    spread = to_vector(2 * SIGMAS_95 * np.sqrt(np.maximum(variances, 1e-8)))
    above = fix.position + np.array([0.0, 0.0, LABEL_M])
    markers = [
        _marker("tags", fix.tag, Marker.SPHERE, frame, _cube(TAG_M), colour, pose=pose),
        _marker(
            "covariances",
            fix.tag,
            Marker.SPHERE,
            frame,
            spread,
            tag_colour(fix.tag, 0.3),
            pose=pose,
        ),
        _label("tag_labels", fix.tag, frame, str(fix.tag), above, colour),
    ]
    return markers + _trail("trails", fix.tag, frame, trail, colour)


def beacon_markers(tag: int, place: Floats, frame: str) -> list[Marker]:
    """Return a beacon's cube and its id."""
    colour, above = tag_colour(tag), place + np.array([0.0, 0.0, LABEL_M])
    pose = to_pose(Pose(place, Rotation.identity()))
    return [
        _marker("beacons", tag, Marker.CUBE, frame, _cube(BEACON_M), colour, pose=pose),
        _label("beacon_labels", tag, frame, str(tag), above, colour),
    ]


def robot_markers(
    number: int, name: str, pose: Pose, covariance: Floats, trail: Sequence[Point], frame: str
) -> list[Marker]:
    """Return a robot's name, its trail, and the 95 % ellipse of a level covariance (2, 2)."""
    variances, axes = np.linalg.eigh(covariance)
    turn = Rotation.from_rotvec([0, 0, np.arctan2(axes[1, 0], axes[0, 0])])
    spread = to_vector(np.r_[2 * SIGMAS_95_LEVEL * np.sqrt(np.maximum(variances, 1e-8)), LINE_M])
    faint = ColorRGBA(r=ROBOT.r, g=ROBOT.g, b=ROBOT.b, a=0.4)
    disc, above = to_pose(Pose(pose.position, turn)), pose.position + np.array([0, 0, 4 * LABEL_M])
    return [
        _marker("robot_covariances", number, Marker.CYLINDER, frame, spread, faint, pose=disc),
        _label("robot_labels", number, frame, name, above, ROBOT),
        *_trail("robot_trails", number, frame, trail, ROBOT),
    ]


def sight_marker(number: int, start: Floats, ends: Mapping[int, Floats], frame: str) -> Marker:
    """Return a line from an array (3,) to each beacon (3,) that it hears."""
    return _lines("beacon_rays", number, frame, start, ends)


def _lines(
    group: str, number: int, frame: str, start: Floats, ends: Mapping[int, Floats]
) -> Marker:
    return _marker(
        group,
        number,
        Marker.LINE_LIST,
        frame,
        Vector3(x=LINE_M, y=1.0, z=1.0),
        points=[to_point(point) for end in ends.values() for point in (start, end)],
        colors=[colour for tag in ends for colour in 2 * [tag_colour(tag, 0.6)]],
    )


def _trail(
    group: str, number: int, frame: str, trail: Sequence[Point], colour: ColorRGBA
) -> list[Marker]:
    if len(trail) < 2:
        return []
    width = Vector3(x=2 * LINE_M, y=1.0, z=1.0)
    return [_marker(group, number, Marker.LINE_STRIP, frame, width, colour, points=list(trail))]


def surface_marker(polygons: Sequence[Floats], frame: str) -> Marker:
    """Return the edges of a room's surfaces, each given by its corners (n, 3)."""
    points = _segments(np.vstack([corners, corners[:1]]) for corners in polygons)
    return _marker(
        "surfaces", 0, Marker.LINE_LIST, frame, Vector3(x=LINE_M, y=1.0, z=1.0), points=points
    )


def echo_marker(number: int, echoes: Sequence[Echo], frame: str) -> Marker:
    """Return the echoes' ways, each in its tag's colour."""
    points = _segments(echo.corners for echo in echoes)
    colours = [
        tag_colour(echo.tag, 0.35) for echo in echoes for _ in range(2 * len(echo.corners) - 2)
    ]
    width = Vector3(x=LINE_M / 2, y=1.0, z=1.0)
    return _marker("echoes", number, Marker.LINE_LIST, frame, width, points=points, colors=colours)


def _segments(lines: Iterable[Floats]) -> list[Point]:
    return [to_point(point) for line in lines for point in line.repeat(2, 0)[1:-1]]


def truth_marker(positions: Sequence[Floats], frame: str) -> Marker:
    """Return a small white cube at each true position (3,)."""
    points = [to_point(position) for position in positions]
    return _marker("truth", 0, Marker.CUBE_LIST, frame, _cube(TAG_M * 0.8), points=points)


def _label(
    group: str, number: int, frame: str, text: str, position: Floats, colour: ColorRGBA
) -> Marker:
    height = Vector3(z=LABEL_M)
    marker = _marker(group, number, Marker.TEXT_VIEW_FACING, frame, height, colour, text=text)
    marker.pose.position = to_point(position)
    return marker


def _marker(
    group: str,
    number: int,
    kind: int,
    frame: str,
    scale: Vector3,
    colour: ColorRGBA = WHITE,
    **fields: Any,
) -> Marker:
    # Locked to its frame, a marker rides with a moving array and never waits for TF at a stamp.
    return Marker(
        header=Header(frame_id=frame),
        ns=group,
        id=number,
        type=kind,
        scale=scale,
        color=colour,
        lifetime=LIFETIME,
        frame_locked=True,
        **fields,
    )


def _cube(side: float) -> Vector3:
    return Vector3(x=side, y=side, z=side)
