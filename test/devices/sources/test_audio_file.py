import os
import shutil
import struct
import subprocess
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import soundfile

from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.sources.audio_file import AudioFile
from massloc_ros.site.devices import FileSpec, PcmFormat, RtpSpec

SOUND = np.random.default_rng(0).uniform(-1, 1, (12000, 5))
WORDS = np.rint(SOUND * (2**23 - 1)).astype("<i4")
RAW = {
    "s16le": (WORDS >> 8).astype("<i2"),
    "s16be": (WORDS >> 8).astype(">i2"),
    "s24le_packed": WORDS.view("u1").reshape(-1, 4)[:, :3],
    "s24be_packed": WORDS.view("u1").reshape(-1, 4)[:, 2::-1],
    "s24le_padded": WORDS & 0xFFFFFF,
    "s32le": WORDS << 8,
    "s32be": (WORDS << 8).astype(">i4"),
    "f32le": SOUND.astype("<f4"),
    "f32be": SOUND.astype(">f4"),
}


def read(path, spec=None):
    with closing(AudioFile(path, spec)) as file:
        blocks = list(file.blocks(999))
    assert [block.index - blocks[0].index for block in blocks] == [
        999 * n for n in range(len(blocks))
    ]
    return np.concatenate([block.samples for block in blocks]), blocks[0], file.state.warnings()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sound"


