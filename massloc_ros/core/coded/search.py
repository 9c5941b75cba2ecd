"""Spend a bounded effort, each hop, on finding paths that are not locked yet."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.correlator import Correlator, Peak
from massloc_ros.core.coded.direct_path import MAX_LEAD_S
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.spatial import Interference, Manifold
from massloc_ros.core.coded.window import STILL_WINDOWS, Window
from massloc_ros.core.types import Complexes, Floats

MAX_SPEED = 3.4  # m/s along a path
STILL_SPEED = 0.06  # m/s; also covers 170 ppm between a tag's clock and the array's
TAGS_PER_SCAN = 64
STILL_BEAMS, EAGER_STILL_BEAMS = 8, 12
SURVEY_BEAMS, STILL_SURVEY_BEAMS = 10, 64
NEW_SURVEYS_PER_HOP = 4
EAGER_S = 0.5  # where one tag was just found, more are likely
SEED_PRIORITY = 3.0


@dataclass(frozen=True)
class Find:
    """A peak, and the beam it was heard in."""

    peak: Peak
    weights: Complexes
    direction: Floats


@dataclass
class _Survey:
    """How far the search among one locked tag's paths has come."""

    waiting: Floats  # for each grid direction, the scans since it was last covered
    rounds: int = 0
    last_hop: int = 0


@dataclass
class _Scene:
    """One hop's residual, and the search beams that suit it."""

    residual: Complexes
    interference: Interference
    level: Floats  # (grid points,)
    finds: list[Find] = field(default_factory=list)


@dataclass(frozen=True)
class _Beams:
    """Beams aimed at a scene, which add what they find to it."""

    correlator: Correlator
    weights: Complexes
    directions: Floats
    finds: list[Find]

    def scan(
        self, tags: Sequence[int], rates: Floats, ahead_of: tuple[float, float] | None = None
    ) -> None:
        for peak in self.correlator.scan(tags, rates, ahead_of):
            self.finds.append(Find(peak, self.weights[peak.beam], self.directions[peak.beam]))


