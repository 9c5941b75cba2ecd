"""Fit places to tags' newest paths at all arrays, and find the evidence for each.

Each place is refined, together with the site's states, by turns of association and Gauss-Newton.
Its evidence is Laplace's approximation of the marginal likelihood.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from massloc_ros.core.acoustics import reach_m
from massloc_ros.core.arrivals import Role
from massloc_ros.core.geometry import identity, length
from massloc_ros.core.table import run_starts
from massloc_ros.core.tracking.association import (
    EARLY_ODDS,
    Matches,
    associate,
    quadratic_forms,
    whitened,
)
from massloc_ros.core.tracking.clutter import SIGHT_ODDS
from massloc_ros.core.tracking.confirmation import PLACE_SIGMA_M
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.measurement import DIRECTION, RANGE, SPEED, Hypotheses, Model
from massloc_ros.core.tracking.motion import CRYSTAL_M_S, HEIGHT_SIGMA_M, MOVING, POSITION
from massloc_ros.core.tracking.site_filter import GROSS_SURFACE_M, MISTYPED_PROBABILITY, SiteFilter
from massloc_ros.core.tracking.suggestions import SAME_PLACE_M
from massloc_ros.core.tracking.timing import Epochs
from massloc_ros.core.types import Bools, Floats, Ints

LINEAR_SHARE = 0.06  # of its range; with a larger sigma, a place is not where its Jacobians hold
USUAL_RANGE_M = 8.0  # to the nearest array; beyond it, each doubling holds as many tags
ROUGH_SIGMAS_M = (0.08, 0.03, 0.0, 0.0)  # by which each round's gate allows a place to be off


@dataclass(eq=False)
class Places(Epochs):
    """A row a place."""

    gross: Bools  # it takes the surfaces to be far from where they are believed to be
    time: Floats
    mean: Floats  # as of `Hypotheses`
    log_odds: Floats  # against all paths being clutter
    divergence_m: Floats  # by which its two nearest direct rays miss it; 0 without two
    ghost_odds: Floats  # (2,) by its paths and by its timing: that it is a tag's mirror image
    sharp: Bools  # its paths fix it so closely that their linearisation holds
    possible: Bools  # it lies inside the room, and within reach


def fit_places(
    rays: Observations, tags: Ints, points: Floats, gross: Bools, model: Model
) -> Places:
    """Start from points (n, 3) of some tags; `rays` are in order of tag, and then of array."""
    site, count, theirs = model.site, len(points), tags[:, None] == rays.tag
    owner, ray = np.nonzero(theirs)
    look, first = (run_starts(rays.tag) | run_starts(rays.array)).cumsum(), theirs.argmax(1)
    pairs = ray, owner, look[ray] - look[first[owner]]
    arrays = np.full((count, model.settings.seats), -1)
    arrays[owner, pairs[2]] = rays.array[ray]
    speeds = (theirs * np.abs(rays.radial_speed)).max(1, initial=0)
    prior = _priors(speeds, site.covariance_under(arrays), gross, site)
    size = prior.shape[1]
    heights = np.array([model.settings.heights.get(tag, math.nan) for tag in tags.tolist()])
    start = np.hstack([points, np.zeros((count, size - 3))])
    time = np.where(theirs, rays.speed_time, -np.inf).max(1, initial=-np.inf)
    time -= length(points - rays.origin[first]) / model.speed_of_sound
    fit = Hypotheses(time, start.copy(), prior.copy(), np.zeros(count))
    fit.covariance[:, POSITION, POSITION] = 0
    pull = np.zeros((count, size, 1))  # of the prior: its inverse times the way from the start
    for sigma in ROUGH_SIGMAS_M:
        fit.covariance[:, POSITION, POSITION] += (
            sigma * (1 + 3 * gross[:, None, None])
        ) ** 2 * identity(3)
        matches = associate(model.linearise(rays, pairs, fit), rays, fit, model.speed_of_sound)
        quadratic, log_odds = chi_squared(matches, fit.mean, heights)
        information, gradient = quadratic[:, :-1, :-1], quadratic[:, :-1, -1:]
        log_odds -= (pull[..., 0] * (fit.mean - start)).sum(1) / 2
        system = identity(size) + prior @ information
        fit.covariance = np.linalg.solve(system, prior)
        step = -fit.covariance @ (gradient + pull)
        fit.mean, pull = fit.mean + step[..., 0], -gradient - information @ step

    log_odds -= occam_cost(system, np.arange(POSITION.stop, MOVING))
    # Were the site known.
    own = np.linalg.solve(
        identity(MOVING) + prior[:, :MOVING, :MOVING] @ information[:, :MOVING, :MOVING],
        prior[:, :MOVING, :MOVING],
    )[:, POSITION, POSITION]
    ranges_m = cdist(fit.mean[:, POSITION], rays.origin).min(
        1, where=theirs & (rays.bounces == 0), initial=np.inf
    )
    log_odds -= np.log1p((ranges_m / USUAL_RANGE_M) ** 3)
    direct = matches.take(rays.bounces[matches.ray] == 0)
    at, ranges = (direct.owner, direct.seat), length(direct.sight)
    sight, (epoch, variance, miss) = (
        np.zeros((*arrays.shape, 3)),
        np.full((3, *arrays.shape), np.nan),
    )
    sight[at], variance[at] = direct.sight, direct.errors[:, RANGE, RANGE]
    epoch[at] = (rays.time - rays.code_phase_s)[direct.ray] - ranges / model.speed_of_sound
    miss[at] = length(direct.residual[:, DIRECTION]) * ranges
    clearances = site.room.clearances(fit.mean[:, POSITION]) - fit.mean[:, MOVING + site.offsets]
    return Places(
        tag=tags,
        votes=np.zeros(count, bool),
        covariance=fit.covariance[:, POSITION, POSITION],
        array=arrays,
        sight=sight,
        epoch=epoch,
        epoch_variance=variance,
        gross=gross,
        time=time,
        mean=fit.mean,
        log_odds=log_odds + gross * math.log(MISTYPED_PROBABILITY),
        divergence_m=np.nan_to_num(np.sort(np.c_[miss, np.full(count, np.nan)])[:, :2].mean(1)),
        ghost_odds=np.c_[_ghost_odds(matches, count), np.zeros(count)],
        sharp=own.trace(0, 1, 2) < np.maximum(LINEAR_SHARE * ranges_m, ROUGH_SIGMAS_M[0]) ** 2,
        possible=(clearances > -SAME_PLACE_M).all(1)
        & (ranges_m < reach_m(model.settings.signal.carrier_hz)),
    )


def _ghost_odds(matches: Matches, count: int) -> Floats:
    """Return the log-odds of each place's paths, were it a ghost against were it true.

    A ghost explains its paths as well as a tag does. But what it takes for a direct path may be
    known for an echo, and other paths may come sooner than any could from there.
    """
    as_echo = (SIGHT_ODDS[Role.DIRECT] - SIGHT_ODDS[Role.ECHO]) * matches.overruled
    # Both come of one earlier path, so a look counts only the stronger.
    odds = np.maximum(as_echo, -EARLY_ODDS * matches.early)
    firsts = np.flatnonzero(matches.looks)
    odds = np.maximum.reduceat(odds, firsts) if len(firsts) else odds
    return np.bincount(matches.owner[firsts], odds, count).astype(float)


def _priors(speeds: Floats, site_covariance: Floats, gross: Bools, site: SiteFilter) -> Floats:
    count, size = len(gross), MOVING + site_covariance.shape[1]
    priors = np.zeros((count, size, size))
    priors[:, MOVING:, MOVING:] = site_covariance
    # The largest of the paths' speeds stands for the tag's, and for its clock's.
    priors[:, :MOVING, :MOVING] = (speeds[:, None, None] + CRYSTAL_M_S) ** 2 * identity(MOVING)
    priors[:, POSITION, POSITION] = PLACE_SIGMA_M**2 * identity(3)
    own = MOVING + site.offsets
    priors[:, own, own] += gross[:, None] * GROSS_SURFACE_M**2
    return priors


def occam_cost(system: Floats, speeds: Ints) -> Floats:
    """Return the log-odds that it costs to choose states, given I + prior @ information.

    Speeds that fit earn nothing, since clutter's are much alike; so those states cost nothing.
    """
    own = system[:, speeds[:, None], speeds]
    return (np.linalg.slogdet(system)[1] - np.linalg.slogdet(own)[1]) / 2


def chi_squared(
    matches: Matches, mean: Floats, heights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return each place's quadratic form in [step, 1], and the log-odds of its measurements."""
    rows = np.concatenate([matches.jacobian, -matches.residual[..., None]], 2)
    scales = matches.scale[:, None].repeat(4, 1)
    scales[:, SPEED] = matches.speed_scale
    rows = whitened(matches, rows, matches.errors, 1 / scales)
    quadratic = quadratic_forms(rows, matches.owner, len(mean))
    log_odds = np.bincount(matches.owner, matches.log_odds, len(mean)).astype(float)
    if heights is not None and len(level := np.flatnonzero(np.isfinite(heights))):
        off = mean[level, 2] - heights[level]
        weight = 1 / (HEIGHT_SIGMA_M**2 + off**2)  # Cauchy's tails, since a robot may be lifted
        quadratic[level, 2, 2] += weight
        quadratic[level, 2, -1] += weight * off
        log_odds[level] += np.log(PLACE_SIGMA_M * HEIGHT_SIGMA_M * weight)
    return quadratic, log_odds
