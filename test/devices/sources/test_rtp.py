import socket
import struct
import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from massloc_ros.core.geometry import looking_at
from massloc_ros.core.layout import Layout
from massloc_ros.devices.sources.rtp import RtpSource
from massloc_ros.offline import locate
from massloc_ros.sim import Circle, Scenario, Simulator, Tag
from massloc_ros.site.devices import PcmFormat, RtpSpec
from massloc_ros.site.model import ArraySpec, Site

FRAMES = 40  # a packet
WRAPS_SOON = 2**32 - 500


class Link:
    """A source on loopback, a sender, and a host's clock that the test sets."""

    def __init__(self, port, channels=2, encoding="s16be", **settings):
        self.now, self._address = 0.0, ("127.0.0.1", port)
        spec = RtpSpec(pcm=PcmFormat(encoding, 48000, channels), port=port, **settings)
        self.source = RtpSource(spec, lambda: self.now)
        self.state = self.source.state
        self._sender = socket.socket(type=socket.SOCK_DGRAM)
        assert self.source.read(1) is None  # binds

    def send_bytes(self, datagram):
        self._sender.sendto(datagram, self._address)

    def send(self, number, words, stream=1):
        timestamp = (WRAPS_SOON + number * FRAMES) % 2**32
        header = struct.pack("!BBHII", 0x80, 96, (number - 5) % 2**16, timestamp, stream)
        self.send_bytes(header + np.asarray(words).astype(">i2").tobytes())

    def close(self):
        self.source.close()
        self._sender.close()


@pytest.fixture
def port(free_port, waiting_clock):
    return free_port(socket.SOCK_DGRAM)


def test_ffmpeg_is_heard_and_again_after_it_restarts(ffmpeg, port, read_until):
    spec = RtpSpec(pcm=PcmFormat("s16be", 48000, 4), port=port)
    url = f"rtp://127.0.0.1:{port}?rtcpport={port}&pkt_size=1600"
    with closing(RtpSource(spec)) as source:
        runs = []
        for _ in range(2):
            began = time.time()
            ffmpeg.send(4, "-c:a", "pcm_s16be", "-f", "rtp", url)
            runs.append(read_until(source, ffmpeg.is_heard_in))
            ffmpeg.stop()
            assert began < runs[-1][-1].time < time.time()
            read_until(source, lambda _: "no RTP reaches" in str(source.state.problem))
    assert runs[1][0].index > runs[0][-1].index + 960
    assert source.state.restarts and source.state.lost_frames


