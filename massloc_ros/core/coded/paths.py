"""The receiver's state: one record for each way by which a tag's sound arrives."""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.table import Table
from massloc_ros.core.types import Bools, Complexes, Floats, Ints

MAX_SPEED_M_S = 3.4  # along a path: the Doppler that the baseband leaves room for
CROWD_TAGS = 12  # with so many locked, a new one hardly raises the level
CROWD_ECHO_RATIO = 0.5  # of a crowd's usual power; a fainter first path may be an echo
OUTSHONE_RATIO = 0.03  # -15 dB
STILL_SPEED_M_S = 0.06  # also covers 170 ppm between a tag's clock and the array's
LOBES = 5  # followed for each path on an array that aliases


@dataclass(eq=False)
class Timings(Table):
    """What a replica is made from: a code, and its delay about the window's middle."""

    tag: Ints
    delay: Floats  # seconds, modulo the code's period
    delay_rate: Floats  # seconds a second; the Doppler shift is minus this times the carrier
    delay_acceleration: Floats  # per second

    @classmethod
    def single(cls, tag: int, delay: float, rate: float, acceleration: float = 0.0) -> "Timings":
        """Return a table of one row."""
        return Timings(np.array([tag]), *np.array([[delay], [rate], [acceleration]], float))


@dataclass(eq=False)
class Paths(Timings):
    """The paths that are locked."""

    serial: Ints  # counts the paths that this array has locked
    delay_rate_variance: Floats
    recent_delay_rate: Floats  # the largest lately, so that a turning point is not "still"
    age: Floats  # seconds since acquisition
    power: Floats  # at one microphone
    window_power: Floats  # in the newest window alone
    recent_power: Floats  # the highest lately
    expected_power: Floats  # that, less what all of its tag's paths have lost since
    sinr: Floats  # a ratio, in the newest window
    mean_sinr: Floats  # the lock detector's
    slow_sinr: Floats  # its patient twin, for a tag's best path
    evidence: Floats  # the log-likelihood ratio of a path against none, since it was found
    narrow: Bools  # its loops are, since it is faint and at rest
    imbalance: Floats  # between the code's two chirps; near +-1 for an alias
    balance_odds: Floats  # the log-likelihood ratio that this gives a path over a phantom
    direction: Floats  # (3,)
    curvature: Floats  # of its wavefront, 1/m
    covariance: Floats  # (3, 3) of the direction
    weights: Complexes  # (microphones,) of its beam
    snapshot: Complexes  # (microphones,), averaged while the tag is still
    snapshot_age: Floats  # seconds, the mean age of what was averaged
    snapshot_level: Floats  # and the mean interference in that
    distortion: Complexes  # (shapes,): the snapshot's mean departure from its wavefront
    lasting_phase_variance: Floats  # of the phase tilt that such a departure may come with
    lobes: Floats  # (LOBES, 3): directions that the carrier cannot tell apart, the best first
    lobe_curvatures: Floats  # (LOBES,)
    lobe_covariances: Floats  # (LOBES, 3, 3)
    lobe_probabilities: Floats  # (LOBES,)
    envelope_information: Floats  # (3, 3): what the envelope's lag across the array says
    envelope_pull: Floats  # (3,): that times the step from the direction to the envelope's
    direct: Bools
    vetted: Bools  # no faint earlier path speaks against it
    shared: Bools  # its code has another player too
    behind: Floats  # seconds after the direct path, if it is known to be an echo
    nlos_odds: Floats  # the log-odds of that, or 0
    nlos_age: Floats  # seconds since the earlier path that gave them was heard

    @classmethod
    def blank(cls, count: int, microphones: int, shapes: int) -> "Paths":
        """Return records of zeros."""

        def zeros(*shape: int, dtype: type = float) -> Floats:
            return np.zeros((count, *shape), dtype)

        return cls(
            tag=zeros(dtype=np.intp),
            delay=zeros(),
            delay_rate=zeros(),
            delay_acceleration=zeros(),
            serial=zeros(dtype=np.intp),
            delay_rate_variance=zeros(),
            recent_delay_rate=zeros(),
            age=zeros(),
            power=zeros(),
            window_power=zeros(),
            recent_power=zeros(),
            expected_power=zeros(),
            sinr=zeros(),
            mean_sinr=zeros(),
            slow_sinr=zeros(),
            evidence=zeros(),
            narrow=zeros(dtype=bool),
            imbalance=zeros(),
            balance_odds=zeros(),
            direction=zeros(3),
            curvature=zeros(),
            covariance=zeros(3, 3),
            weights=zeros(microphones, dtype=np.complex64),
            snapshot=zeros(microphones, dtype=np.complex64),
            snapshot_age=zeros(),
            snapshot_level=zeros(),
            distortion=zeros(shapes, dtype=complex),
            lasting_phase_variance=zeros(),
            lobes=zeros(LOBES, 3),
            lobe_curvatures=zeros(LOBES),
            lobe_covariances=zeros(LOBES, 3, 3),
            lobe_probabilities=zeros(LOBES),
            envelope_information=zeros(3, 3),
            envelope_pull=zeros(3),
            direct=zeros(dtype=bool),
            vetted=zeros(dtype=bool),
            shared=zeros(dtype=bool),
            behind=zeros(),
            nlos_odds=zeros(),
            nlos_age=zeros(),
        )

    def blank_like(self, count: int) -> "Paths":
        """Return records of zeros for the same array."""
        return Paths.blank(count, self.snapshot.shape[1], self.distortion.shape[1])

    def timings(self, rows: Ints) -> Timings:
        """Return a copy of some paths' timings."""
        return Timings(
            self.tag[rows], self.delay[rows], self.delay_rate[rows], self.delay_acceleration[rows]
        )

    def advance(self, seconds: float, period_s: float) -> None:
        """Predict the paths for a window that is so much later."""
        self.delay += (self.delay_rate + self.delay_acceleration * seconds / 2 - 1) * seconds
        self.delay %= period_s
        self.delay_rate += self.delay_acceleration * seconds
        self.age += seconds

    def are_still(self, speed_of_sound: float) -> Bools:
        """Say which paths have had no Doppler to speak of for a while."""
        return self.recent_delay_rate < STILL_SPEED_M_S / speed_of_sound

    def are_crowd(self) -> bool:
        """Say whether so many tags are locked that they are each other's noise."""
        return len(set(self.tag.tolist())) >= CROWD_TAGS

    def are_outshone(self) -> Bools:
        """Say which paths are so faint that another tag's unlocked echoes could feign them."""
        return self.power < OUTSHONE_RATIO * (~self.are_kin() * self.power).max(1, initial=0)

    def are_kin(self) -> Bools:
        """Say which pairs (paths, paths) belong to one tag."""
        return self.tag[:, None] == self.tag

    def loudest_kin(self) -> Ints:
        """Return, for each path, the row of its tag's loudest."""
        return np.where(self.are_kin(), self.power, -1).argmax(1) if len(self) else self.tag

    def smoothing_gain(self, hop_s: float, settled: Floats | float) -> Floats:
        """Return a smoother's gain: a running mean while a path is young, then `settled`."""
        return np.maximum(settled, hop_s / self.age)
