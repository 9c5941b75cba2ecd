"""The site file's `source` of an array and its `tag_link`."""

from dataclasses import dataclass
from pathlib import Path

SAMPLE_BYTES = {
    "s16le": 2,
    "s16be": 2,
    "s24le_packed": 3,
    "s24be_packed": 3,
    "s24le_padded": 4,
    "s32le": 4,
    "s32be": 4,
    "f32le": 4,
    "f32be": 4,
}
LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class PcmFormat:
    """What a header would say of interleaved samples that have none."""

    encoding: str  # one of SAMPLE_BYTES
    rate_hz: float
    channels: int

    @property
    def frame_bytes(self) -> int:
        """The size of one sample of every channel."""
        return SAMPLE_BYTES[self.encoding] * self.channels

    @property
    def is_float(self) -> bool:
        """Whether a sample can be NaN or infinite."""
        return self.encoding.startswith("f")


@dataclass(frozen=True, kw_only=True)
class SourceSpec:
    """Where an array's sound comes from."""

    channel_map: tuple[int, ...] | None = None  # the stream's channel for each of the array's


@dataclass(frozen=True, kw_only=True)
class FileSpec(SourceSpec):
    """A recording. The command line may name another, which is then read the same way."""

    path: Path | None = None
    pcm: PcmFormat | None = None
    start_offset_s: float = 0.0  # when it began, after the recordings' common start


@dataclass(frozen=True, kw_only=True)
class SoundCardSpec(SourceSpec):
    """A capture device, by name."""

    device: str
    rate_hz: float
    channels: int


@dataclass(frozen=True, kw_only=True)
class RtpSpec(SourceSpec):
    """An RTP stream of L16 or L24, and where to listen for it."""

    pcm: PcmFormat
    port: int
    address: str = LOOPBACK
    sender: str | None = None  # the only address to take packets from
    reorder_s: float = 0.02  # how long to wait for a missing packet


@dataclass(frozen=True, kw_only=True)
class TcpSpec(SourceSpec):
    """Raw PCM over TCP."""

    pcm: PcmFormat
    port: int
    address: str = LOOPBACK
    connect: bool = False  # dial the array at that address instead of listening there


@dataclass(frozen=True)
class SerialSpec:
    """A radio gateway on a serial port."""

    port: str
    baud: int = 115200
    timeout_s: float = 0.25  # for each attempt's answer
    attempts: int = 4


@dataclass(frozen=True)
class LoudspeakerSpec:
    """This host's loudspeaker as a tag."""

    device: str
    tag: int
    rate_hz: float = 48000.0
    level: float = 0.5  # the peak, of full scale


TagLinkSpec = SerialSpec | LoudspeakerSpec
