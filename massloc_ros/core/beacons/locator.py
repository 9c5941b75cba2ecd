"""A robot's cycle: update its track, check it, weigh it against other poses, and give poses."""

import math

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

from massloc_ros.core.arrivals import Role
from massloc_ros.core.beacons import FEWEST_BEACONS
from massloc_ros.core.beacons.faults import Faults
from massloc_ros.core.beacons.measurement import Poses, explain, levelled, turned
from massloc_ros.core.beacons.resection import resect
from massloc_ros.core.beacons.rig import Rig
from massloc_ros.core.beacons.sights import Sights, direct_beacons, sights_of
from massloc_ros.core.beacons.track import Track
from massloc_ros.core.coded.window import HOP_S
from massloc_ros.core.geometry import Pose, length
from massloc_ros.core.measurements import BearingFrame
from massloc_ros.core.rigid.fit import BodyPose, RobotFix
from massloc_ros.core.tracking.clocks import MAX_SKEW_S
from massloc_ros.core.tracking.confirmation import (
    CONFIRMED_ODDS,
    DOUBTED_ODDS,
    LONE_RAY_ODDS,
    MAX_SIGMA_M,
    MEMORY_S,
    are_confirmed,
    faded,
)
from massloc_ros.core.tracking.forecast import LONGEST_S
from massloc_ros.core.tracking.motion import POSITION
from massloc_ros.core.tracking.output import Beat
from massloc_ros.core.tracking.rivals import FIRST_S, PAUSES_S
from massloc_ros.core.tracking.site_filter import GROSS_PROBABILITY
from massloc_ros.core.tracking.suggestions import SAME_PLACE_M
from massloc_ros.core.tracking.tracks import FRESH_S
from massloc_ros.core.types import Floats

STEADY_S = 1.5 * HOP_S  # windows overlap, so a steady track needs only every second one


