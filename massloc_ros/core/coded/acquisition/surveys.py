"""Look for more paths of the tags that are locked, above all for an earlier one."""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.coded.acquisition.beams import COVERING_BEAMS, Beams, Find, Residual, Rota
from massloc_ros.core.coded.acquisition.correlator import Peak, scan_around
from massloc_ros.core.coded.direct_path import MAX_LEAD_S
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.echo_use import EchoUse
from massloc_ros.core.coded.paths import CROWD_ECHO_RATIO, MAX_SPEED_M_S, Paths, Timings
from massloc_ros.core.codes import wrapped
from massloc_ros.core.types import Floats, Ints

SURVEYS_PER_HOP = 4  # bounds the work; in a crowd, half its tags
LOUD_BEAMS = 5  # searched at every delay and Doppler, which costs the most
# A survey takes all directions at the loudest path's Doppler or around its delay, or everything in
# the loudest directions. A tag that seems still may be so only along the paths found so far.
STILL_ROUNDS = ("doppler", "slow", "around", "loud", "doppler", "slow")
CROWD_ROUNDS = ("doppler", "slow", "doppler", "doppler", "around", "loud")  # cheaper
MOVING_ROUNDS = ("loud", "around", "around", "loud", "around", "around")
SLOW_SPEED_M_S = 1.2  # of a `slow` round; a faster tag seems still along a path only for a moment
FIRST_ROUNDS = 3  # before a new tag's first bearing, since its first find may be an echo
MOST_FIRST_ROUNDS = 6  # they go on for so long while each finds an earlier path
FIRST_PAUSE_S = 0.1  # between later rounds; it doubles, as a missed path grows less likely
DOUBTFUL_ROUNDS = 12  # with no doubling, if the first path is hardly the loudest: it may be an echo
RIVAL_RATIO = 0.7  # of its power
STILL_PAUSES = 2.5  # a factor on the longest pause, for a tag at rest
CROWD_PAUSES = 4  # a factor on them
HIDDEN_PAUSE_S = 0.35  # for one whose direct path is missing
LOUD_RATIO = 0.1  # of a tag's loudest path's power
# Under a noise the direct path can be just too faint while an echo is not. So the search is kept
# to where it most likely is, takes more false alarms, and is repeated on fresh sound.
NOISY_LEAD_S = 0.016
NOISY_SPEED_M_S = 0.9  # from the known path's
NOISY_FALSE_ALARM = 0.7
NOISY_BEAMS = 100  # closer together, since a decibel between two is lost to a faint path
NOISY_FIRST_ROUNDS = 5
NOISY_PAUSE_S = 0.045  # twice that once the tag has a direct path


@dataclass
class _Survey:
    """How far the search among one locked tag's paths has come."""

    rota: Rota
    rounds: int = 0
    done: bool = False  # its first rounds are over
    due: float = 0.0
    rest_s: float = 0.0  # by which its next round may wait longer, while the tag is at rest


