"""What the filters have learned of the site and its clocks, in the site file's terms."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.geometry import Pose, length
from massloc_ros.core.refinement import Refinement
from massloc_ros.core.room.surfaces import Surface
from massloc_ros.core.tracking.measurement import Model
from massloc_ros.core.tracking.motion import CLOCK_RATE, HEIGHT_SIGMA_M, LIFTED, MOVING, ODD_CLOCK
from massloc_ros.core.tracking.rotation_steps import LEAST_STEP_RAD
from massloc_ros.core.tracking.site_filter import TAPED_SIGMA_M
from massloc_ros.core.tracking.tracks import Tracks

SURE_SIGMAS = 3  # an estimate that lies so far beyond what is usual is reported


def refinement(tracks: Tracks, model: Model, stated: Mapping[str, Pose]) -> Refinement:
    """Return the site as it seems now, given its standing arrays' stated poses."""
    site, sigmas = model.site, model.settings.pose_sigmas
    turns = dict(zip(sigmas, site.turns, strict=False))
    poses = {
        name: Pose(pose.position, pose.rotation * Rotation.from_matrix(turns[name]))
        for name, pose in sorted(stated.items())
        if sigmas[name]
    }
    room, moves = site.room, site.mean[site.offsets]
    errors = np.sqrt(site.covariance.diagonal()[site.offsets])
    moved = np.flatnonzero(np.abs(moves) > SURE_SIGMAS * (errors + TAPED_SIGMA_M))
    knocks = zip(sigmas, length(site.knocks).tolist(), strict=False)
    mean, covariance = tracks.marginal(site.covariance_under(tracks.array), 3)
    lifts = mean[:, 2] - tracks.height
    off = np.abs(lifts) > SURE_SIGMAS * (np.sqrt(covariance[:, 2, 2]) + HEIGHT_SIGMA_M)
    off &= tracks.confirmed & (tracks.mode_probabilities[:, LIFTED:].sum(1) > 0.5)
    return Refinement(
        poses=poses,
        speed_of_sound=model.speed_of_sound,
        surfaces=tuple(map(Surface, room.pivots, room.normals, room.sigmas.tolist())),
        moves=dict(zip(moved.tolist(), moves[moved].tolist(), strict=True)),
        knocks={name: turn for name, turn in knocks if turn > LEAST_STEP_RAD},
        lifts=dict(zip(tracks.tag[off].tolist(), lifts[off].tolist(), strict=True)),
    )


def clock_rates(tracks: Tracks, model: Model, now: float) -> dict[tuple[int, str], float]:
    """Return by tag and array the radial speeds that their clocks give, where those are sure."""
    site, names = model.site, list(model.settings.pose_sigmas)
    mean, covariance = tracks.marginal(site.covariance_under(tracks.array), MOVING)
    rates = mean[:, CLOCK_RATE, None] + site.rates[tracks.array]
    settled = tracks.confirmed & (tracks.mode_probabilities[:, ODD_CLOCK] < 0.5)
    settled &= np.abs(rates).max(1) > SURE_SIGMAS * np.sqrt(covariance[:, CLOCK_RATE, CLOCK_RATE])
    return {
        (int(tracks.tag[row]), names[tracks.array[row, seat]]): float(rates[row, seat])
        for row, seat in np.argwhere(settled[:, None] & tracks.are_fresh(now))
    }
