"""Find the few layouts that could explain the bearings, and choose among them.

The search is RANSAC (Fischler and Bolles, "Random sample consensus", 1981). A pair's best samples
are solved again from their inliers (Chum, Matas and Kittler, "Locally optimized RANSAC", 2003).
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core import closed_form
from massloc_ros.core.calibration.adjustment import Adjustment, Constraints, adjust, screen
from massloc_ros.core.calibration.model import Guess, Model
from massloc_ros.core.calibration.refusals import MIN_AGREEMENT
from massloc_ros.core.crossing import cross_pairs
from massloc_ros.core.geometry import unit
from massloc_ros.core.types import Floats, Ints

JUDGES = 80  # moments by which a closed-form solution is scored
MOMENTS = 150  # moments on which a start is refined
TOLERANCE = np.radians(3)  # a bearing that a rough solution misses by less agrees with it
SAME_TURN = np.radians(6)  # solutions nearer than this are one
DECISIVE = 16.0  # a lead in chi-square that rules the other solution out
CLEARLY = 1.25  # and the ratio at which the other is not merely unlucky with its outliers


def single_array(model: Model) -> list[Adjustment]:
    """Return the plausible poses of a model's one array from known points, best first."""
    model = _subset(model)
    points, directions = model.views.known, model.views.directions[:, 0]
    picks = _draw(len(points), 60, 3)
    rotations, positions = closed_form.from_three_points(points[picks], directions[picks])
    judges = _spread(len(points), JUDGES)
    misses = _misses(rotations, positions, points[judges], directions[judges])
    guesses = [Guess(rotations[[n]], positions[[n]]) for n in _leaders(rotations, misses, 3)]
    return plausible([adjust(model, guess, Constraints()) for guess in guesses])


def array_pair(model: Model) -> list[Adjustment]:
    """Return the plausible poses of a model's second array, 1 m from its first, best first."""
    model = _subset(model)
    first, second = model.views.directions.swapaxes(0, 1)
    judges = _spread(len(first), JUDGES)

    def misses_of(rotations: Floats, positions: Floats) -> Floats:
        rays = second[judges] @ rotations.swapaxes(1, 2)
        points = cross_pairs(np.zeros(3), first[judges], positions[:, None], rays)
        return 2 * _misses(rotations, positions, points, second[judges])

    fits = []
    for solve, samples, size in (
        (closed_form.from_essential_matrix, 1200, 8),
        (closed_form.from_homography, 60, 5),
    ):
        picks = _draw(len(first), samples, size)
        rotations, positions = solve(first[picks], second[picks])
        misses = misses_of(rotations, positions)
        # A small sample's solution is rough: solve again from all that agree with the best ones.
        for _ in range(2):
            best = np.argsort(-_scores(misses))[:20]
            agreeing = (misses[best] < TOLERANCE)[..., None]
            again = solve(first[judges] * agreeing, second[judges] * agreeing)
            rotations = np.concatenate([rotations[best], again[0]])
            positions = np.concatenate([positions[best], again[1]])
            misses = misses_of(rotations, positions)
        for n in _leaders(rotations, misses, 2):
            guess = Guess(np.stack([np.eye(3), rotations[n]]), np.outer([0, 1], positions[n]))
            fits.append(adjust(model, guess, Constraints((0,), (0, 1, 1.0))))
    return plausible(fits)


def plausible(fits: list[Adjustment]) -> list[Adjustment]:
    """Return the best of fits to the same views, then the different ones that it cannot beat."""
    losses = _losses(fits)
    kept: list[Adjustment] = []
    for n in np.argsort(losses):
        new = all(fits[n].guess.differences(other.guess)[1].max() > SAME_TURN for other in kept)
        if new and losses[n] <= min(losses) + DECISIVE:
            kept.append(fits[n])
    return kept


def beats(fits: list[Adjustment], others: list[Adjustment]) -> bool:
    """Say whether the best of some fits is far better than the best of others."""
    if not fits or not others:
        return bool(fits)
    own, other = _losses([fits[0], others[0]])
    return other > max(own + DECISIVE, CLEARLY * own)


def _losses(fits: list[Adjustment]) -> list[float]:
    """Judge all by the lowest noise of any that explains most bearings."""
    if not fits:
        return []
    calmest = min(fits, key=lambda fit: (fit.inlier_shares.min() <= MIN_AGREEMENT, fit.noise.sum()))
    return [screen(fit.model, fit.guess, calmest.noise).loss() for fit in fits]


def _subset(model: Model) -> Model:
    shared = np.flatnonzero(model.views.heard.all(1))
    return replace(model, views=model.views.select(shared[_spread(len(shared), MOMENTS)]))


def _spread(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def _draw(count: int, samples: int, size: int) -> Ints:
    # Seeded, so that the same samples always give the same poses.
    return np.random.default_rng(0).random((samples, count)).argsort(1)[:, :size]


def _misses(rotations: Floats, positions: Floats, points: Floats, directions: Floats) -> Floats:
    rays = directions @ rotations.swapaxes(1, 2)
    return np.linalg.norm(unit(points - positions[:, None]) - rays, axis=-1)


def _scores(misses: Floats) -> Floats:
    return ((1 - np.fmin(misses / TOLERANCE, 1)) ** 2).sum(1)


def _leaders(rotations: Floats, misses: Floats, most: int) -> list[int]:
    """Return the best solutions that differ from each other and are nearly as good as the first."""
    scores = _scores(misses)
    leaders: list[int] = []
    open_ = scores > 0.5 * scores.max(initial=0)
    while open_.any() and len(leaders) < most:
        leaders.append(int(np.argmax(scores * open_)))
        turns = Rotation.from_matrix(rotations @ rotations[leaders[-1]].T)
        open_ &= turns.magnitude() > 3 * SAME_TURN
    return leaders
