"""The tracker's state: one record a tag."""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.geometry import identity
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.imm import Belief
from massloc_ros.core.tracking.motion import AT_REST, KINEMATIC, MOVING, POSITION
from massloc_ros.core.tracking.settings import Settings
from massloc_ros.core.tracking.site_filter import (
    PER_ARRAY,
    PER_SURFACE,
    Evidence,
    SiteFilter,
)
from massloc_ros.core.types import Bools, Floats, Ints

FRESH_S = 0.22  # four hops; an array that has given no ray for this long does not hear the tag
MOST_ECHOES = 8  # whose biases a track follows at a time


@dataclass(eq=False)
class Tracks(Belief):
    """Beliefs, and what each array last heard. An array has a *seat*, and a path's bias a *slot*.

    A state is that of `motion`, and then three numbers for each slot.
    """

    tag: Ints
    height: Floats  # that the site file states, or NaN
    time: Floats  # of the belief
    evidence: Floats  # (1 + k, 1 + k): of the site, which the site filter has yet to keep
    score: Floats  # the log-odds of the track against clutter
    lead: Floats  # and against the best other place
    rival: Floats  # (3,): the way to that place
    ghost_odds: Floats  # (2,): the worst that has lately been said of its place; see `Places`
    confirmed: Bools
    passed: Bools  # the gate; it gives poses from the next two
    pose_mean: Floats  # (KINEMATIC,), sharpened by the codes' timing
    pose_covariance: Floats  # (KINEMATIC, KINEMATIC), from all causes
    steady: Bools  # it is beyond doubt, so some of its looks may be spared
    spared: Floats  # the newest stamp of those
    scored: Floats  # when the score was last added to
    newest_odds: Floats  # and what
    window_s: Floats  # of its newest ray
    array: Ints  # (seats,); -1 for a free seat
    heard: Floats  # (seats,): the newest stamp of any array when its look came
    fed: Floats  # (seats,): the same for its last look that was not spared
    stamp: Floats  # (seats,): that look's own, which is older if the array's frames come late
    log_odds: Floats  # (seats,) of that look
    radial_speed: Floats  # (seats,) of its surest path
    direction: Floats  # (seats, 3) likewise
    information: Floats  # (seats, 3, 3): what that look alone says of the position
    direct_information: Floats  # (seats, 3, 3): what its direct path does, if that is no echo
    geometry: Floats  # (seats, 4 + k, 4 + k): its rays' chi-squared, in [position, 1, site]
    parted_m: Floats  # (seats,): how far its direct path's Doppler has lately parted from the track
    miss_m: Floats  # (seats,), between its rays and the track
    sight: Floats  # (seats, 3): from the array to the tag, if it is heard directly; else zero
    foreseen: Bools  # (seats,): that path's direction and speed were as predicted
    pending: Bools  # (seats,): the receiver has yet to vet that path
    epoch: Floats  # (seats,): when the code left the tag by the array's clock, modulo the period
    epoch_variance: Floats  # (seats,), in m²
    path: Ints  # (slots,): its array and its image, in one number
    path_heard: Floats  # (slots,)
    path_bias: Floats  # (slots, 3, 3): the covariance that its bias tends to

    @classmethod
    def blank(cls, count: int, settings: Settings) -> "Tracks":
        """Return records that no array has heard."""
        seats, surfaces = settings.seats, len(settings.room)
        slots = seats + MOST_ECHOES * bool(surfaces)
        size, columns = MOVING + 3 * slots, 2 + PER_SURFACE * surfaces + PER_ARRAY * seats

        def full(value: float, *shape: int) -> Floats:
            return np.full((count, *shape), value)

        return cls(
            means=full(0.0, len(motion.MODES), size, columns),
            covariances=full(0.0, len(motion.MODES), size, size),
            mode_probabilities=np.tile(motion.FIRST_PROBABILITIES, (count, 1)),
            tag=full(0),
            height=full(np.nan),
            time=full(0.0),
            evidence=full(0.0, columns, columns),
            score=full(0.0),
            lead=full(0.0),
            rival=full(0.0, 3),
            ghost_odds=full(0.0, 2),
            confirmed=full(False),
            passed=full(False),
            pose_mean=full(0.0, KINEMATIC),
            pose_covariance=full(0.0, KINEMATIC, KINEMATIC),
            steady=full(False),
            spared=full(-np.inf),
            scored=full(0.0),
            newest_odds=full(0.0),
            window_s=full(0.0),
            array=full(-1, seats),
            heard=full(-np.inf, seats),
            fed=full(-np.inf, seats),
            stamp=full(-np.inf, seats),
            log_odds=full(0.0, seats),
            radial_speed=full(0.0, seats),
            direction=full(0.0, seats, 3),
            information=full(0.0, seats, 3, 3),
            geometry=full(0.0, seats, 3 + columns, 3 + columns),
            direct_information=full(0.0, seats, 3, 3),
            parted_m=full(0.0, seats),
            miss_m=full(0.0, seats),
            sight=full(0.0, seats, 3),
            foreseen=full(False, seats),
            pending=full(False, seats),
            epoch=full(np.nan, seats),
            epoch_variance=full(0.0, seats),
            path=full(-1, slots),
            path_heard=full(-np.inf, slots),
            path_bias=full(0.0, slots, 3, 3),
        )

    @property
    def newest(self) -> Floats:
        """The stamp of each track's newest look, taken or spared."""
        return np.maximum(self.stamp.max(1), self.spared)

    def are_fresh(self, time: float) -> Bools:
        """Say which seats (tracks, seats) hear their tags now."""
        return time - self.heard < FRESH_S

    def follow_site(self, steps: Floats) -> None:
        """Make the estimates conditional on a site whose states have moved so far (tracks, k)."""
        before = self.mean[:, POSITION]
        self.means[..., :1] += self.means[..., 1:] @ steps[:, None, :, None]
        self.evidence[:, 0, 1:] += (steps[:, None] @ self.evidence[:, 1:, 1:])[:, 0]
        self.follow(self.mean[:, POSITION] - before, steps)

    def follow(self, moves: Floats, steps: Floats) -> None:
        """Take `geometry` about positions (tracks, 3) and a site that have moved so far."""
        shift = np.c_[moves, np.zeros(len(self)), steps][:, None, :, None]
        gradient = (self.geometry @ shift)[..., 0]
        self.geometry[..., 3] += gradient
        self.geometry[..., 3, :] += gradient

    def gather_evidence(self, share: float, rates: Ints, now: float) -> None:
        """Renew this share of the evidence by how the newest rays miss any one place.

        The filters know more, but only through their models of motion, which would turn and shrink
        the site to make all motion seem smooth. So they speak for the clocks' `rates` alone.
        """
        # An array's last look holds for as long as the tag rests.
        holds = np.maximum(self.are_fresh(now), self.mode_probabilities[:, AT_REST, None])
        self.geometry *= holds[..., None, None]
        quadratic = self.geometry.sum(1)
        cross = quadratic[:, POSITION, 3:]
        place = np.linalg.solve(quadratic[:, POSITION, POSITION] + identity(3), cross)
        change = quadratic[:, 3:, 3:] - cross.swapaxes(1, 2) @ place - self.evidence
        change[:, 1 + rates] = change[:, :, 1 + rates] = 0
        known = np.delete(self.evidence.diagonal(0, 1, 2)[:, 1:], rates, 1).any(1)
        self.evidence += np.where(known, share, 1)[:, None, None] * change

    def hand_over(self, shares: Floats | Bools, site: SiteFilter) -> None:
        """Let the site keep these shares of confirmed tracks' evidence."""
        kept = self.evidence * (shares * self.confirmed)[:, None, None]
        site.keep(Evidence(site.columns(self.array), kept))
        self.evidence -= kept

    def marginalise(self, row: int, columns: Ints, covariance: Floats) -> None:
        """Let a track rest no more on some of the site's states, which have this covariance."""
        sensitivity = self.means[row][..., 1 + columns]
        self.covariances[row] += sensitivity @ covariance @ sensitivity.swapaxes(1, 2)
        self.means[row][..., 1 + columns] = 0


def allot(holders: Ints, used: Floats, rows: Ints, keys: Ints, since: float) -> tuple[Ints, Bools]:
    """Return each key's place in its row of `holders`, or -1, and whether it is new there.

    A new key gets the place that was used the longest ago, if that was before `since`.
    """
    own = holders[rows] == keys[:, None]
    places, new = np.where(own.any(1), own.argmax(1), -1), np.zeros(len(rows), bool)
    if (places < 0).any():
        used = used.copy()
        used[rows[places >= 0], places[places >= 0]] = np.inf
        for index in np.flatnonzero((places < 0) & (used[rows].min(1) < since)).tolist():
            row = rows[index]
            if used[row, place := used[row].argmin()] < since:
                places[index], new[index], used[row, place] = place, True, np.inf
    return places, new
