import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.links.serial_protocol import (
    MAX_LINE_BYTES,
    Decoder,
    Message,
    encode,
    parse_unit,
)
from massloc_ros.devices.links.tag_link import TagUnit

ANSWER = Message(17, ("OK", "4711:3:1"))


def test_the_checksum_is_crc_16_ccitt_false():
    assert encode(Message(123456789, ())) == b"$123456789*29B1\n"  # the standard's check value


def test_the_manuals_examples_are_valid_lines():
    manual = (Path(__file__).parents[3] / "docs/reference/devices.md").read_text()
    lines = re.findall(r"\$\d\S+\*[0-9A-F]{4}", manual)
    assert len(Decoder().feed("\r\n".join([*lines, ""]).encode())) == len(lines) > 3


@given(st.binary(max_size=60), st.binary(max_size=60), st.integers(1, 9))
def test_a_line_is_found_amid_garbage_however_it_is_cut(before, after, size):
    data, decoder = before + encode(ANSWER) + after, Decoder()
    parts = [data[first : first + size] for first in range(0, len(data), size)]
    assert [message for part in parts for message in decoder.feed(part)] == [ANSWER]


@given(st.integers(0, len(encode(ANSWER)) - 1), st.integers(1, 255))
def test_a_spoilt_byte_never_gives_another_message(place, flips):
    line = bytearray(encode(ANSWER))
    line[place] ^= flips
    assert Decoder().feed(bytes(line)) in ([], [ANSWER])


def test_an_endless_line_takes_bounded_memory():
    decoder = Decoder()
    assert not decoder.feed(b"x" * 5 * MAX_LINE_BYTES)
    assert len(decoder._rest) == MAX_LINE_BYTES and decoder.feed(encode(ANSWER)) == [ANSWER]


@pytest.mark.parametrize("word", ["", "1:2", "1:2:2", "-1:2:1", "4294967296:2:1", "1:2:1:0"])
def test_a_malformed_status_is_refused(word):
    with pytest.raises(MasslocError, match="DEVICE:TAG:PLAYING"):
        parse_unit(word)


@given(st.tuples(st.integers(1, 2**32 - 1), st.integers(0, 65535), st.booleans()), st.text())
def test_a_status_reads_back_and_nothing_else_harms(unit, more):
    word = "{}:{}:{:d}".format(*unit)
    assert parse_unit(word) == TagUnit(*unit)
    with suppress(MasslocError):
        assert parse_unit(more + word).playing == unit[2]
