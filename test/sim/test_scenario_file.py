import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

from massloc_ros.core.errors import MasslocError
from massloc_ros.files.share import shared_file
from massloc_ros.sim import (
    Blockage,
    Box,
    Cylinder,
    RateStep,
    Repeat,
    Room,
    Simulator,
    Skip,
    Speaker,
    Stall,
    Surfaces,
    Turning,
    VolumeStep,
)
from massloc_ros.sim.scenario_file import SCENARIO_KEYS, load_scenario, shipped_scenarios
from massloc_ros.site import load_site
from massloc_ros.site.fields import Field

SITE = """\
site:
  tags: [1, 2]
  arrays:
    a: {geometry: nested, position: [1, 1, 2], rpy_deg: [90, 0, 135]}
"""
GLITCH = "tags: {1: {position: [1, 1, 1], glitches: [{time_s: 1, %s}]}}"


def load(tmp_path, text, site=SITE):
    (tmp_path / "scenario.yaml").write_text(site + text)
    return load_scenario(tmp_path / "scenario.yaml")


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios_keep_their_tags_in_view_for_any_seed(name):
    for seed in (1, 2, 3):
        scenario = load_scenario(name, seed=seed, duration_s=120)
        assert (scenario.seed, scenario.duration_s) == (seed, 120)
        assert set(scenario.tags) <= set(scenario.site.tags)
        times = np.arange(120.0)
        for array in scenario.site.arrays.values():
            carrier = scenario.carrier(array.name)
            least = 0.25 if scenario.site.beacons else 0.4  # far beacons lie low over a level board
            for tag in scenario.tags.values():
                away = tag.motion.position(times) - carrier.position(times)
                carried = np.einsum("ni,nij->nj", away, carrier.rotation(times))
                sights = array.pose.inverse().apply(carried)
                assert (sights[:, 2] > least * np.linalg.norm(sights, axis=1)).all()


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


def test_a_workplace_is_read(tmp_path):
    scenario = load(
        tmp_path,
        """
room: {size: [8, 6, 3], t60_s: 0.4, surface_loss_db: {floor: 10, east: 14}}
hardware: {speaker: {radius_m: 0.01, resonance_hz: 18300, q: 12}, fixed_clock_ppm: {a: -2000}}
frames: {cart: {waypoints: [[0, 2, 1, 0], [4, 2, 5, 0]]}}
tags:
  1: {position: [4, 3, 1], clock_ppm: 5000, speaker: {radius_m: 0.005}}
  2: {position: [5, 3, 1], speaker: {q: 0}}
  3:
    position: [6, 3, 1]
    facing: {turn_deg_s: -30, elevation_deg: [5, 50], nod_s: 4, start_deg: 9}
obstacles:
  - {position: [3, 3, 0], size: [1, 0.5, 2], yaw_deg: 30, loss_db: 18}
  - {walk: {centre: [4, 3, 0], size: [5, 4, 0]}, radius_m: 0.2, height_m: 1.6, count: 2}
  - {riding: {tag: 1, offset: [-0.4, 0, 0]}}
furniture:
  - {position: [1, 5, 1], radius_m: 0.5}
  - {scatter: {centre: [4, 3, 1], size: [6, 4, 1]}, count: 3}
hisses:
  - {riding: {frame: cart, offset: [0.5, 0, 0.2]}, during: [1, 3], level_db: 7}
  - {position: [7, 5, 2]}
""",
    )
    assert scenario.room.surface_loss_db == Surfaces(east=14, floor=10)
    assert scenario.hardware.speaker == Speaker(0.01, 18300, 12)
    assert (scenario.hardware.fixed_clock_ppm, scenario.tags[1].clock_ppm) == ({"a": -2000}, 5000)
    speakers = [tag.speaker for tag in scenario.tags.values()]
    assert speakers == [Speaker(0.005, 18300, 12), Speaker(0.01), None]
    assert scenario.tags[3].facing == Turning(-30, (5, 50), 4, 9)

    box, one, other, bearer = scenario.obstacles
    assert vars(box) == vars(Box(box.motion, [1, 0.5, 2], 18, 30))
    assert vars(other) == vars(Cylinder(other.motion, 0.2, 1.6))
    assert np.linalg.norm(one.motion.position(0) - other.motion.position(0)) > 0.1
    np.testing.assert_allclose(bearer.motion.position(0), [3.6, 3, 1])
    assert [piece.radius_m for piece in scenario.furniture] == [0.5, 0.3, 0.3, 0.3]
    assert len({tuple(piece.position) for piece in scenario.furniture}) == 4

    motor, leak = scenario.noises
    np.testing.assert_allclose(motor.motion.position(2.0), [2, 3.5, 0.2], atol=1e-9)
    assert (motor.start_s, motor.stop_s, motor.level_db) == (1, 3, 7)
    assert (leak.start_s, leak.stop_s) == (-np.inf, np.inf)


@pytest.mark.parametrize("seed", range(1, 7))
def test_the_hidden_tags_are_hidden_from_the_arrays_that_the_file_names(seed):
    scenario = replace(load_scenario("hidden", seed, 0.02), room=Room(), snr_db=200)

    def loss_db(tag, array):
        shaded = replace(scenario, tags={tag: scenario.tags[tag]})
        clear, left = (
            np.linalg.norm(next(Simulator(case).baseband(array)).samples)
            for case in (replace(shaded, obstacles=()), shaded)
        )
        return round(20 * np.log10(clear / left))

    losses = {tag: (loss_db(tag, "a"), loss_db(tag, "b")) for tag in scenario.tags}
    assert losses == {11: (22, 0), 13: (0, 26), 16: (24, 24), 18: (0, 0)}


