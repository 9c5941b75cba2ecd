"""Pose arrays from bearings of a moving tag alone: the paper's section III-C.

The paper's cost E sums squared gaps between rays, in metres. `adjustment` minimizes a robust sum
of the bearings' own errors instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from massloc_ros.core.calibration import handedness, refusals, starts
from massloc_ros.core.calibration.adjustment import Adjustment, Constraints, adjust
from massloc_ros.core.calibration.frame import SPOTS, set_frame
from massloc_ros.core.calibration.model import Guess, Model
from massloc_ros.core.calibration.pnp import resect
from massloc_ros.core.calibration.refusals import UndeterminedError
from massloc_ros.core.calibration.result import Calibration, conclude
from massloc_ros.core.calibration.samples import Distance, Rest, Setup, Sightings
from massloc_ros.core.calibration.tracks import STEP_S, BearingCurves
from massloc_ros.core.calibration.uncertainty import settle, widened
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose, angle_between

PRIOR_CONE = np.radians(35)  # how far the rough direction may be off
MAX_ANCHOR_SHIFT_M = 0.3  # an anchor that the walk puts farther from its given pose contradicts it
MAX_ANCHOR_TURN = np.radians(3)  # as does one that it turns by more
PAIRS_TO_TRY = 3  # of arrays to grow the layout from, should the one that shares most fail


def calibrate_self(
    setup: Setup,
    sightings: Sightings,
    distance: Distance | None,
    anchors: Mapping[str, Pose] | None = None,
    frame_spots: Sequence[Rest] = (),
    floor_side: str | None = None,
    earlier: Mapping[str, Pose] | None = None,
) -> Calibration:
    """Return the arrays' poses, at the scale of a distance or of two anchors.

    Anchors keep their poses and so set the frame. Three rests on the floor set it instead: at the
    origin, on the +x axis and beside that axis. With neither, it is the first array's own.

    A mirrored result is refused if `floor_side` says whether the third rest lay "left" or "right"
    of the +x axis. Without that, it is compared with the anchors and with any `earlier` poses.
    """
    names = list(setup.layouts)
    held = {setup.index(name): pose for name, pose in (anchors or {}).items()}
    if frame_spots and (held or len(frame_spots) != len(SPOTS)):
        raise MasslocError("the frame takes either an anchor or three spots: origin, x and floor")
    if floor_side and not (frame_spots and floor_side in handedness.SIDES):
        raise MasslocError("the floor spot's side is left or right, and needs the three spots")
    distance = distance or _between_anchors(anchors or {})
    span = (setup.index(distance.first), setup.index(distance.second), distance.metres)
    held = held or {0: Pose(np.zeros(3), Rotation.identity())}
    constraints = Constraints(tuple(held), span)

    tracks = BearingCurves(setup, sightings)
    model = _shared_walk(setup, tracks)
    guesses = [_place(guess, held, span) for guess in _layouts(names, model)]
    loose = Constraints(constraints.held[:1], span)
    fit = _choose(names, [adjust(model, guess, loose) for guess in guesses], distance)
    if not floor_side:
        found = {name: fit.guess.pose(n) for n, name in enumerate(names)}
        handedness.check_given(found, anchors or {})
        handedness.check_given(found, earlier or {})

    ranges = np.linalg.norm(fit.points[:, None] - fit.guess.positions, axis=-1)
    ranges[~fit.inliers.any(1)] = 0
    model = replace(model, views=tracks.delayed(model.views, ranges / setup.speed_of_sound))
    guess = _hold(names, fit.guess, held)
    wide = widened(constraints, fit, setup.estimate_speed)
    fit, covariance = settle(adjust(model, guess, wide), constraints, wide)
    result = conclude(setup, fit, covariance, constraints.held if anchors else ())
    if frame_spots:
        result = set_frame(result, fit, covariance, tracks, frame_spots, floor_side)
    return replace(result, handedness_checked=bool(floor_side) or len(held) > 1)


def _between_anchors(anchors: Mapping[str, Pose]) -> Distance:
    if len(anchors) < 2:
        raise MasslocError("self-calibration needs the distance between two arrays")
    spans = [
        (float(np.linalg.norm(anchors[a].position - anchors[b].position)), a, b)
        for a, b in combinations(anchors, 2)
    ]
    metres, first, second = max(spans)
    return Distance(first, second, metres)


def _shared_walk(setup: Setup, tracks: BearingCurves) -> Model:
    times, tags = tracks.walk()
    views = tracks.view(times, tags, np.zeros(len(times)))
    views = views.select(views.heard.sum(1) >= 2)
    for array, name in enumerate(setup.layouts):
        if not views.heard[:, array].any():
            raise UndeterminedError(
                f"array {name} shares no view: it never heard a tag while another array did; "
                "walk where their views overlap, and check that their clocks agree"
            )
    views = views.thinned()
    for array, name in enumerate(setup.layouts):
        heard = views.heard[:, array]
        refusals.check_amount(name, views, heard, "that another array heard too")
        refusals.check_sweep(name, views.directions[heard, array])
    return Model(views, setup.normals)


def _layouts(names: list[str], model: Model) -> list[Guess]:
    """Return the plausible layouts at any scale, grown from a pair that shares much of the walk."""
    heard = model.views.heard
    pairs = [list(pair) for pair in combinations(range(len(names)), 2)]
    pairs.sort(key=lambda pair: -heard[:, pair].all(1).sum())
    refused = []
    for pair in pairs[:PAIRS_TO_TRY]:
        try:
            seeds = _seeds([names[n] for n in pair], model.only(pair))
        except UndeterminedError as error:
            refused.append(error)
            continue
        layouts = []
        for seed in seeds:
            try:
                layouts.append(_grow(names, model, pair, seed.guess))
            except UndeterminedError as error:
                refused.append(error)
        if layouts:
            return layouts
    raise refused[0]


def _seeds(names: list[str], model: Model) -> list[Adjustment]:
    shared = model.views.heard.sum(1) == 2
    refusals.check_amount(names[1], model.views, shared, f"that array {names[0]} heard too")
    if all(refusals.is_edge_on(seen) for seen in model.views.directions[shared].swapaxes(0, 1)):
        raise UndeterminedError(
            f"the walk is a line, or flat and level with the arrays; {refusals.WALK_WIDER}"
        )
    fits = starts.array_pair(model)
    if starts.beats(mirror_fits := starts.array_pair(model.mirrored(1)), fits):
        refusals.check_agreement(names[1], mirror_fits[0], 1)
        raise refusals.mirrored(" or ".join(names))
    if not fits:
        raise refusals.disagreement(names[1], model.views)
    refusals.check_agreement(names[1], fits[0], 1)
    return fits


def _grow(names: list[str], model: Model, posed: list[int], guess: Guess) -> Guess:
    """Add the other arrays one by one, each from the points that those before it have fixed."""
    while len(posed) < len(names):
        fit = adjust(model.only(posed), guess, Constraints((0,), (0, 1, 1.0)))
        views = replace(model.views, known=fit.points).select(np.flatnonzero(fit.inliers.any(1)))
        counts = views.heard.sum(0)
        counts[posed] = -1
        array = int(counts.argmax())
        if counts[array] * STEP_S < refusals.MIN_WALK_S:
            raise UndeterminedError(
                f"array {names[array]} shares too little of its view; walk where it and two of "
                f"{', '.join(names[n] for n in posed)} all hear the tag"
            )
        added = resect(names[array], Model(views, model.normals).only([array]))
        guess, posed = Guess.joined([fit.guess, added.guess]), [*posed, array]
    order = np.argsort(posed)
    return Guess(guess.rotations[order], guess.positions[order])


def _place(guess: Guess, held: dict[int, Pose], span: tuple[int, int, float]) -> Guess:
    """Bring a layout to the distance's scale and to the first anchor's pose."""
    first, second, metres = span
    scale = metres / float(np.linalg.norm(guess.positions[second] - guess.positions[first]))
    array, pose = next(iter(held.items()))
    return guess.moved(guess.pose(array).inverse()).moved(pose, scale)


def _choose(names: list[str], fits: list[Adjustment], distance: Distance) -> Adjustment:
    fits = starts.plausible(fits)
    if distance.direction is None:
        refusals.check_height(fits[0].points[fits[0].inliers.any(1)])
    else:
        first, second = names.index(distance.first), names.index(distance.second)
        offsets = [f.guess.pose(first).inverse().apply(f.guess.positions[second]) for f in fits]
        angles = angle_between(np.array(offsets), distance.direction)
        if angles.min() > PRIOR_CONE:
            cause = (
                f"the bearings put array {distance.second} {np.degrees(angles.min()):.0f} degrees "
                f"from the rough direction; give that in the axes of array {distance.first}"
            )
            images = handedness.MIRRORS[:, None] * np.array(offsets)
            if angle_between(images, distance.direction).min() <= PRIOR_CONE:
                raise refusals.MirroredError(
                    f"{cause}. If it is, they fit as their mirror image: {refusals.MIRROR_CURE}"
                )
            raise UndeterminedError(cause)
        fits = [fit for fit, angle in zip(fits, angles, strict=True) if angle <= PRIOR_CONE]
    refusals.check_single(distance.second, fits)
    return fits[0]


def _hold(names: list[str], guess: Guess, held: dict[int, Pose]) -> Guess:
    """Put every anchor at its given pose, unless the walk contradicts that."""
    rotations, positions = guess.rotations.copy(), guess.positions.copy()
    for array, pose in held.items():
        rotations[array], positions[array] = pose.rotation.as_matrix(), pose.position
    given = Guess(rotations, positions)
    for name, shift, turn in zip(names, *given.differences(guess), strict=True):
        if shift > MAX_ANCHOR_SHIFT_M or turn > MAX_ANCHOR_TURN:
            raise UndeterminedError(
                f"the walk puts array {name} {shift:.2f} m and {np.degrees(turn):.1f} degrees "
                "from its given pose; make only one array the anchor"
            )
    return given
