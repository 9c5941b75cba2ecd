"""The commented site files that `massloc init` writes."""

import math
import string
from dataclasses import replace

from massloc_ros.core.codes import Signal
from massloc_ros.core.waveform import CrossTalk
from massloc_ros.health.site import needed_bandwidth
from massloc_ros.site.boards import BOARDS
from massloc_ros.site.reader import FORMAT_VERSION

TAGS = 4
BEACONS = 6
FIRST_TAG = 10  # lower ids resemble their own echoes
WALL_M = 0.6  # from the walls to a planned array
CEILING_M = 0.7  # and from the ceiling
BEACON_CLEAR_M = 0.3  # from the walls and the ceiling to a planned beacon
HIGHEST_M = 2.5
AIM_HEIGHT_M = 0.7
HEAD = "head"  # the array on a robot
SIGMA = "    sigma_deg: 0.3  # how well its orientation is known"

Board = tuple[str, str | None]  # its kind, and its card's name if that is known


def site_text(boards: list[Board], room: list[float] | None) -> str:
    """Return a site whose boards stand still and locate tags."""
    signal = _signal_for(boards)
    good = _good_ids(signal, TAGS, 2 * TAGS)
    lines = [
        *_preamble(signal),
        "# The ids to listen for, chosen to be unlike each other. Any may be silent.",
        f"tags: {good}",
        "",
    ]
    if room:
        lines += ["# A box from the origin, whose echoes help.", f"room: {{size: {room}}}", ""]
    lines += ["# An array's +z points out of its face.", "arrays:"]
    for index, board in enumerate(boards):
        lines += _array(string.ascii_lowercase[index], board)
        lines += _planned_pose(index, room) if room else []
        lines += [f"{SIGMA}; it is refined by so much"]
    lines += [
        "",
        "# Two tags side by side on a robot give its heading. Offsets are in its own frame.",
        "# robots:",
        "#   rover:",
        f"#     tags: {{{good[0]}: [0.2, 0, 0.5], {good[1]}: [-0.2, 0, 0.5]}}",
    ]
    return "\n".join(lines) + "\n"


def beacons_site_text(board: Board, room: list[float] | None) -> str:
    """Return a site whose one board rides on a robot, and locates it by beacons."""
    signal = _signal_for([board])
    good = _good_ids(signal, BEACONS, BEACONS)
    places = _planned_beacons(room) if room else ["null"] * BEACONS
    lines = [
        *_preamble(signal),
        "# Loudspeakers that stand still, high up and facing the room, by ids that are unlike each",
        "# other. Give each its [x, y, z], or null for massloc calibrate beacons to find.",
        "beacons:",
        *(f"  {tag}: {at}" for tag, at in zip(good, places, strict=True)),
        "",
    ]
    if room:
        lines += ["# A box from the origin.", f"room: {{size: {room}}}", ""]
    lines += [
        "# An array's +z points out of its face.",
        "arrays:",
        *_array(HEAD, board),
        "    parent: base_link",
        "    position: [0, 0, 0.4]  # of its centre in that frame; measure it",
        "    rpy_deg: [0, 0, 0]  # facing the ceiling, with its x along the robot's",
        SIGMA,
        "",
        "robots:",
        "  rover:",
        "    frame: base_link",
        "    on_floor: true  # that frame stays level, at z = 0",
    ]
    return "\n".join(lines) + "\n"


def _signal_for(boards: list[Board]) -> Signal:
    widest = max(needed_bandwidth(BOARDS[name].layout, Signal()) for name, _ in boards)
    return replace(Signal(), bandwidth_hz=widest)


def _good_ids(signal: Signal, count: int, pool: int) -> list[int]:
    """Return the first of `pool` recommended ids, or of more if too many of those are low."""
    good = [tag for tag in CrossTalk(signal).recommend(pool) if tag >= FIRST_TAG]
    return good[:count] if len(good) >= count else _good_ids(signal, count, pool + 1)


def _preamble(signal: Signal) -> list[str]:
    return [
        "# A massloc site. Lengths are metres; docs/reference/files.md describes every key.",
        f"version: {FORMAT_VERSION}",
        "temperature_c: 20.0  # sets the speed of sound",
        "",
        "# What every tag plays. A wider band tells a small board's false directions apart.",
        f"signal: {{carrier_hz: {signal.carrier_hz:g}, bandwidth_hz: {signal.bandwidth_hz:g}}}",
        "",
    ]


def _array(name: str, given: Board) -> list[str]:
    kind, card = given
    board = BOARDS[kind]
    lines = [f"  {name}:", f"    board: {kind}  # {board.title}"]
    lines += [f"    # Mind: {board.caveat}."] * bool(board.caveat)
    if card:
        lines += [f'    source: {{type: sound_card, device: "{card}"}}']
        if "hw:" in card:
            lines += ["    # The hw: number can change; see docs/reference/devices.md."]
    elif len(board.cards) > 1:
        lines += [
            f"    # It opens the card {board.cards[0]}. For the board's older version, add:",
            f'    # source: {{type: sound_card, device: "{board.cards[1]}"}}',
        ]
    return lines


def _planned_pose(corner: int, room: list[float]) -> list[str]:
    """Put an array in a corner, aimed at the room's middle."""
    x = room[0] - WALL_M if corner in (1, 2) else WALL_M
    y = room[1] - WALL_M if corner > 1 else WALL_M
    z = min(room[2] - CEILING_M, HIGHEST_M)
    east, north = room[0] / 2 - x, room[1] / 2 - y
    roll = 90 + math.degrees(math.atan2(z - AIM_HEIGHT_M, math.hypot(east, north)))
    yaw = math.remainder(90 + math.degrees(math.atan2(north, east)), 360)
    return [f"    position: [{x:g}, {y:g}, {z:g}]", f"    rpy_deg: [{roll:.0f}, 0, {yaw:.0f}]"]


def _planned_beacons(room: list[float]) -> list[str]:
    """Put beacons in the corners and halfway along the longer walls, in order round the room."""
    shares = [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)]
    width, depth = (side - 2 * BEACON_CLEAR_M for side in room[:2])
    z = min(room[2] - BEACON_CLEAR_M, HIGHEST_M)
    return [
        f"[{BEACON_CLEAR_M + east * width:g}, {BEACON_CLEAR_M + north * depth:g}, {z:g}]"
        for east, north in (share if width >= depth else share[::-1] for share in shares)
    ]
