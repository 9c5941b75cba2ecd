"""A locator under watch."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from massloc_ros.core.arrivals import Role
from massloc_ros.core.integrity.absences import HEARD_S, Absence, Absences
from massloc_ros.core.integrity.trails import Trails
from massloc_ros.core.integrity.verdicts import Fault, Verdict, judge
from massloc_ros.core.measurements import Doubt, Fix, Ray
from massloc_ros.core.rays import Rays
from massloc_ros.core.refinement import Refinement
from massloc_ros.core.room.drawing import Echo
from massloc_ros.core.stages import Locator
from massloc_ros.core.tracking.clocks import HARMLESS_M
from massloc_ros.core.tracking.confirmation import DOUBTED_ODDS
from massloc_ros.core.types import Floats

ROUND_S = 0.4  # between judgements, while the site is new or in doubt
CALM_ROUND_S = 1.5  # and once it has been found healthy for a while
CALM_ROUNDS = 6
PAIRS_PER_ROUND = 6  # bounds the work in a building; the pairs take turns
TAGS_PER_PAIR = 5
JUMP_BACK_S = 1.0  # of an array's stamps, after which all is forgotten
ECHO_RAD = math.radians(4)  # a track explains no direct ray that is so far off
FIX_LASTS_S = 0.3


class MonitoredLocator:
    """A `Locator` that withholds another's fixes where they rest on arrays that disagree."""

    def __init__(
        self,
        locator: Locator,
        pose_sigmas: Mapping[str, float],
        period_s: float,
        robots: Iterable[Mapping[int, Floats]] = (),
    ) -> None:
        """`robots` give where their tags are, in their own frames."""
        self.locator, self._pose_sigmas, self._period_s = locator, pose_sigmas, period_s
        self._robots = {tag: robot for robot in robots for tag in robot}
        self.speed_of_sound = locator.speed_of_sound
        self._reset()

    def _reset(self) -> None:
        self.verdicts: dict[tuple[str, str], Verdict] = {}
        self._newest: dict[int, Fix] = {}
        self._outvoted: set[str] = set()
        self._trails, self._absences = Trails(), Absences()
        self._stamps: dict[str, float] = {}
        self._judged: dict[tuple[str, str], float] = {}
        self._now = self._due = -math.inf
        self._calm_rounds = 0

    def add(
        self, array: str, time: float, rays: Sequence[Ray], paths: Rays | None = None
    ) -> list[Fix]:
        """Take the rays, perhaps none, of an array's frame at `time`; return the new fixes."""
        self.locator.speed_of_sound = self.speed_of_sound
        fixes = self.locator.add(
            array, time, *(((), None) if array in self._outvoted else (rays, paths))
        )
        if not math.isfinite(time):
            return fixes
        if time < self._stamps.get(array, -math.inf) - JUMP_BACK_S:
            self._reset()
        self._stamps[array] = self._now = time
        self._newest.update((fix.tag, fix) for fix in fixes)
        direct = [ray for ray in rays if not (paths and self._is_an_echo(ray))]
        self._trails.add(direct, self.clock_offset(array))
        if abs(time - self._due) > 2 * CALM_ROUND_S or time >= self._due:
            self._judge_some()
        if mixed := set(filter(self._is_mixed, self._robots.keys() & {fix.tag for fix in fixes})):
            fixes = [fix for fix in fixes if fix.tag not in mixed]
        if self.verdicts:
            fixes = [fix for fix in fixes if self._is_safe(fix)]
        if paths is None:
            self._absences.add(
                array, time, ((r.bearing.tag, Role.DIRECT, 0.0) for r in rays), fixes
            )
        else:
            roles = zip(
                paths.tag.tolist(), paths.role.tolist(), paths.level_db.tolist(), strict=True
            )
            self._absences.add(array, time, roles, fixes)
            for tag in paths.tag[paths.role == Role.SHARED.value].tolist():
                self._trails.drop(tag)  # its rays miss because they are two players'
        return fixes

    def set_rate(self, rate_hz: float) -> None:
        """Give so many fixes a second from now on."""
        self.locator.set_rate(rate_hz)

    def clock_offset(self, array: str) -> float:
        """Return the seconds by which an array's stamps are taken to have drifted ahead."""
        return self.locator.clock_offset(array)

    def odd_clocks(self) -> Mapping[tuple[int, str], float]:
        """Return by tag and array the radial speeds, in m/s, that their clocks give."""
        return self.locator.odd_clocks()

    def doubt(self, tag: int) -> Doubt | None:
        """Say why a tag that is heard well enough gets no fixes, if that is known."""
        return Doubt.MIXED if self._is_mixed(tag) else self.locator.doubt(tag)

    def echoes(self) -> Sequence[Echo]:
        """Return the echoes that the fixes rest on now."""
        return self.locator.echoes()

    def refinement(self) -> Refinement | None:
        """Return what has been learned of the site, if the locator learns."""
        return self.locator.refinement()

    def absences(self) -> list[Absence]:
        """Return the tags that have been heard for a while, and get no fixes."""
        return [
            Absence(
                tag,
                direct,
                echoes,
                self.doubt(tag),
                self._placed_by(direct),
                self._absences.louder(tag, self._now),
            )
            for tag, direct, echoes in self._absences.at(self._now)
        ]

    def _placed_by(self, arrays: Sequence[str]) -> int | None:
        placed = (
            tag
            for tag, fix in self._newest.items()
            if abs(self._now - fix.time) < HEARD_S and set(arrays) <= set(fix.arrays)
        )
        return min(placed, default=None)

    def _is_mixed(self, tag: int) -> bool:
        """Say whether a tag is far likelier at another's loudspeaker than as far off as its own.

        When a robot's stereo is mixed to mono, both play both codes, and the nearer one is heard.
        """
        robot, own = self._robots.get(tag, {}), self._newest.get(tag)
        for other in robot.keys() & self._newest.keys() - {tag}:
            if own and abs((fix := self._newest[other]).time - own.time) < FIX_LASTS_S:
                moved = 0 if fix.velocity is None else fix.velocity * (own.time - fix.time)
                apart_m = math.dist(own.position, fix.position + moved)
                stated_m = math.dist(robot[tag], robot[other])
                variance = np.linalg.eigvalsh(own.covariance + fix.covariance)[-1]
                if ((stated_m - apart_m) ** 2 - apart_m**2) / (2 * variance) > -DOUBTED_ODDS:
                    return True
        return False

    def _is_an_echo(self, ray: Ray) -> bool:
        """Say whether the locator places a tag by this array, and yet far off this ray."""
        fix = self._newest.get(ray.bearing.tag)
        if fix is None or ray.array not in fix.arrays or abs(self._now - fix.time) > FIX_LASTS_S:
            return False
        way = fix.position - ray.origin  # `angle_between` costs too much for every ray
        return bool(way @ ray.direction < math.cos(ECHO_RAD) * math.sqrt(way @ way))

    def _judge_some(self) -> None:
        self._trails.forget(min(self._now, max(self._stamps.values())))
        shared: dict[tuple[str, str], list[int]] = {}
        for pair, tag in self._trails.pairs():
            shared.setdefault(pair, []).append(tag)
        self.verdicts = {pair: self.verdicts[pair] for pair in self.verdicts if pair in shared}
        for pair in sorted(shared, key=lambda pair: self._judged.get(pair, -math.inf))[
            :PAIRS_PER_ROUND
        ]:
            self._judged[pair] = self._now
            tags = shared[pair][:TAGS_PER_PAIR]
            trails = [
                (self._trails.trail(pair[0], tag), self._trails.trail(pair[1], tag)) for tag in tags
            ]
            sigma = math.hypot(*(self._pose_sigmas.get(array, 0.0) for array in pair))
            if verdict := judge(pair, trails, sigma, self.speed_of_sound, self._period_s):
                self.verdicts[pair] = verdict
            else:
                self.verdicts.pop(pair, None)
        self._outvoted = self._find_outvoted()
        self._calm_rounds = 0 if self.verdicts or not shared else self._calm_rounds + 1
        self._due = self._now + (CALM_ROUND_S if self._calm_rounds > CALM_ROUNDS else ROUND_S)

    def _find_outvoted(self) -> set[str]:
        """Return the arrays that seem rewired, and disagree with two others that agree.

        Their rays still meet the others' now and then, and would unsettle good tracks.
        """
        accusers: dict[str, set[str]] = {}
        for pair in self.verdicts:
            for array, other in pair, pair[::-1]:
                accusers.setdefault(array, set()).add(other)
        cures = {cure.arrays for verdict in self.verdicts.values() for cure in verdict.rewirings}
        return {
            array
            for array, others in accusers.items()
            if (array,) in cures
            and any(pair not in self.verdicts for pair in combinations(sorted(others), 2))
        }

    def _is_safe(self, fix: Fix) -> bool:
        """Say whether a fix rests on two arrays with no known fault between them, or on one."""
        if len(fix.arrays) == 1:
            verdicts = [v for pair, v in self.verdicts.items() if fix.arrays[0] in pair]
            return all(_spares(verdict, fix) for verdict in verdicts)
        pairs = combinations(sorted(fix.arrays), 2)
        return any((v := self.verdicts.get((a, b))) is None or _spares(v, fix) for a, b in pairs)


def _spares(verdict: Verdict, fix: Fix) -> bool:
    # Rays that miss are the locator's to refuse; a tag that it does place is not among them.
    if verdict.fault is Fault.OFFSET and fix.velocity is not None:
        return float(np.linalg.norm(fix.velocity)) * abs(verdict.lead_s) < HARMLESS_M
    return verdict.fault is Fault.MISS or not verdict.whole_periods_known
