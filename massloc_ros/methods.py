"""Choose the stages of a method. The nodes and the offline chain both build theirs here."""

import math
from dataclasses import dataclass

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.stages import DirectionFinder, Identifier, Locator
from massloc_ros.site.model import Site

METHODS = ("coded", "music", "ss-music")
LOCATORS = ("auto", "tracked", "untracked")
SEED_RATE_HZ = 5.0  # `coded` needs blind directions only to find tags, not to follow them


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


# Each node imports only its own stage, which keeps its start quick and its memory small.


def make_direction_finder(site: Site, array: str, options: Options) -> DirectionFinder:
    """Return an array's blind direction finder."""
    from massloc_ros.core.music import MusicEstimator

    return MusicEstimator(
        site.arrays[array].layout,
        site.signal,
        site.speed_of_sound,
        rate_hz=SEED_RATE_HZ if options.method == "coded" else options.rate_hz,
        smoothing_window=options.smoothing_window if options.method == "ss-music" else None,
    )


def make_identifier(site: Site, array: str, options: Options) -> Identifier:
    """Return the stage that gives an array's bearings."""
    layout = site.arrays[array].layout
    if options.method == "coded":
        from massloc_ros.core.coded.receiver import CodedReceiver

        return CodedReceiver(layout, site.signal, site.speed_of_sound, site.tags)
    from massloc_ros.core.identification import BeamIdentifier

    return BeamIdentifier(layout, site.signal, site.speed_of_sound, site.tags)


def make_locator(site: Site, options: Options) -> Locator:
    """Return the stage that turns all arrays' rays into positions."""
    settings = site.speed_of_sound, options.rate_hz, options.divergence_limit_m
    if options.locator == "tracked" or (options.locator == "auto" and options.method == "coded"):
        from massloc_ros.core.tracking.tracker import Tracker

        sigmas = {name: math.radians(array.sigma_deg) for name, array in site.arrays.items()}
        return Tracker(sigmas, *settings)
    from massloc_ros.core.triangulation import Triangulator

    return Triangulator(*settings)
