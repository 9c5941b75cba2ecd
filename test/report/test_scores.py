import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.spatial.transform import Rotation

from massloc_ros.core.geometry import looking_at, unit
from massloc_ros.core.layout import Layout
from massloc_ros.files.tables import Bearings, Positions
from massloc_ros.report import plots
from massloc_ros.report.scores import score_bearings, score_poses
from massloc_ros.site.model import ArraySpec, Site

TIMES = np.arange(0, 11.255, 0.01)  # a hundred slots between the settling time and the tail


def walk(times, tag=1):
    places = np.column_stack([2 * times, 5 + 0 * times, 1 + 0 * times])
    return Positions(times, np.full(len(times), tag), places)


def test_errors_are_taken_between_the_truths_rows_and_none_is_trimmed():
    poses = walk(TIMES[:101] + 0.005)
    poses.positions[:, 2] += np.append(np.arange(100) / 1000, 7)
    score = score_poses(poses, walk(TIMES))
    assert (score.median, score.p95, score.worst) == pytest.approx((0.05, 0.095, 7))
    assert (score.mean, score.rmse) == pytest.approx((11.95 / 101, math.sqrt(49.32835 / 101)))
    assert math.isnan(score.inside95)


@pytest.mark.parametrize(
    ("least", "most"), [(0.02, 0.021), (0.012, 0.04), (0.002, 0.2), (1e-6, 50)]
)
def test_the_labels_of_the_error_plot_never_overlap(least, most):
    poses = walk(TIMES)
    poses.positions[:, 2] += np.geomspace(least, most, len(TIMES))
    figure = plots.errors(score_poses(poses, walk(TIMES)), 1e3, "mm")
    FigureCanvasAgg(figure).draw()
    low, high = (cdf := figure.axes[0]).get_xlim()
    labels = [t for t in cdf.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert boxes and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_coverage_counts_slots_with_a_good_row_and_tags_never_found():
    poses = walk(TIMES[TIMES < 8.495])
    poses.positions[poses.times > 5.995] += 1
    truth = walk(np.repeat(TIMES, 2))
    truth.tags[::2] = 2
    score = score_poses(poses, truth)
    assert score.coverages == {1: 0.5, 2: 0}
    assert (score.coverage, score.weakest, score.of_tag(2).rows) == (0.25, 0, 0)


def test_rows_of_a_silent_tag_are_ghosts():
    truth = walk(TIMES[(TIMES < 3) | (TIMES > 7)])
    score = score_poses(walk(np.array([2.0, 3.2, 5.0, 8.0, 20.0])), truth)
    assert (score.rows, score.ghosts, score.times.tolist()) == (5, 2, [2, 8])
    assert score_poses(walk(TIMES, tag=9), truth).ghosts == len(TIMES)
    assert score_poses(walk(TIMES), walk(TIMES[:0])).ghosts == len(TIMES)


def test_a_tag_with_one_true_row_stands_there_throughout():
    score = score_poses(walk(np.array([0.0, 5.0])), walk(np.array([1.0])))
    assert (score.ghosts, score.errors.tolist()) == (0, [2, 8])


@pytest.mark.parametrize(("claimed", "share"), [(1, 0.95), (0.25, 0.42), (0, 0)])
def test_only_an_honest_covariance_holds_95_percent(claimed, share):
    root = Rotation.from_rotvec([1, 2, 3]).as_matrix() * [0.01, 0.05, 0.002]
    poses = walk(TIMES)
    poses.positions[:] += np.random.default_rng(0).normal(size=(len(TIMES), 3)) @ root.T
    poses = replace(poses, covariances=np.tile(claimed * root @ root.T, (len(TIMES), 1, 1)))
    assert score_poses(poses, walk(TIMES)).inside95 == pytest.approx(share, abs=0.03)


def test_a_bearing_points_to_where_the_tag_was_when_it_sounded():
    pose = looking_at(np.array([10.0, 0, 2]), np.array([8.0, 5, 1]))
    site = Site((1,), {"a": ArraySpec("a", Layout.from_geometry("ura"), pose)})
    sent = walk(TIMES[100:1000])
    local = pose.inverse().apply(sent.positions)
    arrivals = sent.times + np.linalg.norm(local, axis=1) / site.speed_of_sound
    heard = Bearings(arrivals, np.full(900, "a", object), sent.tags, unit(local), np.zeros(900))
    assert score_bearings(heard, walk(TIMES), site).worst < 0.005
    assert score_bearings(replace(heard, times=sent.times), walk(TIMES), site).median > 0.2
