"""Follow rays back through their bounces: the image method (Allen and Berkley, 1979), reversed.

In a convex room a direction alone says which surfaces an echo came by. So each path needs only one
hypothesis for each number of bounces, whatever the number of surfaces.
"""

from typing import TypeVar

import numpy as np

from massloc_ros.core.rays import Rays
from massloc_ros.core.room.surfaces import MAX_SURFACES, Room
from massloc_ros.core.types import Floats

MOST_BOUNCES = 3  # later echoes are faint, and crowd each other
GRAZING = 1e-3  # the cosine under which a ray is taken to run along a surface
_BASE = MAX_SURFACES + 1  # of an image's number, whose last digit is its last surface plus one
_Rays = TypeVar("_Rays", bound=Rays)


def unfold(rays: _Rays, room: Room) -> _Rays:
    """Return each straight ray, and what it becomes after each of its bounces, path by path."""
    count, stages = len(rays), MOST_BOUNCES + 1
    unfolded = rays.take(np.arange(count).repeat(stages))
    origin, direction, mirror = rays.origin, rays.direction, np.eye(3)
    nearest, image, flips = rays.nearest, rays.image, np.empty_like(unfolded.mirror)
    for bounces in range(stages):
        approach, clearance = -direction @ room.normals.T, room.clearances(origin)
        reach = np.where(approach > GRAZING, clearance / np.maximum(approach, GRAZING), np.inf)
        hit = reach.argmin(1)
        farthest = np.maximum(reach[np.arange(count), hit], nearest)
        rows = slice(bounces, None, stages)
        unfolded.origin[rows], unfolded.direction[rows] = origin, direction
        flips[rows], unfolded.bounces[rows], unfolded.image[rows] = mirror, bounces, image
        unfolded.nearest[rows], unfolded.farthest[rows] = nearest, farthest

        normal = room.normals[hit]
        flip = np.eye(3) - 2 * normal[:, :, None] * normal[:, None]
        origin = origin - 2 * clearance[np.arange(count), hit, None] * normal
        direction, mirror = (flip @ direction[..., None])[..., 0], flip @ mirror
        nearest, image = farthest, _BASE * image + hit + 1
    unfolded.mirror = flips @ unfolded.mirror
    unfolded.covariance = flips @ unfolded.covariance @ flips.swapaxes(1, 2)
    unfolded.lasting_covariance = flips @ unfolded.lasting_covariance @ flips.swapaxes(1, 2)
    # Where a surface is not known, the ray leaves the room and bounces no more.
    return unfolded.take(np.isfinite(unfolded.nearest))


def surface_jacobians(unfolded: Rays, points: Floats, room: Room) -> Floats:
    """Return how a point on each ray moves (rays, 3, 3 * surfaces) with `Room.moved`'s steps."""
    jacobians = np.zeros((len(points), len(room), 3, 3))
    rows = np.flatnonzero(unfolded.image)
    image, points = unfolded.image[rows], points[rows]
    later: Floats = np.tile(np.eye(3), (len(rows), 1, 1))
    while len(rows):  # from the last bounce back to the first
        image, surface = np.divmod(image - 1, _BASE)
        normal, tangents = room.normals[surface, :, None], room.tangents[surface]
        lever = (points - room.pivots[surface])[:, None]
        clearance = lever @ normal
        tilts = normal * (lever @ tangents.swapaxes(1, 2)) - clearance * tangents.swapaxes(1, 2)
        jacobians[rows, surface] += 2 * later @ np.concatenate([normal, tilts], 2)
        points = points - 2 * (clearance * normal)[..., 0]
        later = later - 2 * later @ normal @ normal.swapaxes(1, 2)
        more = image > 0
        rows, image, points, later = rows[more], image[more], points[more], later[more]
    return jacobians.swapaxes(1, 2).reshape(len(jacobians), 3, -1)
