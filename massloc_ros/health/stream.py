"""Watch an audio source for silence and losses."""

import time
from collections import deque
from collections.abc import Callable

from massloc_ros.devices.sources.source import SourceState
from massloc_ros.health.finding import Finding, error, warning, with_remedy
from massloc_ros.health.timing import MEMORY_S

SILENCE_S = 1.5  # without sound, after which an array is said to have none
_CAUSES = {
    "lost frames": "lost_audio",
    "late packets": "lost_audio",
    "restarts": "lost_audio",
    "stray packets": "stray_packets",
    "invalid samples": "invalid_samples",
    "late blocks": "falling_behind",
}
ADVICE = {
    "lost_audio": "check the cable, the network, the host's load and net.core.rmem_max",
    "stray_packets": "something else sends to this port, or channels, encoding or streams is wrong",
    "invalid_samples": "NaN and infinite samples are taken as silence; check what wrote them",
    "falling_behind": "its array_driver is falling behind, or the sound is late; check the load",
}


class StreamMonitor:
    """Turns a source's problem, and the counters that have grown of late, into findings."""

    def __init__(
        self,
        array: str,
        state: SourceState,
        clock: Callable[[], float] = time.monotonic,
        memory_s: float = MEMORY_S,
    ) -> None:
        self._array, self._state, self._clock = array, state, clock
        self._heard_at = clock()
        self._memory_s = memory_s
        self._counts = deque([(clock(), state.counts())])

    def heard(self) -> None:
        """Note that the source has given sound."""
        self._heard_at = self._clock()

    def findings(self) -> list[Finding]:
        """Return what is wrong now, and what has gone wrong in the last few seconds."""
        now, counts, name = self._clock(), self._state.counts(), f"array {self._array}"
        found = [
            warning("recording", f"{name}'s recording {note}; record again if that matters")
            for note in self._state.notes
        ]
        if now - self._heard_at > SILENCE_S:
            problem = self._state.problem or "its source sends nothing"
            problem = with_remedy(problem, "check its cable, and its source in the site file")
            found.append(error("no_audio", f"{name} has no audio: {problem}"))
        self._counts.append((now, counts))
        while now - self._counts[1][0] > self._memory_s:
            self._counts.popleft()
        grown = {key: count - self._counts[0][1][key] for key, count in counts.items()}
        for cause, advice in ADVICE.items():
            seen = [f"{n} {key}" for key, n in grown.items() if n and _CAUSES.get(key) == cause]
            if seen:
                found.append(warning(cause, f"{name}: {', '.join(seen)} recently; {advice}"))
        return found