class Surveys:
    """One survey a locked tag."""

    def __init__(self, manifold: Manifold, use: EchoUse) -> None:
        self._manifold, self._rota, self._use = manifold, Rota(manifold), use
        self._surveys: dict[int, _Survey] = {}

    def __len__(self) -> int:
        return len(self._surveys)

    def __contains__(self, tag: int) -> bool:
        return tag in self._surveys

    def is_done(self, tag: int) -> bool:
        """Say whether a locked tag has been searched for paths earlier than its first find."""
        return tag in self._surveys and self._surveys[tag].done

    def keep_only(self, locked: set[int]) -> bool:
        """Have a survey for each of these tags and no other; say whether one is new."""
        new = sorted(locked - self._surveys.keys())
        self._surveys = {tag: survey for tag, survey in self._surveys.items() if tag in locked}
        self._surveys.update({tag: _Survey(Rota(self._manifold)) for tag in new})
        return bool(new)

    def hasten(self, tag: int, now: float) -> None:
        """Bring a tag's next round forward."""
        if survey := self._surveys.get(tag):
            survey.due, survey.rest_s = min(survey.due, now + HIDDEN_PAUSE_S / 2), 0.0

    def wake(self) -> None:
        """Let no survey rest, since a new sound may be a path that has come into view."""
        for survey in self._surveys.values():
            survey.rest_s = 0.0

    def step(self, residual: Residual, levels: Floats, paths: Paths, now: float) -> list[Find]:
        """Take the rounds that are due; `levels` (grid points,) say where to look first."""
        still = paths.are_still(self._manifold.speed_of_sound)
        moving = set(paths.tag[~still].tolist())
        due = [
            tag
            for tag, survey in self._surveys.items()
            if survey.due + survey.rest_s * (tag not in moving) <= now
        ]
        due.sort(key=lambda tag: self._surveys[tag].due)
        if not due:
            return []
        count = NOISY_BEAMS if residual.noisy else COVERING_BEAMS
        everywhere = residual.aim(self._rota.take_turn(levels, count))
        crowd, finds = paths.are_crowd(), []
        for tag in due[: max(SURVEYS_PER_HOP, len(self._surveys) // 2)]:
            survey, own = self._surveys[tag], np.flatnonzero(paths.tag == tag)
            rounds = MOVING_ROUNDS if tag in moving else CROWD_ROUNDS if crowd else STILL_ROUNDS
            kind = "around" if residual.noisy else rounds[survey.rounds % len(rounds)]
            beams = (
                residual.aim(survey.rota.take_turn(levels, LOUD_BEAMS))
                if kind == "loud"
                else everywhere
            )
            peaks = self._scan(kind, beams, paths, own, residual.noisy)
            finds += beams.finds(peaks)

            survey.rounds += 1
            settled = not any(peak.early for peak in peaks)
            settled &= kind in ("around", "slow") or rounds is CROWD_ROUNDS
            first = (
                NOISY_FIRST_ROUNDS
                if residual.noisy
                else FIRST_ROUNDS
                if settled
                else MOST_FIRST_ROUNDS
            )
            survey.done |= survey.rounds >= first
            if residual.noisy:
                pause, is_known = NOISY_PAUSE_S * (1 + any(paths.direct[own])), False
            else:
                pause, is_known = self._pause(survey, paths, own, tag in moving)
            survey.due = now + pause
            survey.rest_s = (self._use.calm_pauses - 1) * pause * is_known
        return finds

    def _pause(self, survey: _Survey, paths: Paths, own: Ints, moves: bool) -> tuple[float, bool]:
        """Return the seconds until a tag's next round, and whether it is well known."""
        has_direct, crowd = bool(paths.direct[own].any()), paths.are_crowd()
        longest = self._use.pause_s * (1 if moves else STILL_PAUSES)
        if survey.done and crowd and not moves and _is_as_loud_as_the_rest(paths, own):
            return longest * (
                1 + paths.tag[own[0]] % 8 / 8
            ), True  # spread, or all fall due at once
        pause = FIRST_PAUSE_S * 2 ** min(survey.rounds - FIRST_ROUNDS, 8) * survey.done
        pause = min(
            pause * (CROWD_PAUSES if crowd else 1), longest if has_direct else HIDDEN_PAUSE_S
        )
        if crowd:
            return pause, False
        if _is_rivalled(paths, own):
            return min(pause, FIRST_PAUSE_S) if survey.rounds < DOUBTFUL_ROUNDS else pause, False
        return pause, has_direct and not moves and survey.rounds >= len(STILL_ROUNDS)

    def _scan(self, kind: str, beams: Beams, paths: Paths, own: Ints, noisy: bool) -> list[Peak]:
        window, speed_of_sound = beams.window, self._manifold.speed_of_sound
        loudest = paths.timings(own[[paths.power[own].argmax()]])
        tags = loudest.tag.tolist()
        if kind == "doppler":
            return beams.long.scan(tags, loudest.delay_rate)
        if kind == "loud":
            return beams.short.scan(tags, window.rates_up_to(MAX_SPEED_M_S / speed_of_sound))
        first = _earliest_loud(paths, own, loudest, window.signal.period_s)
        if noisy:
            span, speed, false_alarm = (NOISY_LEAD_S, 0.0), NOISY_SPEED_M_S, NOISY_FALSE_ALARM
        else:
            speed = SLOW_SPEED_M_S if kind == "slow" else MAX_SPEED_M_S
            span, false_alarm = (MAX_LEAD_S, self._use.latest_s), 0.0
        return scan_around(
            beams.codebook, window, beams.newest, first, span, speed / speed_of_sound, false_alarm
        )


def _is_rivalled(paths: Paths, own: Ints) -> bool:
    power, direct = paths.power[own], paths.direct[own]
    return bool(power[~direct].max(initial=0) > RIVAL_RATIO * power[direct].max(initial=0))


def _is_as_loud_as_the_rest(paths: Paths, own: Ints) -> bool:
    """Say whether a crowd's tag has a direct path that is too loud to pass for an echo."""
    own_power = paths.power[own][paths.direct[own]]
    return bool(len(own_power)) and own_power[0] > CROWD_ECHO_RATIO * np.median(
        paths.power[paths.direct]
    )


def _earliest_loud(paths: Paths, own: Ints, loudest: Timings, period_s: float) -> Timings:
    """Return the path to search around, so that each round reaches further ahead."""
    lag = wrapped(paths.delay[own] - loudest.delay, period_s)
    loud = (paths.power[own] >= LOUD_RATIO * paths.power[own].max()) & (lag > -2 * MAX_LEAD_S)
    return paths.timings(own[[np.where(loud, lag, np.inf).argmin()]])
