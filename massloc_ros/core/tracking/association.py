"""Explain each path as the direct one, as a mirror image or as clutter.

An explanation's log-odds against clutter are those of probabilistic data association (Bar-Shalom
and Tse, 1975): how likely such a path is to be heard, times the density of its residual, over the
density of clutter. Residuals have Student's tails, since a rough surface scatters sound about its
image, and a lock can slip.
"""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.arrivals import Role
from massloc_ros.core.geometry import inverse_2x2, length
from massloc_ros.core.table import run_starts
from massloc_ros.core.tracking.clutter import CLUTTER_RANGE_M, CLUTTER_SR
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.measurement import DIRECTION, RANGE, SPEED, Hypotheses, Residuals
from massloc_ros.core.types import Bools, Floats, Ints

DEGREES = 4.0  # of freedom of Student's t
SWERVE_M_S = 0.05  # by which a tag may change its speed in a hop, before its filter knows
SLIP_PROBABILITY = 0.02  # that a path's speed is wild, while its direction is right
EARLY_ODDS = -5.0  # of a path that is shorter than the straight line, as only a false peak is
EARLY_M = 0.1  # by more than a merged echo moves it


@dataclass(eq=False)
class Matches(Residuals):
    """The residuals of the paths that are explained; ranges are against each look's surest."""

    spread: Floats  # (4, 4): `errors`, and for the direction those of the hypothesis too
    log_odds: Floats
    scale: Floats  # of the errors' variance, as Student's t infers it from direction and range
    speed_scale: Floats
    range_excess: Floats  # m²: what that scale adds to the variance of the range's residual
    early: Bools  # its look holds a path that is shorter than the straight line
    overruled: Bools  # it is taken for the direct path, though the receiver calls it an echo


def associate(
    some: Residuals, rays: Observations, hypotheses: Hypotheses, speed_of_sound: float
) -> Matches:
    """Choose at most one explanation for each path, and one path for each image."""
    ray, residual, errors = some.ray, some.residual.copy(), some.errors
    projected = some.jacobian @ hypotheses.covariance[some.owner]
    spread = projected @ some.jacobian.swapaxes(1, 2) + errors
    look = some.looks.cumsum() - 1
    bounces = rays.bounces[ray]
    odds = rays.log_odds[ray]

    squares = mahalanobis(residual[:, DIRECTION], spread[:, DIRECTION, DIRECTION])
    area = 2 * np.pi * np.sqrt(np.linalg.det(spread[:, DIRECTION, DIRECTION]))
    odds += np.log(CLUTTER_SR / area)
    # A speed that fits earns nothing, since clutter keeps its speed too.
    speed_squares = (
        some.measured[:, SPEED]
        * residual[:, SPEED] ** 2
        / (spread[:, SPEED, SPEED] + SWERVE_M_S**2)
    )
    speed_odds = np.logaddexp(log_student(speed_squares, 1), np.log(SLIP_PROBABILITY))
    odds += some.measured[:, SPEED] * speed_odds

    surest = best_of_each(look, odds + log_student(squares, 2))[look]
    offset = residual[surest, RANGE]
    residual[:, RANGE] -= offset
    apart = some.jacobian[:, RANGE] - some.jacobian[surest, RANGE]
    variance = ((projected[:, RANGE] - projected[surest, RANGE]) * apart).sum(1)
    variance += errors[:, RANGE, RANGE] + errors[surest, RANGE, RANGE]
    ranged = some.measured[:, RANGE] * (surest != np.arange(len(some)))
    squares += ranged * residual[:, RANGE] ** 2 / variance
    odds += ranged * np.log(CLUTTER_RANGE_M / np.sqrt(2 * np.pi * variance))
    odds += log_student(squares, 2 + ranged)

    rows = np.flatnonzero(odds > 0)
    for key in rays.path[ray], rays.image[ray]:
        order = rows[np.lexsort((-odds[rows], key[rows], look[rows]))]
        rows = np.sort(order[run_starts(look[order]) | run_starts(key[order])])
    line = length((rays.origin[ray] + some.sight)[surest] - rays.origin[ray - bounces])
    early = offset + line - EARLY_M > rays.first_lag_s[ray] * speed_of_sound
    overruled = (bounces == 0) & (rays.role[ray] == Role.ECHO.value)
    # An overruled path has paid for the earlier one already, by its role.
    odds[rows] += EARLY_ODDS * (early & ~overruled)[rows] / np.bincount(look[rows])[look[rows]]
    widened = errors.copy()
    widened[:, DIRECTION, DIRECTION] = spread[:, DIRECTION, DIRECTION]
    scale = student_scale(squares, 2 + ranged)
    return Matches(
        **vars(some) | {"residual": residual},
        spread=widened,
        log_odds=odds,
        scale=scale,
        speed_scale=student_scale(speed_squares, 1),
        range_excess=ranged * (scale - 1) * variance,
        early=early,
        overruled=overruled,
    ).take(rows)


