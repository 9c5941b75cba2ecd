"""One array's part of the chain: from its sound to its bearings."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from massloc_ros.core.baseband import Audio, Baseband, Downconverter
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import BearingFrame, Confidences, DoaFrame, Fix
from massloc_ros.core.refinement import Refinement
from massloc_ros.core.rigid.fit import RobotFix
from massloc_ros.core.room.drawing import Echo
from massloc_ros.core.stages import DirectionFinder
from massloc_ros.core.types import Floats
from massloc_ros.health.finding import Finding
from massloc_ros.methods import Options, make_direction_finder, make_identifier
from massloc_ros.offline.checks import ArrayChecks
from massloc_ros.site.model import Site

BLOCK_S = 0.02  # what a live driver sends, so the stages see sound and directions in that order
INSPECTION_PERIOD_S = 1.0  # seldom, as each inspection runs the paper's identifier as well

Sound = Iterable[Audio | Baseband]


@dataclass(frozen=True, eq=False)
class Inspection:
    """A look inside the direction finder."""

    doas: DoaFrame
    directions: Floats  # (n, 3), where the pseudospectrum is known
    levels_db: Floats  # (n,)
    confidences: Confidences | None  # of the paper's beams toward `doas`, whatever the method


@dataclass(frozen=True, eq=False)
class Step:
    """One array's frame of bearings, and the fixes that it completed."""

    array: str
    frame: BearingFrame
    fixes: tuple[Fix, ...] = ()
    inspection: Inspection | None = None
    findings: Mapping[str, Sequence[Finding]] = field(default_factory=dict)  # by checker, if it ran
    refinement: Refinement | None = None  # with the locator's findings
    echoes: Sequence[Echo] = ()  # those in use, with an inspection
    robot_fixes: tuple[RobotFix, ...] = ()  # from beacons


def listen(
    site: Site,
    array: str,
    sound: Sound,
    options: Options,
    inspect: bool = False,
    check: bool = False,
) -> Iterator[Step]:
    """Yield an array's frames as its sound completes them, still without fixes."""
    try:
        blind = inspect or options.method != "coded"
        finder = make_direction_finder(site, array, options) if blind else None
        identifier = make_identifier(site, array, options)
        inspector = _Inspector(site, array, finder) if finder and inspect else None
        inspection = None
        checks = ArrayChecks(site, array) if check else None
        for block in _blocks(site, array, checks.watch(sound) if checks else sound):
            frames = list(identifier.add_baseband(block))
            found = finder.process(block) if finder else []
            for doas in found:
                frames += identifier.add_doas(doas)
            if inspector:
                inspection = inspector.add(block, found) or inspection
            for frame in frames:
                yield Step(array, frame, (), inspection, checks.add(frame) if checks else {})
                inspection = None
    except MasslocError as error:
        cause = str(error).removeprefix(f"array {array}: ")  # a live source names its array too
        raise MasslocError(f"array {array}: {cause}") from None


class _Inspector:
    """Looks inside a finder now and then. It has its own identifier, so it changes no result."""

    def __init__(self, site: Site, array: str, finder: DirectionFinder) -> None:
        self._finder, self._last_time = finder, -math.inf
        self._identifier = make_identifier(site, array, Options("music"))

    def add(self, block: Baseband, found: list[DoaFrame]) -> Inspection | None:
        self._identifier.add_baseband(block)
        if not found or abs(block.time - self._last_time) < INSPECTION_PERIOD_S:
            return None
        self._last_time = block.time
        spectrum, frames = self._finder.pseudospectrum(), self._identifier.add_doas(found[-1])
        confidences = frames[-1].confidences if frames else None
        return Inspection(found[-1], *spectrum, confidences) if spectrum else None


def _blocks(site: Site, array: str, sound: Sound) -> Iterator[Baseband]:
    """Yield the baseband of the microphones in use, in blocks as short as a live driver's."""
    layout = site.arrays[array].layout
    for run in _mixed_down(site, layout, sound):
        samples = run.samples
        if samples.shape[1] != len(layout.mics):
            samples = samples.take(layout.channels_in(samples.shape[1]), axis=1)
        size = max(1, round(BLOCK_S * run.rate))
        for first in range(0, len(samples), size):
            time = run.time + first / run.rate
            yield Baseband(time, run.index + first, run.rate, samples[first : first + size])


def _mixed_down(site: Site, layout: Layout, sound: Sound) -> Iterator[Baseband]:
    mixer, form = None, None
    for run in sound:
        if isinstance(run, Baseband):
            yield run
            continue
        if mixer is None or form != (run.rate, run.samples.shape[1]):
            layout.channels_in(run.samples.shape[1])
            mixer, form = Downconverter(site.signal, run.rate), (run.rate, run.samples.shape[1])
        if (baseband := mixer.process(run)) is not None:
            yield baseband
