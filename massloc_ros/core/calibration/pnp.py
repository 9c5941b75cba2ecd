"""Pose arrays from bearings of a tag at known positions: the PnP of the paper's section VI-B."""

from dataclasses import replace

import numpy as np

from massloc_ros.core.calibration import handedness, refusals, starts
from massloc_ros.core.calibration.adjustment import Adjustment, Constraints, adjust
from massloc_ros.core.calibration.clock_offset import rough_lag
from massloc_ros.core.calibration.model import Guess, Model
from massloc_ros.core.calibration.result import Calibration, conclude
from massloc_ros.core.calibration.samples import REST_S, KnownPositions, Setup, Sightings
from massloc_ros.core.calibration.tracks import STEP_S, BearingCurves, Views
from massloc_ros.core.calibration.uncertainty import settle, widened
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Bools, Floats

MAX_GAP_S = 0.3  # rows further apart are not one trajectory
SAME_SPOT_M = 0.001  # a resting tag's known position moves less from row to row
MAX_CREEP_M = 0.01  # and less over a whole rest, or it is a slow walk
MAX_RANGE_M = 100.0  # a tag that seems farther has its positions in another unit
SHORT_LAG_S = 0.05  # over so short a lag the walk is straight, and one fit is enough
MAX_PASSES = 3  # of taking a long lag out and fitting again


def calibrate_pnp(setup: Setup, sightings: Sightings, known: KnownPositions) -> Calibration:
    """Return the arrays' poses in the frame of the known positions."""
    tracks = BearingCurves(setup, sightings)
    shift = rough_lag(setup, tracks, known)
    views = _known_views(tracks, replace(known, times=known.times - shift))
    model = Model(views, setup.normals)
    singles = [resect(name, model.only([n])) for n, name in enumerate(setup.layouts)]
    guess = Guess.joined([fit.guess for fit in singles])
    ranges = np.linalg.norm(views.known[:, None] - guess.positions, axis=-1)
    if (reach := np.median(ranges[views.heard])) > MAX_RANGE_M:
        raise MasslocError(
            f"the tag would be {reach:.0f} m from the arrays; give positions in metres"
        )
    wide = widened(Constraints(), singles[0], setup.estimate_speed)
    for _ in range(MAX_PASSES):
        # The fit follows a lag along straight lines, so a long one is taken out and fitted again.
        shift += guess.lag
        views = _known_views(tracks, replace(known, times=known.times - shift))
        ranges = np.linalg.norm(views.known[:, None] - guess.positions, axis=-1)
        model = replace(model, views=tracks.delayed(views, ranges / setup.speed_of_sound))
        fit, covariance = settle(adjust(model, replace(guess, lag=0.0), wide), Constraints(), wide)
        guess = fit.guess
        if abs(guess.lag) < SHORT_LAG_S:
            break
    result = conclude(setup, fit, covariance)
    checked = handedness.check_above(result.poses, views.known)
    return replace(result, lag=float(shift + guess.lag), handedness_checked=checked)


def resect(name: str, model: Model) -> Adjustment:
    """Return the rough pose of a model's one array, or refuse."""
    views, heard = model.views, model.views.heard[:, 0]
    refusals.check_amount(name, views, heard, "at known positions")
    refusals.check_sweep(name, views.directions[heard, 0])
    refusals.check_breadth(name, views.known[heard])
    fits = starts.single_array(model)
    if starts.beats(mirror_fits := starts.single_array(model.mirrored(0)), fits):
        refusals.check_agreement(name, mirror_fits[0], 0)
        raise refusals.mirrored(name)
    if not fits:
        raise refusals.disagreement(name, views)
    refusals.check_agreement(name, fits[0], 0)
    refusals.check_single(name, fits)
    return fits[0]


def _known_views(tracks: BearingCurves, known: KnownPositions) -> Views:
    usable = np.isfinite(known.times) & np.isfinite(known.positions).all(1)
    walk_times, walk_tags = tracks.walk()
    tables = [np.empty((0, 9))]
    for tag in np.unique(known.tags[usable]):
        rows = np.flatnonzero(usable & (known.tags == tag))
        times, first = np.unique(known.times[rows], return_index=True)
        positions = known.positions[rows[first]]
        spots, moving = _at_spots(times, positions)
        walk = _along_trajectory(times[moving], positions[moving], walk_times[walk_tags == tag])
        for table in (walk, spots):
            tables.append(np.column_stack([np.full(len(table), tag), table]))
    table = np.concatenate(tables)
    views = tracks.view(table[:, 1], table[:, 0].astype(int), table[:, 2])
    views = replace(views, known=table[:, 3:6], velocities=table[:, 6:])
    if not views.heard.any():
        raise refusals.UndeterminedError(
            "no known position has a bearing of the same tag at the same time; check the tag "
            "ids, that both are of one walk, and that spots or a short walk count seconds from "
            "the same start"
        )
    return views.select(np.flatnonzero(views.heard.any(1))).thinned()


def _along_trajectory(times: Floats, positions: Floats, wanted: Floats) -> Floats:
    """Return rows of time, no rest, position and velocity, at the wanted times that it covers."""
    if not len(times):
        return np.empty((0, 8))
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    around = wanted[:, None] + [-STEP_S, 0, STEP_S]
    around = around[(gaps[np.searchsorted(times, around)] <= MAX_GAP_S).all(1)]
    path = np.stack([np.interp(around, times, axis) for axis in positions.T], axis=-1)
    velocities = (path[:, 2] - path[:, 0]) / (2 * STEP_S)
    return np.column_stack([around[:, 1], np.zeros(len(path)), path[:, 1], velocities])


def _at_spots(times: Floats, positions: Floats) -> tuple[Floats, Bools]:
    """Return rows of time, half the rest, position and no velocity, and the rows left over."""
    apart = np.diff(times, prepend=-np.inf, append=np.inf) > MAX_GAP_S
    moved = np.linalg.norm(np.diff(positions, axis=0), axis=1) > SAME_SPOT_M
    bounds = np.flatnonzero(np.concatenate([[True], moved, [True]]))
    first, last = bounds[:-1], bounds[1:] - 1
    spots = (times[last] - times[first] >= REST_S) | (apart[first] & apart[last + 1])
    spots &= np.linalg.norm(positions[last] - positions[first], axis=1) <= MAX_CREEP_M
    start, end = times[first[spots]], times[last[spots]]
    rests = np.where(end - start < REST_S, REST_S, (end - start) / 2)
    table = np.column_stack([(start + end) / 2, rests, positions[first[spots]]])
    return np.pad(table, [(0, 0), (0, 3)]), np.repeat(~spots, np.diff(bounds))
