import numpy as np
import pytest

from massloc_ros.core.errors import MasslocError
from massloc_ros.share import shared_file
from massloc_ros.sim import Blockage, Simulator
from massloc_ros.sim.scenario_file import load_scenario, shipped_scenarios

SITE = """\
site:
  tags: [1, 2]
  arrays:
    a: {geometry: nested, position: [1, 1, 2], rpy_deg: [90, 0, 135]}
"""


def load(tmp_path, text, site=SITE):
    (tmp_path / "scenario.yaml").write_text(site + text)
    return load_scenario(tmp_path / "scenario.yaml")


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios_keep_their_tags_in_view_for_any_seed(name):
    for seed in (1, 2, 3):
        scenario = load_scenario(name, seed=seed, duration_s=120)
        assert (scenario.seed, scenario.duration_s) == (seed, 120)
        assert set(scenario.tags) <= set(scenario.site.tags)
        for array in scenario.site.arrays.values():
            for tag in scenario.tags.values():
                sights = array.pose.inverse().apply(tag.motion.position(np.arange(120.0)))
                assert (sights[:, 2] > 0.4 * np.linalg.norm(sights, axis=1)).all()


def test_every_kind_of_entry_is_read(tmp_path):
    scenario = load(
        tmp_path,
        """
room: {size: [8, 6, 3], t60_s: 0.4, late_echoes: 10}
hardware: {mic_gain_db: 2}
tags:
  1: {waypoints: [[0, 2, 2, 1], [4, 6, 2, 1]], level_db: -20, playing: [[1, 2], [3, 4]]}
  5-7: {scatter: {centre: [4, 3, 1], size: [2, 2, 1]}, level_spread_db: 3, clock_ppm: 0}
blockages: [{during: [1, 2], array: a, tag: 5}]
whistles: [{position: [1, 2, 1], during: [0, 1], offset_hz: -100}]
claps: [{position: [1, 2, 1], time_s: 3}]
""",
    )
    assert list(scenario.tags) == [1, 5, 6, 7]
    np.testing.assert_allclose(scenario.tags[1].motion.position(1.0), [3, 2, 1])
    assert (scenario.tags[1].level_db, scenario.tags[1].playing) == (-20, [(1, 2), (3, 4)])
    assert len({tag.level_db for tag in scenario.tags.values()}) == 4
    assert scenario.tags[5].clock_ppm == 0
    assert (scenario.hardware.mic_gain_db, scenario.room.late_echoes) == (2, 10)
    assert scenario.blockages == [Blockage(1, 2, "a", 5)]
    assert (scenario.noises[0].offset_hz, scenario.noises[1].time_s) == (-100, 3)


def test_a_site_file_lends_its_arrays_and_robots(tmp_path):
    text = "frames: {base_link: {position: [3, 3, 0]}}\ntags: {1: {}}"
    scenario = load(tmp_path, text, f"site: {shared_file('config/site.yaml')}\n")
    np.testing.assert_allclose(Simulator(scenario).truth(0)[1], [3.35, 3, 0.6])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snr: 3", r"scenario.yaml:5: .*snr_db"),
        ("tags: {1: {level_db: 3}}", "exactly one of position"),
        ("tags: {x: {position: [1, 1, 1]}}", "a range such as"),
        ("tags: {1-3: {position: [1, 1, 1]}, 2: {}}", "listed twice"),
        ("tags: {750: {position: [1, 1, 1]}}", "collides"),
        ("tags: {1: {position: [1, 1, 1], playing: [[2, 1]]}}", "later stop"),
        ("tags: {1: {position: [1, 1, 1], facing: [0, 0, 0]}}", "not zero"),
        ("tags: {1: {waypoints: [[0, 1, 1, 1], [0.01, 9, 1, 1]]}}", "m/s; the limit"),
        ("room: {t60_s: 1}\ntags: {1: {position: [1, 1, 5]}}", "tag 1 is outside the room"),
        ("  signal: {period_s: 13}\ntags: {1-99: {position: [1, 1, 1]}}", "at most 51 sources"),
        ("sample_rate_hz: 16000", "cannot hold the tags' band"),
        ("blockages: [{during: [1, 2], array: z}]", "array z"),
        ("whistles: [{position: [1, 1, 1], during: [0, 1], offset_hz: 900}]", "within 751 Hz"),
        ("    b: {geometry: ura}", "array b needs a pose"),
        (
            "    b: {geometry: ura, position: [0, 0, 0], rpy_deg: [0, 0, 0], parent: x}",
            "rides on x",
        ),
        ("  robots: {r: {tags: {1: [0, 0, 1]}}}\ntags: {1: {}}", "give base_link a motion"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    with pytest.raises(MasslocError, match=cause):
        load(tmp_path, text)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(MasslocError, match="crowd32"):
        load_scenario("crowd23")
