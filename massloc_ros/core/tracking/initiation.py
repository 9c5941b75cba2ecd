"""Find the place that explains a tag's newest paths at all arrays, if one clearly does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from massloc_ros.core.acoustics import reach_m
from massloc_ros.core.arrivals import Role
from massloc_ros.core.crossing import LEAST_ANGLE
from massloc_ros.core.geometry import length
from massloc_ros.core.measurements import Doubt
from massloc_ros.core.rays import Rays
from massloc_ros.core.tracking.association import (
    BEYOND_M,
    SEEN,
    Looks,
    Matches,
    are_direct,
    associate,
)
from massloc_ros.core.tracking.information import Summary, summarise
from massloc_ros.core.tracking.motion import POSITION
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.timing import timing_odds
from massloc_ros.core.tracking.tracks import OUTVOTING_ECHOES, Tracks
from massloc_ros.core.types import Bools, Floats, Ints

MOST_CANDIDATES = 8  # places that are refined and compared
MOST_SUGGESTIONS = 200
ROUGH_RAD = np.radians(8)  # two rays that miss each other by more suggest no place
ROUGH_SIGMA_M = 0.12  # how far a suggested place may be off
FITTED_SIGMA_M = 0.02  # and a refined one
SAME_PLACE_M = 0.25
MARGIN = 4.0  # in log odds, by which the best place must beat any other
OUTSIDE_M = 0.1  # how far beyond a surface a place may seem to be
LONE_PATHS = 3  # must agree where no two direct ones do; two can by chance
UNKNOWN_SPEED_M_S = 10.0  # so wide that no Doppler is doubted


@dataclass(frozen=True, eq=False)
class Place:
    """Where a tag's paths agree."""

    position: Floats  # (3,)
    covariance: Floats  # (3, 3)
    log_odds: float
    arrays: Ints  # those with a path that it explains


@dataclass(frozen=True, eq=False)
class Best:
    """How the best of some places explains the paths, be it sound or not."""

    position: Floats  # (3,)
    log_odds: float
    matches: Matches
    rays: Rays  # that those refer to

    def paths_by(self, surface: int) -> int:
        """Return how many of the explained paths came by a surface."""
        return int((self.rays.surfaces[self.matches.ray] >> surface & 1).sum())


@dataclass(frozen=True, eq=False)
class Heard:
    """One tag's newest rays at some arrays."""

    rays: Rays
    view: Ints  # (rays,), sorted: which of `arrays` heard each
    arrays: Ints
    pose_variances: Floats  # (arrays,)

    @classmethod
    def of(cls, views: Sequence[Rays], arrays: Ints, pose_variances: Floats) -> "Heard":
        """Gather the rays of each array."""
        rays = views[0].joined(*views[1:])
        view = np.arange(len(views)).repeat([len(some) for some in views])
        return cls(rays, view, arrays, pose_variances)

    def direct(self) -> tuple[Rays, Ints]:
        """Return one ray of each direct path, and their arrays."""
        rows = np.flatnonzero(are_direct(self.rays) & (self.rays.bounces == 0))
        views, first = np.unique(self.view[rows], return_index=True)
        return self.rays.take(rows[first]), self.arrays[views]


