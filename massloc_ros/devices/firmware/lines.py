"""The gateway's end of the serial protocol in docs/reference/devices.md."""

MAX_COMMAND_BYTES = 256  # the longest command has under 40


def _checksum(body: bytes) -> bytes:
    """Return the CRC-16/CCITT-FALSE, in hexadecimal."""
    crc = 0xFFFF
    for byte in body:
        top = crc >> 8 ^ byte
        top ^= top >> 4
        crc = (crc << 8 ^ top << 12 ^ top << 5 ^ top) & 0xFFFF
    return f"{crc:04X}".encode()


def encode(words: list[str]) -> str:
    """Return a message's line, without its end. The first word is the command's number."""
    body = ",".join(words)
    return f"${body}*{_checksum(body.encode()).decode()}"


class Decoder:
    """Finds the intact commands in a stream of bytes."""

    def __init__(self) -> None:
        self._line = b""

    def feed(self, byte: bytes) -> list[str] | None:
        """Take one byte, and return the words of a command that it completes."""
        line = self._line
        if byte != b"\n":
            self._line = byte if byte == b"$" else line[-MAX_COMMAND_BYTES:] + byte
            return None
        self._line = b""
        body, _, checksum = line[1:].rstrip(b"\r").partition(b"*")
        if line[:1] != b"$" or checksum.upper() != _checksum(body):
            return None
        words = body.decode().split(",") if all(32 <= code < 127 for code in body) else []
        return words if len(words) > 1 and words[0].isdigit() else None
