"""Where a calibration's walk has been: in each array's view at first, and soon on a rough plan."""

import math
from collections import deque
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from massloc_ros.core.calibration.frame import SPOTS
from massloc_ros.core.crossing import cross_pairs
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import angle_between
from massloc_ros.core.types import Floats
from massloc_ros.offline.guided_walk import WALK, GuidedWalk, bare_site
from massloc_ros.offline.listening import Step
from massloc_ros.offline.walk_outcome import true_directions
from massloc_ros.site.calibrating import Solution
from massloc_ros.view.state import Dot

MOMENT_S = 0.2  # between the points of the path
MOST_MOMENTS = 900  # three minutes; older ones are no longer drawn
FIRST_DRAFT_S = 8.0  # of carrying, before the first try at a rough calibration
DRAFT_EVERY_S = 4.0  # until one succeeds; each costs about a second
MOST_MISS_RAD = math.radians(2)

Moment = dict[str, Floats]  # the tag's direction from each array that hears it


class WalkMap:
    """Follows a guided walk. Nothing here changes its result."""

    def __init__(self, walk: GuidedWalk) -> None:
        self._walk, self._arrays = walk, list(bare_site(walk.site).arrays)
        self._now: Moment = {}
        self._moments: deque[Moment] = deque(maxlen=MOST_MOMENTS)
        self._draft: Solution | None = None
        self._moment_s, self._draft_s = -math.inf, FIRST_DRAFT_S

    @property
    def solution(self) -> Solution | None:
        """The poses that the plan is drawn with."""
        return self._walk.solution or self._draft

    def add(self, step: Step) -> None:
        """Take a frame that the walk has taken."""
        walk = self._walk
        self._now.pop(step.array, None)
        own = (b for b in step.frame.bearings if self._tag in (0, b.tag))
        self._now.update((step.array, bearing.direction) for bearing in own)
        if walk.stage != WALK:
            return
        if step.frame.time >= self._moment_s + MOMENT_S:
            self._moment_s = step.frame.time
            self._moments.append(dict(self._now))
        if not self.solution and walk.needs and (carried_s := walk.needs[0].have) >= self._draft_s:
            self._draft_s = carried_s + DRAFT_EVERY_S
            with suppress(MasslocError):
                self._draft = walk.solve()

    def dot(self) -> Dot | None:
        """Return where the tag is now, as surely as the arrays are posed."""
        if not self.solution or np.isnan(at := self._places(self.solution, [self._now])[0]).any():
            return None
        sigma = max(array.position_sigma for array in self.solution.result.arrays.values())
        spread = np.eye(3) * sigma**2 / 3
        return Dot(self._tag, at.tolist(), spread.ravel().tolist(), None, tuple(self._now))

    def drawing(self) -> dict[str, Any]:
        """Return the path and the spots on the plan, or else each array's view of them."""
        spots = [self._walk.spots.get(spot, {}) for spot in SPOTS]
        if not self.solution:
            moments = [*spots, *self._moments, self._now]
            views = [
                [name, [moment[name][:2].round(2).tolist() for moment in moments if name in moment]]
                for name in self._arrays
            ]
            return {"path": [], "spots": [], "views": views}
        places = self._places(self.solution, [*spots, *self._moments])[:, :2].round(2)
        points = [None if math.isnan(at[0]) else at for at in places.tolist()]
        return {"path": points[len(spots) :], "spots": points[: len(spots)], "views": []}

    @property
    def _tag(self) -> int:
        samples = self._walk.samples
        return next((rest.tag for rest in samples.frame_spots.values()), samples.tag)

    def _places(self, solution: Solution, moments: list[Moment]) -> Floats:
        """Return the mean (n, 3) of all pairs' crossings; NaN where no two arrays' rays cross."""
        rays, unheard = [], np.full(3, np.nan)
        for name, pose in solution.result.poses.items():
            seen = np.array([moment.get(name, unheard) for moment in moments])
            true = true_directions(self._walk.site, solution, name, seen)
            rays.append((pose.position, true @ pose.matrix.T))
        crossings = []
        for (origin, ways), second in combinations(rays, 2):
            points = cross_pairs(origin, ways, *second)
            # A stray bearing would put a point far out, and the plan would grow to hold it.
            meets = angle_between(points - origin, ways) < MOST_MISS_RAD
            crossings.append(np.where(meets[:, None], points, np.nan))
        return np.ma.masked_invalid(crossings).mean(0).filled(np.nan)
