"""What happens in a simulated room. Times are seconds from the scenario's start."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from massloc_ros.core.baseband import Downconverter
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Floats
from massloc_ros.sim.motion import Motion, Riding, Still
from massloc_ros.sim.obstacles import Furniture, Obstacle
from massloc_ros.sim.player import Glitch
from massloc_ros.sim.room import Room
from massloc_ros.sim.speaker import Speaker
from massloc_ros.site.model import Site

ALWAYS = ((-math.inf, math.inf),)
MAX_SPEED = 10.0  # m/s
MAX_CHIPS_IN_ALL = 1_000_000  # their envelopes take 0.5 GB
MAX_DURATION_S = 1e6  # 11 days, in which a double still holds the carrier's phase
MAX_SIZE_M = 1000.0  # of a room, a path or a coordinate
MAX_CLOCK_PPM = 5000.0  # 90 Hz at 18 kHz, which leaves the default band room for Doppler
MAX_SEED = 2**32 - 1  # one word of the generator's entropy
CHECKED_TIMES = 500  # at which a motion's speed and place are checked: quick, and finds mistakes


def draws(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return random numbers that depend on the seed and the purpose alone, in any process."""
    if not 0 <= seed <= MAX_SEED:
        raise MasslocError(f"the seed must be from 0 to {MAX_SEED}")
    return np.random.default_rng([seed, zlib.crc32(repr(purpose).encode())])


@dataclass(frozen=True, eq=False)
class Tag:
    """A loudspeaker that plays its code."""

    motion: Motion
    level_db: float = 0.0
    playing: Sequence[tuple[float, float]] = ALWAYS  # spans from start to stop
    # In its motion's frame; a function, such as a `Turning`, gives axes (n, 3) at times (n,).
    facing: ArrayLike | Callable[[Floats], Floats] = (0.0, 0.0, 1.0)
    clock_ppm: float | None = None  # drawn from `Hardware.tag_clock_ppm` unless given
    speaker: Speaker | None = None  # `Hardware.speaker` unless given
    glitches: Sequence[Glitch] = ()  # of its player


@dataclass(frozen=True)
class Blockage:
    """Something stands in the line of sight for a while. Echoes pass."""

    start_s: float
    stop_s: float
    array: str | None = None  # None: every array
    tag: int | None = None  # None: every tag
    loss_db: float = 30.0


@dataclass(frozen=True, eq=False)
class Whistle:
    """A tone in the tags' band. Its level is over a tag's."""

    position: ArrayLike
    start_s: float
    stop_s: float
    level_db: float = 20.0
    offset_hz: float = 200.0  # from the carrier


@dataclass(frozen=True, eq=False)
class Clap:
    """A burst of noise that dies away in some 10 ms. Its first level is over a tag's."""

    position: ArrayLike
    time_s: float
    level_db: float = 35.0


@dataclass(frozen=True, eq=False)
class Hiss:
    """Broadband noise that never repeats. Its level is over a tag's, in the tags' band."""

    motion: Motion
    start_s: float = -math.inf
    stop_s: float = math.inf
    level_db: float = 10.0