def whitened(matches: Matches, rows: Floats, noise: Floats, shares: Floats | float = 1.0) -> Floats:
    """Return rows (n, 4, d) as independent measurements of unit variance, given their noise.

    Only `shares` (n, 4) of each one's information count. Each look's offset of range is eliminated.
    """
    root = np.linalg.inv(np.linalg.cholesky(noise)) * np.sqrt(shares * matches.measured)[:, None]
    rows, starts = root @ rows, matches.looks
    # The root is lower triangular and the range comes last, so the offset is in one row a path.
    firsts, look, weight = np.flatnonzero(starts), starts.cumsum() - 1, root[:, RANGE, RANGE, None]
    share = weight / (np.add.reduceat(weight * weight, firsts)[look] + 1e-30)
    rows[:, RANGE] -= share * np.add.reduceat(weight * rows[:, RANGE], firsts)[look]
    is_lone = starts & np.append(starts[1:], True)
    rows[is_lone | (weight[:, 0] == 0), RANGE] = 0  # no range is left, and none may be assumed
    return rows


def stacked(rows: Floats, owner: Ints, count: int) -> Floats:
    """Return the rows (n, 4, d) of each sorted owner (count, m, d), padded with zeros."""
    match, part = np.nonzero(rows.any(2))
    owner = owner[match]
    place = np.arange(len(owner)) - owner.searchsorted(owner)
    padded = np.zeros((count, place.max(initial=0) + 1, rows.shape[2]))
    padded[owner, place] = rows[match, part]
    return padded


def quadratic_forms(rows: Floats, owner: Ints, count: int) -> Floats:
    """Return the sums (count, d, d) of the squares of each owner's whitened rows (n, 4, d)."""
    own = stacked(rows, owner, count)
    return own.swapaxes(1, 2) @ own


def mahalanobis(misses: Floats, covariances: Floats) -> Floats:
    """Return the chi-squared of misses (n, 2)."""
    return (misses[:, None] @ inverse_2x2(covariances) @ misses[..., None])[:, 0, 0]


def log_student(squares: Floats, size: Floats | int) -> Floats:
    """Return the logarithm of Student's density over its peak."""
    return -(DEGREES + size) / 2 * np.log1p(squares / DEGREES)


def student_scale(squares: Floats, size: Floats | int) -> Floats:
    """Return by how much Student's t widens the variance of errors with this chi-squared."""
    return np.maximum((DEGREES + squares) / (DEGREES + size), 1)


def outlier_variance(innovation: Floats, spread: Floats) -> Floats:
    """Return what Student's t adds to the covariance (n, 2, 2) of innovations' directions."""
    own = spread[:, DIRECTION, DIRECTION]
    return (student_scale(mahalanobis(innovation[:, DIRECTION], own), 2)[:, None, None] - 1) * own


def best_of_each(groups: Ints, values: Floats) -> Ints:
    """Return the row of the highest value in each of the sorted groups."""
    return np.lexsort((-values, groups))[run_starts(groups)]
