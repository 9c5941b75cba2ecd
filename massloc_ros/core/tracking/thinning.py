"""Spare a steady track the looks that hold little news: send-on-delta sampling.

Windows overlap, so every second look tells nearly all of a tag that moves smoothly, and every
fourth of one at rest. Doppler shows at once when that ends. The looks that are kept fall on one
beat for all tracks, so that whole steps are saved.
"""

import numpy as np

from massloc_ros.core.table import run_starts
from massloc_ros.core.tracking.association import SWERVE_M_S, best_of_each
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.motion import AT_REST
from massloc_ros.core.tracking.tracks import Tracks

# For a tag that moves, and for one at rest.
BEATS_S = np.array([0.1, 0.2])
NEWS_M_S = np.array([2 * SWERVE_M_S, SWERVE_M_S])  # a change of radial speed that cannot wait


def thin(tracks: Tracks, rays: Observations, now: float) -> Observations:
    """Return the rays that are worth a step. The others' tracks count as heard all the same."""
    if not len(tracks):
        return rays
    look = (run_starts(rays.tag) | run_starts(rays.array)).cumsum() - 1
    ray = best_of_each(look, rays.log_odds)
    tag, stamp, speed = rays.tag[ray], rays.stamp[ray], rays.radial_speed[ray]
    row = np.minimum(tracks.tag.searchsorted(tag), len(tracks) - 1)
    seats = (tracks.array[row] == rays.array[ray, None]) & (tracks.tag[row] == tag)[:, None]
    at, seated = (row, seats.argmax(1)), seats.any(1)

    resting = np.rint(tracks.mode_probabilities[row, AT_REST]).astype(int)
    beat_s = BEATS_S[resting]
    spared = seated & tracks.steady[row] & (tracks.log_odds[at] > 0)
    spared &= np.floor(now / beat_s) == np.floor(tracks.fed[at] / beat_s)
    spared &= stamp - tracks.stamp[at] < beat_s  # a late array's frames may come all at once
    change = np.abs(speed - tracks.radial_speed[at]) + rays.radial_speed_sigma[ray]
    spared &= change < NEWS_M_S[resting]
    # A step costs the same for one look as for all, so a track takes all of them or none.
    spared &= np.bincount(row, seated & ~spared)[row] == 0

    kept = seated & ~spared
    tracks.radial_speed[row[kept], at[1][kept]] = speed[kept]
    tracks.heard[row[spared], at[1][spared]] = now
    np.maximum.at(tracks.spared, row[spared], stamp[spared])
    return rays.take(~spared[look]) if spared.any() else rays
