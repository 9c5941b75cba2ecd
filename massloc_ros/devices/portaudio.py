"""Find a sound device by its name, and say why it cannot be had."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from massloc_ros.core.errors import MasslocError

Direction = Literal["input", "output"]
COMMON_RATES_HZ = (8000, 16000, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
ALSA_CARDS = Path("/proc/asound/cards")
_UNAVAILABLE = -9985  # paDeviceUnavailable
_ALSA_NAME = re.compile(r"((.*?): .*) \((hw:\d+,\d+)\)")  # card: device (hw:1,0)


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
    sound = library()
    # PortAudio lists the devices once, so one plugged in since is found only by starting over.
    sound._terminate()
    sound._initialize()
    device = _find(sound, direction, name)
    kind = sound.RawInputStream if direction == "input" else sound.RawOutputStream
    stream = None
    try:
        stream = kind(
            device=device["index"], samplerate=rate, channels=channels, dtype="float32", **options
        )
        stream.start()
    except sound.PortAudioError as error:
        if stream is not None:
            stream.close()
        if _UNAVAILABLE in error.args:
            raise MasslocError(f"sound device {name!r} is busy; close what uses it") from None
        raise MasslocError(
            f"sound device {name!r} refuses {channels} channels at {rate:g} Hz ({error.args[0]}); "
            f"it offers {_offers(sound, direction, device)}"
        ) from None
    return stream


def _find(sound: Any, direction: Direction, name: str) -> dict[str, Any]:
    devices = [{**device, "index": index} for index, device in enumerate(sound.query_devices())]
    devices = [device for device in devices if device[f"max_{direction}_channels"]]
    # A part of a name is not enough: with "mics" unplugged, it would match "mics2".
    matches = [device for device in devices if name.casefold() in _aliases(device["name"])]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(repr(device["name"]) for device in matches or devices) or "none"
    if matches:
        raise MasslocError(f"{name!r} names several sound devices; choose one of {listed}")
    if _is_alsa_card(name):  # PortAudio leaves out a card that it cannot open
        raise MasslocError(
            f"sound device {name!r} is plugged in but busy, or has no {direction} that this user "
            "may open; close what uses it, such as PipeWire or another driver"
        )
    raise MasslocError(f"sound device {name!r} is missing; {direction} devices here: {listed}")


def _aliases(name: str) -> set[str]:
    parts = _ALSA_NAME.fullmatch(name)
    return {alias.casefold() for alias in (name, *(parts.groups() if parts else ()))}


def _is_alsa_card(name: str) -> bool:
    try:
        cards = re.findall(r"^ *(\d+) \[.*\]: .*? - (.*)$", ALSA_CARDS.read_text(), re.MULTILINE)
    except (OSError, UnicodeError):
        return False
    if number := re.search(r"hw:(\d+),", name):
        return any(number[1] == index for index, _ in cards)
    return any(name.split(":")[0].casefold() == card.strip().casefold() for _, card in cards)


def _offers(sound: Any, direction: Direction, device: dict[str, Any]) -> str:
    check = sound.check_input_settings if direction == "input" else sound.check_output_settings
    channels, rates = device[f"max_{direction}_channels"], []
    for rate in COMMON_RATES_HZ:
        with suppress(sound.PortAudioError):
            check(device["index"], channels, "float32", samplerate=rate)
            rates.append(str(rate))
    shown = ", ".join(rates) or f"{device['default_samplerate']:g}"
    return f"up to {channels} channels at {shown} Hz"
