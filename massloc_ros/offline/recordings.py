"""Audio files as the chain's input."""

import logging
from collections.abc import Iterator
from pathlib import Path

from massloc_ros.core.baseband import Audio, Downconverter
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.audio_file import AudioFile
from massloc_ros.site.model import Site

READ_S = 0.2
_log = logging.getLogger(__name__)


def open_recording(site: Site, array: str, path: Path) -> AudioFile:
    """Open an array's recording as its source says, and refuse one that does not fit it."""
    file = AudioFile(path, site.arrays[array].source)
    try:
        site.arrays[array].layout.channels_in(file.channels)
        Downconverter(site.signal, file.rate)  # refuses a rate that cannot hold the band
    except MasslocError as error:
        file.close()
        raise MasslocError(f"{path}: array {array}: {error}") from None
    return file


def read_recording(file: AudioFile) -> Iterator[Audio]:
    """Yield a file's sound in large blocks, then log what was wrong with it."""
    yield from file.blocks(max(1, round(READ_S * file.rate)))
    for warning in file.state.warnings():
        _log.warning("warning: %s: %s", file.path, warning)
