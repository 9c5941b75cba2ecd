"""Lead the user through a calibration's walk in the terminal."""

import sys
from collections.abc import Mapping
from types import TracebackType

from massloc_ros.offline.guided_walk import WALK, GuidedWalk
from massloc_ros.offline.listening import Sound, Step
from massloc_ros.offline.walk_outcome import Outcome
from massloc_ros.site import calibrating

ADVICE_EVERY_S = 5.0
STOP = "The walk is over. Listening to its echoes for the walls."


class Guide:
    """Prints the prompts, and rings the bell at each. Use it as a context manager."""

    shows_findings = False

    def __init__(self, walk: GuidedWalk) -> None:
        self.walk = walk
        self._advised_s = 0.0

    def __enter__(self) -> "Guide":
        if sys.stdin.isatty():
            input(f"Start one tag. {self.walk.prompt} Then press Enter.")
        else:
            print(self.walk.prompt, flush=True)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        pass

    def metered(self, sounds: Mapping[str, Sound]) -> Mapping[str, Sound]:
        """Return the arrays' sound, which a guide may look at on its way."""
        return sounds

    def add(self, step: Step) -> None:
        """Hand the walk a frame, and tell the user what follows from it."""
        walk, stage = self.walk, self.walk.stage
        walk.add(step)
        now = walk.samples.recorded_s
        if walk.stage != stage:
            news = f"Again, since {walk.advice}." if stage == WALK else "Marked."
            self._advised_s = now
            print(f"\a{news} {walk.prompt}", flush=True)
        elif walk.advice and not walk.is_held and abs(now - self._advised_s) >= ADVICE_EVERY_S:
            self._advised_s = now
            print(f"  {'' if walk.stage == WALK else 'waiting: '}{walk.advice}", flush=True)

    def end_walk(self) -> None:
        """Say that the user may stop."""
        print(f"\a{STOP}", flush=True)

    def finish(self, outcome: Outcome, wrote: str) -> None:
        """Give the verdict."""
        report = calibrating.describe(self.walk.site, outcome.solution)
        print(report, *outcome.room_notes, wrote, sep="\n", flush=True)
