"""One cycle of the tracks' filters: predict, associate, update, and note what each seat saw."""

from typing import NamedTuple

import numpy as np

from massloc_ros.core.arrivals import Role
from massloc_ros.core.coded.window import HOP_S
from massloc_ros.core.geometry import identity, inverse_2x2, length
from massloc_ros.core.table import run_starts
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.association import (
    DEGREES,
    SWERVE_M_S,
    Matches,
    associate,
    outlier_variance,
    quadratic_forms,
    stacked,
    whitened,
)
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.measurement import (
    DIRECTION,
    RANGE,
    SPEED,
    Hypotheses,
    Model,
    Residuals,
)
from massloc_ros.core.tracking.motion import CLOCK_RATE, MOVING, POSITION, VELOCITY
from massloc_ros.core.tracking.site_filter import PER_ARRAY, SPEED_OF_SOUND, SiteFilter
from massloc_ros.core.tracking.tracks import FRESH_S, Tracks, allot
from massloc_ros.core.types import Floats, Ints

BIAS_REACH_M = 1.2  # of a tag's travel, in which its paths' biases fade
BIAS_MEMORY_S = 600.0  # and in which a resting tag's does
DETOUR_RAD = 0.25  # by which a path that misses leaves the tag another way, for each unit of scale
PARTING_S = 1.0  # for about so long a lock slides on to a thing that the tag passes
SLOT_KEPT_S = 1.0  # for a path that may return


class Fed(NamedTuple):
    """What tracks have made of some rays."""

    matches: Matches
    rays: Observations  # a row a match
    near: Residuals  # of all the rays that nearly met their tracks


def feed(tracks: Tracks, rays: Observations, now: float, model: Model) -> Fed:
    """Update tracks, which are in order of their tags and all have some of these rays."""
    site, speed_of_sound = model.site, model.speed_of_sound
    owner = np.minimum(tracks.tag.searchsorted(rays.tag), len(tracks) - 1)
    owner = owner[ray := np.flatnonzero(tracks.tag[owner] == rays.tag)]
    looks = run_starts(owner) | run_starts(rays.array[ray])
    rows = owner[looks]
    seats = _seat(tracks, rows, rays.array[ray[looks]], site, now)

    # The state is kept for the instant at which the sound of the newest look left the tag.
    flight_s = length(tracks.mean[rows, POSITION] - rays.origin[ray[looks]]) / speed_of_sound
    sent = np.maximum.reduceat(rays.speed_time[ray], np.flatnonzero(looks)) - flight_s
    newest = np.maximum.reduceat(sent, np.flatnonzero(run_starts(rows)))
    _predict(tracks, np.maximum(newest - tracks.time, 0))

    site_covariance = site.covariance_under(tracks.array)
    hypotheses, seat = _hypotheses(tracks, site_covariance), seats[looks.cumsum() - 1]
    pairs = ray[seat >= 0], owner[seat >= 0], seat[seat >= 0]
    near = model.linearise(rays, pairs, hypotheses)
    matches = associate(near, rays, hypotheses, speed_of_sound)
    fed, looked = Fed(matches, rays.take(matches.ray), near), (rows[seats >= 0], seats[seats >= 0])
    tracks.log_odds[looked] = tracks.information[looked] = tracks.direct_information[looked] = 0
    tracks.foreseen[looked] = False
    if len(matches):
        _update(tracks, fed, site_covariance, site.seated_rates, now)
        steps = tracks.mean[:, :MOVING] - hypotheses.mean[:, :MOVING]
        tracks.parted_m += PARTING_S * steps[:, CLOCK_RATE, None]
        _note(tracks, fed, steps[:, POSITION], site, now, speed_of_sound)
    return fed


def _seat(tracks: Tracks, rows: Ints, arrays: Ints, site: SiteFilter, now: float) -> Ints:
    """Return each array's seat at its track, be it one that has fallen vacant, or else -1."""
    seats, new = allot(tracks.array, tracks.heard, rows, arrays, now - FRESH_S)
    for row, seat, array in zip(rows[new], seats[new], arrays[new], strict=True):
        if (old := tracks.array[row, seat]) >= 0:
            tracks.hand_over(np.arange(len(tracks)) == row, site)
            tracks.evidence[row] = 0
            columns = site.first_array + PER_ARRAY * seat + np.arange(PER_ARRAY)
            tracks.marginalise(row, columns, site.covariance_of(site.arrays[[old]])[0])
        tracks.array[row, seat], tracks.heard[row, seat] = array, -np.inf
        tracks.stamp[row, seat], tracks.geometry[row, seat] = -np.inf, 0
    return seats


