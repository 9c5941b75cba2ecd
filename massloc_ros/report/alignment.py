"""Bring ground truth to the poses' clock and frame."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from massloc_ros.core.calibration import sliding
from massloc_ros.core.calibration.refusals import UndeterminedError, half_widths
from massloc_ros.core.calibration.sliding import Series
from massloc_ros.core.geometry import Pose, nearest_rotations
from massloc_ros.core.types import Floats
from massloc_ros.files.tables import Positions

MODES = ("time", "rigid", "both")
MAX_ROWS = 2000  # of the poses, evenly chosen, on which a fit rests
MIN_ROWS = 10  # fewer fit anything
MIN_EXTENT_M = 0.03  # half the width of a path that shows a clock, or across one that shows a turn
MAX_MISFIT = 0.2  # of a path's half-length; a fit that leaves more is of another walk
MAX_STRETCH = 3.0  # a path this much larger than the other is in another unit
SLACK_M = 0.001  # offsets whose errors differ by less are as good
REWEIGHTINGS = 4  # of a rigid fit, so that stray poses do not pull it


@dataclass(frozen=True, eq=False)
class Alignment:
    """What brings the truth to the poses."""

    offset_s: float | None = None  # by which the truth's stamps are late
    frame: Pose | None = None  # the truth's, in that of the poses

    def apply(self, truth: Positions) -> Positions:
        """Return the truth on the poses' clock and in their frame."""
        truth = truth.moved(self.frame) if self.frame else truth
        return replace(truth, times=truth.times - (self.offset_s or 0))

    def figures(self) -> dict[str, object]:
        """Return the parts for JSON; None stands for one that was not sought."""
        frame = self.frame
        return {
            "clock_offset_s": None if self.offset_s is None else round(self.offset_s, 6),
            "translation_m": frame.position.round(6).tolist() if frame else None,
            "quaternion": frame.rotation.as_quat().round(9).tolist() if frame else None,
        }

    def describe(self) -> list[str]:
        """Return a sentence for each part."""
        lines = []
        if self.offset_s is not None:
            lines.append(f"The truth's clock was {lateness(self.offset_s)}; that is taken out.")
        if self.frame:
            turn = self.frame.rotation.as_rotvec(degrees=True)
            angle = float(np.linalg.norm(turn))
            lines.append(
                f"The truth is turned by {angle:.2f} degrees about {triple(turn / (angle or 1))}, "
                f"then moved by {triple(self.frame.position)} m. That also hides any error that "
                "all poses share."
            )
        return lines


def lateness(offset_s: float) -> str:
    """Return a clock's offset in words."""
    return f"{abs(offset_s):.3f} s {'late' if offset_s >= 0 else 'early'}"


def triple(vector: Floats) -> str:
    """Return a vector as text."""
    return "({:.3f}, {:.3f}, {:.3f})".format(*(vector.round(3) + 0))


