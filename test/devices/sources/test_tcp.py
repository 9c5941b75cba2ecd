import socket
import time
from contextlib import closing

import numpy as np
import pytest

from massloc_ros.devices.sources.tcp import TcpSource
from massloc_ros.site.devices import PcmFormat, TcpSpec


@pytest.fixture
def port(free_port, waiting_clock):
    return free_port(socket.SOCK_STREAM)


@pytest.mark.parametrize(("encoding", "connect"), [("s24le_packed", False), ("f32le", True)])
def test_ffmpeg_is_heard_whichever_side_listens(ffmpeg, port, read_until, encoding, connect):
    spec = TcpSpec(pcm=PcmFormat(encoding, 48000, 64), port=port, connect=connect)
    with closing(TcpSource(spec)) as source:
        assert source.read(960) is None and f"port {port}" in source.state.problem
        began = time.time()
        ffmpeg.send(64, "-f", encoding[:5], f"tcp://127.0.0.1:{port}?listen={int(connect)}")
        blocks = read_until(source, ffmpeg.is_heard_in)
    assert began < blocks[-1].time < time.time()
    assert source.state.problem is None


class Session:
    """A listening source with one channel of floats, and a host's clock that the test sets."""

    def __init__(self, port, encoding="f32le"):
        self.now, self._port = 100.0, port
        spec = TcpSpec(pcm=PcmFormat(encoding, 1000, 1), port=port)
        self.source = TcpSource(spec, lambda: self.now)
        self.source.read(1)
        self.dial()

    def dial(self):
        self.peer = socket.create_connection(("127.0.0.1", self._port))
        self.peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def block(self, value=0.5, after_s=0.1):
        self.now += after_s
        self.peer.sendall(np.full(100, value, "<f4").tobytes())
        return self.source.read(100)

    def close(self):
        self.source.close()
        self.peer.close()


def test_a_sender_that_breaks_off_within_a_frame_and_returns_leaves_a_gap(port):
    with closing(Session(port)) as session:
        assert session.block().index == 0
        session.peer.sendall(b"\x01\x02")
        session.peer.close()
        assert session.source.read(100) is None
        assert "closed the connection" in session.source.state.problem
        session.dial()
        audio = session.block(0.25, after_s=2.1)
    assert (audio.index, audio.time) == (2100, pytest.approx(102.1))
    assert (audio.samples == 0.25).all()
    assert (session.source.state.lost_frames, session.source.state.restarts) == (2000, 1)


@pytest.mark.parametrize("jump_s", [-50, 2])
def test_no_block_is_stamped_wrongly_after_a_clocks_jump_or_a_silent_loss(port, jump_s):
    with closing(Session(port)) as session:
        assert session.block().index == 0
        session.now += jump_s
        blocks = [(session.block(), session.now - 0.1) for _ in range(15)]
    heard = [(audio, began) for audio, began in blocks if audio]
    assert len(heard) >= 4 and heard[0][0].index > 100
    assert [audio.time for audio, _ in heard] == pytest.approx([began for _, began in heard])
    assert len(heard) + session.source.state.late_blocks == 15


def test_a_stream_at_another_rate_is_named_and_withheld(port):
    with closing(Session(port)) as session:
        blocks = [session.block(after_s=0.05) for _ in range(30)]
        assert blocks[-1] is None and "about 2000 frames" in session.source.state.problem


def test_nan_is_silence_and_counted(port):
    with closing(Session(port)) as session:
        assert not session.block(np.nan).samples.any()
        assert session.source.state.invalid_samples == 100


def test_padded_samples_are_not_taken_for_packed_ones(port):
    with closing(Session(port, "s24le_packed")) as session:
        session.peer.sendall(np.random.default_rng(0).integers(2**23, size=99, dtype="i4").data)
        assert session.source.read(100) is None
        assert "try encoding: s24le_padded" in session.source.state.problem


def test_a_sender_that_lost_power_is_given_up(port, monkeypatch):
    monkeypatch.setattr("massloc_ros.devices.sources.tcp.DEAD_S", 0.05)
    with closing(Session(port)) as session:
        assert session.source.read(100) is None and "fell silent" in session.source.state.problem
