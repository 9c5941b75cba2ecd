"""Boards that can be bought: their microphones, channel order and streams.

Positions are seen from the side that the sound comes from, with x to the right and y up. Acoular's
UMA-16 and ODAS's ReSpeaker 6 are the views from behind. No order has been checked on the board
itself. These are the orders, in mm, and their sources:

- uma16: 0 at (-21, -63) and 1 at (-63, -63); up the left half in such pairs, then from 8 at
  (63, 63) down the right half. From Acoular's two files, and the loudspeaker test in Acoular's
  issue 63, which tells which view each is.
- uma8: 0 in the centre, 1 at (0, 43), then clockwise. From ODAS's minidsp.cfg; an owner's whistle
  test also runs clockwise from above. Neither says that this is the side of the sound holes, so
  this order is the least certain.
- respeaker6: 0 (MIC1) at (23, 40), then clockwise. From Seeed's photograph and drawing, which show
  the numbers and the sound holes. Seeed's direction finder, and an owner's test of it, agree that
  the channels follow those numbers.
- respeaker4: 0 (MIC1) at (-40.5, 0), then clockwise. From Seeed's drawing, with the numbers and the
  sound holes, and ODAS's file, which agree.
"""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.layout import Layout
from massloc_ros.core.types import Floats
from massloc_ros.site.devices import SoundCardSpec

RATE_HZ = 48000.0
ONCE_MIRRORED = ("uma16", "respeaker6")  # up to site format 2, these had x negated


@dataclass(frozen=True, eq=False)
class Board:
    """A microphone array that is a sound card."""

    title: str
    cards: tuple[str, ...]  # its names in ALSA, the usual one first
    channels: int  # of its stream, whose first ones are the microphones
    mics: Floats  # (microphones, 3), metres
    caveat: str = ""

    @property
    def layout(self) -> Layout:
        """It takes the board's whole stream, or the microphones' channels alone."""
        order = np.arange(len(self.mics))
        return Layout(self.mics, {len(order): order, self.channels: order})

    @property
    def card(self) -> SoundCardSpec:
        """Its source, if the site file gives none."""
        return SoundCardSpec(device=self.cards[0], rate_hz=RATE_HZ, channels=self.channels)


def _ring(radius_m: float, first_deg: float, step_deg: float) -> Floats:
    angles = np.radians(first_deg + step_deg * np.arange(round(360 / abs(step_deg))))
    return (radius_m * np.c_[np.cos(angles), np.sin(angles), 0 * angles]).round(6) + 0


def _uma16() -> Floats:
    steps = (-63, -21, 21, 63)
    left = [(x, y, 0) for y in steps for x in (-21, -63)]
    right = [(x, y, 0) for y in steps[::-1] for x in (63, 21)]
    return np.array(left + right) / 1000


BOARDS = {
    "uma16": Board(
        "miniDSP UMA-16",
        # The second version, the first, and the first as Acoular's manual shortens it.
        ("UMA16v2", "nanoSHARC micArray16 UAC2.0", "nanoSHARC micArray16"),
        16,
        _uma16(),
    ),
    "uma8": Board(
        "miniDSP UMA-8",
        ("micArray RAW SPK",),
        8,
        np.vstack([np.zeros(3), _ring(0.043, 90, -60)]),
        "it has no serial number, so keep each one in its USB port",
    ),
    "respeaker6": Board(
        "ReSpeaker 6-mic HAT",
        ("seeed-8mic-voicecard",),
        8,
        _ring(0.0463, 60, -60),
        "its channels can shift between runs; massloc doctor then finds silent ones",
    ),
    "respeaker4": Board(
        "ReSpeaker 4-mic HAT",
        ("seeed-4mic-voicecard",),
        4,
        _ring(0.0405, 180, -90),
        "its channels can rotate between runs; the arrays' rays then miss",
    ),
}
