"""The site file's `source` of an array and its `tag_link`."""

from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from massloc_ros.site.fields import Field, plain_key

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
RTP_ENCODINGS = {"l16": "s16be", "l24": "s24be_packed"}
LOOPBACK = "127.0.0.1"
MAX_CHANNELS = 1024
RATES_HZ = (4000, 768_000)
MAX_OFFSET_S = 86_400
_PCM_KEYS = ("encoding", "rate_hz", "channels")
_SOURCE_KEYS = {
    "file": ("path", "start_offset_s", *_PCM_KEYS),
    "sound_card": ("device", "rate_hz", "channels"),
    "rtp": ("port", "address", "sender", "reorder_s", *_PCM_KEYS),
    "tcp": ("port", "address", "connect", *_PCM_KEYS),
}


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
    channels: int = 2  # to open; the tag sounds on the first alone


TagLinkSpec = SerialSpec | LoudspeakerSpec


def parse_source(field: Field) -> SourceSpec | None:
    """Read an array's `source`, if it has one. A bare path stands for a file."""
    if not field:
        return None
    if not field.is_mapping:
        return FileSpec(path=field.path())
    kind = _kind(field, *_SOURCE_KEYS, default="file")
    keys = field.mapping("type", "channel_map", *_SOURCE_KEYS[kind])
    order = _channel_map(keys)
    if kind == "file":
        return FileSpec(
            channel_map=order,
            path=keys["path"].path() if keys["path"] else None,
            pcm=_pcm(keys) if any(keys[key] for key in _PCM_KEYS) else None,
            start_offset_s=keys["start_offset_s"].number(-MAX_OFFSET_S, MAX_OFFSET_S, 0.0),
        )
    rate, channels = keys["rate_hz"].number(*RATES_HZ), keys["channels"].integer(1, MAX_CHANNELS)
    if kind == "sound_card":
        device = keys["device"].text()
        return SoundCardSpec(channel_map=order, device=device, rate_hz=rate, channels=channels)
    port, address = keys["port"].integer(1, 65535), _address(keys["address"], LOOPBACK)
    if kind == "tcp":
        connect = keys["connect"].flag(False)
        return TcpSpec(
            channel_map=order, pcm=_pcm(keys), port=port, address=address, connect=connect
        )
    if ip_address(address).is_multicast:
        raise keys["address"].error("multicast is not supported; send to this host's address")
    return RtpSpec(
        channel_map=order,
        pcm=PcmFormat(RTP_ENCODINGS[keys["encoding"].choice(RTP_ENCODINGS)], rate, channels),
        port=port,
        address=address,
        sender=_address(keys["sender"]) if keys["sender"] else None,
        reorder_s=keys["reorder_s"].number(0, 0.5, RtpSpec.reorder_s),
    )


def parse_tag_link(field: Field) -> TagLinkSpec | None:
    """Read the site's `tag_link`, if it has one."""
    if not field:
        return None
    if _kind(field, "serial", "loudspeaker") == "serial":
        keys = field.mapping("type", "port", "baud", "timeout_s", "attempts")
        return SerialSpec(
            keys["port"].text(),
            keys["baud"].integer(300, 4_000_000, SerialSpec.baud),
            keys["timeout_s"].number(0.01, 10, SerialSpec.timeout_s),
            keys["attempts"].integer(1, 20, SerialSpec.attempts),
        )
    keys = field.mapping("type", "device", "tag", "rate_hz", "level", "channels")
    return LoudspeakerSpec(
        keys["device"].text(),
        keys["tag"].integer(1),
        keys["rate_hz"].number(*RATES_HZ, LoudspeakerSpec.rate_hz),
        keys["level"].number(0.001, 1, LoudspeakerSpec.level),
        keys["channels"].integer(1, MAX_CHANNELS, LoudspeakerSpec.channels),
    )


def _kind(field: Field, *kinds: str, default: str | None = None) -> str:
    entries = {plain_key(key): entry for key, entry in field.entries().items()}
    if entries.get("type"):
        return entries["type"].choice(kinds)
    if default is None or {"device", "port"} & entries.keys():
        raise field.error(f"a type is needed; choose from {', '.join(kinds)}")
    return default


def _pcm(keys: dict[str, Field]) -> PcmFormat:
    encoding = keys["encoding"]
    # The same name means three bytes to ffmpeg and four to ALSA.
    if plain_key(encoding.text()).replace("_", "") in ("s24", "s24le", "s24be"):
        raise encoding.error(
            "say how wide a sample is: s24le_packed or s24be_packed (3 bytes, ffmpeg's s24le and "
            "s24be) or s24le_padded (4 bytes, ALSA's S24_LE)"
        )
    return PcmFormat(
        encoding.choice(SAMPLE_BYTES),
        keys["rate_hz"].number(*RATES_HZ),
        keys["channels"].integer(1, MAX_CHANNELS),
    )


def _channel_map(keys: dict[str, Field]) -> tuple[int, ...] | None:
    last = keys["channels"].integer(1, MAX_CHANNELS, MAX_CHANNELS) - 1
    order: list[int] = []
    for item in keys["channel_map"].items(MAX_CHANNELS, default=[]):
        if (channel := item.integer(0, last)) in order:
            raise item.error(f"channel {channel} is listed twice")
        order.append(channel)
    return tuple(order) or None


def _address(field: Field, default: str | None = None) -> str:
    text = field.text(default)
    try:
        return LOOPBACK if text.lower() == "localhost" else str(ip_address(text))
    except ValueError:
        raise field.error("expected an IP address, such as 192.168.1.10") from None
