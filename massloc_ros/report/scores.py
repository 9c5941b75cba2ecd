"""How well poses, headings and bearings agree with ground truth.

A tag is taken to sound wherever the truth has rows for it; a tag with a single row stands
there throughout. No error is trimmed.
Rows in a dropout of the truth are neither judged nor ghosts.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from massloc_ros.core.geometry import angle_between
from massloc_ros.core.types import Bools, Floats, Ints
from massloc_ros.files.robot_tables import RobotPoses
from massloc_ros.files.tables import TAGS, Bearings, Names, Positions
from massloc_ros.site.model import Site

SETTLE_S = 1.0  # coverage leaves out the start of each stretch of truth
SLOT_S = 0.1  # coverage is the share of such slots that hold a good row
TAIL_S = 0.2  # and its end, which a causal estimate has not reached yet
GOOD_M = 0.3  # a pose is good within this distance of the truth
GOOD_DEGREES = 5.0  # and a bearing within this angle
TRUTH_GAP_S = 0.5  # a longer pause in a tag's truth is silence, unless its rows are that sparse
GRACE_S = 0.5  # rows this near a stretch of truth are no ghosts, but cannot be judged either
MAX_DROPOUT_STEP_S = 60.0  # between two rows of a dropout; it bounds the work
CHI_SQUARED_95 = 7.8147  # three degrees of freedom
CHI_SQUARED_95_LEVEL = 5.9915  # two
CHI_SQUARED_95_YAW = 3.8415  # one


@dataclass(frozen=True, eq=False)
class Score:
    """The errors of all rows that have a truth, and what was missed or invented."""

    times: Floats  # (judged,)
    tags: Ints  # (judged,)
    errors: Floats  # (judged,), metres for poses and degrees for bearings
    inside: Bools | None  # (judged,), within the row's own 95 % ellipsoid, if it has one
    row_counts: Counter[int]  # of each tag, judged or not
    ghost_counts: Counter[int]  # each tag's rows from when it was not sounding
    coverages: dict[int, float]  # a tag's share of 0.1 s slots with a good row
    names: Names = TAGS

    @property
    def rows(self) -> int:
        """The number of rows, judged or not."""
        return self.row_counts.total()

    @property
    def ghosts(self) -> int:
        """The number of rows of tags that were not sounding."""
        return self.ghost_counts.total()

    @property
    def all_tags(self) -> list[int]:
        """The tags that have rows, or should have."""
        return sorted({*self.row_counts, *self.coverages})

    def of_tag(self, tag: int) -> "Score":
        """Return one tag's part."""
        own = self.tags == tag
        return Score(
            self.times[own],
            self.tags[own],
            self.errors[own],
            None if self.inside is None else self.inside[own],
            Counter({tag: self.row_counts[tag]}),
            Counter({tag: self.ghost_counts[tag]}),
            {tag: self.coverages[tag]} if tag in self.coverages else {},
            self.names,
        )

    def percentile(self, level: float) -> float:
        """Return a percentile of the errors; NaN if there are none."""
        return float(np.percentile(self.errors, level)) if len(self.errors) else math.nan

    @property
    def median(self) -> float:
        """The median error."""
        return self.percentile(50)

    @property
    def mean(self) -> float:
        """The mean error."""
        return _mean(self.errors.tolist())

    @property
    def rmse(self) -> float:
        """The root of the mean squared error."""
        return math.sqrt(_mean((self.errors**2).tolist()))

    @property
    def p95(self) -> float:
        """The error that 95 % of rows stay under."""
        return self.percentile(95)

    @property
    def worst(self) -> float:
        """The largest error."""
        return self.percentile(100)

    @property
    def coverage(self) -> float:
        """The mean of the tags' coverages."""
        return _mean(list(self.coverages.values()))

    @property
    def weakest(self) -> float:
        """The lowest of the tags' coverages."""
        return min(self.coverages.values(), default=math.nan)

    @property
    def inside95(self) -> float:
        """The share of errors inside their ellipsoid: near 0.95 if covariances are honest."""
        return math.nan if self.inside is None else _mean(self.inside.tolist())


class TruePath:
    """One tag's true path, as stretches during which it sounds."""

    def __init__(self, rows: Positions) -> None:
        self._rows = rows
        self._dropouts = _dropout_times(rows)
        steps = np.diff(rows.times)
        longest = max(TRUTH_GAP_S, 3 * np.median(steps)) if len(steps) else TRUTH_GAP_S
        self.starts = rows.times[np.append(True, steps > longest)]
        self.ends = rows.times[np.append(steps > longest, True)]

    def at(self, times: Floats) -> Floats:
        """Return positions (n, 3), linear between rows."""
        axes = [np.interp(times, self._rows.times, axis) for axis in self._rows.positions.T]
        return np.column_stack(axes)

    def sounds(self, times: Floats, margin_s: float = 1e-3) -> Bools:
        """Say which times lie within a stretch, or within a margin of one."""
        stretch = np.searchsorted(self.starts - margin_s, times, side="right") - 1
        return (stretch >= 0) & (times <= self.ends[stretch] + margin_s)

    def coverage(self, good_times: Floats) -> float:
        """Return the share of slots that hold one of these times; NaN if it is too short."""
        filled = slots = 0
        for start, end in zip(self.starts + SETTLE_S, self.ends - TAIL_S, strict=True):
            count = max(0, int((end - start) / SLOT_S))
            slot = np.floor((good_times - start) / SLOT_S + 1e-9)
            hit = np.unique(slot[(slot >= 0) & (slot < count)])
            # A slot that a dropout has touched, and no good row, cannot be judged.
            lost = np.floor((self._dropouts - start) / SLOT_S + 1e-9)
            filled += len(hit)
            slots += count - len(np.setdiff1d(lost[(lost >= 0) & (lost < count)], hit))
        return filled / slots if slots else math.nan


