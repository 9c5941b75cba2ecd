"""Put into words what an array's receiver says of its channels, its tags and a noise."""

import math

import numpy as np

from massloc_ros.core.arrivals import Role
from massloc_ros.core.measurements import BearingFrame, Misfit, Noise
from massloc_ros.health.finding import Finding, error, listed, warning
from massloc_ros.health.players import PlayerMonitor
from massloc_ros.site.model import Site

MEMORY_S = 1.0  # a state is reported for so long after its last frame
NOISE_S = 1.0  # a noise is reported once it has lasted so long
SHARED_S = 0.3  # and a second player


class ReceiverMonitor:
    """Follows one array's frames."""

    def __init__(self, site: Site, array: str) -> None:
        self._array, self._pose = array, site.fixed_poses.get(array)
        self._time = self._quiet = -math.inf
        self._frame: BearingFrame | None = None
        self._shared: dict[int, tuple[float, float]] = {}  # by tag: since and until when
        self._players = PlayerMonitor(site, array)

    def add(self, frame: BearingFrame) -> None:
        """Take the next frame."""
        if frame.noise is None or not 0 <= frame.time - self._time < MEMORY_S:
            self._quiet = frame.time
        self._time, self._frame = frame.time, frame
        self._players.add(frame)
        self._shared = {
            t: span for t, span in self._shared.items() if abs(frame.time - span[1]) < MEMORY_S
        }
        if frame.arrivals is not None:
            for tag in set(frame.arrivals.tag[frame.arrivals.role == Role.SHARED.value].tolist()):
                self._shared[tag] = self._shared.get(tag, (frame.time,))[0], frame.time

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        if (frame := self._frame) is None:
            return []
        if frame.misfit:
            return [self._misfit(frame.misfit)]
        found = self._players.findings()
        if shared := sorted(
            t for t, (since, until) in self._shared.items() if until - since >= SHARED_S
        ):
            seen = f"array {self._array} hears tag {listed(shared)} from two places"
            found.append(
                error("shared_id", f"{seen}: two players have the same id; give each its own")
            )
        if frame.noise and frame.time - self._quiet > NOISE_S:
            found.append(self._noise(frame.noise))
        return found

    def _misfit(self, misfit: Misfit) -> Finding:
        seen = (
            f"array {self._array}'s phases are {math.degrees(misfit.phase_error):.0f} degrees off"
        )
        if not misfit.group:
            advice = (
                "its channels are not in the order of its microphones; check channel_map and mics"
            )
            return error("swapped_channels", f"{seen} those of any direction: {advice}")
        which = (
            "odd and even channels" if misfit.group == 1 else f"groups of {misfit.group} channels"
        )
        advice = "one set is read a sample early or late, or is inverted; check the audio interface"
        return error("skewed_channels", f"{seen}, between {which}: {advice}")

    def _noise(self, noise: Noise) -> Finding:
        if self._pose:
            x, y, z = self._pose.matrix @ noise.direction
            azimuth, elevation = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
            way = f"azimuth {azimuth:.0f}, elevation {elevation:.0f} degrees"
        else:
            way = f"{noise.direction.round(2).tolist()} in its own frame"
        level = (
            f"{noise.over_tags_db:.0f} dB over the tags"
            if noise.over_tags_db < math.inf
            else "and no tag"
        )
        seen = f"array {self._array} hears a noise in the tags' band from {way}, {level}"
        return warning("noise", f"{seen}; silence it, or list it under tags if it is one")
