"""Find what is wrong with a pair of arrays, by trying the usual mistakes on their trails."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache

import numpy as np

from massloc_ros.core.codes import wrapped
from massloc_ros.core.integrity.agreement import Agreement, Hypotheses, compare
from massloc_ros.core.integrity.trails import MEMORY_S, Trail
from massloc_ros.core.types import Bools

GOOD_MISS_RAD = np.radians(1.0)  # besides noise and what the site file admits
BAD_MISS_RAD = np.radians(3.0)  # a tag that misses by more gets no poses
GOOD_WANDER_M = 0.08
GOOD_CREEP_M_S = 0.12  # 350 ppm; a cure may not lean on a bad clock too
LEAST_SPREAD_RAD = np.radians(5.0)  # of a tag's directions; with less, a wrong cure fits by chance
CURE_MARGIN = 2.0  # in cost, by which a cure must beat the site as it is
TIE_MARGIN = 0.7  # cures within this of the best are named with it
MOST_CURED_TAGS = 3  # that cures are tried on
LEAD_STEP_S = 0.05
WRONG_LEAD_S = 0.06  # of the code; wrong poses explain up to 20 m of range, but no more
_TURNS_DEG = sorted(
    {*range(-150, 181, 30), *range(-135, 181, 45)}
)  # of grids, and rings of 6 to 12
_REWIRINGS = [
    (turn, mirrored) for mirrored in (False, True) for turn in _TURNS_DEG if turn or mirrored
]


class Fault(Enum):
    """The kinds of verdict."""

    REWIRED = "an array's channels are in another order, or it is turned about its axis"
    EXCHANGED = "each array has the other's sound"
    OFFSET = "their stamps differ for the same sound"
    MISS = "their rays miss, for no cause that was tried"


@dataclass(frozen=True)
class Rewiring:
    """Directions are right once mirrored in y, if at all, and then turned about z."""

    arrays: tuple[str, ...]
    turn_deg: int
    mirrored: bool


@dataclass(frozen=True)
class Verdict:
    """What is wrong between two arrays."""

    arrays: tuple[str, str]
    fault: Fault
    miss: float  # radians, the tags' median
    rewirings: tuple[Rewiring, ...] = ()  # each would cure it
    lead_s: float = 0.0  # of the second array's stamps
    whole_periods_known: bool = True  # if not, the lead may be more by any number of periods


def judge(
    arrays: tuple[str, str],
    trails: Sequence[tuple[Trail, Trail]],
    pose_sigma: float,
    speed_of_sound: float,
    period_s: float,
) -> Verdict | None:
    """Return what some tags' trails show to be wrong, if anything."""
    found = [compare(*pair, Hypotheses.healthy(1), speed_of_sound, period_s) for pair in trails]
    tags = [
        (pair, now) for pair, now in zip(trails, found, strict=True) if np.isfinite(now.miss[0])
    ]
    if not tags:
        return None
    miss = float(np.median([now.miss[0] for _, now in tags]))
    slack = [2 * pose_sigma + np.sqrt(pair[0].variance + pair[1].variance) for pair, _ in tags]
    fine = [bool(_fits(now, more, np.inf)[0]) for (_, now), more in zip(tags, slack, strict=True)]
    # One tag may be hidden; a tag that moves and fits speaks for the whole site.
    moving = [_spread(pair[0]) > LEAST_SPREAD_RAD for pair, _ in tags]
    vouched = any(
        m and f and now.creep[0] < GOOD_CREEP_M_S
        for m, f, (_, now) in zip(moving, fine, tags, strict=True)
    )
    leads = np.array([now.code_lead[0] for (_, now), f in zip(tags, fine, strict=True) if f])
    apart = len(leads) and (np.abs(leads) > WRONG_LEAD_S).all() and np.ptp(leads) < WRONG_LEAD_S / 3
    if any(moving) and (apart or not vouched):
        order = sorted(range(len(tags)), key=lambda row: not moving[row])[:MOST_CURED_TAGS]
        chosen = [(*tags[row], slack[row]) for row in order]
        if verdict := _best_cure(arrays, chosen, miss, speed_of_sound, period_s):
            return verdict
    if apart:
        return Verdict(arrays, Fault.OFFSET, miss, (), float(leads.mean()), vouched)
    if all(now.miss[0] > BAD_MISS_RAD + more for (_, now), more in zip(tags, slack, strict=True)):
        return Verdict(arrays, Fault.MISS, miss)
    return None


