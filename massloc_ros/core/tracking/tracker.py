"""The tracker's cycle: update the tracks, solve for the site, score, give poses, and search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from massloc_ros.core.arrivals import Role
from massloc_ros.core.geometry import Pose, length
from massloc_ros.core.measurements import Doubt, Fix, Ray
from massloc_ros.core.rays import Rays
from massloc_ros.core.refinement import Refinement
from massloc_ros.core.room.drawing import Echo, echo_of
from massloc_ros.core.tracking import estimates
from massloc_ros.core.tracking.confirmation import (
    CONFIRMED_ODDS,
    MAX_SIGMA_M,
    MEMORY_S,
    protection,
    score,
)
from massloc_ros.core.tracking.intake import Intake, Observations
from massloc_ros.core.tracking.measurement import DIRECTION, Model
from massloc_ros.core.tracking.motion import AT_REST, KINEMATIC, POSITION, VELOCITY
from massloc_ros.core.tracking.output import Output
from massloc_ros.core.tracking.rivals import Rivals
from massloc_ros.core.tracking.rotation_steps import RotationSteps
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.site_filter import Evidence
from massloc_ros.core.tracking.thinning import thin
from massloc_ros.core.tracking.timing import Epochs, compare_epochs
from massloc_ros.core.tracking.tracks import FRESH_S, Tracks
from massloc_ros.core.tracking.update import Fed, feed
from massloc_ros.core.types import Floats

SOLVE_PAUSE_S = 0.14  # between solutions for the site
SOLVED_STATES = 250  # a larger site waits longer, by the square, so that its cost stays linear
SITE_REACH_M = 2.0  # of travel, in which a track hands its evidence of the site over for good


class Tracker:
    """A `Locator`: one filter a tag and one for the site. See docs/how-it-works/estimator.md."""

    def __init__(self, settings: Settings, speed_of_sound: float) -> None:
        self.speed_of_sound, self._settings = speed_of_sound, settings
        self._arrays = {name: index for index, name in enumerate(settings.pose_sigmas)}
        self._standing = np.array([name not in settings.riding for name in self._arrays])
        self._poses: dict[str, Pose] = {}
        self._reset()

    def _reset(self) -> None:
        self._model = Model(self._settings, self.speed_of_sound)
        self._site, self._solved = self._model.site, -math.inf
        self._tracks = Tracks.blank(0, self._settings)  # in order of tag
        self._intake, self._output = Intake(self._settings), Output(self._settings)
        self._rivals, self._steps = Rivals(self._model), RotationSteps(len(self._arrays))
        self._used: dict[int, tuple[float, Fed, Observations]] = {}  # by array

    def add(
        self, array: str, time: float, rays: Sequence[Ray], paths: Rays | None = None
    ) -> list[Fix]:
        """Take the rays, perhaps none, of an array's frame at `time`; return the new fixes."""
        if (index := self._arrays.get(array)) is None or not math.isfinite(time):
            return []
        if self._intake.clocks.jumps_back(index, time):
            self._reset()
        if rays and rays[0].pose and self._standing[index]:
            self._poses[array] = rays[0].pose
        self._model.stated_speed = self.speed_of_sound
        batches = self._intake.add(index, time, rays, paths)
        return [fix for batch in batches for fix in self._step(batch, self._intake.time)]

    def set_rate(self, rate_hz: float) -> None:
        """Give so many fixes a second from now on."""
        self._settings = replace(self._settings, rate_hz=rate_hz)
        self._output.beat.set_rate(rate_hz)

    def clock_offset(self, array: str) -> float:
        """Return the seconds by which an array's stamps have drifted ahead."""
        index = self._arrays.get(array)
        return 0.0 if index is None else float(self._intake.clocks.offsets[index])

    def odd_clocks(self) -> Mapping[tuple[int, str], float]:
        """Return by tag and array the radial speeds, in m/s, that their clocks give."""
        return estimates.clock_rates(self._tracks, self._model, self._intake.time)

    def doubt(self, tag: int) -> Doubt | None:
        """Say why a tag that is heard well enough gets no fixes, if that is known."""
        return self._rivals.doubts.get(tag)

    def echoes(self) -> list[Echo]:
        """Return the echoes that confirmed tracks rest on now."""
        confirmed = self._tracks.tag[self._tracks.confirmed]
        return [
            echo_of(rays, int(row), float(distance))
            for array, (when, fed, rays) in self._used.items()
            if self._intake.time - when < FRESH_S
            for row, distance in zip(fed.matches.ray, length(fed.matches.sight), strict=True)
            if rays.array[row] == array and rays.bounces[row] and rays.tag[row] in confirmed
        ]

    def refinement(self) -> Refinement | None:
        """Return what has been learned of the site."""
        return estimates.refinement(self._tracks, self._model, self._poses)

    def _step(self, straight: Observations, now: float) -> list[Fix]:
        if not (alive := now - self._tracks.heard.max(1) < 2 * FRESH_S).all():
            self._tracks = self._tracks.take(alive)
        if not len(straight):
            return []
        pause_s = SOLVE_PAUSE_S * max((len(self._site.mean) / SOLVED_STATES) ** 2, 1)
        if not len(news := thin(self._tracks, straight, now)):
            # The best moment to solve: all looks of a beat are in, and are of nearly one instant.
            if self._tracks.fed.max() > self._solved and now - self._solved > pause_s / 2:
                self._solve_site(now)
            self._rivals.note(straight, self._tracks, now)
            return self._output.fixes(self._tracks, self._site.room, now)
        contested = self._update(news, now)
        if now - self._solved > pause_s:
            self._solve_site(now)
        epochs = self._judge(now)
        fixes = self._output.fixes(self._tracks, self._site.room, now)
        self._rivals.note(straight, self._tracks, now)
        self._search(set(news.tag.tolist()), contested, epochs, now)
        return fixes

    def _update(self, straight: Observations, now: float) -> set[int]:
        """Feed the tracks; return the tags with a direct or earlier path that theirs leaves out."""
        if not (heard := (self._tracks.tag[:, None] == np.unique(straight.tag)).any(1)).any():
            return set()
        rays = self._site.corrected(straight)
        tracks = self._tracks if heard.all() else self._tracks.take(heard)
        fed = feed(tracks, rays, now, self._model)
        if tracks is not self._tracks:
            self._tracks.put(heard, tracks)
        self._used.update(dict.fromkeys(set(straight.array.tolist()), (now, fed, rays)))
        left = (rays.role == Role.DIRECT.value) & (rays.probability > 0.5) & (rays.bounces == 0)
        near = fed.near
        usable = (
            left[near.ray] & tracks.confirmed[near.owner] & self._standing[rays.array[near.ray]]
        )
        misses = near.residual[usable, DIRECTION], near.errors[usable, DIRECTION, DIRECTION]
        resting = tracks.mode_probabilities[near.owner[usable], AT_REST]
        for array, turn in self._steps.add(rays.take(near.ray[usable]), *misses, resting):
            # The knock has dragged these tracks, and spoilt their evidence.
            self._tracks = self._tracks.take((self._tracks.array != array).all(1))
            self._follow_site(self._site.reset_turn(array, turn))
        left[fed.matches.ray] = False
        return {*rays.tag[left].tolist(), *fed.rays.tag[fed.matches.early].tolist()}

    def _solve_site(self, now: float) -> None:
        tracks, site = self._tracks, self._site
        seconds, self._solved = min(now - self._solved, 1), now
        rows = tracks.confirmed | (tracks.score > CONFIRMED_ODDS)
        tracks.hand_over(
            -np.expm1(-length(tracks.mean[:, VELOCITY]) * seconds / SITE_REACH_M), site
        )
        tracks.gather_evidence(-math.expm1(-seconds / MEMORY_S), site.seated_rates, now)
        evidence = Evidence(site.columns(tracks.array[rows]), tracks.evidence[rows])
        self._follow_site(site.solve(evidence, now))

    def _follow_site(self, step: Floats) -> None:
        self._tracks.follow_site(step[self._site.columns(self._tracks.array)])

    def _judge(self, now: float) -> Epochs:
        """Score all tracks, and pass them through the gate; return their epochs."""
        tracks, site, fresh = self._tracks, self._site, self._tracks.are_fresh(now)
        mean, covariance = tracks.marginal(site.covariance_under(tracks.array), KINEMATIC)
        spread, epoch = covariance[:, POSITION, POSITION], np.where(fresh, tracks.epoch, np.nan)
        epochs = Epochs(
            tracks.tag,
            tracks.confirmed | (tracks.score > 0),
            spread,
            tracks.array,
            tracks.sight,
            epoch,
            tracks.epoch_variance,
        )
        timing = compare_epochs(epochs, self._settings.signal.period_s, self._model.speed_of_sound)
        self._intake.clocks.follow(timing.leads, site.rates, now)
        mean[:, POSITION] += timing.steps
        score(tracks, timing, now)
        slid, elsewhere = protection(tracks, fresh)
        covariance[:, POSITION, POSITION] += slid + elsewhere

        # The gate leaves out the site's share, since a site may be stated to be rough.
        own = tracks.covariances[..., POSITION, POSITION]
        variance = np.einsum("nm,nmii->n", tracks.mode_probabilities, own)
        passed = tracks.confirmed & (variance + elsewhere.trace(0, 1, 2) < MAX_SIGMA_M**2)
        vague, doubts = variance > MAX_SIGMA_M**2, self._rivals.doubts
        doubts.update(dict.fromkeys(tracks.tag[vague].tolist(), Doubt.VAGUE))
        doubts.update(dict.fromkeys(tracks.tag[timing.log_odds < -1].tolist(), Doubt.TIMING))
        for tag in tracks.tag[passed].tolist():
            doubts.pop(tag, None)
        tracks.passed, tracks.pose_mean, tracks.pose_covariance = passed, mean, covariance
        return epochs

    def _search(self, tags: set[int], contested: set[int], epochs: Epochs, now: float) -> None:
        """Try other places for the tags whose tracks are in question, or rest on a room."""
        tracks, found = self._tracks, []
        tracks.steady = tracks.confirmed & (np.minimum(tracks.score, tracks.lead) > CONFIRMED_ODDS)
        tracks.steady[tracks.tag.searchsorted(list(contested & set(tracks.tag.tolist())))] = False
        settled = set(tracks.tag[tracks.steady].tolist())
        sought = sorted(tags if len(self._site.room) else tags - settled)
        due = [tag for tag in sought if self._rivals.is_due(tag, tag not in settled, now)]
        for new, surface_steps in self._rivals.search(due, tracks, epochs, now):
            found += [new] if new else []
            if surface_steps is not None:
                self._tracks = Tracks.blank(0, self._settings)
                self._site.reset_surfaces(surface_steps)
                return
        if found:
            tracks = tracks.take(~np.isin(tracks.tag, [new.tag[0] for new in found])).joined(*found)
            self._tracks = tracks.take(tracks.tag.argsort())
