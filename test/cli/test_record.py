"""`massloc record`, on arrays that send PCM over loopback."""

import socket
import threading
from contextlib import suppress

import numpy as np
import pytest
import soundfile

from massloc_ros.cli.main import main
from massloc_ros.core.baseband import Audio
from massloc_ros.devices.factory import open_source
from massloc_ros.offline.capture import without_gaps

RATE = 48000
BEGAN_S = {"a": 0.0, "b": 0.7}


def send(listener, began_s):
    """Send each sample's time in hundredths, on the first of four channels."""
    samples = np.zeros((2 * RATE, 4), "<f4")
    samples[:, 0] = (began_s + np.arange(len(samples)) / RATE) / 100
    with suppress(OSError), listener.accept()[0] as connection:
        connection.sendall(samples.tobytes())
        connection.recv(1)  # until the recorder hangs up


def open_on_time(array):
    """Open an array with a host's clock by which all its sound arrives as it is made."""

    def clock():
        return BEGAN_S[array.name] + (source._count + len(source._pending) // 16) / RATE

    return (source := open_source(array, None, clock))


def site_text(ports):
    source = "type: tcp, connect: true, encoding: f32le, rate_hz: 48000, channels: 4"
    source += ", channel_map: [3, 2, 1, 0]"
    arrays = [
        f"  {name}: {{board: respeaker4, source: {{{source}, port: {port}}}}}"
        for name, port in ports.items()
    ]
    return "\n".join(["tags: [86]", "arrays:", *arrays])


def test_arrays_that_begin_apart_are_saved_on_one_clock_and_unmapped(tmp_path, monkeypatch):
    monkeypatch.setattr("massloc_ros.devices.sources.live.STALE_S", 60)  # it comes all at once
    monkeypatch.setattr("massloc_ros.cli.record.open_source", open_on_time)
    listeners = {name: socket.create_server(("127.0.0.1", 0)) for name in "ab"}
    (site := tmp_path / "site.yaml").write_text(
        site_text({n: s.getsockname()[1] for n, s in listeners.items()})
    )
    for name, listener in listeners.items():
        threading.Thread(target=send, args=(listener, BEGAN_S[name]), daemon=True).start()
    try:
        assert main(["record", str(site), str(tmp_path / "out"), "--seconds", "0.5"]) == 0
    finally:
        for listener in listeners.values():
            listener.close()
    first, second = (soundfile.read(tmp_path / "out" / f"{name}.wav")[0] for name in "ab")
    assert first.shape == second.shape == (RATE // 2, 4) and not first[:, 1:].any()
    for sound in first, second:
        assert 100 * sound[:, 0] == pytest.approx(0.7 + np.arange(RATE // 2) / RATE, abs=1e-4)
    assert main(["record", str(site), str(tmp_path / "out")]) == 2  # it replaces nothing


def test_a_missing_array_is_named_and_leaves_no_file(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("massloc_ros.offline.capture.SILENCE_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (site := tmp_path / "site.yaml").write_text(site_text({"a": closed.getsockname()[1]}))
        assert main(["record", str(site), str(tmp_path / "out")]) == 2
    assert "array a:" in capsys.readouterr().err and not list((tmp_path / "out").iterdir())


def test_lost_sound_becomes_silence_of_its_length():
    blocks = [Audio(index / 100, index, 100, np.ones((10, 1), np.float32)) for index in (0, 260)]
    filled = np.vstack([audio.samples for audio in without_gaps(iter(blocks))])[:, 0]
    assert filled.tolist() == [1] * 10 + [0] * 250 + [1] * 10
