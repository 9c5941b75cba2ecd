"""The lines that pass between host and gateway; docs/reference/devices.md specifies them."""

import re
from binascii import crc_hqx
from typing import NamedTuple

from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.links.tag_link import TagUnit

MAX_LINE_BYTES = 16_384  # bounds the memory that noise without a line end can take
_LINE = re.compile(rb"\$((\d{1,5}),([ -#%-)+-~]+))\*([0-9A-Fa-f]{4})\r?$")
_UNIT = re.compile(r"(\d{1,10}):(\d{1,5}):([01])")


class Message(NamedTuple):
    """A command or its answer, which repeats the command's number."""

    number: int
    words: tuple[str, ...]


def _checksum(body: bytes) -> int:
    return crc_hqx(body, 0xFFFF)


def encode(message: Message) -> bytes:
    """Return a message's line."""
    body = ",".join([str(message.number), *message.words]).encode("ascii")
    return b"$%s*%04X\n" % (body, _checksum(body))


class Decoder:
    """Finds the intact messages in a stream of bytes, whatever lies between them."""

    def __init__(self) -> None:
        self.garbled_lines = 0
        self._rest = b""

    def feed(self, data: bytes) -> list[Message]:
        """Return the messages that these bytes complete."""
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[-MAX_LINE_BYTES:]
        messages = []
        for line in lines:
            parts = _LINE.search(line)
            if parts and _checksum(parts[1]) == int(parts[4], 16):
                messages.append(Message(int(parts[2]), tuple(parts[3].decode().split(","))))
            else:
                self.garbled_lines += 1
        return messages


def parse_unit(word: str) -> TagUnit:
    """Read one entry of the answer to STATUS."""
    parts = _UNIT.fullmatch(word)
    if not parts or int(parts[1]) >= 2**32:
        raise MasslocError(f"the gateway's status holds {word[:40]!r}, not DEVICE:TAG:PLAYING")
    return TagUnit(int(parts[1]), int(parts[2]), parts[3] == "1")
