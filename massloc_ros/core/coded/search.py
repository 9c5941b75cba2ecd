"""Spend a bounded effort, each hop, on finding paths that are not locked yet."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.correlator import Correlator, Peak, scan_around
from massloc_ros.core.coded.direct_path import MAX_LEAD_S
from massloc_ros.core.coded.paths import MAX_SPEED, Paths, are_still
from massloc_ros.core.coded.spatial import Interference, Manifold
from massloc_ros.core.coded.window import STILL_WINDOWS, Window
from massloc_ros.core.types import Complexes, Floats

TAGS_PER_SCAN = 64
STILL_BEAMS, SURVEY_BEAMS, LOUD_BEAMS = 10, 56, 5
# A survey takes all directions at the loudest path's Doppler or around its delay, or everything in
# the loudest directions. A tag that seems still may be so only along the paths found so far.
STILL_ROUNDS = ("doppler", "around", "doppler", "loud", "doppler", "around")
MOVING_ROUNDS = ("loud", "around", "loud", "around", "around", "around")
SURVEYS_PER_HOP = 4
FIRST_SURVEYS = 3  # before a new tag's first bearing
SURVEY_EVERY_S, STILL_SURVEY_EVERY_S = 1.0, 2.5
CLOSE_ECHO_S = 0.008  # later echoes hardly bend a bearing
CALM_HOPS = 3  # with nothing new, one hop in so many listens, and every other of those scans
EAGER_S = 0.35  # after a find or a rise in level, every hop does
SEED_PRIORITY, CROWD_PRIORITY = 3.0, 8.0
CROWD, CROWD_EAGER_S = 12, 1.0
RISE = 2.5  # in a direction's level, that tells of a new sound


@dataclass(frozen=True)
class Find:
    """A peak, and the beam it was heard in."""

    peak: Peak
    weights: Complexes
    direction: Floats


@dataclass
class _Survey:
    """How far the search among one locked tag's paths has come."""

    waiting: Floats
    rounds: int = 0
    due: float = 0.0


@dataclass(frozen=True)
class _Beams:
    """Beams formed on the residual."""

    codebook: Codebook
    window: Window
    directions: Floats
    weights: Complexes
    residual: Complexes

    @cached_property
    def newest(self) -> Complexes:
        return self.weights.conj() @ self.residual[-self.window.length :].T

    @cached_property
    def long(self) -> Correlator:
        return Correlator(self.codebook, self.window, self.weights.conj() @ self.residual.T)

    @property
    def short(self) -> Correlator:
        return Correlator(self.codebook, self.window, self.newest)

    def finds(self, peaks: list[Peak]) -> list[Find]:
        return [Find(peak, self.weights[peak.beam], self.directions[peak.beam]) for peak in peaks]


