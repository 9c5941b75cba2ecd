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
    assert main(["simulate", "lobby1", ".", "--duration", "1", "--seed", "3"]) == 0
    audio = soundfile.info("a.wav")
    assert (audio.channels, audio.frames, audio.subtype) == (64, 48828, "PCM_24")
    assert load_site("site.yaml").tags == (10, 11, 12)

    locate = "locate site.yaml a=a.wav b=b.wav --method music --poses poses.csv"
    assert main(locate.split()) == 0
    poses = read_positions("poses.csv")
    assert np.unique(poses.tags).tolist() == [10]
    assert score_poses(poses, read_positions("truth.csv")).median < 0.1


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
