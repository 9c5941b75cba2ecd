"""Weigh each tag's track against the other places that its paths allow, and start new tracks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from massloc_ros.core.arrivals import Role
from massloc_ros.core.geometry import length
from massloc_ros.core.measurements import Doubt
from massloc_ros.core.table import run_starts
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.confirmation import (
    CONFIRMED_ODDS,
    DOUBTED_ODDS,
    FALSE_DOUBT,
    INDEPENDENT_LOOKS,
    LONE_RAY_ODDS,
    MAX_SIGMA_M,
    MEMORY_S,
    faded,
    lone_ray_odds,
)
from massloc_ros.core.tracking.intake import Observations
from massloc_ros.core.tracking.measurement import Model
from massloc_ros.core.tracking.motion import MOVING, POSITION, VELOCITY
from massloc_ros.core.tracking.places import Places, fit_places
from massloc_ros.core.tracking.site_filter import GROSS_PROBABILITY
from massloc_ros.core.tracking.suggestions import MOST_PLACES, SAME_PLACE_M, suggest
from massloc_ros.core.tracking.timing import Epochs, compare_epochs
from massloc_ros.core.tracking.tracks import FRESH_S, Tracks
from massloc_ros.core.types import Bools, Floats, Ints

PAUSES_S = 0.14, 2.0  # between searches for a tag; the less they can change, the longer
TAGS_PER_FIT = 8  # a few cost hardly more than one; a whole crowd would take too much memory
MEETING_ODDS = 3.0  # that two rays meet, or miss, says so much of their arrays
GHOST_MEMORY_S = 1.5  # the faint paths and the timing that betray a ghost come and go
FIRST_S = 0.15  # that the paths which start a track are worth: about a window
FIRST_SIGMAS = 3  # a new track is so much less sure than its place, whose paths it will hear again


class Outcome(NamedTuple):
    """What a search has found, if anything."""

    track: Tracks | None = None  # in place of the tag's
    surface_steps: Floats | None = None  # with which the room explains far more


@dataclass
class _Search:
    """How the search for one tag stands."""

    time: float = -math.inf
    pause_s: float = 0.0
    gross_odds: float = 0.0  # a score: that the surfaces are far from where they are believed to be


class Rivals:
    """Keeps each array's newest rays, and searches them. `doubts` say why a tag has no pose."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._newest: dict[int, tuple[float, Observations]] = {}  # by array
        self._hearers: dict[int, set[int]] = {}  # by tag, as are the next
        self._searches: dict[int, _Search] = {}
        self._miswired_odds, self._vouched = math.log(GROSS_PROBABILITY), False
        self.doubts: dict[int, Doubt] = {}

    def note(self, straight: Observations, tracks: Tracks, time: float) -> None:
        """Take a batch, and the tracks that it has fed."""
        self._vouched = bool((tracks.confirmed & (tracks.sight.any(2).sum(1) > 1)).any())
        for tag, array in set(zip(straight.tag.tolist(), straight.array.tolist(), strict=True)):
            self._newest[array] = time, straight
            self._hearers.setdefault(tag, set()).add(array)

    def is_due(self, tag: int, contested: bool, time: float) -> bool:
        """Say whether it is time to search for a tag, whose track may have just fallen short."""
        search = self._searches.setdefault(tag, _Search())
        return time - search.time > (min(search.pause_s, FRESH_S) if contested else search.pause_s)

    def search(
        self, tags: Sequence[int], tracks: Tracks, everyone: Epochs, time: float
    ) -> Iterator[Outcome]:
        """Update the leads of some tags' tracks, or put others in their places."""
        heard = [rays for tag in tags if (rays := self._rays(tag, time))]
        for first in range(0, len(heard), TAGS_PER_FIT):
            for rays, places in self._fitted(heard[first : first + TAGS_PER_FIT], tracks):
                others = everyone.take(everyone.tag != rays.tag[0])
                yield self._weigh(rays, self._timed(places, others), tracks, time)

    def _fitted(
        self, heard: list[Observations], tracks: Tracks
    ) -> list[tuple[Observations, Places]]:
        """Return each tag's rays, corrected and unfolded, and the places that they allow."""
        rays = self._model.site.corrected(heard[0].joined(*heard[1:]))
        views = [rays.take(rays.tag == own.tag[0]) for own in heard]
        starts = [self._starts(own, tracks) for own in views]
        owners, points, gross = map(np.concatenate, zip(*starts, strict=True))
        places = fit_places(rays, owners, points, gross, self._model)
        return [(own, places.take(places.tag == own.tag[0])) for own in views]

    def _weigh(self, rays: Observations, places: Places, tracks: Tracks, time: float) -> Outcome:
        tag = int(rays.tag[0])
        search, rows = self._searches[tag], np.flatnonzero(tracks.tag == tag)
        # Of direct paths, the receiver itself remembers whether any came sooner.
        in_sight = tracks.sight[rows].any(2).sum() > 1
        memory_s = np.array([MEMORY_S if in_sight else GHOST_MEMORY_S, GHOST_MEMORY_S])
        tracks.ghost_odds[rows] *= np.exp((search.time - time) / memory_s)
        seconds, search.time, search.pause_s = min(time - search.time, FRESH_S), time, PAUSES_S[0]
        odds, plain = places.log_odds, ~places.gross
        top = odds[plain].max(initial=0)
        if len(set(rays.array[rays.role == Role.DIRECT.value].tolist())) > 1:
            self._weigh_arrays(LONE_RAY_ODDS + MEETING_ODDS - top, seconds)
        gain = odds[~plain].max(initial=0) - max(top, LONE_RAY_ODDS)
        search.gross_odds = faded(search.gross_odds, gain, seconds)
        if search.gross_odds > CONFIRMED_ODDS:
            self._searches.clear()
            return Outcome(None, places.mean[odds.argmax(), MOVING + self._model.site.surfaces])
        self.doubts[tag] = _doubt(places)
        if len(rows):
            track = tracks.take(rows)
            own = lone_ray_odds(track.height)[0] + track.score[0] / INDEPENDENT_LOOKS
            margin, own = self._compare(track, track.merged(3)[1][0], places, own)
            track.lead = faded(track.lead, np.r_[margin], np.r_[seconds])
            tracks.put(rows, track)
            if track.confirmed[0] and gain < 0:
                search.pause_s = min(PAUSES_S[0] * max(2 * margin, 1), PAUSES_S[1])
            outdone = track.lead[0] < (DOUBTED_ODDS if track.confirmed[0] else 0) and own < top
            if not outdone and track.score[0] > DOUBTED_ODDS:
                return Outcome()
        place = places.take(np.flatnonzero((odds == top) & plain & places.sharp)[:1])
        if not len(place) or place.divergence_m[0] > self._model.settings.divergence_limit_m:
            return Outcome()
        new = _new_track(place, self._model, time)
        new.lead[0] = faded(0.0, self._compare(new, place.covariance[0], places, top)[0], FIRST_S)
        new.score[0] = faded(0.0, top - lone_ray_odds(new.height)[0], FIRST_S)
        # No tag jumps. Either place may be wrong, as when locks have slid on to a scatterer.
        jumps = length(tracks.mean[rows, POSITION] - new.mean[:, POSITION]) * tracks.confirmed[rows]
        new.parted_m[:] = min(jumps.sum(), MAX_SIGMA_M)
        return Outcome(new)

    def _compare(
        self, track: Tracks, covariance: Floats, places: Places, own: float
    ) -> tuple[float, float]:
        """Note a track's best rival; return its margin over that, and its log-odds or else `own`.

        The rival is another place, or a lone ray among clutter, or a ghost: rays that meet as well
        as a tag's, but come by an unlisted surface, or from arrays that are not as the site says.
        """
        apart = places.mean[:, POSITION] - track.mean[0, POSITION]
        squares = (apart @ np.linalg.inv(covariance) * apart).sum(1)
        same = (length(apart) < SAME_PLACE_M) | (squares < chdtri(3, FALSE_DOUBT))
        own = max(places.log_odds[same & ~places.gross & places.possible], default=own)
        likely = same & (places.log_odds > own + DOUBTED_ODDS)
        track.ghost_odds[0] = np.vstack([places.ghost_odds[likely], track.ghost_odds]).max(0)
        meetings = places.sight[likely].any(2).sum(1).max(initial=2) - 1
        as_ghost = own - MEETING_ODDS * meetings + track.ghost_odds.sum() + self._miswired_odds
        others = np.r_[
            np.where(same, -np.inf, places.log_odds), lone_ray_odds(track.height), as_ghost
        ]
        track.rival[0] = np.vstack([apart, np.zeros((2, 3))])[others.argmax()]
        return own - others.max(), own

    def _weigh_arrays(self, log_odds: float, seconds: float) -> None:
        """Add a look's evidence that arrays are not as said. A hidden tag's rays miss as well."""
        odds = np.clip(log_odds, -MEETING_ODDS, MEETING_ODDS / 2) * seconds / MEMORY_S
        odds = -math.inf if self._vouched else self._miswired_odds + odds
        self._miswired_odds = float(np.clip(odds, math.log(GROSS_PROBABILITY), -DOUBTED_ODDS))

    def _rays(self, tag: int, time: float) -> Observations | None:
        """Return a tag's newest rays at the arrays that hear it best, if they can place it."""
        settings, views = self._model.settings, []
        for array in sorted(self._hearers[tag]):
            when, rays = self._newest[array]
            if (
                time - when < FRESH_S / 2
                and (own := (rays.tag == tag) & (rays.array == array)).any()
            ):
                views.append(rays.take(own))
            else:
                self._hearers[tag].discard(array)
        views = sorted(views, key=lambda view: -view.quality_db.max())[: settings.seats]
        ways = sum(run_starts(view.path).sum() if len(settings.room) else 1 for view in views)
        if ways + (tag in settings.heights) < 2:
            return None
        return views[0].joined(*views[1:])

    def _starts(self, rays: Observations, tracks: Tracks) -> tuple[Ints, Floats, Bools]:
        """Return a tag's points to fit places from, with their tags, and which are `gross`."""
        model, tag = self._model, int(rays.tag[0])
        suggested = suggest(rays, model.settings.heights.get(tag, math.nan), model.speed_of_sound)
        points = np.vstack([tracks.mean[tracks.tag == tag, POSITION], suggested])
        again = points[: MOST_PLACES // 2 * bool(len(model.settings.room))]
        gross = np.arange(len(points) + len(again)) >= len(points)
        return np.full(len(gross), tag), np.vstack([points, again]), gross

    def _timed(self, places: Places, others: Epochs) -> Places:
        """Add what the other tags' timing says of a tag's places."""
        model, settings = self._model, self._model.settings
        if len(others):
            rows = others.joined(Epochs(*list(vars(places).values())[: len(vars(others))]))
            timing = compare_epochs(rows, settings.signal.period_s, model.speed_of_sound)
            places.ghost_odds[:, 1] -= timing.log_odds[len(others) :].clip(max=0)
            places.log_odds += timing.log_odds[len(others) :]
        places.log_odds[~places.possible] = -np.inf
        return places


def _doubt(places: Places) -> Doubt:
    """Say what is likeliest to keep a tag with these places from its poses."""
    direct = (places.sight.any(2).sum(1) > 1) & places.possible
    if direct.any() and not places.sharp[direct][places.log_odds[direct].argmax()]:
        return Doubt.VAGUE
    good = places.log_odds > LONE_RAY_ODDS + MEETING_ODDS
    if good.any():
        spread_m = np.ptp(places.mean[good, POSITION], axis=0).max()
        return Doubt.AMBIGUOUS if spread_m > SAME_PLACE_M else Doubt.MISS
    return Doubt.OUTSIDE if len(places) and not places.possible[0] else Doubt.MISS


def _new_track(place: Places, model: Model, time: float) -> Tracks:
    track = Tracks.blank(1, model.settings)
    track.tag, track.time, track.array = place.tag, place.time, place.array
    track.height[0] = model.settings.heights.get(int(place.tag[0]), math.nan)
    track.means[0, :, POSITION, 0] = place.mean[0, POSITION]
    track.means[0, 1:, VELOCITY, 0] = place.mean[0, VELOCITY]
    first = motion.first_covariance(FIRST_SIGMAS**2 * place.covariance[0])
    track.covariances[0, :, :MOVING, :MOVING] = first
    track.heard[place.array >= 0] = track.scored[0] = time
    return track
