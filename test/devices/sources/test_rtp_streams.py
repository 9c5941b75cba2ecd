"""An array that sends several RTP streams, as AES67 devices do."""

import shutil
import socket
import struct
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from massloc_ros.devices.sources.rtp import RtpSource
from massloc_ros.site.devices import PcmFormat, RtpSpec, RtpStream

SUPPORT = Path(__file__).parents[2] / "support"
PCM = PcmFormat("s24be_packed", 48000, 64)
WORDS = np.random.default_rng(0).integers(-(2**23), 2**23, (960, 64))
SOUND = WORDS / np.float32(2**23)
WRAPS_SOON = 2**32 - 500


def packet(stream, number, frames=48, offset=0):
    """Return a packet of eight channels of a loop of noise."""
    first = number * frames
    words = WORDS[(first + np.arange(frames)) % 960, 8 * stream : 8 * stream + 8]
    payload = np.ascontiguousarray(words, ">i4").view("u1").reshape(-1, 4)[:, 1:].tobytes()
    timestamp = (WRAPS_SOON + offset + first) % 2**32
    return struct.pack("!BBHII", 0x80, 97, number % 2**16, timestamp, 100 + stream) + payload


def listening(**settings):
    source = RtpSource(RtpSpec(**{"pcm": PCM, **settings}), lambda: 0.0)
    assert source.read(1) is None  # binds
    return closing(source)


def by_ssrc(port, offsets=(0,) * 8):
    return tuple(RtpStream("127.0.0.1", port, 8, None, 100 + n, offsets[n]) for n in range(8))


@pytest.fixture
def port(free_port, waiting_clock):
    return free_port(socket.SOCK_DGRAM)


@pytest.fixture
def send(port):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        yield lambda datagram: sender.sendto(datagram, ("127.0.0.1", port))


def test_streams_are_merged_whatever_their_start_packet_size_and_offset(port, send):
    offsets = [n * 600_000_007 for n in range(8)]
    with listening(port=port, streams=by_ssrc(port, offsets)) as source:
        for number in range(5):
            for stream in 7, 6, 5, 4, 3, 1:
                if (stream, number) not in [(5, 0), (3, 2)]:  # one starts late, one loses a packet
                    send(packet(stream, number, offset=offsets[stream]))
        for number in range(15):
            send(packet(0, number, 16))
        for number in 0, 1, 3, 2, 4:
            send(packet(2, number, offset=offsets[2]))
        blocks = [block for _ in range(4) if (block := source.read(192))]
    expected = SOUND[48:240].copy()
    expected[48:96, 24:32] = 0
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), expected)
    assert (source.state.lost_frames, source.state.reordered_packets) == (48, 1)


def test_a_stream_that_goes_missing_is_named_and_merged_again(port, send):
    def play(numbers, streams):
        for number in numbers:
            for stream in streams:
                send(packet(stream, number))
        return [block for _ in range(3) if (block := source.read(192))]

    with listening(port=port, streams=by_ssrc(port)) as source:
        (before,) = play(range(4), range(8))
        assert not play(range(4, 8), range(7))
        assert "no RTP reaches" in source.state.problem
        (after,) = play(range(40, 44), range(8))
    assert np.array_equal(before.samples, SOUND[:192])
    assert np.array_equal(after.samples, SOUND[:192]) and after.index > before.index + 192


def test_a_stream_that_never_comes_is_named_and_the_others_do_not_pile_up(port, send, monkeypatch):
    monkeypatch.setattr("massloc_ros.devices.sources.rtp_merging.MOST_APART_S", 0.001)
    with listening(port=port, streams=by_ssrc(port)) as source:
        for number in range(6):
            for stream in range(1, 8):
                send(packet(stream, number))
        assert source.read(48) is None
        assert "with ssrc 100" in source.state.problem
        assert max(each.order.span().frames for each in source._followers) == 96


def test_streams_on_different_clocks_are_not_merged(port, send):
    with listening(port=port, streams=by_ssrc(port), reorder_s=0.5) as source:
        for number in range(4):
            for stream in range(8):
                send(packet(stream, number, offset=10**6 * (stream == 7)))
        assert source.read(48) is None
    assert "streams[0] and streams[7] are about 1000000 frames apart" in source.state.problem


