"""Spare a steady track the looks that hold little news: send-on-delta sampling.

Windows overlap, so every second look tells nearly all of a tag that moves smoothly, and every
fourth of one at rest. Any surprise ends that at once. The looks that are kept fall on one beat for
all tracks, so that whole steps are saved.
"""

import numpy as np

from massloc_ros.core.table import run_starts
from massloc_ros.core.tracking.association import SWERVE_M_S, best_of_each
from massloc_ros.core.tracking.confirmation import faded
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.motion import AT_REST
from massloc_ros.core.tracking.tracks import Tracks
from massloc_ros.core.types import Bools, Floats, Ints

MOVING_BEAT_S, RESTING_BEAT_S = 0.1, 0.2
NEWS_SIGMAS = 3.0  # a resting tag's direction that changes by more cannot wait


def thin(tracks: Tracks, rays: Observations, now: float) -> Observations:
    """Return the rays that are worth a step. The others' tracks count as heard all the same."""
    if not len(tracks):
        return rays
    look = (run_starts(rays.tag) | run_starts(rays.array)).cumsum() - 1
    surest = rays.take(best_of_each(look, rays.log_odds))
    row = np.minimum(tracks.tag.searchsorted(surest.tag), len(tracks) - 1)
    seats = (tracks.array[row] == surest.array[:, None]) & (tracks.tag[row] == surest.tag)[:, None]
    seat, seated = seats.argmax(1), seats.any(1)

    spared = seated & _may_wait(tracks, (row, seat), surest, now)
    # A step costs the same for one look as for all, so a track takes all of them or none.
    spared &= np.bincount(row, seated & ~spared)[row] == 0
    kept = seated & ~spared
    tracks.radial_speed[row[kept], seat[kept]] = surest.radial_speed[kept]
    tracks.direction[row[kept], seat[kept]] = surest.direction[kept]
    if not spared.any():
        return rays
    _pass_over(tracks, row[spared], seat[spared], surest.stamp[spared], now)
    return rays.take(~spared[look])


def _are_resting(tracks: Tracks, rows: Ints) -> Bools:
    return tracks.mode_probabilities[rows, AT_REST] > 0.5


def _may_wait(tracks: Tracks, at: tuple[Ints, Ints], rays: Observations, now: float) -> Bools:
    """Say which looks are much like the last that their seats took, given their surest rays."""
    resting = _are_resting(tracks, at[0])
    beat_s = np.where(resting, RESTING_BEAT_S, MOVING_BEAT_S)
    early = np.floor(now / beat_s) == np.floor(tracks.fed[at] / beat_s)
    early &= rays.stamp - tracks.stamp[at] < beat_s  # a late array's frames may come all at once
    change = np.abs(rays.radial_speed - tracks.radial_speed[at]) + rays.radial_speed_sigma
    alike = change < np.where(resting, SWERVE_M_S, 2 * SWERVE_M_S)
    # Doppler does not show a knock.
    variance = (rays.covariance + rays.lasting_covariance).trace(0, 1, 2)
    turned = np.square(rays.direction - tracks.direction[at]).sum(1) > NEWS_SIGMAS**2 * variance
    return tracks.steady[at[0]] & tracks.foreseen[at] & early & alike & ~(resting & turned)


def _pass_over(tracks: Tracks, rows: Ints, seats: Ints, stamps: Floats, now: float) -> None:
    """Take these looks to say what the last did, so that a later surprise is not dated back."""
    before = tracks.newest[rows]
    np.maximum.at(tracks.spared, rows, stamps)
    tracks.time[rows] += (tracks.newest[rows] - before) * _are_resting(tracks, rows)
    seconds = now - tracks.scored[rows]
    tracks.score[rows] = faded(tracks.score[rows], tracks.newest_odds[rows], seconds)
    tracks.heard[rows, seats] = tracks.scored[rows] = now
