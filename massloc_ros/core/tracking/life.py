"""Track life: start one where paths agree, replace one that is outdone, end one that is unheard."""

from collections.abc import Iterable

import numpy as np

from massloc_ros.core.measurements import Doubt
from massloc_ros.core.rays import Rays
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.association import are_direct
from massloc_ros.core.tracking.initiation import Heard, Initiator, Place
from massloc_ros.core.tracking.intake import Batch
from massloc_ros.core.tracking.motion import POSITION
from massloc_ros.core.tracking.output import LAG_S
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.tracks import FRESH_S, MOST_SEATS, Tracks
from massloc_ros.core.types import Bools, Floats

COAST_S = 1.5  # a proven track lives this long on looks that cannot place it: a person passes
RETRY_S = 0.14  # between searches for a place that fail
LONGEST_RETRY_S = 0.7  # once a track has won several comparisons in a row
CLEAR_DB = 18.0  # a fainter ray may be an echo whose direct path a noise hides
CONTRADICTION_S = 2.0  # how long rays that miss each other count against their arrays


def are_alive(tracks: Tracks, time: float) -> Bools:
    """Say which tracks an array hears, and have been placed of late."""
    heard = time - tracks.heard.max(1) < 2 * FRESH_S
    return heard & (time - tracks.solid < np.where(tracks.proven, COAST_S - FRESH_S, FRESH_S))


class Nursery:
    """Keeps each array's newest rays, and searches them for the tags that are in question."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._initiator = settings, Initiator(settings)
        self._newest: dict[int, tuple[float, Batch, int]] = {}  # by array: when, and which frame
        self._hearers: dict[int, set[int]] = {}  # by tag
        self._retry: dict[int, float] = {}
        self._wins: dict[int, int] = {}
        self._missed: dict[int, tuple[float, set[int]]] = {}  # by tag: when, and whose rays
        self.doubts: dict[int, Doubt] = {}

    def note(self, batch: Batch, time: float) -> None:
        """Take some arrays' rays."""
        self._newest.update(
            (array, (time, batch, frame)) for frame, array in enumerate(batch.arrays.tolist())
        )
        for tag, array in set(
            zip(batch.rays.tag.tolist(), batch.arrays[batch.frame].tolist(), strict=True)
        ):
            self._hearers.setdefault(tag, set()).add(array)

    def dissenters(self, arrays: Iterable[int], time: float) -> set[int]:
        """Return the tags whose direct rays from two of these arrays have missed of late."""
        some = set(arrays)
        return {
            tag
            for tag, (when, whose) in self._missed.items()
            if time - when < CONTRADICTION_S and len(whose & some) > 1
        }

    def acquit(self, tag: int) -> None:
        """Note that a tag's track is proven, so its earlier misses were its own."""
        self._missed.pop(tag, None)

    def start(
        self,
        tag: int,
        time: float,
        incumbent: Floats | None,
        everyone: Tracks,
        pose_variances: Floats,
        speed_of_sound: float,
    ) -> Tracks | None:
        """Return a new track, if the tag's paths agree on a place other than the incumbent."""
        if time < self._retry.get(tag, -np.inf) or not (
            heard := self.heard(tag, time, pose_variances)
        ):
            return None
        found = self._initiator.find(heard, everyone, speed_of_sound, incumbent)
        wins = self._wins[tag] = (self._wins.get(tag, 0) + 1) * (found is None)
        if isinstance(found, Place):
            return self._new_track(tag, time, found)
        self._retry[tag] = time + min(RETRY_S * max(wins, 1), LONGEST_RETRY_S)
        if found is not None and incumbent is None:
            self.doubts[tag] = found
            if found is not Doubt.AMBIGUOUS:
                direct = heard.arrays[
                    heard.view[are_direct(heard.rays) & (heard.rays.quality_db > CLEAR_DB)]
                ]
                self._missed[tag] = time, set(direct.tolist())
        return None

    def heard(self, tag: int, time: float, pose_variances: Floats) -> Heard | None:
        """Return a tag's newest rays, if they are enough to place it."""
        views: dict[int, Rays] = {}
        for array in sorted(self._hearers[tag]):
            when, batch, frame = self._newest[array]
            own = (batch.rays.tag == tag) & (batch.frame == frame)
            if abs(time - when) < FRESH_S / 2 and own.any():
                views[array] = batch.rays.take(own)
            else:
                self._hearers[tag].discard(array)
        best = sorted(views, key=lambda array: -views[array].quality_db.max())[:MOST_SEATS]
        paths = sum(len(set(views[array].path.tolist())) for array in best)
        if paths < (1 if tag in self._settings.heights else 2):
            return None
        return Heard.of([views[array] for array in best], np.array(best), pose_variances[best])

    def _new_track(self, tag: int, time: float, place: Place) -> Tracks:
        seats = min(len(self._settings.pose_sigmas), MOST_SEATS)
        track = Tracks.blank(1, seats)
        track.tag[0], track.time[0] = tag, time - LAG_S
        track.trial_since[0] = track.solid[0] = time
        track.means[..., POSITION] = place.position
        track.covariances[0] = motion.first_covariance(place.covariance, seats)
        seated = 0, slice(len(place.arrays))
        track.array[seated], track.heard[seated] = place.arrays, time
        frames = (self._newest[array] for array in place.arrays.tolist())
        track.stamp[seated] = [batch.stamps[frame] for _, batch, frame in frames]
        return track
