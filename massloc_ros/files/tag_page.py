"""A web page that makes a phone a tag. It holds all that it needs, and loads nothing."""

import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from massloc_ros.core.codes import Signal
from massloc_ros.core.waveform import CLOCK_TOLERANCE, MAX_LOOP_S
from massloc_ros.files.atomic import atomic_text

USUAL_LEVEL = 0.8  # the sound's peak, of full scale


def player_settings(signal: Signal, level: float) -> dict[str, object]:
    """Return what tag_player.js needs to play any id of a signal."""
    return {
        "family": signal.family,
        "carrierHz": signal.carrier_hz,
        "periodS": signal.period_s,
        "prime": signal.prime,
        "chipCount": signal.chip_count,
        "maxTag": signal.max_tag,
        "maxLoopS": MAX_LOOP_S,
        "clockTolerance": CLOCK_TOLERANCE,
        "level": level,
    }


def write_tag_page(path: str | Path, signal: Signal, tags: Sequence[int], level: float) -> None:
    """Write a page that offers these ids, and plays any id of the signal."""
    settings = {**player_settings(signal, level), "tags": list(tags)}
    folder = files("massloc_ros.files")
    page, *scripts = (
        folder.joinpath(name).read_text(encoding="utf-8")
        for name in ("tag_page.html", "tag_sound.js", "tag_player.js")
    )
    script = "\n".join([f"const SETTINGS = {json.dumps(settings)};\n", *scripts])
    with atomic_text(path) as file:
        file.write(page.replace("/* SETTINGS and TagPlayer */", script))