@pytest.mark.parametrize(
    ("container", "subtype", "endian", "rate"),
    [
        *[
            (container, subtype, "FILE", 48000)
            for container in ("WAV", "WAVEX", "RF64", "W64")
            for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
        ],
        ("WAV", "PCM_24", "BIG", 96000),
        ("FLAC", "PCM_16", "FILE", 44100),
        ("FLAC", "PCM_24", "FILE", 192000),
    ],
)
def test_files_read_as_libsndfile_reads_them_whole_or_cut(path, container, subtype, endian, rate):
    soundfile.write(path, SOUND, rate, subtype, endian, container)
    expected = soundfile.read(path, dtype="float32")[0]
    samples, first, warnings = read(path)
    assert np.array_equal(samples, expected) and samples.dtype == np.float32
    assert (first.time, first.rate, warnings) == (0, rate, [])

    os.truncate(path, path.stat().st_size // 2 + 1)
    samples, _, (warning,) = read(path)
    assert 3000 < len(samples) <= 6000 and np.array_equal(samples, expected[: len(samples)])
    assert "truncated" in warning


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize(
    "output", ["-c:a pcm_f32le -f w64", "-c:a pcm_s32le -f w64", "-c:a pcm_s24le -f wav", "-f flac"]
)
def test_what_ffmpeg_writes_to_a_pipe(path, output):
    if "w64" in output and soundfile.__libsndfile_version__[:5] <= "1.2.0":
        pytest.skip("libsndfile up to 1.2.0 refuses a W64 file that was written to a pipe")
    command = f"ffmpeg -loglevel error -f f32le -ar 48000 -ac 5 -i - {output} -".split()
    path.write_bytes(subprocess.check_output(command, input=RAW["f32le"].tobytes()))
    samples = read(path)[0]
    assert len(samples) > len(SOUND) - 1024
    assert np.abs(samples - SOUND[: len(samples)]).max() < 1e-6
    with closing(AudioFile(path)) as file:
        assert file.frames == len(samples)


def test_a_chunk_after_the_samples_is_not_sound(path):
    soundfile.write(path, SOUND, 48000, "PCM_24", format="WAV")
    data = bytearray(path.read_bytes() + b"note" + struct.pack("<I", 300) + b"x" * 300)
    data[4:8] = struct.pack("<I", len(data) - 8)
    path.write_bytes(data)
    assert len(read(path)[0]) == len(SOUND)


@pytest.mark.parametrize("sizes", [(36, 0), (8, 0), (0, 0), (2**32 - 1, 2**32 - 1)])
def test_a_header_that_the_recorder_never_finished(path, sizes):
    soundfile.write(path, SOUND, 48000, "PCM_24", format="WAV")
    data = bytearray(path.read_bytes())
    data[4:8], data[40:44] = (struct.pack("<I", size) for size in sizes)
    path.write_bytes(data)
    assert np.abs(read(path)[0] - SOUND).max() < 1e-6


def test_a_wav_that_outgrew_its_size_field_is_read_to_its_end(path):
    soundfile.write(path, SOUND, 48000, "PCM_16", format="WAV")
    os.truncate(path, 44 + 10 * 500_000_000)  # sparse
    with closing(AudioFile(path)) as file:
        assert file.frames == 500_000_000
        assert "longer than its header" in file.state.warnings()[0]


@pytest.mark.parametrize("encoding", RAW)
def test_raw_pcm(path, encoding):
    path.write_bytes(RAW[encoding].tobytes() + b"\0")
    samples, _, (warning,) = read(path, FileSpec(pcm=PcmFormat(encoding, 48000, 5)))
    assert np.abs(samples - SOUND).max() < (1e-4 if "16" in encoding else 1e-6)
    assert "within a frame" in warning


@pytest.mark.parametrize(
    ("declared", "real"),
    [
        ("s24le_packed", "s24le_padded"),
        ("s24le_packed", "s32le"),
        ("s24le_padded", "s24le_packed"),
        ("s24le_padded", "s32le"),
    ],
)
def test_packed_and_padded_24_bits_are_told_apart(path, declared, real):
    quiet = np.rint(np.random.default_rng(0).normal(0, 20000, 20000)).astype("<i4")
    stored = {
        "s24le_padded": quiet,
        "s24le_packed": quiet.view("u1").reshape(-1, 4)[:, :3],
        "s32le": quiet << 8,
    }
    path.write_bytes(stored[real].tobytes())
    assert read(path, FileSpec(pcm=PcmFormat(real, 48000, 5)))[0].ravel() * 2**23 == pytest.approx(
        quiet
    )
    with pytest.raises(MasslocError, match=f"try encoding: {real}"):
        AudioFile(path, FileSpec(pcm=PcmFormat(declared, 48000, 5)))


@pytest.mark.parametrize("container", ["WAV", "FLAC"])
def test_channel_map_and_start_offsets(path, container):
    soundfile.write(path, SOUND, 48000, "PCM_24", format=container)
    samples, first, _ = read(path, FileSpec(channel_map=(4, 0, 2), start_offset_s=1.5))
    assert first.time == 1.5 and np.abs(samples - SOUND[:, [4, 0, 2]]).max() < 1e-6
    samples, first, _ = read(path, FileSpec(start_offset_s=-0.1))
    assert first.time == pytest.approx(0) and np.abs(samples - SOUND[4800:]).max() < 1e-6


def test_samples_that_are_no_numbers_become_silence(path):
    spoilt = SOUND.copy()
    spoilt[[5, 2000, 2001], [0, 1, 1]] = np.nan, -np.inf, 1e30
    soundfile.write(path, spoilt, 48000, "FLOAT", format="WAV")
    samples, _, warnings = read(path)
    assert np.abs(samples - np.where(np.abs(spoilt) <= 1, spoilt, 0)).max() < 1e-6
    assert warnings == ["3 NaN or infinite samples were read as silence"]


def test_a_lossy_file_is_read_with_a_warning(path):
    soundfile.write(path, SOUND, 48000, "VORBIS", format="OGG")
    assert "with loss" in read(path)[2][0]


@pytest.mark.parametrize(
    ("make", "spec", "cause"),
    [
        (lambda path: None, None, "No such file"),
        (lambda path: path.mkdir(), None, "not a file"),
        (lambda path: path.write_bytes(b""), None, "cannot be read"),
        (lambda path: path.write_bytes(RAW["s32le"].tobytes()), None, "for raw PCM, give"),
        (lambda path: soundfile.write(path, SOUND[:0], 48000, format="WAV"), None, "no sound"),
        (lambda path: soundfile.write(path, [0.0], 8000, "GSM610", format="WAV"), None, "as GSM"),
        (lambda path: soundfile.write(path, [0.0], 10**9, format="WAV"), None, "damaged header"),
        (None, FileSpec(channel_map=(0, 5)), "numbered 0 to 4"),
        (None, FileSpec(start_offset_s=-1), "ends before the common start"),
    ],
)
def test_refusals_name_the_file_and_the_cause(path, make, spec, cause):
    (make or (lambda path: soundfile.write(path, SOUND, 48000, format="WAV")))(path)
    with pytest.raises(MasslocError, match=f"^{path}: .*{cause}"):
        AudioFile(path, spec)


def test_memory_does_not_grow_with_the_file(path):
    peaks = []
    for repeats in 1, 10:
        soundfile.write(path, np.tile(SOUND, (repeats, 1)), 48000, "PCM_24", format="WAV")
        with closing(AudioFile(path)) as file:
            tracemalloc.start()
            assert sum(len(block.samples) for block in file.blocks(960)) == repeats * len(SOUND)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.skipif(not shutil.which("sox"), reason="sox is not installed")
@pytest.mark.parametrize("kind", ["wav", "aiff"])
def test_a_long_recording_that_sox_wrote_to_a_pipe_is_not_cut_short_silently(path, kind):
    raw = "-t", "raw", "-r", "48000", "-c", "64", "-b", "24", "-e", "signed"
    command = ["sox", *raw, "-", "-t", kind, "-"]
    second = bytes(48000 * 64 * 3)
    piped = subprocess.run(command, input=second, capture_output=True, check=True).stdout
    path.write_bytes(piped)
    os.truncate(path, len(piped) + 399 * len(second))  # sparse
    with closing(AudioFile(path)) as file:
        assert "longer than its header says" in file.state.warnings()[0]
        assert kind == "aiff" or file.frames == 400 * 48000


@pytest.mark.parametrize("kind", ["CAF", "AIFF", "AU"])
def test_any_header_overrules_the_raw_format_of_the_source(path, kind):
    soundfile.write(path, SOUND, 48000, "PCM_24", format=kind)
    spec = RtpSpec(pcm=PcmFormat("s24be_packed", 48000, 5), port=5004)
    assert np.abs(read(path, spec)[0] - SOUND).max() < 1e-6
