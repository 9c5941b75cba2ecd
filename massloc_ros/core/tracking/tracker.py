"""The tracker's cycle: keep time, feed the tracks, judge them, give poses, and start new ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from massloc_ros.core.measurements import Doubt, Fix, Ray
from massloc_ros.core.rays import Rays
from massloc_ros.core.refinement.refiner import Refinement, Refiner
from massloc_ros.core.room.drawing import Echo, echo_of
from massloc_ros.core.room.merging import height_variance_near_a_floor
from massloc_ros.core.tracking import imm
from massloc_ros.core.tracking.audit import Audit
from massloc_ros.core.tracking.initiation import OUTSIDE_M
from massloc_ros.core.tracking.intake import Batch, Intake
from massloc_ros.core.tracking.lasting_errors import LastingErrors, lasting_covariance
from massloc_ros.core.tracking.life import Nursery, are_alive
from massloc_ros.core.tracking.misfit import misfit_variance, note_misfit
from massloc_ros.core.tracking.motion import KINEMATIC, POSITION
from massloc_ros.core.tracking.output import due_ticks, fixes_at
from massloc_ros.core.tracking.proof import Judge
from massloc_ros.core.tracking.ranging import FEWEST_TAGS, range_corrections
from massloc_ros.core.tracking.room_fit import RoomFit
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.tracks import (
    FRESH_S,
    MOST_SEATS,
    OUTVOTING_ECHOES,
    VOUCHING_ECHOES,
    Tracks,
)
from massloc_ros.core.tracking.update import Fed, feed_batch
from massloc_ros.core.types import Bools, Floats

MAX_SIGMA_M = 0.25  # a track less certain than this gives no poses, unless two arrays hear it
THIN_SIGMA_M = 0.1  # nor does one less certain than this, if it explains few of its echoes


class Tracker:
    """A `Locator` with one filter a tag; docs/method.md explains it."""

    def __init__(self, settings: Settings, speed_of_sound: float) -> None:
        self.speed_of_sound, self._settings = speed_of_sound, settings
        self._arrays = {name: index for index, name in enumerate(settings.pose_sigmas)}
        self._refiner = Refiner(settings.pose_sigmas, settings.normals)
        self._lasting, self._audit = LastingErrors(), Audit(settings)
        self._reset()

    def _reset(self) -> None:
        self._tracks = Tracks.blank(0, min(len(self._arrays), MOST_SEATS))  # in order of tag
        self._intake = Intake(self._settings, self._refiner)
        self._nursery = Nursery(self._settings)
        self._proof = Judge(self._settings, self._nursery)
        self._used: dict[int, tuple[float, Fed]] = {}  # by array
        self._room_fit, self._audits = RoomFit(), 0

    def add(
        self, array: str, time: float, rays: Sequence[Ray], paths: Rays | None = None
    ) -> list[Fix]:
        """Take the rays, perhaps none, of an array's frame at `time`; return the new fixes."""
        if (index := self._arrays.get(array)) is None or not math.isfinite(time):
            return []
        if self._intake.clocks.jumps_back(index, time):
            self._reset()
        batches = self._intake.add(index, time, rays, paths, self.speed_of_sound)
        return [fix for batch in batches for fix in self._step(batch)]

    def odd_clocks(self) -> Mapping[tuple[int, str], float]:
        """Return by tag and array the radial speeds, in m/s, that clocks far off give."""
        names = list(self._arrays)
        return {
            (tag, names[array]): speed for (tag, array), speed in self._proof.crystals.odd.items()
        }

    def doubt(self, tag: int) -> Doubt | None:
        """Say why a tag that is heard well enough gets no fixes, if that is known."""
        return self._nursery.doubts.get(tag)

    def echoes(self) -> list[Echo]:
        """Return the echoes that proven tracks rest on now."""
        proven = set(self._tracks.tag[self._tracks.proven].tolist())
        recent = {
            id(used): used
            for when, used in self._used.values()
            if self._intake.time - when < FRESH_S
        }
        return [
            echo_of(fed.rays, int(row), float(distance))
            for fed in recent.values()
            for row, distance in zip(fed.matches.ray, fed.matches.distance, strict=True)
            if fed.rays.bounces[row] and fed.rays.tag[row] in proven
        ]

    def refinement(self) -> Refinement | None:
        """Return what has been learned of the site."""
        return replace(self._refiner.result(self.speed_of_sound), moves=dict(self._audit.moves))

    @property
    def _speed(self) -> float:
        return self.speed_of_sound * self._refiner.speed_ratio

    @property
    def _pose_variances(self) -> Floats:
        return np.maximum(self._refiner.variances, self._lasting.pose_variance)

    def _step(self, batch: Batch) -> list[Fix]:
        time = batch.time
        if len(self._tracks) and not (alive := are_alive(self._tracks, time)).all():
            self._tracks = self._tracks.take(alive)
        self._nursery.note(batch, time)
        if not len(batch.rays):
            return []
        fixes, in_question = self._feed(batch, time)
        self._start_tracks(in_question, time)
        return fixes

    def _feed(self, batch: Batch, time: float) -> tuple[list[Fix], set[int]]:
        """Feed rays to their tracks; return the fixes, and the tags whose place is in question."""
        row_of = {tag: row for row, tag in enumerate(self._tracks.tag.tolist())}
        tags = sorted(set(batch.rays.tag.tolist()))
        in_question = {tag for tag in tags if tag not in row_of}
        if not len(rows := np.array([row_of[tag] for tag in tags if tag in row_of], np.intp)):
            return [], in_question
        tracks = self._tracks if len(rows) == len(row_of) else self._tracks.take(rows)
        fed = feed_batch(tracks, batch, time, self._pose_variances, self._settings, self._speed)
        if fed is None:
            return [], in_question
        if len(self._settings.room):
            self._used.update(dict.fromkeys(batch.arrays.tolist(), (time, fed)))
            self._room_fit.note(tracks, fed, self._speed)
            note_misfit(tracks, fed)
        level = np.array([tag in self._settings.heights for tag in tracks.tag.tolist()])
        tracks.solid[(tracks.paths * tracks.are_fresh(time)).sum(1) + level > 1] = time
        due = (np.floor(tracks.time * self._settings.rate_hz) >= tracks.next_tick) & fed.updated
        fixes = self._judge(tracks, fed.updated, time) if (due | ~tracks.proven).any() else []
        if tracks is not self._tracks:
            self._tracks.put(rows, tracks)
        contested = fed.contested
        if len(self._settings.room):
            contested = contested | tracks.are_thin(time)
        return fixes, in_question | set(tracks.tag[contested].tolist())

    def _judge(self, tracks: Tracks, updated: Bools, time: float) -> list[Fix]:
        """Prove or doubt the tracks, learn from the proven, and return the fixes that are due."""
        settings, fresh = self._settings, tracks.are_fresh(time)
        direct = fresh & tracks.sight.any(2)
        mean, covariance = (
            part[:, 0] for part in imm.blend(tracks, tracks.mode_probabilities[:, None])
        )
        variances = self._pose_variances[tracks.array]

        lasting = lasting_covariance(tracks, variances)
        if not len(settings.close_surfaces):
            least = height_variance_near_a_floor(mean[:, POSITION][:, 2])
            lasting[:, 2, 2] = np.maximum(lasting[:, 2, 2], least)
        covariance[:, POSITION, POSITION] += lasting
        doubts = self._proof.judge(
            tracks, self._tracks, mean, covariance, variances, time, self._speed
        )
        trusted = direct & tracks.proven[:, None] & (direct.sum(1, keepdims=True) > 1)
        self._lasting.learn(
            tracks, trusted & (tracks.echoes(time) < VOUCHING_ECHOES)[:, None], time
        )
        self._intake.clocks.learn(tracks, trusted, mean[:, KINEMATIC:], time)

        spread = np.trace(covariance[:, POSITION, POSITION], axis1=1, axis2=2)
        vague = (spread > MAX_SIGMA_M**2) & (fresh.sum(1) < 2)
        outside = settings.room.excess(mean[:, POSITION]) > OUTSIDE_M
        shown = tracks.proven & ~outside
        if len(settings.room):
            vague |= (spread > THIN_SIGMA_M**2) & tracks.are_thin(time)
            on_echoes = direct.sum(1) < 2
            shown &= self._judge_by_room(tracks, on_echoes, doubts, time)
            swayed = on_echoes | (tracks.echoes(time) >= OUTVOTING_ECHOES)
            variance = on_echoes * self._audit.unseen_variance + swayed * misfit_variance(tracks)
            unseen = variance[:, None, None] * np.eye(3)
            lasting += unseen
            covariance[:, POSITION, POSITION] += unseen
        shown &= ~vague
        for row in np.flatnonzero(~shown).tolist():
            doubt = Doubt.OUTSIDE if outside[row] else doubts[row]
            if doubt or vague[row]:
                self._nursery.doubts[int(tracks.tag[row])] = doubt or Doubt.VAGUE
        rows, ticks = due_ticks(tracks, settings.rate_hz)
        rows, ticks = rows[updated[rows]], ticks[updated[rows]]
        tracks.next_tick[rows] = ticks + 1
        rows, ticks = rows[shown[rows]], ticks[shown[rows]]
        if not len(rows):
            return []
        if len(tracks) >= FEWEST_TAGS:
            period_s = settings.signal.period_s
            mean[:, POSITION] += range_corrections(
                tracks, trusted, mean, covariance, time, period_s, self._speed
            )
        return fixes_at(
            rows, ticks / settings.rate_hz, tracks, mean, covariance, lasting, fresh, settings
        )

    def _judge_by_room(
        self, tracks: Tracks, on_echoes: Bools, doubts: list[Doubt | None], time: float
    ) -> Bools:
        """Say which tracks the room lets be shown, and add to the doubts of the others."""
        audited = self._check_surfaces(tracks, on_echoes, time)
        borne_out = self._room_fit.judge(tracks, time, bool(self._audit.moves))
        for row in np.flatnonzero(~borne_out).tolist():
            doubts[row] = Doubt.ROOM
        return audited & borne_out

    def _check_surfaces(self, tracks: Tracks, on_echoes: Bools, time: float) -> Bools:
        """Audit them by one track, if one needs it or it is time; say which tracks may be shown."""
        waiting = tracks.proven & on_echoes & ~tracks.audited
        if waiting.any() or self._audit.is_due(time):
            first = waiting if waiting.any() else tracks.tag == self._audit.witness(time)
            row = int(first.argmax()) if first.any() else self._audits % len(tracks)
            self._audits += 1
            tracks.audited[row] = True
            heard = self._nursery.heard(int(tracks.tag[row]), time, self._pose_variances)
            if heard and self._audit.examine(heard, time, self._speed):
                # What rested on the surface where it was starts afresh.
                self._tracks.solid[self._tracks.sight.any(2).sum(1) < 2] = -np.inf
                tracks.solid[on_echoes] = -np.inf
                return ~on_echoes
        return ~on_echoes | (tracks.audited & (not self._audit.suspects(time)))

    def _start_tracks(self, tags: set[int], time: float) -> None:
        for tag in sorted(tags):
            old = self._tracks.tag == tag
            incumbent = None
            if old.any():
                row = old.argmax()
                incumbent = (
                    self._tracks.mode_probabilities[row] @ self._tracks.means[row, :, POSITION]
                )
            if new := self._nursery.start(
                tag, time, incumbent, self._tracks, self._pose_variances, self._speed
            ):
                new.next_tick[:] = self._tracks.next_tick[old].max(initial=-np.inf)
                self._proof.crystals.prime(new)
                others = self._tracks.take(~old).joined(new)
                self._tracks = others.take(others.tag.argsort())