class Initiator:
    """Suggests places from pairs of rays, refines each against all paths, and compares them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._reach_m = reach_m(settings.signal.carrier_hz)

    def find(
        self, heard: Heard, everyone: Tracks, speed_of_sound: float, incumbent: Floats | None = None
    ) -> Place | Doubt | None:
        """Return the place, or why there is none; None if it is the incumbent's, or nothing is."""
        height = self._settings.heights.get(int(heard.rays.tag[0]), np.nan)
        points = _suggestions(heard, height, speed_of_sound)
        inside = self._are_possible(points, heard, OUTSIDE_M + ROUGH_SIGMA_M)
        if not inside.any():
            return Doubt.OUTSIDE if len(points) else Doubt.MISS
        points = _distinct(points[inside], by_consensus=bool(len(self._settings.room)))
        if incumbent is not None:
            points = np.vstack([points, incumbent])
        fit = _Comparison(heard, height, self._settings, speed_of_sound)
        for sigma in ROUGH_SIGMA_M, 2 * FITTED_SIGMA_M:
            points = fit.refined(points, sigma)[0]
        points, covariances = fit.refined(points, FITTED_SIGMA_M)
        period_s = self._settings.signal.period_s
        odds = fit.log_odds() + timing_odds(
            points, covariances, *heard.direct(), everyone, period_s, speed_of_sound
        )
        odds[~self._are_possible(points, heard, OUTSIDE_M)] = -np.inf
        best = int(odds.argmax())
        apart = points - points[best]
        squares = ((apart @ np.linalg.inv(covariances[best])) * apart).sum(1)
        elsewhere = (np.linalg.norm(apart, axis=1) > SAME_PLACE_M) & (squares > 9)
        if (
            incumbent is not None
            and not elsewhere[-1]
            and np.linalg.norm(points[-1] - incumbent) < SAME_PLACE_M
        ):
            return None
        if odds[best] == -np.inf:
            return Doubt.OUTSIDE
        if not fit.is_sound(best):
            return Doubt.MISS
        if odds[elsewhere].max(initial=-np.inf) > odds[best] - MARGIN:
            return Doubt.AMBIGUOUS
        return Place(points[best], covariances[best], float(odds[best]), fit.arrays_of(best))

    def best(self, heard: Heard, speed_of_sound: float) -> Best | None:
        """Return the best explanation, if the paths suggest any place."""
        height = self._settings.heights.get(int(heard.rays.tag[0]), np.nan)
        points = _suggestions(heard, height, speed_of_sound)
        points = points[self._are_possible(points, heard, OUTSIDE_M + ROUGH_SIGMA_M)]
        if not len(points):
            return None
        points, fit = (
            _distinct(points, True),
            _Comparison(heard, height, self._settings, speed_of_sound),
        )
        for sigma in ROUGH_SIGMA_M, 2 * FITTED_SIGMA_M, FITTED_SIGMA_M:
            points = fit.refined(points, sigma)[0]
        odds = fit.log_odds()
        best = int(odds.argmax())
        return Best(points[best], float(odds[best]), *fit.explanation(best))

    def _are_possible(self, points: Floats, heard: Heard, slack_m: float) -> Bools:
        origins = heard.rays.origin[heard.rays.bounces == 0]
        ranges = cdist(points, origins)
        return (self._settings.room.excess(points) <= slack_m) & (ranges.min(1) < self._reach_m)