def _predict(tracks: Tracks, seconds: Floats) -> None:
    tracks.mix(motion.mode_transitions(seconds))
    moved = length(tracks.means[:, :, VELOCITY, 0]) * seconds[:, None]
    kept = np.exp(-moved / BIAS_REACH_M - seconds[:, None] / BIAS_MEMORY_S)[..., None, None]
    means, covariances = tracks.means, tracks.covariances
    transition, noise = motion.step(seconds, MOVING)
    # Doppler is a speed in units of the speed of sound, so the way that it gives rests on that.
    way = means[:, :, VELOCITY, 0] * seconds[:, None, None]
    moving, biases = slice(MOVING), slice(MOVING, None)
    means[:, :, moving] = transition @ means[:, :, moving]
    means[:, :, POSITION, 1 + SPEED_OF_SOUND] += way
    means[:, :, biases] *= kept
    top = transition @ covariances[:, :, moving]
    top[..., moving] = top[..., moving] @ transition.swapaxes(2, 3) + noise
    top[..., biases] *= kept
    covariances[:, :, biases] *= kept**2
    covariances[:, :, moving] = top
    covariances[:, :, biases, moving] = top[..., biases].swapaxes(2, 3)
    own = np.arange(MOVING, covariances.shape[2]).reshape(-1, 3)
    renewed = (1 - kept[..., None] ** 2) * tracks.path_bias[:, None]
    covariances[..., own[:, :, None], own[:, None]] += renewed
    tracks.time += seconds
    if np.isfinite(tracks.height).any():
        motion.hold_heights(tracks.means, tracks.covariances, tracks.height)


def _hypotheses(tracks: Tracks, site: Floats) -> Hypotheses:
    """Return the tracks' states together with those of the site that they rest on."""
    means, covariances = tracks.merged(MOVING)
    ones = np.broadcast_to(identity(site.shape[1]), site.shape)
    sensitivity = np.concatenate([means[..., 1:], ones], 1)
    joint = sensitivity @ site @ sensitivity.swapaxes(1, 2)
    joint[:, :MOVING, :MOVING] += covariances
    mean = np.hstack([means[..., 0], np.zeros(site.shape[:2])])
    return Hypotheses(
        tracks.time,
        mean,
        joint,
        tracks.mode_probabilities @ motion.JERK_DENSITIES,
    )


def _update(tracks: Tracks, fed: Fed, site: Floats, rates: Ints, now: float) -> None:
    matches, rays, count = fed.matches, fed.rays, len(fed.matches)
    owner, slots = matches.owner, _slots(tracks, fed, now)
    means, covariances = tracks.merged()
    size, each = covariances.shape[1], np.arange(count)[:, None]
    biases = MOVING + 3 * slots[:, None] + np.arange(3)
    rows = np.zeros((count, 4, size + means.shape[2]))  # over [state, 1, site]
    rows[..., :MOVING] = matches.jacobian[..., :MOVING]
    rows[..., size + 1 :] = matches.jacobian[..., MOVING:]
    rows[each, :, biases] = matches.shifting.swapaxes(1, 2)
    bias = means[owner[:, None], biases, :1]
    innovation = matches.residual - (matches.shifting @ bias)[..., 0]
    rows[..., size] = -innovation

    # An outlier's variance is widened as Student's t says, whatever part of it was the state's.
    by_state = rows[..., :size]
    by_site = by_state @ means[owner, :, 1:] + rows[..., size + 1 :]
    spread = by_state @ covariances[owner] @ by_state.swapaxes(1, 2) + matches.noise
    spread += by_site @ site[owner] @ by_site.swapaxes(1, 2)
    noise = matches.noise.copy()
    noise[:, DIRECTION, DIRECTION] += outlier_variance(innovation, spread)
    noise[:, RANGE, RANGE] *= matches.scale
    noise[:, SPEED, SPEED] += (matches.speed_scale - 1) * (spread[:, SPEED, SPEED] + SWERVE_M_S**2)
    # A path that misses has come by something near the tag, and has that thing's Doppler.
    speeds = length(means[owner, VELOCITY, 0])
    noise[:, SPEED, SPEED] += (matches.scale - 1) * (DETOUR_RAD * speeds) ** 2
    # Windows overlap, so several looks together hold one window's worth of news.
    since = rays.stamp - tracks.stamp[owner, matches.seat]
    windows = np.maximum(rays.windows(), 2 * (tracks.time[owner] - rays.stamp)[:, None])  # if late
    news = (since[:, None] / windows).clip(0, 1) * (slots >= 0)[:, None]
    rows = stacked(whitened(matches, rows, noise, news), owner, len(tracks))
    evidence = tracks.update(rows, site)
    own = np.r_[0, 1 + rates]
    tracks.evidence[:, own[:, None], own] += evidence[:, own[:, None], own]