def test_unlisted_streams_on_one_port_are_named_and_give_no_sound(port, send):
    with listening(port=port) as source:
        for number in range(6):
            for stream in range(8):
                send(packet(stream, number))
        assert [source.read(960), source.read(960)] == [None, None]
    assert "8 streams share" in source.state.problem and "ssrc 100, 101" in source.state.problem
    assert not source.state.lost_frames  # which would blame the cable


def test_unlisted_streams_that_share_an_ssrc_give_no_sound_either(port, send):
    with listening(port=port) as source:
        for number in range(6):
            for stream in range(8):
                header = struct.pack("!BBHII", 0x80, 97, 1000 * stream + number, 48 * number, 0)
                send(header + packet(stream, number)[12:])
        assert [source.read(960), source.read(960)] == [None, None]
    assert "24 bytes a frame" in source.state.problem and "several streams" in source.state.problem


def test_a_missing_interface_is_named():
    with listening(port=5004, address="239.69.0.1", interface="nowhere0") as source:
        assert "interface 'nowhere0' is missing" in source.state.problem


def hear_groups():
    """Eight groups on one port, while another interface carries other sound to the same groups."""

    def plug(name):
        for command in (
            f"link add {name} type veth peer name {name}_far",
            f"address add 192.0.2.{len(name)}/32 dev {name}",
            f"link set {name} up",
            f"link set {name}_far up",
        ):
            subprocess.run(["ip", *command.split()], check=True)

    def play(name, shift):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            interface = struct.pack("8xi", socket.if_nametoindex(name))
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
            for number in range(4):
                for n, stream in enumerate(streams):
                    sender.sendto(packet((n + shift) % 8, number), (stream.address, 5004))

    plug("audio")
    plug("office")
    streams = tuple(RtpStream(f"239.69.0.{n + 1}", 5004, 8) for n in range(8))
    with (
        listening(port=5004, streams=streams, interface="audio") as ours,
        listening(port=5004, streams=streams, interface="office") as theirs,
    ):
        assert "no RTP reaches 239.69.0.1 port 5004 on audio" in ours.state.problem
        play("office", 1)
        play("audio", 0)
        assert np.array_equal(ours.read(192).samples, SOUND[:192])
        assert np.array_equal(theirs.read(192).samples, np.roll(SOUND[:192], -8, 1))
        assert not ours.state.stray_packets

        subprocess.run(["ip", "link", "delete", "audio"], check=True)
        plug("audio")
        for _ in range(10):  # it notices, waits, and joins again
            assert ours.read(192) is None
        play("audio", 0)
        assert np.array_equal(ours.read(192).samples, SOUND[:192])


def hear_ipv4_on_every_address():
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    eight = PcmFormat("s24be_packed", 48000, 8)
    with listening(pcm=eight, port=5004, address="::", sender="127.0.0.2") as source:
        for stream, address in enumerate(["127.0.0.3", "127.0.0.2"]):
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.bind((address, 0))
                sender.sendto(packet(stream, 0), ("127.0.0.1", 5004))
        assert np.array_equal(source.read(48).samples, SOUND[:48, 8:16])
        assert source.state.stray_packets == 1


@pytest.mark.parametrize("trial", [hear_groups, hear_ipv4_on_every_address])
def test_in_a_network_namespace(trial):
    isolated = ["unshare", "--map-root-user", "--net"]
    probe = [*isolated, "ip", "link", "add", "a0", "type", "veth", "peer", "name", "a1"]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace with veth interfaces")
    code = (
        f"import pytest, runpy, sys; sys.path.append({str(SUPPORT)!r})\n"
        "import waiting_clock; waiting_clock.WaitingClock(pytest.MonkeyPatch().setattr)\n"
        f"runpy.run_path({__file__!r})[{trial.__name__!r}]()"
    )
    subprocess.run([*isolated, sys.executable, "-c", code], check=True, timeout=300)