def test_ffmpegs_64_channels_are_heard_and_again_after_it_restarts(ffmpeg, port, waiting_clock):
    """The test sends ffmpeg's packets a few at a time, as 7000 a second need a fast host."""
    with closing(Link(port, 64, "s24be_packed")) as link:
        runs = []
        for _ in range(2):
            blocks, unread = [], 0
            for packet in ffmpeg.rtp_packets(64, "-c:a", "pcm_s24be"):
                link.send_bytes(packet)
                link.now += (frames := (len(packet) - 12) // (3 * 64)) / 48000
                if (unread := unread + frames) >= 2 * 96:
                    blocks.append(link.source.read(96))
                    unread -= 96
            runs.append(blocks)
            assert ffmpeg.is_heard_in(blocks)
            while link.source.read(96):
                pass
            assert "no RTP reaches" in link.state.problem
            link.now += 1
            waiting_clock.sleep(1)
    assert runs[1][0].index > runs[0][-1].index + 960
    assert link.state.restarts and link.state.lost_frames


def test_loss_reordering_repeats_and_an_outage_give_no_wrong_pose(port, waiting_clock):
    layout, centre = Layout.from_mask(np.ones((4, 4))), np.array([2.0, 2.0, 1.0])
    arrays = {
        name: ArraySpec(name, layout, looking_at(place, centre))
        for name, place in {"a": (0, 0, 2), "b": (4, 0, 2)}.items()
    }
    site = Site((1, 2), arrays)
    scenario = Scenario(site, {1: Tag(Circle(centre, 0.7, 0.7))}, duration_s=5, snr_db=20)
    simulator, random = Simulator(scenario), np.random.default_rng(0)

    def received(link, start_s, stop_s):
        reached = start_s
        for audio in simulator.audio("a", start_s, stop_s, block_s=0.01):
            link.now = audio.time + 0.01
            packets = np.split(np.rint(audio.samples * 2**15), 480 // FRAMES)
            for n in np.argsort(np.arange(len(packets)) + random.normal(0, 0.5, len(packets))):
                for _ in range(random.choice(3, p=[0.01, 0.98, 0.01])):
                    link.send(audio.index // FRAMES + n, packets[n])
            while link.now - reached > 0.019 and (block := link.source.read(240)):
                reached = block.time + len(block.samples) / block.rate
                yield block
            reached = max(reached, link.now - 0.02)
        yield from iter(lambda: link.source.read(240), None)
        waiting_clock.sleep(0.2)

    with closing(Link(port, 16, reorder_s=0.004)) as link:
        blocks = [*received(link, 0, 1.5), *received(link, 3.5, 5)]
    steps = locate(site, {"a": blocks, "b": simulator.baseband("b")})
    fixes = [fix for step in steps for fix in step.fixes]

    assert link.state.reordered_packets > 100 and link.state.repeated_packets > 10
    assert link.state.lost_frames == pytest.approx(48000 * (2 + 0.03), abs=1200)
    assert {fix.tag for fix in fixes} == {1}
    times = np.array([fix.time for fix in fixes])
    errors = np.linalg.norm([fix.position for fix in fixes] - simulator.position(1, times), axis=1)
    assert errors.max() < 0.5 and np.median(errors) < 0.05
    assert (times < 1.5).sum() > 40 and (times > 3.5).sum() > 40


def test_a_second_sender_is_ignored_while_the_first_goes_on(port, monkeypatch):
    monkeypatch.setattr("massloc_ros.devices.sources.rtp_stream.TAKEOVER_S", 60)
    with closing(Link(port, channel_map=(1, 0))) as link:
        for number in range(20):
            link.send(number, [[1, 2]] * FRAMES)
            link.send(number, [[9, 9]] * FRAMES, stream=2)
            link.send(number + 10**6, [[9, 9]] * FRAMES)
        assert (link.source.read(20 * FRAMES).samples * 2**15 == [2, 1]).all()
        assert link.state.stray_packets >= 38


def test_only_the_configured_sender_is_heard(port):
    with closing(Link(port, sender="127.0.0.2")) as link:
        link.send(0, np.ones((FRAMES, 2)))
        assert link.source.read(FRAMES) is None and link.state.stray_packets == 1


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_another_channel_count_is_named_and_gives_no_sound(port, channels):
    with closing(Link(port)) as link:
        for number in range(30):
            link.send(number, np.ones((FRAMES, channels)))
        assert [link.source.read(960) for _ in range(2)] == [None, None]
        assert f"has {2 * channels} bytes a frame" in link.state.problem


def test_a_port_in_use_is_named(port):
    with closing(Link(port)), closing(Link(port)) as second:
        assert f"cannot listen on 127.0.0.1 port {port}" in second.state.problem


headers = st.builds(
    struct.Struct("!BBHII").pack,
    st.sampled_from([0x80, 0x81, 0x90, 0xA0]),
    st.just(96),
    st.integers(0, 5),
    st.integers(0, 9) | st.integers(0, 2**32 - 1),
    st.integers(0, 1),
)
datagrams = st.binary(max_size=40) | st.builds(
    bytes.__add__, headers, st.binary(max_size=9).map(lambda word: word * 4)
)


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(st.lists(datagrams, max_size=20))
def test_the_stream_is_found_again_after_garbage(port, monkeypatch, read_until, garbage):
    monkeypatch.setattr("massloc_ros.devices.sources.rtp.PATIENCE_S", 0.003)
    monkeypatch.setattr("massloc_ros.devices.sources.rtp_stream.TAKEOVER_S", 0)
    with closing(Link(port)) as link:
        for datagram in garbage:
            link.send_bytes(datagram)
        for number in range(12):
            link.send(number, np.full((FRAMES, 2), 2**14), stream=7)
        read_until(link.source, lambda got: got and (got[-1].samples == 0.5).all(), 4 * FRAMES)
