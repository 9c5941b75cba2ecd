"""Choose the stages of a method. The nodes and the offline chain both build theirs here."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from massloc_ros.core.acoustics import reach_m
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.room.surfaces import Room
from massloc_ros.core.stages import DirectionFinder, Identifier, Locator
from massloc_ros.site.model import Site

if TYPE_CHECKING:
    from massloc_ros.core.beacons.locator import BeaconLocator
    from massloc_ros.core.beacons.rig import Rig
    from massloc_ros.core.integrity.monitor import MonitoredLocator

METHODS = ("coded", "music", "ss-music")
LOCATORS = ("auto", "tracked", "untracked")
VIEW_RATE_HZ = 5.0  # with `coded`, blind directions are only for the eye
MOST_FRAMES_HZ = 25.0  # MUSIC's windows still overlap by half; locators give poses between


@dataclass(frozen=True)
class Options:
    """How to process a site's sound."""

    method: str = "coded"
    rate_hz: float = 100.0  # poses a second a tag
    locator: str = "auto"  # tracked with `coded`, else the paper's untracked fix
    divergence_limit_m: float = 0.1
    smoothing_window: int = 0  # the side of `ss-music`'s window in cells; 0 chooses one

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise MasslocError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        if self.locator not in LOCATORS:
            raise MasslocError(
                f"unknown locator {self.locator!r}; choose from {', '.join(LOCATORS)}"
            )
        if not 1 <= self.rate_hz <= 200:
            raise MasslocError("the rate must be from 1 to 200 Hz")
        if not self.divergence_limit_m > 0:
            raise MasslocError("the divergence limit must be positive")

    @property
    def is_tracked(self) -> bool:
        """Whether the locator is the tracker."""
        return self.locator == "tracked" or (self.locator == "auto" and self.method == "coded")


def fewest_arrays(site: Site, options: Options) -> int:
    """Return how many posed arrays it takes to place a tag."""
    echoes = bool(site.surfaces) and options.method == "coded"
    return 1 if options.is_tracked and (echoes or site.known_heights) else 2


# Each node imports only its own stage, which keeps its start quick and its memory small.


def make_direction_finder(site: Site, array: str, options: Options) -> DirectionFinder:
    """Return an array's blind direction finder."""
    from massloc_ros.core.paper.music import MusicEstimator

    return MusicEstimator(
        site.arrays[array].layout,
        site.signal,
        site.speed_of_sound,
        rate_hz=VIEW_RATE_HZ if options.method == "coded" else min(options.rate_hz, MOST_FRAMES_HZ),
        smoothing_window=options.smoothing_window if options.method == "ss-music" else None,
    )


def make_identifier(site: Site, array: str, options: Options) -> Identifier:
    """Return the stage that gives an array's bearings."""
    layout = site.arrays[array].layout
    if options.method == "coded":
        from massloc_ros.core.coded.echo_use import CANCELLED, HELPFUL, NEEDED, SPARING
        from massloc_ros.core.coded.receiver import CodedReceiver

        placing = site.for_tags.arrays
        use = HELPFUL if len(placing) > 1 else NEEDED
        use = (use if site.surfaces else CANCELLED) if array in placing else SPARING
        turns = site.arrays[array].parent is not None
        return CodedReceiver(layout, site.signal, site.speed_of_sound, site.tags, use, turns)
    from massloc_ros.core.paper.identification import BeamIdentifier

    return BeamIdentifier(layout, site.signal, site.speed_of_sound, site.tags)


def make_locator(site: Site, options: Options) -> "MonitoredLocator":
    """Return the stage that turns all arrays' rays into positions."""
    from massloc_ros.core.integrity.monitor import MonitoredLocator

    sigmas = {name: math.radians(array.sigma_deg) for name, array in site.arrays.items()}
    robots = [robot.tags for robot in site.robots.values() if robot.tags]
    locator = _bare_locator(site, options, sigmas)
    return MonitoredLocator(locator, sigmas, site.signal.period_s, robots)


def make_beacon_locator(site: Site, robot: str, rate_hz: float) -> "BeaconLocator":
    """Return the stage that turns the bearings of one of `site.beacon_robots` into its poses."""
    from massloc_ros.core.beacons.locator import BeaconLocator

    return BeaconLocator(rig_of(site, robot), site.speed_of_sound, rate_hz)


def rig_of(site: Site, robot: str) -> "Rig":
    """Return what such a robot knows. An array with no pose on it is left out."""
    from massloc_ros.core.beacons.rig import Mount, Rig

    mounts = {
        array.name: Mount(array.pose, array.layout, math.radians(array.sigma_deg))
        for array in map(site.arrays.__getitem__, site.beacon_robots[robot])
        if array.pose
    }
    return Rig(robot, mounts, site.beacon_places, site.signal, site.robots[robot].on_floor)


def _bare_locator(site: Site, options: Options, sigmas: dict[str, float]) -> Locator:
    if options.is_tracked:
        from massloc_ros.core.tracking.settings import Settings
        from massloc_ros.core.tracking.tracker import Tracker

        room, heights = Room(site.surfaces), site.known_heights
        faces = {name: array.layout.normal for name, array in site.arrays.items()}
        normals = {name: normal for name, normal in faces.items() if normal is not None}
        riding = [name for name, array in site.arrays.items() if array.parent]
        limit = options.divergence_limit_m
        settings = Settings(
            sigmas, options.rate_hz, limit, site.signal, room, heights, normals, riding
        )
        return Tracker(settings, site.speed_of_sound)
    from massloc_ros.core.paper.triangulation import Triangulator

    reach = reach_m(site.signal.carrier_hz)
    return Triangulator(site.speed_of_sound, options.rate_hz, options.divergence_limit_m, reach)