class Search:
    """Takes turns at three jobs: silent tags that move, silent tags at rest, and surveys.

    A survey looks for more paths of a locked tag, above all for an earlier one.
    """

    def __init__(self, codebook: Codebook, window: Window, manifold: Manifold) -> None:
        self._codebook, self._window, self._manifold = codebook, window, manifold
        self._all_rates = _rates(MAX_SPEED / manifold.speed_of_sound, window.rate_resolution)
        self._still_rates = np.array([-0.7, 0, 0.7]) * window.rate_resolution / STILL_WINDOWS
        self._waiting_moving = np.ones(len(manifold.grid))
        self._waiting_still = np.ones(len(manifold.grid))
        self._waiting_survey = np.ones(len(manifold.grid))
        self._surveys: dict[int, _Survey] = {}
        self._leads: deque[tuple[int, Floats]] = deque(maxlen=8)
        self._seeds: Floats = np.empty((0, 3))
        self._hop = self._next_silent = 0
        self._eager_until = round(2 * EAGER_S / window.hop_s)

    def seed(self, directions: Floats) -> None:
        """Prefer these directions (n, 3), where something was heard."""
        self._seeds = directions

    def follow_up(self, tag: int, direction: Floats) -> None:
        """Look for one tag in one direction soon, at every Doppler."""
        if not any(tag == queued for queued, _ in self._leads):
            self._leads.append((tag, direction.copy()))

    def has_surveyed(self, tag: int) -> bool:
        """Say whether a locked tag has been searched for paths earlier than its first find."""
        return tag in self._surveys and self._surveys[tag].rounds >= 2

    def step(
        self, residual: Complexes, interference: Interference, paths: Paths, tags: Sequence[int]
    ) -> list[Find]:
        """Search the residual (up to `STILL_WINDOWS` windows, microphones) for one hop."""
        self._hop += 1
        locked = set(paths["tag"].tolist())
        self._keep_surveys_of(locked)
        new = [tag for tag in self._surveys if not self.has_surveyed(tag)]
        eager = self._hop < self._eager_until
        if not (new or eager or self._leads or self._hop % 2):
            return []

        scene = _Scene(
            residual, interference, interference.levels_toward(self._manifold.grid_steering)
        )
        self._follow_leads(scene)
        self._survey(scene, paths, new[:NEW_SURVEYS_PER_HOP])
        silent = self._silent_turn([tag for tag in tags if tag not in locked])
        job = self._hop // 2 % 4 if self._hop % 2 else None
        if silent and (eager or job in (0, 2)):
            level = scene.level * self._seed_priority(paths)
            self._aim(scene, self._pick(level, self._waiting_moving, 1)).scan(
                silent, self._all_rates
            )
        if silent and (eager or job == 1):
            count = EAGER_STILL_BEAMS if eager else STILL_BEAMS
            directions = self._pick(scene.level, self._waiting_still, count)
            self._aim(scene, directions, still=True).scan(silent, self._still_rates)
        if locked and (job == 3 or (job is not None and not silent)):
            due = sorted(locked, key=lambda tag: self._surveys[tag].last_hop)
            self._survey(scene, paths, due[: 1 + len(due) // 8])
        return scene.finds

    def _keep_surveys_of(self, locked: set[int]) -> None:
        self._surveys = {tag: self._surveys[tag] for tag in self._surveys if tag in locked}
        for tag in sorted(locked - set(self._surveys)):
            self._surveys[tag] = _Survey(np.ones(len(self._manifold.grid)))
            self._eager_until = max(self._eager_until, self._hop + EAGER_S / self._window.hop_s)

    def _silent_turn(self, silent: list[int]) -> list[int]:
        if len(silent) <= TAGS_PER_SCAN:
            return silent
        self._next_silent = (self._next_silent + TAGS_PER_SCAN) % len(silent)
        return (silent + silent)[self._next_silent : self._next_silent + TAGS_PER_SCAN]

    def _seed_priority(self, paths: Paths) -> Floats:
        priority = np.ones(len(self._manifold.grid))
        explained = (self._seeds @ paths["direction"].T > np.cos(self._manifold.lobe / 2)).any(1)
        priority[(self._seeds[~explained] @ self._manifold.grid.T).argmax(1)] = SEED_PRIORITY
        return priority

    def _follow_leads(self, scene: _Scene) -> None:
        while self._leads:
            tag, direction = self._leads.popleft()
            self._aim(scene, direction[None]).scan([tag], self._all_rates)

    def _survey(self, scene: _Scene, paths: Paths, tags: Sequence[int]) -> None:
        window, chip_s = self._window, 1 / self._window.signal.chip_rate_hz
        still_rate = STILL_SPEED / self._manifold.speed_of_sound
        everywhere: _Beams | None = None
        for tag in tags:
            survey, own = self._surveys[tag], paths[paths["tag"] == tag]
            delay, rate, _ = own["motion"][np.lexsort((own["power"], own["direct"]))[-1]]
            ahead_of = (delay + (rate - 1) * window.times[-1] - chip_s / 2, MAX_LEAD_S)
            # A still tag's paths share one Doppler. But it may be only this path that is still.
            if (own["recent_rate"] < still_rate).all() and survey.rounds % 4 != 3:
                everywhere = everywhere or self._aim(
                    scene, self._pick(scene.level, self._waiting_survey, STILL_SURVEY_BEAMS), True
                )
                everywhere.scan([tag], np.array([rate]), ahead_of)
            else:
                directions = self._pick(scene.level, survey.waiting, SURVEY_BEAMS)
                self._aim(scene, directions).scan([tag], self._all_rates, ahead_of)
            survey.rounds, survey.last_hop = survey.rounds + 1, self._hop

    def _pick(self, level: Floats, waiting: Floats, count: int) -> Floats:
        """Choose grid directions that are loud and long unsearched, and mark them searched."""
        waiting += 1
        points = []
        for _ in range(count):
            points.append(int((level * waiting).argmax()))
            waiting *= self._manifold.left_uncovered(points[-1])
        return self._manifold.grid[points]

    def _aim(self, scene: _Scene, directions: Floats, still: bool = False) -> _Beams:
        weights = scene.interference.search_weights(self._manifold.steering(directions))
        sound = scene.residual if still else scene.residual[-self._window.length :]
        correlator = Correlator(self._codebook, weights.conj() @ sound.T, self._window.rate)
        return _Beams(correlator, weights, directions, scene.finds)


def _rates(largest: float, step: float) -> Floats:
    count = round(largest / step)
    return np.arange(-count, count + 1) * step
