"""Spend a bounded effort, each hop, on finding paths that are not locked yet."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from massloc_ros.core.coded.acquisition import sweep
from massloc_ros.core.coded.acquisition.beams import COVERING_BEAMS, Find, Residual, Rota
from massloc_ros.core.coded.acquisition.surveys import Surveys
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.echo_use import EchoUse
from massloc_ros.core.coded.paths import CROWD_TAGS, MAX_SPEED_M_S, Paths
from massloc_ros.core.coded.window import STILL_WINDOWS, Window
from massloc_ros.core.types import Floats

TAGS_PER_SCAN = 64  # bounds the work of one hop
STILL_BEAMS = 10  # searched in one hop for silent tags at rest; twice as many in a crowd
CALM_HOPS = 3  # with nothing new, one hop in so many listens
SCAN_EVERY = 5  # of those; a tag that begins shows in the level, unless it is very faint
EAGER_S = 0.35  # after a find or a rise in level, every hop does
RISE_RATIO = 2.5  # of a direction's power over its usual one, that tells of a new sound
LEVEL_GAIN = 0.2  # a listen's weight in that usual level
CROWD_PRIORITY = 8.0  # a factor for directions near a crowd's tags
CROWD_SCAN = 64  # tags times beams: as a crowd's silent tags grow few, each gets more beams
CROWD_BEAMS = 6
CROWD_EAGER_S = 1.0  # for so long after being eager, a crowd is still searched at every hop
SWEEP_HOPS = 2  # between sweeps under a noise, each of which costs as much as a few hops
SWEEP_TAGS = 12  # in a sweep of one window; half as many in a longer one
MISSED_S = 5.0  # a tag that was heard so lately is in every sweep
SLOW_SPEED_M_S = 0.8  # a faster tag does not keep its phase through three windows


class Search:
    """Takes turns at its jobs: silent tags that move, those at rest, and the locked ones' paths."""

    def __init__(self, window: Window, manifold: Manifold, use: EchoUse) -> None:
        self._window, self._manifold = window, manifold
        self._all_rates = window.rates_up_to(MAX_SPEED_M_S / manifold.speed_of_sound)
        self._still_rates = np.array([-0.7, 0, 0.7]) * window.rate_resolution / STILL_WINDOWS
        self._moving_rota, self._still_rota, self._sweep_rota = (Rota(manifold) for _ in range(3))
        self._even = np.ones(len(manifold.grid))
        self._level: Floats = np.zeros(len(manifold.grid))
        self._usual_level = self._level
        self.surveys = Surveys(manifold, use)
        self._heard: dict[int, float] = {}  # when each tag last had a direct path
        self._leads: deque[tuple[int, Floats]] = deque(maxlen=8)
        self._hop = self._turn = self._next_silent = 0
        self._eager_until = 2 * EAGER_S

    def follow_up(self, tag: int, direction: Floats) -> None:
        """Look for one tag in one direction at the next hop, at every Doppler."""
        if all(tag != queued for queued, _ in self._leads):
            self._leads.append((tag, direction.copy()))
        self.surveys.hasten(tag, self._now)

    def step(self, residual: Residual, paths: Paths, tags: Sequence[int]) -> list[Find]:
        """Search the residual for one hop."""
        self._hop += 1
        self._residual, surveys = residual, self.surveys
        if surveys.keep_only(set(paths.tag.tolist())) and not residual.noisy:
            self._eager_until = max(self._eager_until, self._now + EAGER_S)
        finds = []
        while self._leads:
            tag, direction = self._leads.popleft()
            beam = residual.aim(direction[None])
            finds += beam.finds(beam.short.scan([tag], self._all_rates))
        silent = [tag for tag in tags if tag not in surveys]
        if residual.noisy:  # then a direction's level says nothing of the tags
            self._heard.update(dict.fromkeys(paths.tag[paths.direct].tolist(), self._now))
            finds += surveys.step(residual, self._even, paths, self._now) + self._sweep(silent)
        eager = self._now < self._eager_until
        # A crowd is never calm.
        pace = 1 if self._now < self._eager_until + CROWD_EAGER_S else 2
        busy = eager or (len(surveys) >= CROWD_TAGS and self._hop % pace == 0)
        if busy or (len(surveys) < CROWD_TAGS and self._hop % CALM_HOPS == 0):
            rise = self._update_levels()
            if not residual.noisy:
                finds += surveys.step(residual, self._level, paths, self._now)
            if silent and (
                busy or rise.max() > RISE_RATIO or self._hop % (SCAN_EVERY * CALM_HOPS) == 0
            ):
                finds += self._acquire(silent, paths, rise, eager)
        return finds

    @property
    def _now(self) -> float:
        return self._hop * self._window.hop_s

    def _update_levels(self) -> Floats:
        """Measure the residual's level in each grid direction; return how much it has risen."""
        self._level = self._residual.interference.levels_toward(self._manifold.grid_steering)
        if not self._usual_level.any():
            self._usual_level = self._level
        rise = np.maximum(self._level / self._usual_level, 1)
        self._usual_level = self._usual_level + LEVEL_GAIN * (self._level - self._usual_level)
        if rise.max() > RISE_RATIO:
            self.surveys.wake()
            self._eager_until = max(self._eager_until, self._now + EAGER_S / 2)
        return rise

    def _acquire(self, silent: list[int], paths: Paths, rise: Floats, eager: bool) -> list[Find]:
        if len(silent) > TAGS_PER_SCAN:
            self._next_silent = (self._next_silent + TAGS_PER_SCAN) % len(silent)
            silent = (silent + silent)[self._next_silent : self._next_silent + TAGS_PER_SCAN]
        priority = self._level * rise**2
        manifold = self._manifold
        # In a crowd the level is alike everywhere, but tags are mostly where others are.
        if len(crowd := paths.direction[paths.direct]) >= CROWD_TAGS:
            near = (manifold.grid @ crowd.T).max(1) > np.cos(manifold.lobe)
            priority[near] *= CROWD_PRIORITY
        self._turn += 1
        finds = []
        if eager or self._turn % 4:
            # Few paths are faster than half the limit for long, so most scans stop there.
            spare = len(self._all_rates) // 4 * bool(self._turn % 3)
            rates = self._all_rates[spare : len(self._all_rates) - spare]
            count = np.clip(CROWD_SCAN // len(silent), 1, CROWD_BEAMS) if paths.are_crowd() else 1
            beams = self._residual.aim(self._moving_rota.take_turn(priority, int(count)))
            finds += beams.finds(beams.short.scan(silent, rates))
        if eager or not self._turn % 4:
            still_beams = STILL_BEAMS * (2 if paths.are_crowd() else 1)
            beams = self._residual.aim(self._still_rota.take_turn(priority, still_beams))
            finds += beams.finds(beams.long.scan(silent, self._still_rates))
        return finds

    def _sweep(self, silent: list[int]) -> list[Find]:
        """Look everywhere for some silent tags: by turns in one window, and for longer if slow."""
        residual, window = self._residual, self._window
        ready = len(residual.samples) == STILL_WINDOWS * window.length
        if (
            not (silent and ready and window.signal.family in sweep.FAMILIES)
            or self._hop % SWEEP_HOPS
        ):
            return []
        turn, long = divmod(self._hop // SWEEP_HOPS, 2)
        count = SWEEP_TAGS // 2 if long else SWEEP_TAGS
        missed = [tag for tag in silent if self._now - self._heard.get(tag, -np.inf) < MISSED_S]
        tags = sorted({*missed[:count], *np.roll(silent, -turn * count)[:count].tolist()})
        beams = residual.aim(self._sweep_rota.take_turn(self._even, COVERING_BEAMS))
        largest = (SLOW_SPEED_M_S if long else MAX_SPEED_M_S) / self._manifold.speed_of_sound
        sound = beams.whole if long else beams.newest
        return beams.finds(sweep.sweep(residual.codebook, window, sound, tags, largest))
