"""Set the site's frame from three spots on the floor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.calibration.adjustment import MIN_SPOT_NOISE, Adjustment, screen
from massloc_ros.core.calibration.handedness import check_side, side_of
from massloc_ros.core.calibration.model import Guess, Model
from massloc_ros.core.calibration.refusals import UndeterminedError
from massloc_ros.core.calibration.result import Calibration
from massloc_ros.core.calibration.samples import REST_S, Rest
from massloc_ros.core.calibration.tracks import BearingCurves
from massloc_ros.core.geometry import Pose, unit
from massloc_ros.core.types import Floats

SPOTS = ("origin", "x", "floor")
MIN_LEVER_M = 0.5  # between spots; with less, their errors would tilt the whole frame
MIN_CLEARANCE_M = 0.1  # of the walk and the arrays over the spots' plane, to tell up from down
DRAWS = 100  # random layouts, which give the frame's sigmas to within about 7 %


class SpotError(UndeterminedError):
    """No more walking can help: these spots must be marked again."""

    def __init__(self, cause: str, *spots: str) -> None:
        super().__init__(cause)
        self.spots = spots


def set_frame(
    result: Calibration,
    fit: Adjustment,
    covariance: Floats,
    tracks: BearingCurves,
    rests: Sequence[Rest],
    floor_side: str | None,
) -> Calibration:
    """Move a result into the spots' frame, and add that frame's error to its sigmas."""
    spots = _locate_spots(fit, tracks, rests)
    _check_levers(spots.points)
    # The floor spot may be on either side of the x axis: up is where the arrays and the walk are.
    above = (fit.guess.positions.mean(0) + np.median(fit.points[fit.inliers.any(1)], axis=0)) / 2
    frame = _frame_of(spots.points, above)
    if frame.inverse().apply(above)[2] < MIN_CLEARANCE_M:
        raise SpotError(
            "the walk and the arrays lie in the plane of the three spots, so up is unknown; "
            "put the spots on the floor",
            *SPOTS,
        )
    aside = float(frame.inverse().apply(spots.points[2])[1])
    if floor_side:
        check_side(aside, floor_side)
    placed = fit.guess.moved(frame.inverse())
    errors = [draw.differences(placed) for draw in _draw_layouts(spots, covariance, above)]
    metres, radians = np.sqrt(np.mean(np.square(errors), axis=0))
    arrays = {
        name: replace(
            array,
            pose=placed.pose(n),
            position_sigma=float(metres[n]),
            rotation_sigma=float(radians[n]),
            held=False,
        )
        for n, (name, array) in enumerate(result.arrays.items())
    }
    lowest_m = float(np.quantile(frame.inverse().apply(fit.points[fit.inliers.any(1)])[:, 2], 0.05))
    return replace(result, arrays=arrays, floor_side=side_of(aside), lowest_m=lowest_m)


def _locate_spots(fit: Adjustment, tracks: BearingCurves, rests: Sequence[Rest]) -> Adjustment:
    tags, times = np.array([(rest.tag, rest.middle) for rest in rests]).T
    views = tracks.view(times, tags.astype(int), np.full(len(rests), REST_S))
    model = Model(views, fit.model.normals)
    noise = np.maximum(fit.noise, MIN_SPOT_NOISE)
    spots = screen(model, fit.guess, noise)
    spots = replace(spots, points=spots.points + spots.linearize().point_shifts)
    for name, rest, inliers in zip(SPOTS, rests, spots.inliers, strict=True):
        if not (inliers.any() and tracks.rested(rest)):
            raise SpotError(
                f"no two arrays agree on a resting tag at the {name} spot; lay it there for two "
                "seconds, in plain sight of both, and step aside",
                name,
            )
    return spots


def _check_levers(points: Floats) -> None:
    along, aside = points[1:] - points[0]
    length = np.linalg.norm(along)
    if length < MIN_LEVER_M or np.linalg.norm(np.cross(along, aside)) < MIN_LEVER_M * length:
        raise SpotError(
            "the three spots are too close together or on a line; put the x spot 2 m or more "
            "from the origin, and the floor spot as far to one side",
            *SPOTS[1:],
        )


def _frame_of(points: Floats, above: Floats) -> Pose:
    origin, on_x, on_floor = points
    x = unit(on_x - origin)
    z = unit(np.cross(x, on_floor - origin))
    z *= np.copysign(1, z @ (above - origin))
    return Pose(origin, Rotation.from_matrix(np.column_stack([x, np.cross(z, x), z])))


def _draw_layouts(spots: Adjustment, covariance: Floats, above: Floats) -> list[Guess]:
    """Return layouts in the spots' frame, as errors of the poses and the spots might make them."""
    rng = np.random.default_rng(0)
    linear = spots.linearize()
    layouts = []
    for step in rng.multivariate_normal(np.zeros(len(covariance)), covariance, DRAWS, "ignore"):
        points = spots.points + linear.point_slopes @ step
        points += np.einsum("mik,mk->mi", linear.solver, rng.normal(size=linear.residuals.shape))
        layouts.append(spots.guess.stepped(step).moved(_frame_of(points, above).inverse()))
    return layouts
