"""What one stage hands to the next. Times are seconds, angles radians."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from massloc_ros.core.arrivals import Arrivals, Role
from massloc_ros.core.geometry import Pose, angle_between, unit
from massloc_ros.core.table import run_starts
from massloc_ros.core.types import Floats, Ints

RIVAL_PROBABILITY = 0.05  # a lobe that is less likely may lie outside a bearing's 95 % ellipse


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
    covariance: Floats  # (3, 3) of the direction, from all causes; rank two, square to it
    quality_db: float  # how far the tag's code stands over noise and interference
    radial_speed: float  # m/s, positive when the distance grows, as the tag's clock shows it
    radial_speed_sigma: float  # m/s; infinite where the speed was not measured
    window_s: float  # bearings whose windows overlap share their errors
    code_phase_s: float = math.nan  # how far into its period the code was at `time`


def bearings_of(arrivals: Arrivals) -> tuple[Bearing, ...]:
    """Return the direct paths, each on its likeliest lobe, with a covariance that spans rivals."""
    firsts, direct = run_starts(arrivals.path), arrivals.role == Role.DIRECT.value
    covariances = arrivals.covariance + arrivals.lasting_covariance
    for rival in np.flatnonzero(direct & ~firsts & (arrivals.probability > RIVAL_PROBABILITY)):
        row = np.flatnonzero(firsts[:rival])[-1]
        own, other = arrivals.direction[[row, rival]]
        away = angle_between(own, other) * unit(other - (other @ own) * own)
        covariances[row] += arrivals.probability[rival] * np.outer(away, away)
    rows = np.flatnonzero(direct & firsts)
    return tuple(
        Bearing(
            time=arrivals.time.item(row),
            tag=arrivals.tag.item(row),
            direction=arrivals.direction[row],
            covariance=covariances[row],
            quality_db=arrivals.quality_db.item(row),
            radial_speed=arrivals.radial_speed.item(row),
            radial_speed_sigma=arrivals.radial_speed_sigma.item(row),
            window_s=arrivals.window_s.item(row),
            code_phase_s=arrivals.code_phase_s.item(row),
        )
        for row in rows.tolist()
    )


@dataclass(frozen=True, eq=False)
class Confidences:
    """How well each beam matched each candidate's code."""

    tags: Ints  # (candidates,)
    matrix: Floats  # (beams, candidates), from 0 to 1


@dataclass(frozen=True, eq=False)
class Noise:
    """Sound in the tags' band that is louder than they are, and comes from one side."""

    direction: Floats  # (3,), a unit vector in the array's frame
    level_db: float  # at one microphone, from full scale
    over_tags_db: float  # over all locked paths together; infinite if there are none


@dataclass(frozen=True)
class Misfit:
    """How the microphones' phases keep departing from those of a plane wave."""

    phase_error: float  # radians, root mean square over the microphones
    group: int  # channels in alternate groups of this size are out of step; 0 if in no pattern


@dataclass(frozen=True, eq=False)
class BearingFrame:
    """An array's bearings of one hop. It is sent even when empty, as a sign of life."""

    time: float  # the newest sample used; rises from frame to frame
    bearings: tuple[Bearing, ...]
    confidences: Confidences | None = None
    arrivals: Arrivals | None = (
        None  # the bearings' paths and all others, where the method has them
    )
    noise: Noise | None = None
    misfit: Misfit | None = None

    def qualities_db(self) -> dict[int, float]:
        """Return each tag that is heard, if only by an echo, and the quality of its best path."""
        heard = [(bearing.tag, bearing.quality_db) for bearing in self.bearings]
        if self.arrivals is not None:
            heard += zip(self.arrivals.tag.tolist(), self.arrivals.quality_db.tolist(), strict=True)
        return dict(sorted(item for item in heard if math.isfinite(item[1])))


@dataclass(frozen=True, eq=False)
class Ray:
    """A bearing in the site's frame, with the array's own motion taken out."""

    array: str
    bearing: Bearing
    origin: Floats  # (3,)
    direction: Floats  # (3,)
    covariance: Floats  # (3, 3) of the direction
    radial_speed: float  # the tag's velocity along the direction
    pose: Pose | None = None  # of the array, that it was cast from


def cast_ray(array: str, bearing: Bearing, pose: Pose, velocity: Floats | None = None) -> Ray:
    """Place a bearing by its array's pose and velocity (3,) at the bearing's time."""
    turn = pose.matrix
    direction = turn @ bearing.direction
    own_speed = 0.0 if velocity is None else float(np.dot(velocity, direction))
    covariance = turn @ bearing.covariance @ turn.T
    return Ray(
        array, bearing, pose.position, direction, covariance, bearing.radial_speed + own_speed, pose
    )


@dataclass(frozen=True, eq=False)
class State:
    """What a tracker believed when it gave a fix, for predicting and smoothing."""

    time: float
    mean: Floats  # (9,): position, velocity and acceleration
    covariance: Floats  # (9, 9)
    mode_probabilities: Floats
    window_s: float  # over which its bearings are means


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
    state: State | None = None  # internal; in no file or message


class Doubt(Enum):
    """Why a locator withholds a tag's fixes."""

    MISS = "its rays miss each other"
    AMBIGUOUS = "its rays fit several places"
    TIMING = "its code does not reach the arrays when its rays say that it should"
    VAGUE = "its rays say too little of its distance"
    OUTSIDE = "its rays meet outside the room, or farther than sound reaches"
    MIXED = "it sounds from the same place as another tag of its robot"
