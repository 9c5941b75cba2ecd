"""`massloc init`: find the attached boards, and write a site file for them."""

import argparse
import math
import string
from dataclasses import replace
from pathlib import Path

from massloc_ros.cli.arguments import number_within
from massloc_ros.core.codes import Signal
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.waveform import CrossTalk
from massloc_ros.devices import portaudio
from massloc_ros.files.atomic import STANDARD_OUTPUT, atomic_text
from massloc_ros.health.site import needed_bandwidth
from massloc_ros.site.boards import BOARDS
from massloc_ros.site.reader import FORMAT_VERSION

TAGS = 4
FIRST_TAG = 10  # lower ids resemble their own echoes
WALL_M = 0.6  # from the walls to a planned array
CEILING_M = 0.7  # and from the ceiling
HIGHEST_M = 2.5
AIM_HEIGHT_M = 0.7
NO_USE = {  # cards that people try, by a part of their names
    "micarray spk": "a UMA-8 needs its RAW firmware",
    "respeaker 4 mic array": "the ReSpeaker USB gives only 16 kHz",
    "usb camera-b4": "the PlayStation Eye gives only 16 kHz",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.add_argument("site", nargs="?", type=Path, default="site.yaml", metavar="SITE")
    parser.add_argument(
        "--board",
        action="append",
        default=[],
        type=str.lower,
        choices=list(BOARDS),
        help="one that is not attached here, or not yet bought; repeat it for each",
    )
    parser.add_argument(
        "--room",
        nargs=3,
        type=number_within(1.5, 100),
        metavar=("X", "Y", "Z"),
        help="plan a room of this size, with the boards in its corners, for massloc simulate",
    )


def run(args: argparse.Namespace) -> int:
    """Write the file, unless it exists."""
    if args.site != STANDARD_OUTPUT and args.site.exists():
        raise MasslocError(f"{args.site} exists; name another file, or remove it")
    boards: list[tuple[str, str | None]] = [(name, None) for name in args.board]
    boards = boards or _attached()
    most = 4 if args.room else len(string.ascii_lowercase)
    if len(boards) > most:
        raise MasslocError(f"init places up to {most} boards; add the others to the file by hand")
    with atomic_text(args.site) as file:
        file.write(site_text(boards, args.room))
    if args.site != STANDARD_OUTPUT:
        print(f"Wrote {args.site} with {', '.join(BOARDS[name].title for name, _ in boards)}.")
        step = "simulate {} trial --map map.png" if args.room else "calibrate --live {}"
        alone = len(boards) < 2 and not args.room
        print(
            "One board needs its pose and a room."
            if alone
            else f"Next: massloc {step.format(args.site)}"
        )
    return 0


def _attached() -> list[tuple[str, str | None]]:
    """Return each attached board's kind, and the name that singles out its card."""
    cards = [d["name"] for d in portaudio.library().query_devices() if d["max_input_channels"]]
    short = [card.split(":")[0].strip() for card in cards]
    known = {card.casefold(): name for name, board in BOARDS.items() for card in board.cards}
    found: list[tuple[str, str | None]] = [
        (known[name.casefold()], name if short.count(name) == 1 else card)
        for name, card in zip(short, cards, strict=True)
        if name.casefold() in known
    ]
    if not found:
        hints = [why for part, why in NO_USE.items() if any(part in c.casefold() for c in cards)]
        seen = f"no known board is attached and free; inputs here: {', '.join(cards) or 'none'}"
        raise MasslocError("; ".join([seen, *hints, "name one with --board"]))
    return found


def site_text(boards: list[tuple[str, str | None]], room: list[float] | None) -> str:
    """Return a commented site file for boards, each with its card's name if that is known."""
    widest = max(needed_bandwidth(BOARDS[name].layout, Signal()) for name, _ in boards)
    signal = replace(Signal(), bandwidth_hz=widest)
    good = [tag for tag in CrossTalk(signal).recommend(2 * TAGS) if tag >= FIRST_TAG][:TAGS]
    lines = [
        "# A massloc site. Lengths are metres; docs/files.md describes every key.",
        f"version: {FORMAT_VERSION}",
        "temperature_c: 20.0  # sets the speed of sound",
        "",
        "# What every tag plays. A wider band tells a small board's false directions apart.",
        f"signal: {{carrier_hz: {signal.carrier_hz:g}, bandwidth_hz: {signal.bandwidth_hz:g}}}",
        "",
        "# The ids to listen for, chosen to be unlike each other. Any may be silent.",
        f"tags: {good}",
        "",
    ]
    if room:
        lines += ["# A box from the origin, whose echoes help.", f"room: {{size: {room}}}", ""]
    lines += ["# An array's +z points out of its face.", "arrays:"]
    for index, (name, card) in enumerate(boards):
        board = BOARDS[name]
        lines += [f"  {string.ascii_lowercase[index]}:", f"    board: {name}  # {board.title}"]
        lines += [f"    # Mind: {board.caveat}."] * bool(board.caveat)
        if card:
            lines += [f'    source: {{type: sound_card, device: "{card}"}}']
            lines += ["    # The hw: number can change; see docs/devices.md."] * ("hw:" in card)
        lines += _planned_pose(index, room) if room else []
        lines += [
            "    sigma_deg: 0.3  # how well its orientation is known; it is refined by so much"
        ]
    lines += [
        "",
        "# Two tags side by side on a robot give its heading. Offsets are in its own frame.",
        "# robots:",
        "#   rover:",
        f"#     tags: {{{good[0]}: [0.2, 0, 0.5], {good[1]}: [-0.2, 0, 0.5]}}",
    ]
    return "\n".join(lines) + "\n"


def _planned_pose(corner: int, room: list[float]) -> list[str]:
    """Put an array in a corner, aimed at the room's middle."""
    x = room[0] - WALL_M if corner in (1, 2) else WALL_M
    y = room[1] - WALL_M if corner > 1 else WALL_M
    z = min(room[2] - CEILING_M, HIGHEST_M)
    east, north = room[0] / 2 - x, room[1] / 2 - y
    roll = 90 + math.degrees(math.atan2(z - AIM_HEIGHT_M, math.hypot(east, north)))
    yaw = math.remainder(90 + math.degrees(math.atan2(north, east)), 360)
    return [f"    position: [{x:g}, {y:g}, {z:g}]", f"    rpy_deg: [{roll:.0f}, 0, {yaw:.0f}]"]
