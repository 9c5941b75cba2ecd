"""Improve tracked fixes by later sound: a fixed-lag Rauch-Tung-Striebel smoother (1965).

Each step's motion model is the mixture of the modes that the tracker believed in after it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from massloc_ros.core.measurements import Fix, State
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.motion import ACCELERATION, KINEMATIC, POSITION, VELOCITY
from massloc_ros.core.types import Floats

LAG_S = 2.0  # later sound adds nothing; it bounds the memory
LONGEST_GAP_S = 0.3  # after a longer one, or a jump, the track may be another
LONGEST_MEAN_S = 0.3  # only a still tag's bearings are averaged for longer
JUMP_SQUARES = 60.0  # chi-squared
LEAST_VARIANCE = 1e-8  # a tag at rest has no velocity at all


class Smoother:
    """Takes fixes in order of time, and returns them later."""

    def __init__(self) -> None:
        self._waiting: list[Fix] = []

    def add(self, fixes: Iterable[Fix]) -> list[Fix]:
        """Return the fixes that enough later ones have come for."""
        self._waiting += fixes
        if not self._waiting or self._waiting[-1].time - self._waiting[0].time < 3 * LAG_S:
            return []
        return self._release(self._waiting[-1].time - LAG_S)

    def finish(self) -> list[Fix]:
        """Return all the rest."""
        return self._release(np.inf)

    def _release(self, until: float) -> list[Fix]:
        by_tag: dict[int, list[Fix]] = {}
        for fix in self._waiting:
            by_tag.setdefault(fix.tag, []).append(fix)
        self._waiting = [fix for fix in self._waiting if fix.time >= until]
        done = [fix for own in by_tag.values() for fix in _smoothed(own) if fix.time < until]
        return sorted(done, key=lambda fix: (fix.time, fix.tag))


def _smoothed(fixes: Sequence[Fix]) -> list[Fix]:
    """Smooth one tag's fixes. Several may share a state of the filter, which is a little later."""
    states = list({id(fix.state): fix.state for fix in fixes if fix.state}.values())
    if not states:
        return list(fixes)
    means, covariances, linked = _backward(states)
    rows, result = {id(state): row for row, state in enumerate(states)}, []
    for fix in fixes:
        row = rows[id(fix.state)]
        ends = [row - 1, row] if linked[row] and states[row - 1].time < fix.time else [row]
        back = np.array([fix.time - states[end].time for end in ends])
        weights = np.abs(back[::-1]) + 1e-9
        weights, shift = weights / weights.sum(), motion.shift(back, KINEMATIC)
        mean = weights @ (shift @ means[ends, :, None])[..., 0]
        # A mean over a window lies inside the bend of the tag's way, which only now is known.
        bend = min(states[row].window_s, LONGEST_MEAN_S) ** 2 / 24
        mean[POSITION] -= bend * weights @ means[ends, ACCELERATION]
        spread = np.tensordot(weights, shift @ covariances[ends] @ shift.swapaxes(1, 2), 1)
        result.append(
            replace(
                fix,
                position=mean[POSITION],
                # Halfway, since the modes were chosen by the very sound that it then trusts.
                covariance=(spread[POSITION, POSITION] + fix.covariance) / 2,
                velocity=mean[VELOCITY],
                velocity_covariance=spread[VELOCITY, VELOCITY],
                state=None,
            )
        )
    return result


def _backward(states: Sequence[State]) -> tuple[Floats, Floats, list[bool]]:
    """Return the smoothed moments, and whether each state follows on the one before."""
    means, covariances = (
        np.array([s.mean for s in states]),
        np.array([s.covariance for s in states]),
    )
    linked = [False] * len(states)
    for row in reversed(range(len(states) - 1)):
        seconds, shares = (
            states[row + 1].time - states[row].time,
            states[row + 1].mode_probabilities,
        )
        if not 0 <= seconds < LONGEST_GAP_S:
            continue
        transitions, noises = (part[0] for part in motion.step(np.array([seconds]), KINEMATIC))
        transition, each = np.tensordot(shares, transitions, 1), transitions @ means[row]
        expected = shares @ each
        spread = transitions @ covariances[row] @ transitions.swapaxes(1, 2) + noises
        spread = np.tensordot(shares, spread, 1) + (each - expected).T * shares @ (each - expected)
        spread += LEAST_VARIANCE * np.eye(KINEMATIC)
        news = means[row + 1] - expected
        if (
            news[POSITION] @ np.linalg.solve(spread[POSITION, POSITION], news[POSITION])
            < JUMP_SQUARES
        ):
            gain = np.linalg.solve(spread, transition @ covariances[row]).T
            means[row] += gain @ news
            covariances[row] += gain @ (covariances[row + 1] - spread) @ gain.T
            linked[row + 1] = True
    return means, covariances, linked