class BeaconLocator:
    """Turns the frames of a robot's arrays into its poses. It is causal and needs no guess."""

    def __init__(self, rig: Rig, speed_of_sound: float, rate_hz: float) -> None:
        self.rig, self.speed_of_sound, self._beat = rig, speed_of_sound, Beat(rate_hz)
        self._reset()

    def _reset(self) -> None:
        self._track: Track | None = None
        self._faults, self._newest = Faults(self.rig), dict[str, Sights]()
        self._stamps = dict.fromkeys(self.rig.mounts, -math.inf)  # of the frames last taken
        self._beat = Beat(self._beat.rate_hz)
        self._searched, self._mirrored_odds = -math.inf, math.log(GROSS_PROBABILITY)
        # The stamps of the first frame, of the newest, and of the last pose.
        self.began, self.time, self.posed = math.inf, -math.inf, -math.inf
        self.heard: dict[int, float] = {}  # when each beacon last had a direct path

    @property
    def moved(self) -> list[int]:
        """The beacons that are left out, since their sound comes from elsewhere."""
        return self._faults.moved

    @property
    def is_mirrored(self) -> bool:
        """Whether the bearings fit the mirror image of the beacons' places."""
        return self._mirrored_odds > CONFIRMED_ODDS

    def set_rate(self, rate_hz: float) -> None:
        """Give so many poses a second from now on."""
        self._beat.set_rate(rate_hz)

    def add(self, array: str, frame: BearingFrame) -> list[RobotFix]:
        """Take a frame of one of the robot's arrays; return the poses that are due."""
        if frame.time < self.time - MAX_SKEW_S:  # the clock has jumped back
            self._reset()
        if self._track and self._track.is_steady and frame.time - self._stamps[array] < STEADY_S:
            return []
        seconds, self._stamps[array] = min(max(frame.time - self.time, 0), FRESH_S), frame.time
        self.began, self.time = min(frame.time, self.began), max(frame.time, self.time)
        if self._track and self.time - self._track.matched > 2 * FRESH_S:
            self._track = None
        own = sights_of(self.rig, array, frame, self.speed_of_sound)
        self._newest[array] = own = own.take(np.isin(own.tag, list(self.rig.beacons)))
        if not len(own):
            return []
        others = (seen for name, seen in self._newest.items() if name != array)
        sights = own.joined(*(seen.take(self.time - seen.stamp < FRESH_S) for seen in others))
        places = np.array([self.rig.beacons[tag] for tag in sights.tag.tolist()])
        direct = direct_beacons(sights)
        self.heard.update(dict.fromkeys(direct, self.time))

        explained = self._update(sights, places, len(own), seconds)
        if self.time - self._searched > self._pause_s(explained, direct - explained):
            self._search(sights, places)
        times = self._beat.due(self.rig.robot, frame.time)
        fixes = self._fixes(np.array(times)) if explained else []
        self.posed = fixes[-1].time if fixes else self.posed
        return fixes

    def forecast(self, time: float) -> RobotFix | None:
        """Return the pose predicted to a time, if the last one is recent enough to say."""
        is_recent = 0 <= time - self.posed <= LONGEST_S
        return next(iter(self._fixes(np.array([time]))), None) if is_recent else None

    def _update(self, sights: Sights, places: Floats, new: int, seconds: float) -> set[int]:
        """Score the track on all rays, and feed it the `new` first; return the beacons that fit."""
        if (track := self._track) is None:
            return set()
        track.predict(float(sights.speed_time[:new].max()))
        matches = explain(sights, places, track.hypothesis(), self.speed_of_sound)
        check = self._faults.check(matches, sights, seconds, track.confirmed)
        if (fresh := matches.ray < new).any():
            track.update(matches.take(fresh), sights.take(matches.ray[fresh]), check.trust[fresh])
            track.matched = self.time
        track.score = faded(track.score, check.log_odds - self._unposed_odds(sights), seconds)
        track.protection = check.protection
        vetted = sights.role[matches.ray].tolist().count(Role.DIRECT.value) >= FEWEST_BEACONS
        track.confirmed = bool(are_confirmed(track.confirmed, track.least_odds, vetted))
        return set(sights.tag[matches.ray].tolist())

    def _unposed_odds(self, sights: Sights) -> float:
        """Return what a pose must beat: the rays are true, and the site file is wrong."""
        direct = len(direct_beacons(sights).difference(self.moved))
        return LONE_RAY_ODDS * max(direct, FEWEST_BEACONS - self.rig.on_floor)

    def _pause_s(self, explained: set[int], left: set[int]) -> float:
        """Return how long a search may wait: the less it can change, the longer."""
        track, left = self._track, left.difference(self.moved)
        if not (track and track.confirmed):
            return PAUSES_S[0]
        if len(left) > len(explained):  # as when the robot has been put down elsewhere
            return 0.0
        return PAUSES_S[0] if left or track.least_odds < CONFIRMED_ODDS else PAUSES_S[1]

    def _search(self, sights: Sights, places: Floats) -> None:
        """Update the track's lead over the best other pose, or put that in its place."""
        if len(set(sights.tag.tolist())) < FEWEST_BEACONS:
            return
        seconds, self._searched = min(self.time - self._searched, FRESH_S), self.time
        track, unposed = self._track, self._unposed_odds(sights)
        incumbent = (track.rotation, track.position[None]) if track else None
        poses, odds = resect(sights, places, incumbent, self.rig, self.speed_of_sound)
        # A mirrored board, or a left-handed map, fits any row of beacons from the wrong side.
        mirrored = resect(sights, places * [-1, 1, 1], None, self.rig, self.speed_of_sound)[1]
        best, other = odds.max(initial=unposed), mirrored.max(initial=unposed)
        gained = self._mirrored_odds + (other - best) * seconds / MEMORY_S
        self._mirrored_odds = min(max(gained, math.log(GROSS_PROBABILITY)), 2 * CONFIRMED_ODDS)
        odds -= max(unposed, other + self._mirrored_odds)
        if track:
            track.lead = faded(track.lead, _margin(track, poses, odds), seconds)
            outdone = track.lead < (DOUBTED_ODDS if track.confirmed else 0)
            if not outdone and track.score > DOUBTED_ODDS:
                return
        self._track = None
        if odds.max(initial=0) > 0:
            self._track = track = Track(self.rig, poses.take(np.r_[odds.argmax()]), self.time)
            track.lead = faded(0.0, _margin(track, poses, odds), FIRST_S)
            track.score = faded(0.0, float(odds.max()), FIRST_S)

    def _fixes(self, times: Floats) -> list[RobotFix]:
        """Return the poses at some times, if they pass the gate."""
        track, on_floor = self._track, self.rig.on_floor
        if not (track and track.confirmed and len(times)):
            return []
        means, covariances = track.at(times)
        covariances += track.protection + expit(-track.lead) * np.outer(track.rival, track.rival)
        positions, rotations = means[:, POSITION], turned(track.rotation, means[:, 3:])
        if on_floor:
            positions[:, 2], rotations = 0, levelled(rotations)
        turns, fixes = Rotation.from_matrix(rotations), []
        measured = np.array([not on_floor, not on_floor, True])
        for row, time in enumerate(times.tolist()):
            if covariances[row, POSITION, POSITION].trace() < MAX_SIGMA_M**2:
                body = BodyPose(Pose(positions[row], turns[row]), covariances[row], measured, True)
                fixes.append(RobotFix(time, self.rig.robot, body))
        return fixes


def _margin(track: Track, poses: Poses, odds: Floats) -> float:
    """Note the way to a track's best rival, which may be no pose; return its margin over that."""
    turns = Rotation.from_matrix(poses.rotation @ track.rotation[0].T).as_rotvec()
    apart = np.c_[poses.mean[:, POSITION] - track.position, turns]
    same = length(apart) < SAME_PLACE_M
    others = np.r_[np.where(same, -np.inf, odds), 0]
    track.rival = np.vstack([apart, np.zeros(6)])[others.argmax()]
    return float(odds[same].max(initial=DOUBTED_ODDS) - others.max())