class _Comparison:
    """Several places against the same rays, in one batch: a look for each place and array."""

    def __init__(
        self, heard: Heard, height: float, settings: Settings, speed_of_sound: float
    ) -> None:
        self._heard, self._height = heard, height
        self._settings, self._speed_of_sound = settings, speed_of_sound
        rays = heard.rays
        # The rays are not of one instant, and the tag may be moving.
        speed = np.abs(rays.radial_speed).max() + 0.1
        self._smear_m = float(np.ptp(rays.time + rays.window_s / 2) / 2 + 0.01) * speed

    def refined(self, points: Floats, sigma_m: float) -> tuple[Floats, Floats]:
        """Take a Gauss-Newton step from places known so well; return them and their covariances."""
        heard, count, views = self._heard, len(points), len(self._heard.arrays)
        self._rays = rays = heard.rays.take(np.tile(np.arange(len(heard.rays)), count))
        look = (views * np.arange(count)[:, None] + heard.view).ravel()
        variances = np.r_[[sigma_m**2 + self._smear_m**2] * 3, [UNKNOWN_SPEED_M_S**2] * 4]
        variances[3:6] = 0
        state = np.zeros((count * views, SEEN))
        state[:, POSITION] = points.repeat(views, 0)
        outvoted = (
            len(set(zip(heard.view.tolist(), heard.rays.path.tolist(), strict=True)))
            >= views + OUTVOTING_ECHOES
        )
        outvoted &= bool(len(self._settings.room))
        looks = Looks(
            time=np.full(len(state), rays.time.max()),
            state=state,
            covariance=np.tile(np.diag(variances), (len(state), 1, 1)),
            pose_variance=np.tile(heard.pose_variances, count),
            mean_square_miss=np.zeros(len(state)),
            outvoted=np.full(len(state), outvoted),
            since_last=np.full(len(state), np.inf),
        )
        self._matches: Matches = associate(rays, look, looks, self._settings, self._speed_of_sound)
        heights = np.full(len(state), self._height)
        self._summary: Summary = summarise(
            self._matches, looks, rays.window_s[self._matches.ray], heights
        )
        self._place = self._matches.look // views
        self._count = count
        information = self._summary.information[:, POSITION, POSITION].reshape(count, views, 3, 3)
        covariances = np.linalg.inv(information.sum(1) + np.eye(3))
        pull = self._summary.pull[:, POSITION].reshape(count, views, 3, 1).sum(1)
        return points + (covariances @ pull)[..., 0], covariances + self._smear_m**2 * np.eye(3)

    def log_odds(self) -> Floats:
        """Return how well each place explained the paths, before its last step."""
        return np.bincount(self._place, self._matches.log_odds, self._count)

    def explanation(self, place: int) -> tuple[Matches, Rays]:
        """Return how a place explained the paths, before its last step."""
        return self._matches.take(self._place == place), self._rays

    def arrays_of(self, place: int) -> Ints:
        """Return the arrays with a path that a place explains."""
        views = len(self._heard.arrays)
        return self._heard.arrays[np.unique(self._matches.look[self._place == place] % views)]

    def is_sound(self, place: int) -> bool:
        """Say whether enough paths agree on a place, and near enough."""
        own = self._matches.take(self._place == place)
        direct = own.direct & are_direct(self._rays)[own.ray]
        if len(own) >= LONE_PATHS and not own.direct.all():
            return True
        if direct.sum() < (1 if np.isfinite(self._height) else 2):
            return False
        # The better half, or far arrays that are as good as they can be would veto near ones.
        misses = np.sort((length(own.miss) * own.distance)[direct])
        divergence = misses[: max(2, len(misses) // 2)].mean()
        sigmas = np.sqrt(self._heard.pose_variances[own.look % len(self._heard.arrays)])
        stated = (sigmas * own.distance)[direct].mean() * 2
        return bool(divergence <= max(self._settings.divergence_limit_m, stated))


def _suggestions(heard: Heard, height: float, speed_of_sound: float) -> Floats:
    """Return places (n, 3) where two paths agree, or one meets a known height; the best first."""
    rays, view = heard.rays, heard.view
    usable = (rays.bounces > 0) | (rays.role != Role.ECHO)
    other_view = view[:, None] != view
    pairs = (other_view | (rays.path[:, None] != rays.path)) & usable & usable[:, None]
    first, second = np.nonzero(np.triu(pairs))
    along, other = rays.direction[first], rays.direction[second]
    between = rays.origin[first] - rays.origin[second]
    ahead, cosine = (between * along).sum(1), (along * other).sum(1)
    lag_m = (rays.lag_s[second] - rays.lag_s[first]) * speed_of_sound
    with np.errstate(all="ignore"):
        crossing = (cosine * (between * other).sum(1) - ahead) / (1 - cosine**2)
        crossing[np.abs(cosine) > np.cos(LEAST_ANGLE)] = np.nan
        # At one array the lag gives the range far better than the crossing does.
        by_lag = ((between * between).sum(1) - lag_m**2) / (2 * (lag_m - ahead))
        ranges = np.where(other_view[first, second] | np.isnan(lag_m), crossing, by_lag)
        seen = between + ranges[:, None] * along
        far = np.linalg.norm(seen, axis=1)
        miss = np.linalg.norm(seen / far[:, None] - other, axis=1)
        level = (height - rays.origin[:, 2]) / rays.direction[:, 2]

    def on(rows: Ints, distances: Floats) -> Bools:
        nearest = np.maximum(rays.nearest[rows] - BEYOND_M, 0)
        return (distances > nearest) & (distances < rays.farthest[rows] + BEYOND_M)

    good = np.flatnonzero(on(first, ranges) & on(second, far) & (miss < ROUGH_RAD))
    prior = rays.bounces - np.log(rays.probability) / 2
    good = good[np.argsort((np.degrees(miss) + prior[first] + prior[second])[good])]
    # Halfway between two rays, since neither is known to be the better.
    points = (rays.origin[second] + (seen + far[:, None] * other) / 2)[good]
    lone = np.flatnonzero(on(np.arange(len(rays)), level) & usable & (rays.bounces == 0))
    return np.vstack([rays.origin[lone] + level[lone, None] * rays.direction[lone], points])


def _distinct(points: Floats, by_consensus: bool) -> Floats:
    """Return the first few points that lie apart from all before them."""
    if by_consensus:  # where many pairs of echoes agree
        points = points[:MOST_SUGGESTIONS]
        squares = cdist(points, points, "sqeuclidean")
        points = points[np.argsort(-np.exp(-squares / ROUGH_SIGMA_M**2).sum(1), kind="stable")]
    points = points[: 6 * MOST_CANDIDATES]
    near = cdist(points, points) < SAME_PLACE_M / 2
    return points[~np.tril(near, -1).any(1)][:MOST_CANDIDATES]