def test_a_players_glitches_are_read(tmp_path):
    text = """
tags:
  1:
    position: [4, 3, 1]
    glitches:
      - {stall_s: 0.02, time_s: 1.5}
      - {skip_s: 0.01, time_s: 2, every_s: 3}
      - {repeat_s: 0.005, time_s: 0}
      - {rate_ppm: -300, time_s: 4}
      - {volume_db: -14, time_s: 5, for_s: 1.5, every_s: 10}
"""
    assert load(tmp_path, text).tags[1].glitches == [
        Stall(1.5, 0.02),
        Skip(2, 0.01, every_s=3),
        Repeat(0, 0.005),
        RateStep(4, ppm=-300),
        VolumeStep(5, 1.5, level_db=-14, every_s=10),
    ]


def test_a_site_file_lends_its_arrays_and_robots(tmp_path):
    text = "frames: {base_link: {position: [3, 3, 0]}}\ntags: {86: {}}"
    scenario = load(tmp_path, text, f"site: {shared_file('config/site.yaml')}\n")
    np.testing.assert_allclose(Simulator(scenario).truth(0)[86], [3.35, 3, 0.6])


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
        ("tags: {1: {position: [1, 1, 1], clock_ppm: 5001}}", "range -5000 to 5000"),
        ("tags: {1: {walk: {centre: [1, 1, 1], size: [0, 0, 1]}}}", "along x and y"),
        ("tags: {1: {position: [1, 1, 1], facing: {nod_s: 0}}}", "nod_s: 0 is outside"),
        (GLITCH % "stall_s: 0.02, skip_s: 0.02", "exactly one of stall_s"),
        (GLITCH % "stall_s: 20", "stall_s: 20 is outside"),
        (GLITCH % "stall_s: 0", r"glitches\[0\]: .*a length over 0"),
        (GLITCH % "skip_s: 0.02, for_s: 1", "skip_s is its length"),
        (GLITCH % "rate_ppm: 100, every_s: 1", "give for_s too"),
        (GLITCH % "volume_db: -6, for_s: 2, every_s: 1", "must end before"),
        ("hardware: {fixed_clock_ppm: {z: 100}}", "names array z"),
        ("hardware: {speaker: {radius_m: 10}}", "radius_m: 10 is outside"),
        ("hardware: {speaker: {resonance_hz: 18.3, q: 9}}", "resonance_hz: 18.3 is outside"),
        ("hardware: {speaker: {resonance_hz: 18300}}", "hardware.speaker: .* needs a q"),
        ("room: {t60_s: 1, surface_loss_db: {flor: 3}}", "floor"),
        ("room: {surface_loss_db: {floor: 3}}", "give t60_s too"),
        ("obstacles: [{radius_m: 1}]", "exactly one of .*riding"),
        ("obstacles: [{position: [1, 1, 0], size: [1, 1, 1], height_m: 2}]", "not both"),
        ("obstacles: [{position: [1, 1, 0], loss_db: -20}]", "loss_db: -20 is outside"),
        ("obstacles: [{position: [1, 1, 0], count: 2}]", "one place; use scatter or walk"),
        ("room: {t60_s: 1}\nobstacles: [{position: [15, 1, 0]}]", "an obstacle is outside"),
        ("room: {t60_s: 1}\nfurniture: [{position: [1, 1, 5]}]", "furniture is outside"),
        ("furniture: [{radius_m: 1}]", "exactly one of position, scatter$"),
        (
            "furniture: [&f {scatter: {centre: [1, 1, 1], size: [1, 1, 1]}, count: 200}, *f]",
            "400 in",
        ),
        ("hisses: [{riding: {tag: 9}}]", "no tag 9"),
        ("hisses: [{riding: {frame: cart}}]", "no frame .cart.; give it a motion"),
        ("hisses: [{riding: {offset: [0, 0, 1]}}]", "either a tag or a frame"),
        ("room: {t60_s: 1}\nhisses: [{position: [1, 1, 5]}]", "a hiss is outside"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    with pytest.raises(MasslocError, match=cause):
        load(tmp_path, text)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(MasslocError, match="crowd32"):
        load_scenario("crowd23")


def test_the_commented_example_loads_and_names_every_key(tmp_path, monkeypatch):
    known, mapping = set(), Field.mapping

    def noting(field, *keys):
        known.update(keys)
        return mapping(field, *keys)

    monkeypatch.setattr(Field, "mapping", noting)
    example = shared_file("config/scenario.yaml")
    (site := tmp_path / "site.yaml").write_text(
        yaml.safe_dump(yaml.safe_load(example.read_text())["site"])
    )
    load_site(site)
    of_site = known - set(SCENARIO_KEYS)
    scenario = load_scenario(example)
    assert {"t60_s", "nod_s", "offset"} <= known - of_site
    assert known - of_site <= set(re.findall(r"(\w+):", example.read_text()))
    assert np.isfinite(next(Simulator(scenario).baseband("a")).samples).all()
