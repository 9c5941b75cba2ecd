"""Learn a room's surfaces from the echoes of a walk.

A surface lies halfway between a tag and its image. A wall gives the same plane from everywhere;
furniture gives planes that turn as the tag moves, or only a small patch.

Echoes of several bounces give false planes too, which can be heard better than the true ones. Most
of those hold for a slice of the walk only, so each plane must beat the images that several bounces
would give. Of two planes that cannot share a room, the one that fills more of the arrays' view is
kept: a false one lies far out, and furniture is small.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import tangent_basis, unit
from massloc_ros.core.room.echoes import Echoes
from massloc_ros.core.room.surfaces import FACING_ALIKE, Room, Surface
from massloc_ros.core.types import Bools, Floats

RANGE_SIGMA_M = 0.025  # of an image along its ray: the lag's error, and the fix's
LEAST_SIGMA_RAD = np.radians(0.3)  # and across it
GATE = 12.0  # chi-squared in three dimensions
SEED_GATE = 40.0  # for a plane from one echo, which is as rough as that echo
SEEDS = 250  # planes that are tried in a round
MOST_ROUNDS = 24
FEWEST_ECHOES = 15
PATCH_M = 0.15  # the cells in which the spots of reflection are counted
FEWEST_PATCHES = 6
LEAST_EXTENT_M = 0.5  # of those spots; a chair or a monitor has less
LEAST_SWEEP_RAD = np.radians(6)  # of the echoes' directions at one array; a scatterer's have none
BEHIND_M = 0.1
BEHIND_SHARE = 0.02  # of the walk, or of another surface's spots, that may be behind a surface
BLOCKS = 5  # stretches of the walk, left out in turn to find the uncertainty
LEVER_M = 2.5  # from a surface's heard middle to where its tilt is judged
LEAST_SIGMA_M = 0.004  # an array's unequal microphones move all its images by as much
RIVAL_ODDS = 1.5  # several bounces must explain so many times the echoes that their plane does
ROUND_TRIPS = (-2, -1, 1, 2)  # of a flutter echo between parallel surfaces, each a shift of images
VAGUEST_M = 0.06  # a surface that is less sure would mislead more than it helps


@dataclass(frozen=True, eq=False)
class Learned:
    """A surface, and what it rests on."""

    surface: Surface
    spots: Floats  # (echoes, 3): where the sound was reflected

    @property
    def extent_m(self) -> float:
        """How far the spots reach along the surface."""
        centred = self.spots - self.spots.mean(0)
        along = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
        return float(np.ptp(np.quantile(along, [0.03, 0.97])))


def learn_surfaces(echoes: Echoes, walk: Floats) -> list[Learned]:
    """Return the surfaces of one convex space round the walk (n, 3), the plainest first."""
    if len(echoes) < FEWEST_ECHOES:
        raise MasslocError(
            f"only {len(echoes)} echoes came from located tags; walk where two arrays hear the tag"
        )
    found: list[Learned] = []
    candidates: list[tuple[Learned, Echoes]] = []
    flutters: list[Floats] = []
    inside = np.vstack([walk, echoes.origin])
    for _ in range(MOST_ROUNDS):
        if len(echoes) < FEWEST_ECHOES:
            break
        plane, own = _best_plane(echoes)
        if own.sum() < FEWEST_ECHOES:
            break
        shifts, rivals = _several_bounces(plane[:3], echoes, own)
        if (best := rivals[rivals.sum(1).argmax()]).sum() > RIVAL_ODDS * own.sum():
            flutters += [shifts[0]] if (best == rivals[0]).all() else []
            own |= best
        elif wall := _as_wall(plane, heard := echoes.take(own), inside):
            candidates.append((wall, heard))
        found = _one_room(candidates, flutters)
        echoes = echoes.take(~(own | _are_explained(echoes, found, flutters)))
    if not found:
        raise MasslocError("no surface was heard clearly; walk wide loops for 20 s or more")
    return found


def _several_bounces(normal: Floats, echoes: Echoes, own: Bools) -> tuple[Floats, Bools]:
    """Return the shifts (6, 3) of rivals through a plane's echoes, and what each explains.

    Between upright walls and level surfaces, any number of bounces keep or flip the height, and
    keep, mirror or half turn the plan; then they shift the image. The first rival is a bare shift.
    """
    azimuth = np.arctan2(normal[1], normal[0])
    across = np.array([np.cos(azimuth), np.sin(azimuth), 0])
    plans = np.eye(3), np.eye(3) - 2 * np.outer(across, across), np.diag([-1.0, -1, 1])
    images = echoes.source @ np.array([plan * [1, 1, up] for plan in plans for up in (1, -1)])
    shifts = np.median((echoes.image - images)[:, own], axis=1)
    return shifts, (_errors(images + shifts[:, None], echoes) ** 2).sum(2) < GATE


def _one_room(
    candidates: Sequence[tuple[Learned, Echoes]], flutters: list[Floats]
) -> list[Learned]:
    """Take the planes by the angle that they fill, but none that the earlier ones account for."""
    found: list[Learned] = []
    for wall, heard in sorted(candidates, key=lambda item: -_angle_filled(*item)):
        fits = all(_can_share_a_room(wall, other) for other in found)
        if fits and _are_explained(heard, found, flutters).mean() < 0.5:
            found.append(wall)
    return found


def _angle_filled(wall: Learned, heard: Echoes) -> float:
    return wall.extent_m / float(np.linalg.norm(heard.image - heard.origin, axis=1).mean())


def _mirrored(planes: Floats, points: Floats) -> Floats:
    """Return the images (planes, n, 3) of points (n, 3); a plane is a normal and an offset."""
    normals = planes[:, None, :3]
    return points - 2 * ((points * normals).sum(-1) - planes[:, 3:])[..., None] * normals


def _misfits(planes: Floats, echoes: Echoes) -> Floats:
    return _errors(_mirrored(planes, echoes.source), echoes)


def _errors(images: Floats, echoes: Echoes) -> Floats:
    """Return the whitened errors of predicted images (hypotheses, echoes, 3)."""
    ray = echoes.image - echoes.origin
    length = np.linalg.norm(ray, axis=1, keepdims=True)
    basis = tangent_basis(along := ray / length)
    # Near a flat array's plane a direction is vague in elevation alone.
    spread = basis @ echoes.covariance @ basis.swapaxes(1, 2) + LEAST_SIGMA_RAD**2 * np.eye(2)
    across = np.linalg.solve(np.linalg.cholesky(spread), basis) / length[..., None]
    whitening = np.hstack([along[:, None] / RANGE_SIGMA_M, across])
    return np.einsum("eij,pej->pei", whitening, images - echoes.image)


def _best_plane(echoes: Echoes) -> tuple[Floats, Bools]:
    """Return the plane that most echoes agree on, and those echoes."""
    seeds = echoes.take(np.unique(np.linspace(0, len(echoes) - 1, SEEDS).astype(np.intp)))
    normals = unit(seeds.source - seeds.image)
    planes = np.c_[normals, (normals * (seeds.source + seeds.image)).sum(1) / 2]
    voters = echoes.take(np.unique(np.linspace(0, len(echoes) - 1, 8 * SEEDS).astype(np.intp)))
    votes = np.maximum(1 - (_misfits(planes, voters) ** 2).sum(2) / SEED_GATE, 0).sum(1)
    plane = planes[votes.argmax()]
    for gate in SEED_GATE, 2 * GATE, GATE:
        own = (_misfits(plane[None], echoes)[0] ** 2).sum(1) < gate
        if own.sum() < FEWEST_ECHOES:
            break
        plane = _fit(plane, echoes.take(own))
    return plane, (_misfits(plane[None], echoes)[0] ** 2).sum(1) < GATE


def _fit(plane: Floats, echoes: Echoes) -> Floats:
    basis, middle = tangent_basis(plane[:3]), (echoes.source + echoes.image).mean(0) / 2

    def moved(step: Floats) -> Floats:
        normal = unit(plane[:3] + step[:2] @ basis)
        return np.r_[normal, normal @ middle + step[2]]

    start = [0, 0, plane[3] - plane[:3] @ middle]
    fit = least_squares(lambda x: _misfits(moved(x)[None], echoes).ravel(), start, loss="soft_l1")
    return moved(fit.x)


def _as_wall(plane: Floats, echoes: Echoes, inside: Floats) -> Learned | None:
    """Return a plane as a surface, unless it is too small, too unsure, or in the way."""
    normal, ray = plane[:3], echoes.image - echoes.origin
    spots = echoes.origin + ray * ((plane[3] - echoes.origin @ normal) / (ray @ normal))[:, None]
    arrays = (unit(ray[(echoes.origin == at).all(1)]) for at in np.unique(echoes.origin, axis=0))
    sweep = max(float(np.linalg.norm(ways.std(0))) for ways in arrays) * np.sqrt(12)
    patches = len(np.unique(np.floor(spots / PATCH_M), axis=0))
    in_the_way = np.mean(inside @ normal < plane[3] - BEHIND_M) > BEHIND_SHARE
    if sweep < LEAST_SWEEP_RAD or patches < FEWEST_PATCHES or in_the_way:
        return None
    # The jackknife, since neighbouring echoes share their errors.
    middle, block = spots.mean(0), np.argsort(np.argsort(echoes.time)) * BLOCKS // len(echoes)
    rims = middle + LEVER_M * tangent_basis(normal)
    others = np.array([_fit(plane, echoes.take(block != left)) for left in range(BLOCKS)])
    scatter = np.sqrt((BLOCKS - 1) * (rims @ others[:, :3].T - others[:, 3]).var(1).mean())
    wall = Learned(Surface(middle, normal, float(np.hypot(scatter, LEAST_SIGMA_M))), spots)
    return wall if wall.extent_m > LEAST_EXTENT_M and scatter < VAGUEST_M else None


def _can_share_a_room(new: Learned, old: Learned) -> bool:
    def hides(front: Learned, back: Learned) -> bool:
        depth = (front.surface.point - back.spots) @ front.surface.normal
        return bool(np.mean(depth > BEHIND_M + 3 * front.surface.sigma_m) > 5 * BEHIND_SHARE)

    alike = new.surface.normal @ old.surface.normal > FACING_ALIKE
    return not (alike or hides(new, old) or hides(old, new))


def _are_explained(echoes: Echoes, found: Sequence[Learned], flutters: list[Floats]) -> Bools:
    """Say which echoes have bounced off up to two of these surfaces, with or without flutter."""
    room = Room([each.surface for each in found])
    planes = np.c_[room.normals, room.offsets]
    once = _mirrored(planes, echoes.source)
    images = np.vstack([echoes.source[None], once, *(_mirrored(planes, first) for first in once)])
    shifts = [np.zeros(3), *(trips * shift for shift in flutters for trips in ROUND_TRIPS)]
    squares = [(_errors(images + shift, echoes) ** 2).sum(2).min(0) for shift in shifts]
    return np.min(squares, 0) < 2 * GATE