def _fits(agreement: Agreement, slack: float, creep: float) -> Bools:
    wander = GOOD_WANDER_M * (1 + slack / GOOD_MISS_RAD)
    return (
        (agreement.miss < GOOD_MISS_RAD + slack)
        & (agreement.wander < wander)
        & (agreement.creep < creep)
    )


def _spread(trail: Trail) -> float:
    """Return how far a tag has moved in an array's view; strays do not count."""
    away = np.linalg.norm(trail.local - np.median(trail.local, axis=0), axis=1)
    return float(np.quantile(away, 0.7))


@np.errstate(invalid="ignore")  # a code's lead may be NaN, whose remainder numpy 1.21 warns of
def _best_cure(
    arrays: tuple[str, str],
    tags: Sequence[tuple[tuple[Trail, Trail], Agreement, float]],
    miss: float,
    speed_of_sound: float,
    period_s: float,
) -> Verdict | None:
    cures, rewirings = _cures(arrays)
    cost, cured = np.zeros(len(cures)), np.ones(len(cures), bool)
    tried = [compare(*pair, cures, speed_of_sound, period_s) for pair, _, _ in tags]
    for agreement, (pair, now, slack) in zip(tried, tags, strict=True):
        variance = pair[0].variance + pair[1].variance
        cost += agreement.cost(variance) - now.cost(variance)[0]
        cured &= _fits(agreement, slack, GOOD_CREEP_M_S)
        # The code shows any lead but for whole periods, so it must be that of the hypothesis.
        apart = np.abs(wrapped(agreement.code_lead - cures.lead_s, period_s))
        cured &= ~(apart > WRONG_LEAD_S) | (cures.lead_s == 0)
    cost[~cured] = np.inf
    best = int(cost.argmin())
    if not cost[best] < -CURE_MARGIN:
        return None
    if lead := float(cures.lead_s[best]):
        exact = wrapped(tried[0].code_lead[best] - lead, period_s)
        return Verdict(arrays, Fault.OFFSET, miss, (), lead + float(np.nan_to_num(exact)))
    ties = np.flatnonzero(cost < cost[best] + TIE_MARGIN)
    ties = ties[np.argsort(cost[ties])].tolist()
    named = tuple(rewirings[row] for row in ties if row < len(rewirings))
    return Verdict(
        arrays, Fault.EXCHANGED if cures.exchanged[ties].any() else Fault.REWIRED, miss, named
    )


@lru_cache(maxsize=8)
def _cures(arrays: tuple[str, str]) -> tuple[Hypotheses, list[Rewiring]]:
    """Return the rewirings of either array and of both, then the exchange, then the leads."""
    rewirings = [
        Rewiring(some, *way) for some in (arrays[:1], arrays[1:], arrays) for way in _REWIRINGS
    ]
    steps = np.arange(2, round(MEMORY_S / LEAD_STEP_S))
    leads = LEAD_STEP_S * np.concatenate([steps, -steps])
    cures = Hypotheses.healthy(len(rewirings) + 1 + len(leads))
    for row, rewiring in enumerate(rewirings):
        cos, sin = np.cos(np.radians(rewiring.turn_deg)), np.sin(np.radians(rewiring.turn_deg))
        flip = -1 if rewiring.mirrored else 1
        for array, matrices in zip(arrays, (cures.first, cures.second), strict=True):
            if array in rewiring.arrays:
                matrices[row, :2, :2] = [[cos, -sin * flip], [sin, cos * flip]]
    cures.exchanged[len(rewirings)] = True
    cures.lead_s[len(rewirings) + 1 :] = leads
    return cures, rewirings
