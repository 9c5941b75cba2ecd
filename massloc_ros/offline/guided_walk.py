"""The course of a guided calibration: three spots on the floor, then one walk."""

import math
from collections import deque
from dataclasses import replace

from massloc_ros.core.calibration import Distance, UndeterminedError
from massloc_ros.core.calibration.frame import SPOTS, SpotError
from massloc_ros.core.calibration.handedness import LeftHandedError
from massloc_ros.core.calibration.tracks import STILL
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import angle_between
from massloc_ros.core.types import Floats
from massloc_ros.offline.listening import Step
from massloc_ros.site import Site, calibrating
from massloc_ros.site.calibrating import Solution
from massloc_ros.site.walk_samples import MAX_BEARINGS, READY, Need, Samples

LOOK_EVERY_S = 0.5
RETRY_S = 10.0  # of more walking, after a refusal or a rough result
MOST_ATTEMPTS = 6  # if all are refused
ROUGH_ATTEMPTS = 3  # after which a rough result is taken, since the spots may be what limits it
NEW_SPOT_RAD = 0.2  # a rest that no array sees so far from an earlier spot is that spot again
WALK = "walk"
PROMPTS = {
    "origin": "Lay the tag on the floor where the origin is to be, and step aside.",
    "x": "Now lay it 2 m or more along the +x axis.",
    "floor": "Now face along +x, and lay it on the floor 2 m or more to the {side} of that axis.",
    WALK: "Now carry it in loops over the whole area, high and low.",
}


class GuidedWalk:
    """Takes the arrays' frames, and says what its user is to do. Times are the sound's."""

    def __init__(self, site: Site, distance: Distance, tag: int, floor_side: str) -> None:
        self.site, self._distance, self._floor_side = site, distance, floor_side
        self._setup = calibrating.make_setup(site, (), None)
        self.spots: dict[str, dict[str, Floats]] = {}  # each one's direction from the arrays
        self.advice = ""
        self.needs: list[Need] = []  # once the spots are marked
        self.solution: Solution | None = None  # the newest, which may be rough
        self.is_done = False
        self.steps: deque[Step] = deque(maxlen=MAX_BEARINGS)  # for the echoes in them
        self._attempts = 0
        self._unmet = ""  # why the last attempt to solve did not end the walk
        self.follow(tag)

    def follow(self, tag: int) -> None:
        """Forget all sound so far, and take only this tag from now on; 0 takes any."""
        self.samples = Samples(self._setup.layouts, tag)
        self.samples.floor_side = self._floor_side
        self.steps.clear()
        self.marks_from_s = self._look_s = self._solve_s = 0.0

    @property
    def stage(self) -> str:
        """The spot that is to be marked, or `WALK`."""
        return next((spot for spot in SPOTS if spot not in self.spots), WALK)

    @property
    def prompt(self) -> str:
        """What the user is asked to do."""
        return PROMPTS[self.stage].format(side=self._floor_side)

    @property
    def is_held(self) -> bool:
        """Whether the next spot waits for `marks_from_s` to be set."""
        return self.marks_from_s == math.inf

    def hold(self) -> None:
        """Mark no spot until `marks_from_s` is set again."""
        self.marks_from_s = math.inf

    def add(self, step: Step) -> None:
        """Take an array's frame."""
        self.samples.add_frame(step.array, step.frame)
        if step.frame.bearings:
            self.steps.append(step)
        if (now := self.samples.recorded_s) < self._look_s + LOOK_EVERY_S:
            return
        self._look_s = now
        if self.stage == WALK:
            self._look_at_walk(now)
        elif now >= self.marks_from_s:
            self._look_for_rest()

    def solve(self) -> Solution:
        """Calibrate from what has been heard so far."""
        seen, rests = self.samples.sightings(), [self.samples.frame_spots[s] for s in SPOTS]
        found = calibrating.solve_self(
            self.site, self._setup, seen, self._distance, {}, rests, self._floor_side
        )
        if problem := calibrating.tilted_floor(found.result):
            raise SpotError(problem, *SPOTS)
        return found

    def result(self) -> Solution:
        """Return the solution once the walk is done or the sound has ended, or say why not."""
        if self.solution:
            return self.solution
        if self.stage != WALK:
            why = f" again: {self._unmet}" if self._unmet else ""
            raise MasslocError(f"the sound ended before the {self.stage} spot was marked{why}")
        raise MasslocError(f"the sound ended before the walk was enough: {self.advice}")

    def _look_for_rest(self) -> None:
        try:
            rest, now = self.samples.last_rest()
        except MasslocError as cause:
            self.advice = str(cause).partition("; let it lie")[0]
            return
        if len(now) < 2:
            self.advice = f"only array {min(now)} hears the tag at rest"
        elif not all(_apart(now, old) for old in self.spots.values()):
            self.advice = "the tag lies on a spot that is already marked"
        else:
            self.samples.frame_spots[self.stage], self.advice = rest, ""
            self.spots[self.stage] = now
            if not self.needs:  # or else a spot was marked again, and the walk so far still counts
                self.samples.begin_walk()

    def _look_at_walk(self, now: float) -> None:
        coverage = self.samples.coverage()
        self.needs, advice = self.samples.needs(coverage), self.samples.advice(coverage)
        if advice == READY and now >= self._solve_s:
            self._solve_s = now + RETRY_S
            self._attempt()
        self.advice = self._unmet if advice == READY else advice

    def _attempt(self) -> None:
        self._attempts += 1
        try:
            self.solution = self.solve()
            self._unmet = next(iter(calibrating.shortcomings(self.solution.result)), "")
        except LeftHandedError:
            raise
        except UndeterminedError as cause:
            if self._attempts >= MOST_ATTEMPTS:
                raise
            self._unmet = str(cause)
            if isinstance(cause, SpotError):
                self.spots = {n: seen for n, seen in self.spots.items() if n not in cause.spots}
                self.solution = None
                self.marks_from_s = self._solve_s  # time to stop walking, and to get there
        self.is_done = bool(self.solution) and (not self._unmet or self._attempts >= ROUGH_ATTEMPTS)


def _apart(now: dict[str, Floats], old: dict[str, Floats]) -> bool:
    """A move turns the tag's direction at every array, and a jump to another lobe at only one."""
    turns = [angle_between(now[name], old[name]) if name in old else math.pi for name in now]
    return bool(max(turns) > NEW_SPOT_RAD and min(turns) > STILL)


def bare_site(site: Site) -> Site:
    """Return the standing arrays alone, with nothing that rests on an earlier frame."""
    standing = {n: replace(a, pose=None) for n, a in site.arrays.items() if not a.parent}
    return replace(site, arrays=standing, surfaces=(), tag_heights={}, robots={})
