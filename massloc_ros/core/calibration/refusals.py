"""Walks that cannot give the poses, and what to do about each."""

import numpy as np

from massloc_ros.core.calibration.adjustment import Adjustment
from massloc_ros.core.calibration.tracks import STEP_S, Views
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Bools, Floats

MIN_SPOTS = 4  # three give up to four poses, and a fourth chooses among them
MIN_WALK_S = 5.0  # of movement, which counts for as much as `MIN_SPOTS`
MIN_SWEEP = np.radians(4)  # the half-width of the walk as an array sees it
MIN_BREADTH = 0.06  # of a walk's length; narrower is a line
MIN_HEIGHT = 0.03  # of a walk's length; lower is flat
MIN_AGREEMENT = 0.5  # of an array's bearings; a pose must explain most of them
MAX_MISS = np.radians(4)  # the median over the inliers; a looser fit explains nothing
MAX_SIGMA_M = 0.2  # an array placed less surely is of no use
MAX_SIGMA_RAD = np.radians(2.5)  # nor one turned less surely: this is 0.2 m at about 5 m

WALK_WIDER = "walk loops over the whole area, near and far, raising and lowering the tag"
MIRROR_CURE = "correct the channel_map, or switch `mirrored` for a board or mics"


class UndeterminedError(MasslocError):
    """The samples do not determine the poses. The message says how to get better ones."""


class MirroredError(UndeterminedError):
    """The samples fit only in a mirror."""


def check_amount(name: str, views: Views, usable: Bools, condition: str) -> None:
    """Refuse an array with too few usable moments (moments,)."""
    spots = np.count_nonzero(usable & (views.rests > 0))
    seconds = STEP_S * np.count_nonzero(usable & (views.rests == 0))
    if spots / MIN_SPOTS + seconds / MIN_WALK_S >= 1:
        return
    if views.are_known and views.rests.any():
        raise UndeterminedError(
            f"too few spots: array {name} has {spots} {condition}; mark at least {MIN_SPOTS}, "
            "better 8, spread wide, and rest the tag on each for two seconds"
        )
    raise UndeterminedError(
        f"the walk is too short: array {name} has {seconds:.1f} s of movement {condition}; "
        f"for 30 s or more, {WALK_WIDER}"
    )


def check_sweep(name: str, directions: Floats) -> None:
    """Refuse a walk that an array saw (moments, 3) in nearly one direction."""
    if half_widths(directions)[0] < MIN_SWEEP:
        raise UndeterminedError(
            f"the walk is too short: the tag hardly moved as array {name} saw it; {WALK_WIDER}"
        )


def check_breadth(name: str, points: Floats) -> None:
    """Refuse points (moments, 3) on a line, about which an array could turn unnoticed."""
    length, breadth, _ = half_widths(points)
    if breadth <= MIN_BREADTH * length:
        raise UndeterminedError(
            f"array {name} heard the tag only along a line; cover an area in front of it: "
            f"{WALK_WIDER}"
        )


def is_edge_on(directions: Floats) -> bool:
    """Say whether directions (moments, 3) share a plane, as those toward a line do."""
    thickness = half_widths(np.concatenate([directions, -directions]))[2]
    return bool(thickness < MIN_HEIGHT * half_widths(directions)[0])


def check_height(points: Floats) -> None:
    """Refuse a flat walk (moments, 3), which a second, false layout explains as well."""
    length, _, height = half_widths(points)
    if height < MIN_HEIGHT * length:
        raise UndeterminedError(
            "the walk is too flat; move the tag between knee height and over your head as you "
            "walk, or give the rough direction from one array to the other"
        )


def check_single(name: str, fits: list[Adjustment]) -> None:
    """Refuse if more than one solution is plausible."""
    if len(fits) > 1:
        turn = np.degrees(fits[0].guess.differences(fits[1].guess)[1].max())
        raise UndeterminedError(
            f"two poses of array {name}, {turn:.0f} degrees apart, fit equally well; {WALK_WIDER}"
        )


def mirrored(names: str) -> MirroredError:
    """Return the error for bearings that fit only in a mirror."""
    return MirroredError(
        f"the bearings of array {names} fit only as their mirror image; check that any positions "
        f"are in right-handed axes, then {MIRROR_CURE}"
    )


def disagreement(name: str, views: Views) -> UndeterminedError:
    """Return the error for bearings that no pose explains."""
    other = "the known positions" if views.are_known else "the other arrays'"
    return UndeterminedError(
        f"the bearings of array {name} do not agree with {other}; check that both are of one "
        "walk and on one clock, and keep the tag in the array's plain sight"
    )


def check_agreement(name: str, fit: Adjustment, array: int) -> None:
    """Refuse an array whose pose explains too few of its bearings, or explains them loosely."""
    views, inliers = fit.model.views, fit.inliers[:, array]
    if fit.inlier_shares[array] <= MIN_AGREEMENT:
        raise disagreement(name, views)
    if np.median(fit.model.misses(fit.guess, fit.points)[inliers, array]) > MAX_MISS:
        raise disagreement(name, views)


def check_sigmas(name: str, metres: float, radians: float) -> None:
    """Refuse a pose that is too uncertain to use."""
    if not (metres <= MAX_SIGMA_M and radians <= MAX_SIGMA_RAD):
        raise UndeterminedError(
            f"the samples fix array {name} only to {metres:.2f} m and "
            f"{np.degrees(radians):.1f} degrees; {WALK_WIDER}, and check that the arrays' "
            "recordings are on one clock"
        )


def half_widths(points: Floats) -> Floats:
    """Return the extents (3,) of points (n, 3) along their main axes, longest first.

    The farthest tenth is left out, so that a few stray points do not make a line look wide.
    """
    core = points
    for _ in range(4):
        centre = core.mean(0)
        variances, axes = np.linalg.eigh((core - centre).T @ (core - centre))
        offsets = (points - centre) @ axes
        distances = (offsets**2 / (np.abs(variances) + 1e-12)).sum(1)
        core = points[distances.argsort()[: len(points) - len(points) // 10]]
    return np.sqrt(np.maximum(np.linalg.eigvalsh(np.cov(core.T, bias=True)), 0))[::-1]
