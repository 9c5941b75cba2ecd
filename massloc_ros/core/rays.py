"""Paths as rays in the site's frame: the ways along which a tag may lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from massloc_ros.core.arrivals import Arrivals
from massloc_ros.core.geometry import Pose
from massloc_ros.core.measurements import Ray
from massloc_ros.core.types import Floats, Ints

_IDENTITY = np.eye(3)[None]


@dataclass(eq=False)
class Rays(Arrivals):
    """Arrivals with their directions in the site's frame, and the array's own speed taken out.

    A ray that has bounced starts at the array's mirror image, so that it too is straight.
    """

    origin: Floats  # (3,)
    mirror: Floats  # (3, 3): from the array's own frame to that of `direction`
    bounces: Ints
    image: Ints  # the surfaces that it has bounced off, as digits; see `room.images`
    nearest: Floats  # the stretch of it that lies inside the room, in metres from the origin
    farthest: Floats

    @classmethod
    def straight(cls, arrivals: Arrivals, origin: Floats) -> "Rays":
        """Return arrivals that are in the site's frame already as rays that have not bounced."""
        count = len(arrivals)
        return cls(
            **vars(arrivals),
            origin=origin,
            mirror=_IDENTITY.repeat(count, 0),
            bounces=np.zeros(count, np.intp),
            image=np.zeros(count, np.int64),
            nearest=np.zeros(count),
            farthest=np.full(count, np.inf),
        )

    @classmethod
    def of(cls, rays: Sequence[Ray]) -> "Rays":
        """Return bearings' rays, where no more is known of the paths."""
        some = Arrivals.blank(len(rays))
        if not rays:
            return cls.straight(some, np.zeros((0, 3)))
        bearings = [ray.bearing for ray in rays]
        some.tag[:] = some.path[:] = [bearing.tag for bearing in bearings]
        for name in "time", "window_s", "radial_speed_sigma", "code_phase_s", "quality_db":
            getattr(some, name)[:] = list(map(attrgetter(name), bearings))
        for name in "direction", "covariance", "radial_speed":
            getattr(some, name)[:] = list(map(attrgetter(name), rays))
        table = cls.straight(some, np.array([ray.origin for ray in rays], float))
        table.mirror[:] = [ray.pose.matrix if ray.pose else _IDENTITY[0] for ray in rays]
        return table


def cast_rays(arrivals: Arrivals, pose: Pose, velocity: Floats | None = None) -> Rays:
    """Place arrivals by their array's pose and velocity (3,)."""
    count, turn = len(arrivals), pose.matrix
    rays = Rays.straight(arrivals, np.full((count, 3), pose.position, float))
    rays.direction, rays.mirror[:] = arrivals.direction @ turn.T, turn
    rays.covariance = turn @ arrivals.covariance @ turn.T
    rays.lasting_covariance = turn @ arrivals.lasting_covariance @ turn.T
    if velocity is not None:
        rays.radial_speed = arrivals.radial_speed + rays.direction @ velocity
    return rays
