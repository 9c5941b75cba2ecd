"""Lead the user through a calibration's walk on the web page, as well as in the terminal."""

import math
import queue
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any

from massloc_ros.cli.guides import STOP, Guide
from massloc_ros.core.baseband import Audio, Baseband
from massloc_ros.core.errors import MasslocError
from massloc_ros.offline.guided_walk import WALK, GuidedWalk, bare_site
from massloc_ros.offline.listening import Sound, Step
from massloc_ros.offline.walk_outcome import Outcome
from massloc_ros.site import calibrating
from massloc_ros.view.levels import LevelMeter
from massloc_ros.view.state import LiveState
from massloc_ros.web.access import Endpoint
from massloc_ros.web.frames import scene_of, state_of
from massloc_ros.web.invitation import invite
from massloc_ros.web.server import PageServer
from massloc_ros.web.walk_map import WalkMap

FRAME_S = 0.1
STEP_ASIDE_S = 4.0  # from a tap to the end of the rest that marks the spot
MARKING_S = 8.0  # with no rest by then, the user will pick the phone up to see why
VERDICT_S = 30.0  # the longest wait for a page to fetch the verdict


class PageGuide(Guide):
    """Each spot waits for a tap: a phone that is held still to be read would pass for one."""

    shows_findings = True

    def __init__(
        self, walk: GuidedWalk, endpoint: Endpoint, title: str, is_rehearsal: bool
    ) -> None:
        super().__init__(walk)
        self._title, self._chosen_tag = title, walk.samples.tag
        self._site = bare_site(walk.site)
        self._state, self._map = LiveState(walk.site), WalkMap(walk)
        self._state.is_replay = is_rehearsal
        self._reports: dict[str, Any] = {}  # each checker's newest findings
        self._ending: dict[str, Any] = {}  # what replaces the walk's own prompts once it is over
        self._drawn_with: object = None
        self._shown = self._due = self._sound_s = -math.inf
        self._server = PageServer(endpoint)
        self._server.set_scene(scene_of(self._site, {}, title))

    def __enter__(self) -> "PageGuide":
        invite(self._server.access, "add --web-host 0.0.0.0")
        print(f"Open the page, and mark each spot with its button. {self.walk.prompt}", flush=True)
        self.walk.hold()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if isinstance(error, MasslocError) and self._server.is_watched:
                self._give_verdict("failed", "The calibration failed.", [_capitalised(str(error))])
        finally:
            self._server.close()

    def metered(self, sounds: Mapping[str, Sound]) -> Mapping[str, Sound]:
        """Return the arrays' sound, whose levels go to the page."""
        return {array: self._meter(array, sound) for array, sound in sounds.items()}

    def add(self, step: Step) -> None:
        """Hand the walk a frame, and show what follows from it."""
        self._take_tap()
        if self._state.is_replay:
            self._pace(step.frame.time)
        walk, stage = self.walk, self.walk.stage
        super().add(step)
        is_overdue = walk.samples.recorded_s > walk.marks_from_s + MARKING_S
        if walk.stage != WALK and (walk.stage != stage or is_overdue):
            walk.hold()
        self._map.add(step)
        self._state.add_heard(step.array, step.frame.qualities_db())
        self._reports.update(step.findings)
        if time.monotonic() - self._shown >= FRAME_S:
            if dot := self._map.dot():
                self._state.add_dot(dot)
            self._show()

    def end_walk(self) -> None:
        """Say that the user may stop."""
        super().end_walk()
        self._ending = {"stage": "done", "prompt": STOP, "advice": "", "needs": []}
        self._show()

    def finish(self, outcome: Outcome, wrote: str) -> None:
        """Give the verdict, and show the room that was heard."""
        super().finish(outcome, wrote)
        result = outcome.solution.result
        self._server.set_scene(scene_of(outcome.site, result.poses, self._title))
        notes = [*calibrating.notes(self.walk.site, outcome.solution), *outcome.room_notes, wrote]
        self._give_verdict(calibrating.grade(result), calibrating.verdict(result), notes)

    def _meter(self, array: str, sound: Sound) -> Iterator[Audio | Baseband]:
        meter = LevelMeter()
        for block in sound:
            if (level := meter.add(block)) is not None:
                self._state.add_level(array, level)
            yield block

    def _take_tap(self) -> None:
        walk, is_rehearsal = self.walk, self._state.is_replay
        with suppress(queue.Empty):
            spot, playing = self._server.marks.get_nowait()
            if not (walk.is_held and spot == walk.stage):
                return
            # The phone that marks the origin is the tag, so others may go on playing.
            if playing in walk.site.tags and not (
                walk.samples.frame_spots or self._chosen_tag or is_rehearsal
            ):
                walk.follow(playing)
            walk.advice = ""
            walk.marks_from_s = walk.samples.recorded_s + (0.0 if is_rehearsal else STEP_ASIDE_S)

    def _pace(self, sound_s: float) -> None:
        """Make the simulated walker wait for each tap, and walk no faster than a real one."""
        while self.walk.is_held:
            self._show()
            time.sleep(FRAME_S)
            self._take_tap()
        now, step_s = time.monotonic(), min(sound_s - self._sound_s, FRAME_S)
        self._due, self._sound_s = max(self._due, now - FRAME_S) + step_s, sound_s
        time.sleep(max(self._due - now, 0))

    def _show(self) -> None:
        walk, solution, self._shown = self.walk, self._map.solution, time.monotonic()
        if solution and solution is not self._drawn_with:
            self._server.set_scene(scene_of(self._site, solution.result.poses, self._title))
            self._drawn_with = solution
        for checker, findings in self._reports.items():  # some report only now and then
            self._state.add_findings(checker, findings)
        needs = walk.needs if walk.stage == WALK else []
        course = {
            "stage": walk.stage,
            "prompt": walk.prompt,
            "advice": walk.advice,
            "isHeld": walk.is_held,
            "waitS": 0 if walk.is_held else walk.marks_from_s - walk.samples.recorded_s,
            "needs": [need._asdict() | {"wanted": round(need.wanted)} for need in needs],
        }
        state = state_of(self._state) | {"walk": course | self._map.drawing() | self._ending}
        free = [self._chosen_tag] if self._chosen_tag else self._state.free_ids()
        self._server.show(state | ({"dots": []} if self._ending else {}), free)

    def _give_verdict(self, grade: str, text: str, notes: list[str]) -> None:
        verdict = {"grade": grade, "text": text, "notes": notes}
        self._ending = {"stage": "done", "advice": "", "needs": [], "verdict": verdict}
        self._show()
        deadline = time.monotonic() + VERDICT_S
        while not self._server.is_delivered and time.monotonic() < deadline:
            time.sleep(FRAME_S)


def _capitalised(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."
