"""Boards, and microphones from other programs' files."""

import numpy as np
import pytest

from massloc_ros.core.errors import MasslocError
from massloc_ros.health.site import check_poses
from massloc_ros.site import load_site, save_site, write_poses
from massloc_ros.site.devices import SoundCardSpec

XML = """<?xml version="1.1" encoding="utf-8"?><MicArray name="three"><!-- a comment -->
<pos Name="Point 1" x="\t0.02" y="0" z="0"/><pos Name="Point 2" x="0" y="0.03" z="0"/>
<pos Name="Point 3" x="-0.01" y="0" z="0"/></MicArray>"""
CFG = """raw: { fS = 48000; nChannels = 4; } mapping: { map: (4, 1, 2); }
general: { speedofsound: { mu = 343.0; }; mics = (
  # { mu = ( +9.0, +9.0, +9.0 ); },
  { mu = ( -0.010, +0.000, +0.000 ); direction = ( +0.000, +0.000, +1.000 ); },
  { mu = ( +0.020, +0.000, +0.000 ); }, { mu = ( +0.000, +0.030, +0.000 ); } ); };"""


def array_of(folder, keys):
    (folder / "site.yaml").write_text(f"tags: [86]\narrays:\n  a: {{{keys}}}\n")
    return load_site(folder / "site.yaml").arrays["a"]


@pytest.mark.parametrize(
    ("board", "card", "channels", "count", "millimetres"),
    [
        ("UMA-16", "UMA16v2", 16, 16, {0: (-21, -63), 7: (-63, 63), 8: (63, 63), 15: (21, -63)}),
        ("uma8", "micArray RAW SPK", 8, 7, {0: (0, 0), 1: (0, 43), 2: (37.2, 21.5)}),
        ("respeaker6", "seeed-8mic-voicecard", 8, 6, {0: (23.2, 40.1), 1: (46.3, 0)}),
        ("respeaker4", "seeed-4mic-voicecard", 4, 4, {0: (-40.5, 0), 1: (0, 40.5)}),
    ],
)
def test_a_board_gives_geometry_order_and_stream(
    tmp_path, board, card, channels, count, millimetres
):
    array = array_of(tmp_path, f"board: {board}")
    assert array.source == SoundCardSpec(device=card, rate_hz=48000, channels=channels)
    assert array.layout.channels_in(channels).tolist() == list(range(count))
    for channel, place in millimetres.items():
        assert 1000 * array.layout.mics[channel, :2] == pytest.approx(place, abs=0.1)


def test_a_boards_source_needs_only_what_differs_and_survives_saving(tmp_path):
    array_of(tmp_path, "board: uma8, dead: [2], source: {type: sound_card, device: 'hw:2,0'}")
    save_site(load_site(tmp_path / "site.yaml"), tmp_path / "saved.yaml")
    array = load_site(tmp_path / "saved.yaml").arrays["a"]
    assert (array.board, array.source.device, array.source.channels) == ("uma8", "hw:2,0", 8)
    assert array.layout.channels_in(8).tolist() == [0, 1, 3, 4, 5, 6]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [XML, CFG], ids=["acoular", "odas"])
def test_microphones_from_a_file_also_in_copies_elsewhere(tmp_path, text, encoding):
    (tmp_path / "my mics").write_text(text, encoding)
    array_of(tmp_path, "mics: my mics")
    (copies := tmp_path / "copies").mkdir()
    save_site(load_site(tmp_path / "site.yaml"), copies / "saved.yaml")
    write_poses(tmp_path / "site.yaml", copies / "edited.yaml", {})
    for path in copies.iterdir():
        layout = load_site(path).arrays["a"].layout
        assert np.array_equal(layout.mics[:, :2], [[0.02, 0], [0, 0.03], [-0.01, 0]])
        assert text == XML or layout.channels_in(4).tolist() == [0, 1, 3]


@pytest.mark.parametrize("mics", ["three.xml", "[[0.02, 0, 0], [0, 0.03, 0], [-0.01, 0, 0]]"])
def test_mirrored_negates_x_and_survives_saving(tmp_path, mics):
    (tmp_path / "three.xml").write_text(XML)
    array_of(tmp_path, f"mics: {mics}, mirrored: yes")
    save_site(load_site(tmp_path / "site.yaml"), tmp_path / "saved.yaml")
    for name in ("site.yaml", "saved.yaml"):
        layout = load_site(tmp_path / name).arrays["a"].layout
        assert np.array_equal(layout.mics[:, :2], [[-0.02, 0], [0, 0.03], [0.01, 0]])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("geometry: ura, mirrored: true", "channel_map"),
        ("board: uma8, mirrored: legacy", "no legacy"),
    ],
)
def test_mirrored_is_refused_where_it_has_no_meaning(tmp_path, keys, cause):
    with pytest.raises(MasslocError, match=cause):
        array_of(tmp_path, keys)


@pytest.mark.parametrize("board", ["uma16", "respeaker6"])
def test_a_file_of_a_known_board_from_behind_is_named(tmp_path, board):
    mics = array_of(tmp_path, f"board: {board}").layout.mics
    for sign, more, warned in ((-1, "", True), (-1, ", mirrored: true", False), (1, "", False)):
        points = "".join(f'<pos x="{sign * x:.4f}" y="{y:.4f}" z="0"/>' for x, y, _ in mics)
        (tmp_path / "m.xml").write_text(f"<MicArray>{points}</MicArray>")
        array_of(tmp_path, f"mics: m.xml, dead: [1]{more}")
        found = check_poses(load_site(tmp_path / "site.yaml"))
        assert ["from behind" in finding.message for finding in found] == [True] * warned


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "No such file"),
        (XML[:-5], "unclosed token"),
        (XML.replace("0.0", "").replace('"-', '"-1'), "millimetres"),
        (CFG.replace("(4, 1, 2)", "(5, 1, 2)"), "a channel from 1 to 4"),
        ("x,y,z\n", "expected Acoular's XML, or ODAS's"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    if text:
        (tmp_path / "mics").write_text(text)
    with pytest.raises(MasslocError, match=cause):
        array_of(tmp_path, "mics: mics")
