"""Find a sound device by its name, and say why it cannot be had."""

import re
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from massloc_ros.core.errors import MasslocError

Direction = Literal["input", "output"]
COMMON_RATES_HZ = (8000, 16000, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
RATE_TOLERANCE = 1e-4
ALSA_CARDS = Path("/proc/asound/cards")
_UNAVAILABLE = -9985  # paDeviceUnavailable
_ALSA_NAME = re.compile(r"((.*?): .*) \((hw:\d+,\d+)\)")  # card: device (hw:1,0)
_lock = threading.Lock()  # PortAudio is not safe to call from several threads
_streams: list[Any] = []


def library() -> Any:
    """Return sounddevice, which only hosts with a sound device need."""
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise MasslocError(
            f"sound devices need the sounddevice package and PortAudio (libportaudio2): {error}"
        ) from None
    return sounddevice


def open_stream(direction: Direction, name: str, rate: float, channels: int, **options: Any) -> Any:
    """Start a raw float32 stream on the named device, and never on any other."""
    with _lock:
        sound = library()
        _streams[:] = [stream for stream in _streams if not stream.closed]
        if not _streams:
            # PortAudio finds a device that was plugged in only by starting over, which ends
            # every stream of this process.
            sound._terminate()
            sound._initialize()
        device = _find(sound, direction, name)
        kind = sound.RawInputStream if direction == "input" else sound.RawOutputStream
        stream = None
        try:
            stream = kind(
                rate, device=device["index"], channels=channels, dtype="float32", **options
            )
            # PortAudio settles for any rate within 1 %, which would move the carrier by 180 Hz.
            if abs(stream.samplerate / rate - 1) > RATE_TOLERANCE:
                raise sound.PortAudioError(f"it would run at {stream.samplerate:g} Hz")
            stream.start()
        except sound.PortAudioError as error:
            if stream is not None:
                stream.close()
            if _UNAVAILABLE in error.args:
                raise MasslocError(f"sound device {name!r} is busy; close what uses it") from None
            raise MasslocError(
                f"sound device {name!r} refuses {channels} channels at {rate:g} Hz "
                f"({error.args[0]}); it offers {_offers(sound, direction, device)}"
            ) from None
        _streams.append(stream)
        return stream


def close_stream(stream: Any) -> None:
    """End a stream, also one whose device is gone."""
    with _lock:
        stream.close(ignore_errors=True)


def _find(sound: Any, direction: Direction, name: str) -> dict[str, Any]:
    devices = [{**device, "index": index} for index, device in enumerate(sound.query_devices())]
    devices = [device for device in devices if device[f"max_{direction}_channels"]]
    # A part of a name is not enough: with "mics" unplugged, it would match "mics2".
    matches = [device for device in devices if name.casefold() in _aliases(device["name"])]
    cards = _alsa_cards(name)  # PortAudio leaves out a card that it cannot open
    if len(cards) > 1:
        raise MasslocError(f"{name!r} names several sound cards; choose from {', '.join(cards)}")
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(repr(device["name"]) for device in matches or devices) or "none"
    if matches:
        raise MasslocError(f"{name!r} names several sound devices; choose one of {listed}")
    if cards:
        raise MasslocError(
            f"sound device {name!r} is plugged in but busy, or has no {direction} that this user "
            "may open; close what uses it, such as PipeWire or another driver"
        )
    raise MasslocError(f"sound device {name!r} is missing; {direction} devices here: {listed}")


def _aliases(name: str) -> set[str]:
    parts = _ALSA_NAME.fullmatch(name)
    return {alias.casefold() for alias in (name, *(parts.groups() if parts else ()))}


def _alsa_cards(name: str) -> list[str]:
    """Return the kernel's cards that a name stands for, busy or not."""
    try:
        cards = re.findall(r"^ *(\d+) \[.*\]: .*? - (.*)$", ALSA_CARDS.read_text(), re.MULTILINE)
    except (OSError, UnicodeError):
        return []
    if number := re.search(r"hw:(\d+),", name):
        return [f"hw:{index},0" for index, _ in cards if index == number[1]]
    wanted = name.split(":")[0].casefold()
    return [f"hw:{index},0" for index, card in cards if card.strip().casefold() == wanted]


def _offers(sound: Any, direction: Direction, device: dict[str, Any]) -> str:
    check = sound.check_input_settings if direction == "input" else sound.check_output_settings
    channels, rates = device[f"max_{direction}_channels"], []
    for rate in COMMON_RATES_HZ:
        with suppress(sound.PortAudioError):
            check(device["index"], channels, "float32", samplerate=rate)
            rates.append(str(rate))
    shown = ", ".join(rates) or f"{device['default_samplerate']:g}"
    return f"up to {channels} channels at {shown} Hz"
