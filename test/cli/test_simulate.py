import re
import shutil

import numpy as np
import pytest
import soundfile

from massloc_ros.cli.main import main
from massloc_ros.files.tables import read_positions
from massloc_ros.report.scores import score_poses
from massloc_ros.sim.scenario_file import find_scenario
from massloc_ros.site import load_site


def test_locate_finds_the_truth_in_what_simulate_wrote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "lobby1", ".", "--duration", "1", "--seed", "3", "--parts=ideal"]) == 0
    audio = soundfile.info("a.wav")
    assert (audio.channels, audio.frames, audio.subtype) == (64, 48828, "PCM_24")
    assert load_site("site.yaml").tags == (10, 11, 12)

    locate = "locate site.yaml a=a.wav b=b.wav --method music --poses poses.csv"
    assert main(locate.split()) == 0
    poses = read_positions("poses.csv")
    assert np.unique(poses.tags).tolist() == [10]
    assert score_poses(poses, read_positions("truth.csv")).median < 0.1


def test_a_site_is_tried_with_real_parts_unless_told_otherwise(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "plan.yaml", *["--board", "uma16"] * 2, "--room", "8", "7", "3"]) == 0
    sounds, expected_mm = [], []
    for flags in ([], ["--parts=real"], ["--parts=ideal"]):
        assert main(["simulate", "plan.yaml", "out", "--duration=0.1", "--map=m.png", *flags]) == 0
        sounds.append(soundfile.read("out/a.wav")[0].tobytes())
        expected_mm.append(int(re.search(r"expect (\d+) mm", capsys.readouterr().out)[1]))
    assert sounds[0] == sounds[1] != sounds[2]
    assert expected_mm[0] == expected_mm[1] > expected_mm[2]


def test_the_scenario_is_never_overwritten(tmp_path, capsys):
    scenario = shutil.copy(find_scenario("silence"), tmp_path / "site.yaml")
    assert main(["simulate", str(scenario), str(tmp_path)]) == 2
    assert "is also an input" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [scenario]


@pytest.mark.parametrize(
    ("flag", "cause"), [("--seed=-1", "the seed must"), ("--duration=0", "the duration must")]
)
def test_bad_flags_are_refused(tmp_path, capsys, flag, cause):
    assert main(["simulate", "silence", str(tmp_path), flag]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