def _dropout_times(rows: Positions) -> Floats:
    """Return times, less than a slot apart, over the steps that have no position at one end."""
    lost = np.isnan(rows.positions[:, 0])
    steps = np.flatnonzero((lost[:-1] | lost[1:]) & (np.diff(rows.times) < MAX_DROPOUT_STEP_S))
    spans = [np.arange(rows.times[n], rows.times[n + 1], SLOT_S / 2) for n in steps]
    return np.concatenate([np.empty(0), *spans])


def score_poses(poses: Positions, truth: Positions) -> Score:
    """Compare poses with the truth at their own times; errors are in metres."""
    misses = np.full(poses.positions.shape, np.nan)
    known, coverages = np.zeros(len(poses.times), bool), {}
    for tag, track in tracks_of(truth, poses.times).items():
        known |= (poses.tags == tag) & track.sounds(poses.times, GRACE_S)
        own = (poses.tags == tag) & track.sounds(poses.times)
        misses[own] = poses.positions[own] - track.at(poses.times[own])
        good = np.linalg.norm(misses[own], axis=1) < GOOD_M
        coverages[tag] = track.coverage(poses.times[own][good])
    judged = np.isfinite(misses[:, 0])
    inside = None
    if poses.covariances is not None:
        inside = _inside(misses[judged], poses.covariances[judged])
    score = _score(poses, np.linalg.norm(misses, axis=1), inside, known, coverages)
    return replace(score, names=truth.names)


def _inside(misses: Floats, covariances: Floats) -> Bools:
    """Say which misses lie within their ellipsoid, or their ellipse if it has no height."""
    level = ~np.isfinite(covariances).all((1, 2))
    misses, covariances = misses.copy(), covariances.copy()
    misses[level, 2] = 0
    covariances[level, 2] = covariances[level, :, 2] = [0, 0, 1]
    variances, axes = np.linalg.eigh(covariances)
    along = np.einsum("ni,nij->nj", misses, axes)
    limits = np.where(level, CHI_SQUARED_95_LEVEL, CHI_SQUARED_95)
    return (along**2 / np.maximum(variances, 1e-30)).sum(1) < limits


def score_headings(poses: RobotPoses, truth: RobotPoses) -> Score:
    """Compare the poses that have a heading with the truth's; errors are in degrees."""
    # As points on a circle, headings are interpolated across a half turn, and keep their dropouts.
    circle = np.column_stack([np.cos(truth.yaws), np.sin(truth.yaws), 0 * truth.yaws])
    poses = poses.where(np.isfinite(poses.yaws))
    misses = np.full(len(poses.times), np.nan)
    known, coverages = np.zeros(len(poses.times), bool), {}
    for robot, track in tracks_of(replace(truth, positions=circle), poses.times).items():
        known |= (poses.tags == robot) & track.sounds(poses.times, GRACE_S)
        own = (poses.tags == robot) & track.sounds(poses.times)
        true = track.at(poses.times[own]) @ [1, -1j, 0]
        misses[own] = np.abs(np.angle(true * np.exp(1j * poses.yaws[own])))
        coverages[robot] = track.coverage(poses.times[own][np.degrees(misses[own]) < GOOD_DEGREES])
    inside = None
    if np.isfinite(poses.yaw_variances).all():
        inside = (misses**2 < CHI_SQUARED_95_YAW * poses.yaw_variances)[np.isfinite(misses)]
    return replace(_score(poses, np.degrees(misses), inside, known, coverages), names=truth.names)


def score_bearings(bearings: Bearings, truth: Positions, site: Site) -> Score:
    """Compare the bearings of a site's fixed, posed arrays with the truth; errors are in degrees.

    A tag's coverage is its mean over those arrays.
    """
    times, poses = bearings.times, site.fixed_poses
    errors, coverages = np.full(len(times), np.nan), {}
    known = ~np.isin(bearings.arrays, list(poses))
    for tag, track in tracks_of(truth, times).items():
        known |= (bearings.tags == tag) & track.sounds(times, GRACE_S)
        shares = []
        for name, pose in poses.items():
            own = (bearings.tags == tag) & (bearings.arrays == name) & track.sounds(times)
            distances = np.linalg.norm(track.at(times[own]) - pose.position, axis=1)
            true = pose.inverse().apply(track.at(times[own] - distances / site.speed_of_sound))
            errors[own] = np.degrees(angle_between(true, bearings.directions[own]))
            shares.append(track.coverage(times[own][errors[own] < GOOD_DEGREES]))
        coverages[tag] = _mean(shares)
    return _score(bearings, errors, None, known, coverages)


def tracks_of(truth: Positions, times: Floats) -> dict[int, TruePath]:
    """Return each tag's track; that of a tag with one row spans the truth and these times."""
    tracks = {tag: TruePath(rows) for tag, rows in truth.by_tag().items()}
    for tag, track in tracks.items():
        if np.count_nonzero(truth.tags == tag) == 1:
            span = np.append(truth.times, times)
            track.starts, track.ends = span.min(keepdims=True), span.max(keepdims=True)
    return tracks


def _score(
    table: Positions | Bearings,
    errors: Floats,
    inside: Bools | None,
    known: Bools,
    coverages: dict[int, float],
) -> Score:
    judged = np.isfinite(errors)
    shares = {tag: share for tag, share in coverages.items() if not math.isnan(share)}
    times, tags = table.times[judged], table.tags[judged]
    rows, ghosts = Counter(table.tags.tolist()), Counter(table.tags[~known].tolist())
    return Score(times, tags, errors[judged], inside, rows, ghosts, shares)


def _mean(values: list[float]) -> float:
    return sum(values) / len(values) if values else math.nan
