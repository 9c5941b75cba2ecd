"""What one stage hands to the next. Times are seconds, angles radians."""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.geometry import Pose
from massloc_ros.core.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class DoaFrame:
    """The directions that sound came from in one window, strongest first, not yet named."""

    time: float  # the window's middle
    first_index: int  # the window's first baseband sample
    length: int  # the window's number of baseband samples
    directions: Floats  # (sources, 3), unit vectors in the array's frame
    strengths: Floats  # (sources,), the pseudospectrum's peaks in dB
    singular_values: Floats  # falling; the leading ones at least


@dataclass(frozen=True, eq=False)
class Bearing:
    """One tag as one array hears it."""

    time: float  # when the middle of its window arrived
    tag: int
    direction: Floats  # (3,), a unit vector from array to tag in the array's frame
    covariance: Floats  # (3, 3) of the direction; rank two, square to it
    quality_db: float  # how far the tag's code stands over noise and interference
    radial_speed: float  # m/s, positive when the distance grows, as the tag's clock shows it
    radial_speed_sigma: float  # m/s; infinite where the speed was not measured
    window_s: float  # bearings whose windows overlap share their errors


@dataclass(frozen=True, eq=False)
class Confidences:
    """How well each beam matched each candidate's code."""

    tags: Ints  # (candidates,)
    matrix: Floats  # (beams, candidates), from 0 to 1


@dataclass(frozen=True, eq=False)
class BearingFrame:
    """An array's bearings of one hop. It is sent even when empty, as a sign of life."""

    time: float  # the newest sample used; rises from frame to frame
    bearings: tuple[Bearing, ...]
    confidences: Confidences | None = None


@dataclass(frozen=True, eq=False)
class Ray:
    """A bearing in the site's frame, with the array's own motion taken out."""

    array: str
    bearing: Bearing
    origin: Floats  # (3,)
    direction: Floats  # (3,)
    covariance: Floats  # (3, 3) of the direction
    radial_speed: float  # the tag's velocity along the direction


def cast_ray(array: str, bearing: Bearing, pose: Pose, velocity: Floats | None = None) -> Ray:
    """Place a bearing by its array's pose and velocity (3,) at the bearing's time."""
    turn = pose.rotation.as_matrix()
    direction = turn @ bearing.direction
    own_speed = 0.0 if velocity is None else float(np.dot(velocity, direction))
    covariance = turn @ bearing.covariance @ turn.T
    return Ray(
        array, bearing, pose.position, direction, covariance, bearing.radial_speed + own_speed
    )


@dataclass(frozen=True, eq=False)
class Fix:
    """Where a tag was, in the site's frame."""

    time: float  # when the tag was there; rises from fix to fix of a tag
    tag: int
    position: Floats  # (3,)
    covariance: Floats  # (3, 3)
    divergence: float  # the mean distance from the position to its rays, metres
    arrays: tuple[str, ...]  # those whose rays it rests on
    velocity: Floats | None = None  # (3,); only a tracked fix has one
    velocity_covariance: Floats | None = None  # (3, 3)