def _slots(tracks: Tracks, fed: Fed, now: float) -> Ints:
    """Return each match's slot, or -1. A new one's bias starts from its prior."""
    matches, rays, owner = fed.matches, fed.rays, fed.matches.owner
    keys, seats = rays.array + (rays.image << 16), tracks.array.shape[1]
    slots, echo = matches.seat.copy(), np.flatnonzero(rays.bounces)
    echo = echo[np.argsort(-matches.log_odds[echo])]
    if len(echo):
        held = tracks.path[:, seats:], tracks.path_heard[:, seats:]
        places = allot(*held, owner[echo], keys[echo], now - SLOT_KEPT_S)[0]
        slots[echo] = np.where(places < 0, -1, seats + places)
    rows = np.flatnonzero(slots >= 0)
    # The filter is Gaussian, so an echo's bias gets the whole variance of its heavy tails.
    tails = np.sqrt(matches.scale) * np.where(rays.bounces, DEGREES / (DEGREES - 2), 1)
    at = owner[rows], slots[rows]
    along = matches.shifting[:, RANGE, :, None] * matches.shifting[:, RANGE, None]
    bias = tails[:, None, None] * matches.bias + matches.range_excess[:, None, None] * along
    tracks.path_bias[at] = bias[rows]
    for row, slot in zip(*(part[tracks.path[at] != keys[rows]] for part in at), strict=True):
        own = slice(MOVING + 3 * slot, MOVING + 3 * slot + 3)
        tracks.means[row, :, own] = 0
        tracks.covariances[row, :, own] = tracks.covariances[row, :, :, own] = 0
        tracks.covariances[row, :, own, own] = tracks.path_bias[row, slot]
    tracks.path[at], tracks.path_heard[at] = keys[rows], now
    return slots


def _note(
    tracks: Tracks,
    fed: Fed,
    moves: Floats,
    site: SiteFilter,
    now: float,
    speed_of_sound: float,
) -> None:
    """Keep what each seat heard; the update has moved the tracks so far."""
    matches, rays = fed.matches, fed.rays
    firsts, look = np.flatnonzero(matches.looks), matches.looks.cumsum() - 1
    at = matches.owner[firsts], matches.seat[firsts]
    since = rays.stamp[firsts] - tracks.stamp[at]
    since[since > FRESH_S] = 0  # a first look has yet to teach the track its speed
    speeds = (matches.residual * matches.measured)[:, SPEED] * (rays.bounces == 0)
    # An innovation has grown since the last look, so it already holds those that were spared.
    parted_m = np.minimum(since, HOP_S) * np.add.reduceat(speeds, firsts)
    tracks.parted_m[at] += parted_m - since * tracks.parted_m[at] / PARTING_S
    tracks.stamp[at], tracks.heard[at], tracks.fed[at] = rays.stamp[firsts], now, now
    tracks.window_s[at[0]] = rays.window_s[firsts]
    tracks.log_odds[at] = np.add.reduceat(matches.log_odds, firsts)
    rows = whitened(matches, matches.shifting, matches.spread)
    tracks.information[at] = quadratic_forms(rows, look, len(firsts))
    rows = np.concatenate(
        [matches.shifting, -matches.residual[..., None], matches.jacobian[..., MOVING:]], 2
    )
    rows[:, SPEED] = 0
    rows = whitened(matches, rows, matches.errors, 1 / matches.scale[:, None])
    tracks.geometry[at] = quadratic_forms(rows, look, len(firsts))
    tracks.follow(moves, np.zeros((len(tracks), rows.shape[2] - 4)))
    misses = length(matches.residual[:, DIRECTION]) * length(matches.sight)
    tracks.miss_m[at] = np.add.reduceat(misses, firsts) / np.bincount(look)
    tracks.sight[at], tracks.epoch[at], tracks.pending[at] = 0, np.nan, False

    direct = np.flatnonzero(rays.bounces == 0)
    at = matches.owner[direct], matches.seat[direct]
    mean = tracks.mean[at[0]]
    sight = matches.sight[direct] + moves[at[0]]
    tracks.sight[at] = sight
    turning = matches.shifting[direct, DIRECTION]
    sureness = inverse_2x2(matches.spread[direct, DIRECTION, DIRECTION])
    sureness[matches.overruled[direct]] = 0
    tracks.direct_information[at] = turning.swapaxes(1, 2) @ sureness @ turning
    swerved = np.abs(matches.residual[direct, SPEED]) > SWERVE_M_S
    tracks.foreseen[at] = (matches.scale[direct] == 1) & ~swerved
    tracks.pending[at] = rays.role[direct] == Role.PENDING.value
    # An averaged path is older than its frame, and its tag's clock has drifted since.
    rate = mean[:, CLOCK_RATE] + site.rates[rays.array[direct]]
    behind_m = length(sight) - rate * (now - rays.time[direct])
    tracks.epoch[at] = (rays.time - rays.code_phase_s)[direct] - behind_m / speed_of_sound
    tracks.epoch_variance[at] = matches.errors[direct, RANGE, RANGE]
