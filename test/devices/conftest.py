import re
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
import soundfile
from waiting_clock import WaitingClock

PATIENCE_S = 300


@pytest.fixture
def free_port():
    def find(kind):
        with socket.socket(type=kind) as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find


@pytest.fixture
def waiting_clock(monkeypatch):
    """Let a source's time-outs count only the time in which it has nothing to read."""
    return WaitingClock(monkeypatch.setattr)


@pytest.fixture
def read_until():
    """Return a function that reads a source until its blocks so far meet a condition."""

    def read(source, condition, frames=960):
        blocks, deadline = [], time.monotonic() + PATIENCE_S
        while not condition(blocks):
            assert time.monotonic() < deadline, source.state
            if audio := source.read(frames):
                blocks.append(audio)
        return blocks

    return read


class Ffmpeg:
    """Sends a loop of noise in real time, and recognises it."""

    def __init__(self, folder):
        self._folder, self._processes = folder, []

    def send(self, channels, *output):
        command = self._command(channels, "-re", "-stream_loop", "-1")
        self._processes.append(subprocess.Popen([*command, *output], stdout=subprocess.DEVNULL))

    def rtp_packets(self, channels, *output):
        """Return the packets of one loop, for a test to send at the pace of their reader."""
        stream = "-f", "rtp", "-packetsize", "1600", "-rtpflags", "skip_rtcp", "-ssrc", "1234567"
        path = self._folder / "packets"
        subprocess.run([*self._command(channels), *output, *stream, "-y", path], check=True)
        header = rb"(?s)(?=\x80.{7}" + re.escape((1234567).to_bytes(4, "big")) + rb")"
        return re.split(header, path.read_bytes())[1:]

    def _command(self, channels, *pace):
        words = np.random.default_rng(0).integers(-(2**15), 2**15, (48000, channels), np.int16)
        self._sound = words / np.float32(2**15)
        self._places = {frame.tobytes(): place for place, frame in enumerate(self._sound)}
        soundfile.write(self._folder / "loop.wav", words, 48000)
        return ["ffmpeg", "-nostdin", "-loglevel", "error", *pace, "-i", self._folder / "loop.wav"]

    def is_heard_in(self, blocks):
        """Say whether the last 0.2 s of blocks follow each other and are the sound, bit for bit."""
        last = blocks[-(count := 9600 // len(blocks[-1].samples)) :] if blocks else []
        if not last or last[-1].index - last[0].index != 9600 - 9600 // count:
            return False
        samples = np.concatenate([block.samples for block in last])
        start = self._places.get(samples[0].tobytes(), 0)
        return np.array_equal(self._sound.take(start + np.arange(9600), 0, mode="wrap"), samples)

    def stop(self):
        for process in self._processes:
            process.kill()
            process.wait()


@pytest.fixture
def ffmpeg(tmp_path):
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    sender = Ffmpeg(tmp_path)
    yield sender
    sender.stop()
