from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from massloc_ros.core.geometry import unit
from massloc_ros.core.layout import Layout
from massloc_ros.sim import PARTS, Circle, Hardware, Room, Simulator, Still, Surfaces, Tag
from massloc_ros.sim.microphones import Ripple
from massloc_ros.sim.roughness import RoughWalls
from massloc_ros.sim.scenario_file import load_scenario

SIZE = (7.0, 5.0, 3.0)
RIPPLED = replace(Hardware.ideal(), mic_ripple_deg=10)
WIDE = Layout.from_geometry("open_box", pitch_m=0.05)  # half a metre from corner to corner
FLOOR_ALONE = Surfaces(200, 200, 200, 200, 0, 200)
places = st.tuples(*(st.floats(0, length) for length in SIZE)).map(np.array)


def heard(scenario, start_s=0.0):
    return next(Simulator(scenario).baseband("a", start_s, block_s=9)).samples


def gains(sound, reference):
    return (sound * reference.conj()).sum(0) / (np.abs(reference) ** 2).sum(0)


def test_ripple_has_its_stated_size_and_is_smooth_over_directions():
    random = np.random.default_rng(1)
    first = unit(random.normal(size=(200, 3)))
    second = unit(first + np.tan(np.radians(10)) * unit(np.cross(first, random.normal(size=3))))
    ripples = [Ripple(16, 5, 330, random) for _ in range(20)]
    one, other = (np.array([r.of_all(ways) for r in ripples]) for ways in (first, second))
    assert np.degrees(np.angle(one)).std() == pytest.approx(5, rel=0.05)
    assert (20 * np.log10(np.abs(one))).std() == pytest.approx(0.76, rel=0.05)
    alike = np.vdot(one - 1, other - 1).real / np.vdot(one - 1, one - 1).real
    assert alike == pytest.approx(0.5, abs=0.1)


def test_each_microphone_of_a_wide_array_hears_a_near_tag_from_its_own_direction(scene):
    def errors(place):
        tags = {86: Tag(Still(place))}
        return gains(heard(scene(tags, WIDE, hardware=RIPPLED)), heard(scene(tags, WIDE)))

    near = np.array([1.3, 2.05, 1.5])
    corner = scene({}, WIDE).site.arrays["a"].pose.apply(WIDE.mics[0])
    changes = np.abs(errors(near) - errors(corner + 10 * (near - corner)))
    assert changes[0] < 1e-4 and np.median(changes) > 0.1


def test_an_echo_has_the_errors_of_its_own_direction(scene):
    def sound(place, **settings):
        return heard(scene({86: Tag(Still(place))}, **settings))

    room = Room(SIZE, 0.6, early_order=1, late_echoes=0, surface_loss_db=FLOOR_ALONE)
    rippled, plain = (
        sound((5, 2, 1.5), room=room, hardware=hardware) - sound((5, 2, 1.5), hardware=hardware)
        for hardware in (RIPPLED, Hardware.ideal())
    )
    expected = gains(sound((5, 2, -1.5), hardware=RIPPLED), sound((5, 2, -1.5)))
    assert np.abs(expected - 1).mean() > 0.1
    np.testing.assert_allclose(gains(rippled, plain), expected, atol=0.03)


@given(places, places)
def test_a_wall_scatters_its_whole_share_and_never_before_its_echo(source, ear):
    spots = RoughWalls(SIZE, np.random.default_rng(1)).spots(source[None], ear[None])
    np.testing.assert_allclose(np.bincount(spots.walls, spots.shares[0] ** 2), 1)
    for wall, point in zip(spots.walls, spots.points, strict=True):
        axis, far = divmod(wall, 2)
        image = source.copy()
        image[axis] = 2 * far * SIZE[axis] - source[axis]
        way = np.linalg.norm(point - source) + np.linalg.norm(point - ear)
        assert way > np.linalg.norm(image - ear) - 1e-9


@pytest.mark.parametrize("late_echoes", [0, 48])
def test_rough_walls_move_energy_out_of_the_mirrored_echoes_and_keep_it(scene, late_echoes):
    tags = {86: Tag(Circle((4.5, 2.5, 1.2), 1.0, speed=2.0))}
    room = Room(SIZE, 0.6, early_order=2 if late_echoes else 1, late_echoes=late_echoes)
    direct = heard(scene(tags, duration_s=2))
    smooth, rough = (
        heard(scene(tags, duration_s=2, room=replace(room, scattering=share))) - direct
        for share in (0, 0.5)
    )
    assert np.linalg.norm(rough) / np.linalg.norm(smooth) == pytest.approx(1, abs=0.07)
    if not late_echoes:
        assert gains(rough.ravel(), smooth.ravel()) == pytest.approx(np.sqrt(0.5), abs=0.07)


def test_scattered_sound_does_not_click_as_spots_hand_over(scene):
    room = Room(SIZE, 0.6, early_order=1, late_echoes=0, scattering=1)
    tags = {86: Tag(Circle((4.5, 2.5, 1.2), 1.0))}
    sound = heard(scene(tags, duration_s=2, room=room)) - heard(scene(tags, duration_s=2))
    power = np.abs(np.fft.fft(sound * np.hanning(len(sound))[:, None], axis=0)) ** 2
    beyond_the_band = np.abs(np.fft.fftfreq(len(sound))) > 0.45
    assert power[beyond_the_band].mean() < 1e-3 * power.mean()


@settings(max_examples=5)
@given(st.floats(0, 0.25), st.floats(0.001, 0.3))
def test_real_parts_do_not_depend_on_start_or_block_size(start_s, block_s):
    scenario = load_scenario("lobby1", duration_s=0.3, parts="real")
    blocks = list(Simulator(scenario).baseband("a", start_s, block_s=block_s))
    joined = np.concatenate([block.samples for block in blocks])
    np.testing.assert_array_equal(joined, heard(scenario)[blocks[0].index :])


def test_parts_set_defaults_that_keys_and_callers_override(tmp_path):
    site = (
        "site: {tags: [1], arrays: {a: {geometry: ura, position: [1, 1, 1], rpy_deg: [0, 0, 0]}}}"
    )
    (file := tmp_path / "scenario.yaml").write_text(f"{site}\n")
    assert (load_scenario(file).hardware, load_scenario(file).room) == (Hardware(), Room())

    file.write_text(f"{site}\nparts: real\nhardware: {{mic_gain_db: 3, speaker: {{q: 5}}}}\n")
    for parts, chosen in ((None, PARTS["real"]), ("ideal", PARTS["ideal"])):
        scenario, speaker = load_scenario(file, parts=parts), replace(chosen.hardware.speaker, q=5)
        assert scenario.hardware == replace(chosen.hardware, mic_gain_db=3, speaker=speaker)
        assert scenario.room.scattering == chosen.scattering
