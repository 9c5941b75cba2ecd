"""A shoebox room's echoes as image sources, and the air's absorption."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from massloc_ros.core.types import Floats, Ints

TAIL_DECAY_DB = 40.0  # the tail is followed until it has fallen this far
MAX_TAIL_IMAGES = 50_000


@dataclass(frozen=True, eq=False)
class Images:
    """Mirror images of a source: one at `point` is heard from `signs * point + offsets`."""

    signs: Floats  # (images, 3)
    offsets: Floats  # (images, 3), metres
    gains: Floats  # (images,), of the pressure, from the walls alone


DIRECT = Images(np.ones((1, 3)), np.zeros((1, 3)), np.ones(1))


@dataclass(frozen=True)
class Room:
    """A shoebox with one corner at the origin, and the floor at z = 0."""

    size: tuple[float, float, float] = (14.0, 10.0, 4.0)
    t60_s: float = 0.0  # from the walls alone, by Eyring; the air shortens it. 0 is anechoic.
    humidity_percent: float = 50.0
    early_order: int = 2  # every echo of up to so many bounces is heard
    late_echoes: int = 48  # so many of the rest are drawn, and carry the energy of them all

    @property
    def reflection(self) -> float:
        """The share of the pressure that a wall returns."""
        if not self.t60_s:
            return 0.0
        x, y, z = self.size
        return math.exp(-0.161 * x * y * z / (2 * (x * y + y * z + z * x) * self.t60_s) / 2)

    def air_db_per_m(self, frequency_hz: float, temperature_c: float) -> float:
        """Return the air's absorption at sea-level pressure, by ISO 9613-1."""
        kelvin = temperature_c + 273.15
        warmth, squared = kelvin / 293.15, frequency_hz**2
        vapour = self.humidity_percent * 10 ** (4.6151 - 6.8346 * (273.16 / kelvin) ** 1.261)
        oxygen_hz = 24 + 4.04e4 * vapour * (0.02 + vapour) / (0.391 + vapour)
        nitrogen_hz = (9 + 280 * vapour * math.exp(-4.17 * (warmth ** (-1 / 3) - 1))) / warmth**0.5
        oxygen = 0.01275 * math.exp(-2239.1 / kelvin) / (oxygen_hz + squared / oxygen_hz)
        nitrogen = 0.1068 * math.exp(-3352.0 / kelvin) / (nitrogen_hz + squared / nitrogen_hz)
        return 8.686 * squared * (1.84e-11 * warmth**0.5 + (oxygen + nitrogen) / warmth**2.5)

    def echoes(self, air_db_per_m: float, random: np.random.Generator) -> Images:
        """Return the early echoes and a draw of the late ones."""
        early, late, chances = _candidates(self, air_db_per_m)
        # One draw from each equal share of the tail's energy, so that it decays as it should.
        marks = np.floor(np.cumsum(chances) + random.random())
        drawn = np.diff(marks, prepend=0) > 0
        cells = np.vstack([early, late[drawn]])
        boosts = np.r_[np.ones(len(early)), chances[drawn] ** -0.5]
        mirrored = cells % 2
        return Images(
            signs=1.0 - 2 * mirrored,
            offsets=(cells + mirrored) * np.array(self.size),
            gains=boosts * self.reflection ** np.abs(cells).sum(1),
        )


@lru_cache(maxsize=4)
def _candidates(room: Room, air_db_per_m: float) -> tuple[Ints, Ints, Floats]:
    """Return the early and late mirrored rooms (n, 3), and each late one's chance to be drawn."""
    if not room.t60_s:
        return np.empty((0, 3), int), np.empty((0, 3), int), np.empty(0)
    size = np.array(room.size)
    decay_db_per_m = air_db_per_m + 60 / (343 * room.t60_s)
    reach_m = min(TAIL_DECAY_DB / decay_db_per_m, (MAX_TAIL_IMAGES * size.prod() / 4.2) ** (1 / 3))
    extents = np.maximum(np.ceil(reach_m / size).astype(int), room.early_order)
    cells = np.indices(tuple(2 * extents + 1)).reshape(3, -1).T - extents
    distances = np.linalg.norm(cells * size, axis=1)
    by_distance = np.argsort(distances, kind="stable")[1:]
    cells, distances = cells[by_distance], distances[by_distance]
    bounces = np.abs(cells).sum(1)
    late = (bounces > room.early_order) & (distances < reach_m)

    energies = room.reflection ** (2 * bounces) * 10 ** (-air_db_per_m * distances / 10)
    energies = (energies / distances**2)[late] + np.finfo(float).tiny
    chances = np.zeros(len(energies))
    for _ in range(room.late_echoes):  # what a sure echo cannot take goes to the others
        unsure = chances < 1
        if not unsure.any():
            break
        share = (room.late_echoes - (~unsure).sum()) / energies[unsure].sum()
        chances[unsure] = np.minimum(1, share * energies[unsure])
    return cells[bounces <= room.early_order], cells[late], chances
