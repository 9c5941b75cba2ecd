"""The samples of one live calibration."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from massloc_ros.core.calibration import KnownPositions, Rest, Sightings
from massloc_ros.core.calibration.frame import SPOTS
from massloc_ros.core.calibration.refusals import half_widths
from massloc_ros.core.calibration.samples import REST_S
from massloc_ros.core.calibration.tracks import STEP_S, STILL, resting_direction
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.core.types import Floats
from massloc_ros.files.atomic import atomic_text
from massloc_ros.files.tables import Bearings, Positions, bearing_writer, write_positions
from massloc_ros.site.calibrating import as_sightings

READY = "ready to solve"
MAX_BEARINGS = 100_000  # a quarter of an hour of four arrays, in some 70 MB
MAX_POSITIONS = 100_000  # a quarter of an hour at the highest rate that is kept
MIN_POSITION_STEP_S = 0.009  # motion capture may send far more than is of use
CLOCK_JUMP_S = 1.0  # a frame so much older than its array's newest means that the clock went back
WANTED_S = 30.0  # of movement that each array should hear before the advice is to solve
WANTED_BREADTH = math.radians(15)  # and how broad it should see the walk
VAGUE = math.radians(5)  # a bearing with such a sigma spans two lobes
MOVED_WITHIN_STEPS = 5  # a tag is being carried if its direction has changed since then


@dataclass(frozen=True)
class Coverage:
    """How much of the walk an array has heard; see ArrayCoverage.msg."""

    array: str
    heard_s: float
    shared_s: float
    length: float
    breadth: float
    carried_s: float  # of `heard_s`, while the tag moved
    carried_shared_s: float  # and of `shared_s`


class Need(NamedTuple):
    """One thing that a walk must have, at the array that has least of it."""

    name: str
    have: float
    wanted: float
    unit: str
    advice: str


class Samples:
    """Bearings, known positions and marked spots. Times are ROS times until they are saved."""

    def __init__(self, arrays: Iterable[str], tag: int) -> None:
        self.tag = tag  # 0: every tag
        self.trajectory: list[tuple[float, Floats]] = []
        self.spots: list[tuple[Rest, Floats]] = []
        self.frame_spots: dict[str, Rest] = {}
        self.floor_side: str | None = None  # of the +x axis, if the third spot's is known
        self._bearings: list[tuple[str, Bearing]] = []
        self._steps: dict[str, dict[tuple[int, int], Floats]] = {name: {} for name in arrays}
        self._moving: set[tuple[int, int]] = set()  # of those tags and steps
        self._newest: dict[str, float] = {}
        self._start = math.inf

    @property
    def recorded_s(self) -> float:
        """The time from the first frame to the newest."""
        return max(self._newest.values()) - self._start if self._newest else 0.0

    def add_frame(self, array: str, frame: BearingFrame) -> None:
        """Keep a frame's bearings, or raise if the recording cannot go on."""
        if frame.time < self._newest.get(array, frame.time) - CLOCK_JUMP_S:
            raise MasslocError(f"the clock of array {array} went back")
        if len(self._bearings) >= MAX_BEARINGS:
            raise MasslocError(f"it holds {MAX_BEARINGS} bearings, which is the limit")
        self._newest[array], self._start = frame.time, min(self._start, frame.time)
        for bearing in frame.bearings:
            if self.tag in (0, bearing.tag):
                self._bearings.append((array, bearing))
                steps, step = self._steps[array], round(bearing.time / STEP_S)
                steps[bearing.tag, step] = bearing.direction
                before = steps.get((bearing.tag, step - MOVED_WITHIN_STEPS))
                if before is not None and before @ bearing.direction < math.cos(STILL):
                    self._moving.add((bearing.tag, step))

    def begin_walk(self) -> None:
        """Count the coverage from now on. The earlier bearings stay."""
        self._steps = {name: {} for name in self._steps}

    def add_position(self, time: float, position: Floats) -> None:
        """Keep a true position of the tag."""
        too_soon = self.trajectory and abs(time - self.trajectory[-1][0]) < MIN_POSITION_STEP_S
        if not too_soon and len(self.trajectory) < MAX_POSITIONS:
            self.trajectory.append((time, position))

    def last_rest(self) -> tuple[Rest, dict[str, Floats]]:
        """Return the tag's last second, and its direction from each array that found it still."""
        # By the bearings' own clock, so that their delay does not matter.
        end = max(self._newest.values(), default=0.0)
        recent = [(name, b) for name, b in self._bearings if b.time >= end - 2 * REST_S]
        tags = {bearing.tag for _, bearing in recent}
        if not tags:
            raise MasslocError("no array hears the tag")
        if len(tags) > 1:
            raise MasslocError("several tags sound; start again, and name the one that you carry")
        own = {array: [b for name, b in recent if name == array] for array in self._steps}
        seen = {a: resting_direction(np.array([b.direction for b in own[a]])) for a in own}
        still = {array: direction for array, direction in seen.items() if direction is not None}
        if not still:
            raise MasslocError("the tag is moving; let it lie for two seconds, then mark it")
        # A tag at rest can stay on a false lobe, whose ray may even meet another array's.
        unsure = [a for a in still if np.median([b.covariance.trace() for b in own[a]]) > VAGUE**2]
        still = {array: direction for array, direction in still.items() if array not in unsure}
        if unsure and len(still) < 2:
            cause = f"array {unsure[0]} is not yet sure of the tag's direction"
            raise MasslocError(f"{cause}; if that lasts, turn the tag or move it a little")
        return Rest(tags.pop(), end - REST_S), still

    def sightings(self) -> Sightings:
        """Return the bearings."""
        return as_sightings(Bearings.from_bearings(self._bearings))

    def known(self) -> KnownPositions:
        """Return the trajectory and the spots that have a position."""
        rows = [(time, self.tag, *position) for time, position in self.trajectory]
        rows += [(rest.middle, rest.tag, *position) for rest, position in self.spots]
        table = np.reshape(sorted(rows), (-1, 5))
        return KnownPositions(table[:, 0], table[:, 1].astype(int), table[:, 2:])

    def coverage(self) -> list[Coverage]:
        """Return what each array has heard."""
        hearers = Counter(step for steps in self._steps.values() for step in steps)
        result = []
        for array, steps in self._steps.items():
            shared = {step for step in steps if hearers[step] > 1}
            widths = half_widths(np.array([*steps.values()])) if len(steps) > 3 else np.zeros(3)
            length, breadth, _ = (math.sqrt(12) * widths).tolist()  # as if covered evenly
            parts = steps, shared, self._moving.intersection(steps), self._moving & shared
            heard_s, shared_s, carried_s, both_s = (STEP_S * len(part) for part in parts)
            result.append(Coverage(array, heard_s, shared_s, length, breadth, carried_s, both_s))
        return result

    def needs(self, coverage: list[Coverage]) -> list[Need]:
        """Return what the walk must have, in the order in which to ask for it."""
        least = min(coverage, key=lambda item: item.carried_s)
        lonely = min(coverage, key=lambda item: item.carried_shared_s)
        narrow = min(coverage, key=lambda item: item.breadth)
        more = f"keep walking; array {least.array} has {int(least.carried_s)} of {WANTED_S:.0f} s"
        both = f"walk where array {lonely.array} and another both hear the tag"
        wider = f"walk near array {narrow.array} and far from it, with the tag high and low"
        shared = Need("Heard by two at once", lonely.carried_shared_s, WANTED_S / 2, " s", both)
        spread = math.degrees(narrow.breadth), math.degrees(WANTED_BREADTH)
        return [
            Need("Carried in each array's view", least.carried_s, WANTED_S, " s", more),
            *([] if self.trajectory else [shared]),
            Need("Near and far, high and low", *spread, "°", wider),
        ]

    def advice(self, coverage: list[Coverage]) -> str:
        """Return what would help most now."""
        least = min(coverage, key=lambda item: item.heard_s)
        if not least.heard_s:
            return f"array {least.array} has not heard the tag; carry it in front of that array"
        if self.spots:
            return f"{len(self.spots)} spots are marked; solve once 8 are spread over the area"
        return next((n.advice for n in self.needs(coverage) if n.have < n.wanted), READY)

    def save(self, folder: Path, speed_of_sound: float) -> None:
        """Write the files that `massloc calibrate` reads."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MasslocError(f"{folder}: cannot make it: {error.strerror}") from None
        with bearing_writer(folder / "bearings.csv", speed_of_sound) as add:
            for array, bearing in self._bearings:
                add(array, replace(bearing, time=bearing.time - self._start))
        known = self.known()
        if len(known.times) and self._newest:
            positions = Positions(known.times - self._start, known.tags, known.positions)
            write_positions(folder / "positions.csv", positions)
        if self.frame_spots.keys() == set(SPOTS):
            rests = [self.frame_spots[role] for role in SPOTS]
            times = " ".join(f"{rest.middle - self._start:.3f}" for rest in rests)
            side = f" --floor-side {self.floor_side}" if self.floor_side else ""
            with atomic_text(folder / "frame.txt") as file:
                print(f"--frame-times {times} --frame-tag {rests[0].tag}{side}", file=file)
