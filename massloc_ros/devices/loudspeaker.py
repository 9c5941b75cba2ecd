"""This host's loudspeaker as a tag, so that a robot can carry its own."""

import time
from typing import Any

import numpy as np

from massloc_ros.core.codes import Signal
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Floats
from massloc_ros.core.waveform import tag_loop
from massloc_ros.devices.portaudio import close_stream, open_stream
from massloc_ros.devices.tag_link import TagUnit
from massloc_ros.site.devices import LoudspeakerSpec

ADDRESS = 1
BUFFER_S = 0.2  # an underrun would shift the code, and cost the arrays their lock
STALLED_S = 2.0


class Loudspeaker:
    """One unit, which plays for as long as the link is open."""

    def __init__(self, spec: LoudspeakerSpec, signal: Signal) -> None:
        self._spec, self._signal = spec, signal
        self._tag, self._loop = spec.tag, self._render(spec.tag)
        self._stream: Any = None
        self._wanted = False
        self._position = 0
        self._filled_at: float | None = None

    def start(self, tag: int) -> None:
        """Play; the device acknowledges by taking the first samples."""
        self._require_ours(tag)
        if not self._is_playing():
            self._play()
        self._wanted = True

    def stop(self, tag: int) -> None:
        """Fall silent, and leave the device to others."""
        self._require_ours(tag)
        self.close()

    def assign(self, address: int, tag: int) -> None:
        """Play another id's code, until the link is closed."""
        if address != ADDRESS:
            raise MasslocError(f"the loudspeaker is device {ADDRESS}, and the link has no other")
        self._tag, self._loop = tag, self._render(tag)

    def status(self) -> list[TagUnit]:
        """Return the one unit. If it should be playing but was unplugged, try it again."""
        if self._wanted and not self._is_playing():
            self._play()
        return [TagUnit(ADDRESS, self._tag, self._wanted)]

    def close(self) -> None:
        """Release the device."""
        self._wanted = False
        self._release()

    def _render(self, tag: int) -> Floats:
        return (self._spec.level * tag_loop(self._signal, tag, self._spec.rate_hz)).astype("f4")

    def _require_ours(self, tag: int) -> None:
        if tag != self._tag:
            raise MasslocError(f"the link reaches only the loudspeaker, which is tag {self._tag}")

    def _is_playing(self) -> bool:
        return self._filled_at is not None and time.monotonic() - self._filled_at < STALLED_S

    def _play(self) -> None:
        self._release()
        spec, self._position = self._spec, 0
        # Two loudspeakers would be two tags with one code, so all but the first stay silent.
        self._stream = open_stream(
            "output",
            spec.device,
            spec.rate_hz,
            spec.channels,
            latency=BUFFER_S,
            callback=self._fill,
        )
        deadline = time.monotonic() + STALLED_S
        while not self._is_playing():
            if time.monotonic() > deadline:
                self._release()
                raise MasslocError(f"sound device {spec.device!r} opens, but takes no sound")
            time.sleep(0.01)

    def _fill(self, buffer: Any, frames: int, _times: Any, _status: Any) -> None:
        """Run in PortAudio's thread."""
        output = np.frombuffer(buffer, np.float32).reshape(frames, -1)
        output[:, 1:] = 0
        output[:, 0] = self._loop.take(np.arange(frames) + self._position, mode="wrap")
        self._position = (self._position + frames) % len(self._loop)
        self._filled_at = time.monotonic()

    def _release(self) -> None:
        if self._stream is not None:
            close_stream(self._stream)
        self._stream = self._filled_at = None
