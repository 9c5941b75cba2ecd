import os
import re
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import massloc_ros
from massloc_ros.cli.main import main
from massloc_ros.core.geometry import looking_at
from massloc_ros.core.layout import Layout
from massloc_ros.files.tables import read_positions
from massloc_ros.health.stream import ADVICE
from massloc_ros.sim import Circle, Scenario, Simulator, Tag
from massloc_ros.site import save_site
from massloc_ros.site.devices import FileSpec, PcmFormat, TcpSpec
from massloc_ros.site.model import ArraySpec, Site

QUICK = "doctor --method music --rate 25"
LAYOUT = Layout.from_mask(np.ones((4, 4)))
SITE = Site(
    (1, 2),
    {
        "a": ArraySpec("a", LAYOUT, looking_at([0, 0, 2], [2, 2, 2])),
        "b": ArraySpec("b", LAYOUT, looking_at([4, 0, 2], [2, 2, 2])),
    },
)
SIMULATOR = Simulator(Scenario(SITE, {1: Tag(Circle((2, 2, 1), 0.7, 1))}, duration_s=2.5))


@pytest.fixture(scope="module")
def sounds():
    return {name: next(SIMULATOR.audio(name, block_s=2.5)).samples for name in SITE.arrays}


@pytest.fixture
def command(tmp_path, sounds, capsys):
    def run(words="doctor", site=SITE, sound=None, rate=48000, cut=0, **changes):
        save_site(
            replace(site, arrays={**site.arrays, "b": replace(site.arrays["b"], **changes)}),
            tmp_path / "site.yaml",
        )
        soundfile.write(tmp_path / "a.wav", sounds["a"], 48000, "PCM_24")
        soundfile.write(
            path := tmp_path / "b.wav", sounds["b"] if sound is None else sound, rate, "FLOAT"
        )
        os.truncate(path, path.stat().st_size - cut)
        recordings = [f"{name}={tmp_path}/{name}.wav" for name in "ab"]
        status = main([*words.split(), str(tmp_path / "site.yaml"), *recordings])
        return status, capsys.readouterr().out

    return run


def causes(output):
    # Whether this host keeps up depends on the host.
    return set(re.findall(r"^\w+ \[(\w+)\]", output, re.MULTILINE)) - {"falling_behind"}


def test_a_healthy_site(command):
    status, output = command()
    assert (status, causes(output)) == (0, set())
    assert output.startswith("array a hears tags 1\narray b hears tags 1\nlocated tags 1\n")


def test_a_healthy_site_that_is_not_yet_calibrated_is_no_failure(command):
    status, output = command(QUICK, pose=None)
    assert (status, causes(output)) == (0, set())
    assert "to do [no_pose]: array b has no pose" in output
    assert output.endswith("calibrate the site next\n")


def test_mirrored_channels_are_named_and_a_channel_map_cures_them(command, sounds):
    order = np.arange(16).reshape(4, 4)[::-1].ravel()
    status, output = command(QUICK, sound=sounds["b"][:, order])
    assert (status, causes(output)) == (2, {"mirrored_channels"})
    assert "array b are mirrored in y" in output
    cure = FileSpec(channel_map=tuple(order.tolist()))
    assert command(QUICK, sound=sounds["b"][:, order], source=cure)[0] == 0


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"site": replace(SITE, tags=(2,)), "pose": None}, {"no_tags", "no_pose"}),
        ({"sound": np.ones((10, 16))}, {"no_audio"}),
        ({"rate": 16000}, {"wrong_format"}),
        ({"sound": np.zeros((48000, 16))}, {"no_audio", "no_tags", "heard_once"}),
        ({"source": FileSpec(start_offset_s=10)}, {"no_fixes", "heard_once"}),
    ],
)
def test_causes_of_no_poses(command, changes, expected):
    status, output = command(QUICK, **changes)
    assert (status, causes(output)) == (2, expected)


def test_nan_and_truncation_are_warned_of_and_give_no_wrong_pose(command, sounds, tmp_path):
    spoilt = sounds["b"].copy()
    spoilt[np.random.default_rng(0).random(spoilt.shape) < 0.001] = np.nan
    spoilt[48000:50000] = np.inf
    status, output = command(QUICK, sound=spoilt, cut=1_000_001)
    assert (status, causes(output)) == (0, {"invalid_samples", "recording"})

    status, table = command("locate", sound=spoilt, cut=1_000_001)
    (tmp_path / "poses.csv").write_text(table)
    poses = read_positions(tmp_path / "poses.csv")
    errors = np.linalg.norm(poses.positions - SIMULATOR.position(1, poses.times), axis=1)
    assert status == 0 and len(errors) > 100 and errors.max() < 0.5 and np.median(errors) < 0.05


def test_locate_runs_the_doctors_checks(command, sounds, caplog):
    assert command("locate --quiet")[0] == 0
    assert not caplog.records
    spoilt = sounds["b"][:, np.arange(16).reshape(4, 4)[::-1].ravel()]
    spoilt[:, 5] = 0
    status, table = command("locate --quiet", sound=spoilt)
    assert status == 0 and len(table.splitlines()) == 1
    assert "[mirrored_channels]" in caplog.text and "[dead_channels]" in caplog.text


def test_a_device_that_sends_nothing_and_an_array_with_no_source(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        spec = TcpSpec(pcm=PcmFormat("s16le", 48000, 16), port=port)
        arrays = {**SITE.arrays, "a": replace(SITE.arrays["a"], source=spec)}
        save_site(replace(SITE, arrays=arrays), tmp_path / "site.yaml")
        assert main(["doctor", str(tmp_path / "site.yaml"), "--seconds", "2"]) == 2
    output = capsys.readouterr().out
    assert f"array a has no audio: cannot listen on 127.0.0.1 port {port}" in output
    assert "array b has no source" in output


def test_a_pitch_in_millimetres(tmp_path, capsys):
    (tmp_path / "site.yaml").write_text("tags: [1]\narrays: {a: {geometry: ura, pitch_m: 8.255}}")
    assert main(["doctor", str(tmp_path / "site.yaml")]) == 2
    assert "millimetres" in capsys.readouterr().err


def test_the_manual_lists_every_cause_and_no_other():
    sources = "".join(path.read_text() for path in Path(massloc_ros.__file__).parent.rglob("*.py"))
    used = set(re.findall(r'(?<![.\w])(?:error|warning)\(\s*"(\w+)",', sources))
    manual = (Path(__file__).parents[2] / "docs/guides/troubleshooting.md").read_text()
    assert set(re.findall(r"^\| `(\w+)` \|", manual, re.MULTILINE)) == used | set(ADVICE)