class Comparison:
    """The poses of each tag beside its truth."""

    def __init__(self, poses: Positions, truth: Positions) -> None:
        paths, self._kind = truth.by_tag(), poses.names.kind
        self._stride = 1 + len(poses.times) // MAX_ROWS
        self._pairs = [
            (Series(rows.times, rows.positions), Series(paths[tag].times, paths[tag].positions))
            for tag, rows in poses.by_tag().items()
            if tag in paths
        ]

    def matched(self, offset_s: float = 0.0) -> tuple[Floats, Floats]:
        """Return poses (n, 3) and the truth at their times."""
        few = slice(None, None, self._stride)
        rows = [np.hstack([a.values[few], b.at(a.times[few] + offset_s)]) for a, b in self._pairs]
        table = np.concatenate([np.empty((0, 6)), *rows])
        table = table[~np.isnan(table).any(1)]
        return table[:, :3], table[:, 3:]

    def error(self, alignment: Alignment) -> float:
        """Return the median error under an alignment; infinite if too few rows have a truth."""
        found, true = self.matched(alignment.offset_s or 0)
        if len(found) < MIN_ROWS:
            return math.inf
        true = alignment.frame.apply(true) if alignment.frame else true
        return float(np.median(np.linalg.norm(found - true, axis=1)))

    def align(self, mode: str) -> Alignment:
        """Return the best alignment of one of `MODES`, or refuse if the path does not show it."""
        offset = None if mode == "rigid" else self._offset(mode == "both")
        if mode == "time":
            return Alignment(offset)
        found, true = self.matched(offset or 0)
        if len(found) < MIN_ROWS:
            raise UndeterminedError(
                f"only {len(found)} poses have a truth at their time; check the {self._kind}s, "
                "and use --align both if the clocks differ"
            )
        if min(half_widths(true)[1], half_widths(found)[1]) < MIN_EXTENT_M:
            raise UndeterminedError(
                f"the {self._kind}s keep to a spot or a line, about which the frame could turn; "
                "cover an area"
            )
        if not 1 / MAX_STRETCH < half_widths(true)[0] / half_widths(found)[0] < MAX_STRETCH:
            raise UndeterminedError("the two paths differ in size; check the truth's --units")
        return Alignment(offset, _fit_frame(found, true))

    def _offset(self, rigid: bool) -> float:
        def moves(series: Series) -> bool:
            seen = series.values[~np.isnan(series.values[:, 0])]
            return len(seen) > 1 and seen.std(0).max() > MIN_EXTENT_M

        if not any(moves(a) and moves(b) for a, b in self._pairs):
            raise UndeterminedError(
                f"no {self._kind} moves in both files, so nothing shows the clock offset"
            )
        misfit = _rigid_misfit if rigid else _plain_misfit
        # Far from the origin, as in UTM, squares would drown the differences.
        centres = [
            np.nanmean(np.concatenate([p[n].values for p in self._pairs]), 0) for n in (0, 1)
        ]
        features = (
            lambda points: _moments(points - centres[0]),
            lambda points: _moments(points - centres[1 if rigid else 0]),
        )
        fits = {}
        for start in [*sliding.likely_offsets(self._pairs, features, misfit), 0.0]:
            offset, error = self._refined(start, rigid)
            found = self.matched(offset)[0]
            if len(found) >= MIN_ROWS and error < MAX_MISFIT * half_widths(found)[0]:
                fits[offset] = error, len(found)
        if not fits:
            raise UndeterminedError(
                "no clock offset makes the truth fit the poses; check that they share some seconds "
                "of one walk, and the truth's --units"
                + ("" if rigid else ", and use --align both if the frames differ")
            )
        return sliding.choose_offset(fits, SLACK_M)

    def _refined(self, start: float, rigid: bool) -> tuple[float, float]:
        def cost(change: float) -> float:
            found, true = self.matched(start + change)
            if len(found) < MIN_ROWS:
                return 1e30
            true = _fit_frame(found, true).apply(true) if rigid else true
            errors = np.linalg.norm(found - true, axis=1)
            return float(np.minimum(errors, 3 * np.median(errors)).mean())

        bounds = -3 * sliding.STEP_S, 3 * sliding.STEP_S
        best = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-4})
        return start + float(best.x), float(best.fun)


def _fit_frame(found: Floats, true: Floats) -> Pose:
    """Kabsch's fit, with Cauchy weights."""
    weights = np.ones(len(found))
    for _ in range(REWEIGHTINGS):
        to, of = weights @ found / weights.sum(), weights @ true / weights.sum()
        turn = nearest_rotations((found - to).T * weights @ (true - of))
        errors = np.linalg.norm(found - to - (true - of) @ turn.T, axis=1)
        weights = 1 / (1 + (errors / (3 * np.median(errors) + 1e-9)) ** 2)
    return Pose(to - turn @ of, Rotation.from_matrix(turn))


def _moments(points: Floats) -> Floats:
    return np.column_stack([points, (points**2).sum(1), np.ones(len(points))])


def _spread(sums: Floats) -> Floats:
    """Return both sides' squared distances from their own means."""
    means = (sums[:, :3, 4] ** 2).sum(1) + (sums[:, 4, :3] ** 2).sum(1)
    return sums[:, 3, 4] + sums[:, 4, 3] - means / sums[:, 4, 4]


def _share(squares: Floats, sums: Floats) -> Floats:
    """Weigh a misfit against the movement, or two rests would match best of all."""
    floor = sums[:, 4, 4] * MIN_EXTENT_M**2
    return (squares + floor) / (_spread(sums) + floor)


def _plain_misfit(sums: Floats) -> Floats:
    return _share(sums[:, 3, 4] + sums[:, 4, 3] - 2 * np.einsum("nii->n", sums[:, :3, :3]), sums)


def _rigid_misfit(sums: Floats) -> Floats:
    cross = sums[:, :3, :3] - sums[:, :3, 4:] * sums[:, 4:, :3] / sums[:, 4:, 4:]
    gains = np.linalg.svd(cross, compute_uv=False)
    gains[:, 2] *= np.sign(np.linalg.det(cross))
    return _share(_spread(sums) - 2 * gains.sum(1), sums)