class Search:
    """Takes turns at three jobs: silent tags that move, silent tags at rest, and surveys.

    A survey looks for more paths of a locked tag, above all for an earlier one.
    """

    def __init__(self, codebook: Codebook, window: Window, manifold: Manifold) -> None:
        self._codebook, self._window, self._manifold = codebook, window, manifold
        self._largest_rate = MAX_SPEED / manifold.speed_of_sound
        steps = round(self._largest_rate / window.rate_resolution)
        self._all_rates = np.arange(-steps, steps + 1) * window.rate_resolution
        self._still_rates = np.array([-0.7, 0, 0.7]) * window.rate_resolution / STILL_WINDOWS
        # For each job and grid direction: the job's turns since it last looked there.
        waiting = np.ones((3, len(manifold.grid)))
        self._waiting_moving, self._waiting_still, self._waiting_survey = waiting
        self._level: Floats = np.zeros(len(manifold.grid))
        self._usual_level = self._level
        self._surveys: dict[int, _Survey] = {}
        self._leads: deque[tuple[int, Floats]] = deque(maxlen=8)
        self._seeds: Floats = np.empty((0, 3))
        self._hop = self._turn = self._next_silent = 0
        self._eager_until = 2 * EAGER_S

    def seed(self, directions: Floats) -> None:
        """Prefer these directions (n, 3), where something was heard."""
        self._seeds = directions

    def follow_up(self, tag: int, direction: Floats) -> None:
        """Look for one tag in one direction at the next hop, at every Doppler."""
        if all(tag != queued for queued, _ in self._leads):
            self._leads.append((tag, direction.copy()))
        if tag in self._surveys:
            self._surveys[tag].due = min(self._surveys[tag].due, self._now + EAGER_S / 2)

    def has_surveyed(self, tag: int) -> bool:
        """Say whether a locked tag has been searched for paths earlier than its first find."""
        return tag in self._surveys and self._surveys[tag].rounds >= FIRST_SURVEYS

    def step(
        self, residual: Complexes, interference: Interference, paths: Paths, tags: Sequence[int]
    ) -> list[Find]:
        """Search the residual (up to `STILL_WINDOWS` windows, microphones) for one hop."""
        self._hop += 1
        self._residual, self._interference = residual, interference
        self._keep_surveys_of(set(paths["tag"].tolist()))
        finds = []
        while self._leads:
            tag, direction = self._leads.popleft()
            beam = self._aim(direction[None])
            finds += beam.finds(beam.short.scan([tag], self._all_rates))
        eager = self._now < self._eager_until
        # Among many tags a new one hardly raises the level, so a crowd is never calm.
        pace = 1 if self._now < self._eager_until + CROWD_EAGER_S else 2
        busy = eager or (len(self._surveys) >= CROWD and self._hop % pace == 0)
        if busy or (len(self._surveys) < CROWD and self._hop % CALM_HOPS == 0):
            rise = self._listen()
            finds += self._survey_due_tags(paths)
            silent = [tag for tag in tags if tag not in self._surveys]
            if silent and (busy or rise.max() > RISE or self._hop % (2 * CALM_HOPS) == 0):
                finds += self._acquire(silent, paths, rise, eager)
        return finds

    @property
    def _now(self) -> float:
        return self._hop * self._window.hop_s

    def _keep_surveys_of(self, locked: set[int]) -> None:
        self._surveys = {tag: self._surveys[tag] for tag in self._surveys if tag in locked}
        for tag in sorted(locked - set(self._surveys)):
            self._surveys[tag] = _Survey(np.ones(len(self._manifold.grid)))
            self._eager_until = max(self._eager_until, self._now + EAGER_S)

    def _listen(self) -> Floats:
        """Measure the residual's level in each grid direction; return how much it has risen."""
        self._level = self._interference.levels_toward(self._manifold.grid_steering)
        if not self._usual_level.any():
            self._usual_level = self._level
        rise = np.maximum(self._level / self._usual_level, 1)
        self._usual_level = self._usual_level + 0.2 * (self._level - self._usual_level)
        if rise.max() > RISE:
            self._eager_until = max(self._eager_until, self._now + EAGER_S / 2)
        return rise

    def _acquire(self, silent: list[int], paths: Paths, rise: Floats, eager: bool) -> list[Find]:
        if len(silent) > TAGS_PER_SCAN:
            self._next_silent = (self._next_silent + TAGS_PER_SCAN) % len(silent)
            silent = (silent + silent)[self._next_silent : self._next_silent + TAGS_PER_SCAN]
        priority = self._level * rise**2
        manifold, seeds = self._manifold, self._seeds
        explained = (seeds @ paths["direction"].T > np.cos(manifold.lobe / 2)).any(1)
        priority[(seeds[~explained] @ manifold.grid.T).argmax(1)] *= SEED_PRIORITY
        # In a crowd the level is alike everywhere, but tags are mostly where others are.
        if len(crowd := paths["direction"][paths["direct"]]) >= CROWD:
            near = (manifold.grid @ crowd.T).max(1) > np.cos(manifold.lobe)
            priority[near] *= CROWD_PRIORITY
        self._turn += 1
        finds = []
        if eager or self._turn % 4:
            # Few paths are faster than half the limit for long, so most scans stop there.
            spare = len(self._all_rates) // 4 * bool(self._turn % 3)
            rates = self._all_rates[spare : len(self._all_rates) - spare]
            beam = self._pick(self._waiting_moving, priority, 1)
            finds += beam.finds(beam.short.scan(silent, rates))
        if eager or not self._turn % 4:
            beams = self._pick(self._waiting_still, priority, STILL_BEAMS)
            finds += beams.finds(beams.long.scan(silent, self._still_rates))
        return finds

    def _survey_due_tags(self, paths: Paths) -> list[Find]:
        due = [tag for tag, survey in self._surveys.items() if survey.due <= self._now]
        due.sort(key=lambda tag: self._surveys[tag].due)
        if not due:
            return []
        everywhere = self._pick(self._waiting_survey, self._level, SURVEY_BEAMS)
        due = due[: max(SURVEYS_PER_HOP, len(self._surveys) // 4)]
        return [f for tag in due for f in self._survey(tag, paths[paths["tag"] == tag], everywhere)]

    def _survey(self, tag: int, own: Paths, everywhere: _Beams) -> list[Find]:
        survey, beams = self._surveys[tag], everywhere
        motion = own["motion"][own["power"].argmax()]
        still = are_still(own, self._manifold.speed_of_sound).all()
        kind = (STILL_ROUNDS if still else MOVING_ROUNDS)[survey.rounds % len(STILL_ROUNDS)]
        if kind == "doppler":
            peaks = beams.long.scan([tag], motion[1:2])
        elif kind == "loud":
            beams = self._pick(survey.waiting, self._level, LOUD_BEAMS)
            peaks = beams.short.scan([tag], self._all_rates)
        else:
            span = MAX_LEAD_S, CLOSE_ECHO_S
            peaks = scan_around(
                self._codebook, self._window, beams.newest, tag, motion, span, self._largest_rate
            )
        # Surveys come ever less often, as a missed path grows less likely.
        survey.rounds += 1
        pause = 0.1 * 2 ** min(survey.rounds - FIRST_SURVEYS, 8) * self.has_surveyed(tag)
        longest = STILL_SURVEY_EVERY_S if still else SURVEY_EVERY_S
        survey.due = self._now + min(pause, longest if own["direct"].any() else EAGER_S)
        return beams.finds(peaks)

    def _pick(self, waiting: Floats, level: Floats, count: int) -> _Beams:
        """Aim at grid directions that are loud and have long been waiting."""
        waiting += 1
        points = []
        for _ in range(count):
            points.append(int((level * waiting).argmax()))
            waiting *= self._manifold.left_uncovered(points[-1])
        return self._aim(self._manifold.grid[points])

    def _aim(self, directions: Floats) -> _Beams:
        weights = self._interference.search_weights(self._manifold.steering(directions))
        return _Beams(self._codebook, self._window, directions, weights, self._residual)