@dataclass(frozen=True)
class Hardware:
    """How far tags and arrays are from ideal."""

    tag_clock_ppm: float = 30.0  # each clock's error is drawn from plus or minus this
    array_clock_ppm: float = 10.0
    mic_gain_db: float = 0.5  # standard deviations among microphones
    mic_phase_deg: float = 4.0
    tag_back_db: float = 6.0  # how much quieter a tag is behind than in front
    array_back_db: float = 15.0  # and how much deafer a planar array is
    speaker: Speaker = field(default_factory=Speaker)  # of each tag that has none of its own
    fixed_clock_ppm: Mapping[str, float] = field(default_factory=dict, hash=False)  # by array
    mic_ripple_deg: float = 0.0  # of each microphone's phase over directions; its gain's is alike

    @classmethod
    def ideal(cls) -> "Hardware":
        """Return exact clocks and equal microphones, with no directivity."""
        return cls(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A site with its arrays' true poses, and what sounds and moves in it."""

    site: Site
    tags: dict[int, Tag] = field(default_factory=dict)
    room: Room = field(default_factory=Room)
    duration_s: float = 10.0
    seed: int = 0
    snr_db: float = 12.0  # in the band, at one microphone, for a 0 dB tag on axis 4 m away
    sample_rate_hz: float = 48000.0
    hardware: Hardware = field(default_factory=Hardware)
    frames: dict[str, Motion] = field(default_factory=dict)  # robots and arrays' parents
    blockages: Sequence[Blockage] = ()
    noises: Sequence[Whistle | Clap | Hiss] = ()
    obstacles: Sequence[Obstacle] = ()
    furniture: Sequence[Furniture] = ()

    def __post_init__(self) -> None:
        if not 0 < self.duration_s <= MAX_DURATION_S:
            raise MasslocError(f"the duration must be over 0 and at most {MAX_DURATION_S:.0f} s")
        signal = self.site.signal
        signal.check_tags(self.tags)
        if (len(self.tags) + len(self.noises)) * signal.chip_count > MAX_CHIPS_IN_ALL:
            most = MAX_CHIPS_IN_ALL // signal.chip_count
            raise MasslocError(f"with so long a code, at most {most} sources can be simulated")
        Downconverter(signal, self.sample_rate_hz)  # refuses a rate that cannot hold the band
        for name, array in self.site.arrays.items():
            if array.pose is None:
                raise MasslocError(f"array {name} needs a pose to be simulated")
            self._check_motion(f"array {name}", Riding(self.carrier(name), array.pose.position))
        for tag_id, tag in self.tags.items():
            self._check_motion(f"tag {tag_id}", tag.motion)
        for noise in self.noises:
            motion = noise.motion if isinstance(noise, Hiss) else Still(noise.position)
            self._check_motion(f"a {type(noise).__name__.lower()}", motion)
            if isinstance(noise, Whistle) and abs(noise.offset_hz) > signal.chip_rate_hz / 2:
                raise MasslocError(
                    f"a whistle must lie within {signal.chip_rate_hz / 2:g} Hz of the carrier"
                )
        for blockage in self.blockages:
            if blockage.array not in (None, *self.site.arrays):
                raise MasslocError(f"a blockage names array {blockage.array}, which is not there")
            if blockage.tag not in (None, *self.tags):
                raise MasslocError(f"a blockage names tag {blockage.tag}, which is not there")
        for name, ppm in self.hardware.fixed_clock_ppm.items():
            if name not in self.site.arrays:
                raise MasslocError(f"a fixed clock names array {name}, which is not there")
            if not abs(ppm) <= MAX_CLOCK_PPM:
                raise MasslocError(f"array {name}'s clock must be within {MAX_CLOCK_PPM:g} ppm")
        for obstacle in self.obstacles:
            self._check_inside("an obstacle", obstacle.motion, axes=2)  # it stands on the floor
        for piece in self.furniture:
            self._check_inside("a piece of furniture", Still(piece.position))

    def carrier(self, array: str) -> Motion:
        """Return the motion of the frame that an array's pose is given in."""
        if array not in self.site.arrays:
            raise MasslocError(f"the scenario has no array {array}")
        parent = self.site.arrays[array].parent
        if parent is None or parent == self.site.frame:
            return Still((0.0, 0.0, 0.0))
        if parent not in self.frames:
            raise MasslocError(f"array {array} rides on {parent}, which is not among the frames")
        return self.frames[parent]

    def random(self, *purpose: str | int) -> np.random.Generator:
        """Return this scenario's random numbers for one purpose."""
        return draws(self.seed, *purpose)

    def _check_motion(self, what: str, motion: Motion) -> None:
        times = np.linspace(0, self.duration_s, CHECKED_TIMES)
        if (speed := np.linalg.norm(motion.velocity(times), axis=1).max()) > MAX_SPEED:
            raise MasslocError(f"{what} reaches {speed:.1f} m/s; the limit is {MAX_SPEED:g}")
        self._check_inside(what, motion)

    def _check_inside(self, what: str, motion: Motion, axes: int = 3) -> None:
        times = np.linspace(0, self.duration_s, CHECKED_TIMES)
        points = motion.position(times)
        outside = ((points < 0) | (points > self.room.size))[:, :axes].any(1)
        if self.room.t60_s and outside.any():
            x, y, z = points[outside][0]
            raise MasslocError(
                f"{what} is outside the room at {times[outside][0]:.1f} s, "
                f"at ({x:.2f}, {y:.2f}, {z:.2f})"
            )
