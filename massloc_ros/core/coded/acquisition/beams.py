"""Beams on the residual, and where to aim them next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massloc_ros.core.coded.acquisition.correlator import Correlator, Peak
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.direction.interference import Interference
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.window import Window
from massloc_ros.core.types import Complexes, Floats

SEARCH_LOADING = (
    0.3  # of a beam's own level, so that a loud tag off its axis does not cancel itself
)
NOISY_LOADING = 0.02  # a tag under a noise is too faint to, and the noise needs a deep null
COVERING_BEAMS = 56  # what covers the 8 by 8 grid's front; with fewer, small boards miss paths too


@dataclass(frozen=True)
class Find:
    """A peak, and the beam it was heard in."""

    peak: Peak
    weights: Complexes
    direction: Floats


class Rota:
    """Whose turn it is among the grid's directions, for one job of the search."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        self._waiting = np.ones(len(manifold.grid))  # turns since a beam last went there

    def take_turn(self, priority: Floats, count: int) -> Floats:
        """Return directions (count, 3) that matter and have long waited; they wait no more."""
        self._waiting += 1
        points = []
        for _ in range(count):
            points.append(int((priority * self._waiting).argmax()))
            self._waiting *= self._manifold.left_uncovered(points[-1])
        return self._manifold.grid[points]


@dataclass(frozen=True)
class Residual:
    """What despreading has left of the last few windows, to aim beams at."""

    codebook: Codebook
    window: Window
    manifold: Manifold
    interference: Interference
    samples: Complexes  # (samples, microphones)
    noisy: bool  # a noise is louder than the tags

    def aim(self, directions: Floats) -> "Beams":
        """Return beams toward directions (n, 3)."""
        loading = NOISY_LOADING if self.noisy else SEARCH_LOADING
        weights = self.interference.search_weights(self.manifold.steering(directions), loading)
        return Beams(self.codebook, self.window, directions, weights, self.samples)


@dataclass(frozen=True)
class Beams:
    """Beams formed on the residual of the last few windows."""

    codebook: Codebook
    window: Window
    directions: Floats
    weights: Complexes
    residual: Complexes

    @cached_property
    def newest(self) -> Complexes:
        """The beams (count, samples) of the newest window."""
        return self.weights.conj() @ self.residual[-self.window.length :].T

    @cached_property
    def whole(self) -> Complexes:
        """The beams (count, samples) of all the residual."""
        return self.weights.conj() @ self.residual.T

    @cached_property
    def long(self) -> Correlator:
        """A correlator over all the residual, for tags at rest."""
        return Correlator(self.codebook, self.window, self.whole)

    @property
    def short(self) -> Correlator:
        """A correlator over the newest window, for tags that move."""
        return Correlator(self.codebook, self.window, self.newest)

    def finds(self, peaks: list[Peak]) -> list[Find]:
        """Return these beams' peaks, each with its beam."""
        return [Find(peak, self.weights[peak.beam], self.directions[peak.beam]) for peak in peaks]
