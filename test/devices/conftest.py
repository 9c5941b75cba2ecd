import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
import soundfile

PATIENCE_S = 60


@pytest.fixture
def free_port():
    def find(kind):
        with socket.socket(type=kind) as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find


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
        words = np.random.default_rng(0).integers(-(2**15), 2**15, (48000, channels), np.int16)
        self._sound = words / np.float32(2**15)
        soundfile.write(self._folder / "loop.wav", words, 48000)
        source = "-re", "-stream_loop", "-1", "-i", self._folder / "loop.wav"
        command = ["ffmpeg", "-nostdin", "-loglevel", "error", *source, *output]
        self._processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))

    def is_heard_in(self, blocks):
        """Say whether the last ten blocks follow each other and are the sound, bit for bit."""
        if len(blocks) < 10 or blocks[-1].index - blocks[-10].index != 9 * 960:
            return False
        samples = np.concatenate([block.samples for block in blocks[-10:]])
        start = (self._sound == samples[0]).all(1).argmax()
        return np.array_equal(np.roll(self._sound, -start, 0)[: len(samples)], samples)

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
