"""A shoebox room's echoes as image sources, and the air's absorption."""

import math
from dataclasses import astuple, dataclass
from functools import lru_cache

import numpy as np

from massloc_ros.core import acoustics
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.types import Floats, Ints

TAIL_DECAY_DB = 40.0  # the tail is followed until it has fallen this far
MAX_TAIL_IMAGES = 50_000  # about; cuts the tail short in a small live room, to bound the cost


@dataclass(frozen=True, eq=False)
class Images:
    """Mirror images of a source: one at `point` is heard from `signs * point + offsets`."""

    signs: Floats  # (images, 3)
    offsets: Floats  # (images, 3), metres
    gains: Floats  # (images,), of the pressure, from the walls alone
    early_cells: Ints  # (early, 3): the mirrored rooms of the early echoes, which come first


DIRECT = Images(np.ones((1, 3)), np.zeros((1, 3)), np.ones(1), np.empty((0, 3), int))


@dataclass(frozen=True)
class Surfaces:
    """What each surface takes from a bounce, in dB, over what all take. x is east and y north."""

    west: float = 0.0
    east: float = 0.0
    south: float = 0.0
    north: float = 0.0
    floor: float = 0.0
    ceiling: float = 0.0

    def __post_init__(self) -> None:
        if not all(loss_db >= 0 for loss_db in astuple(self)):
            raise MasslocError("a surface's loss must be 0 dB or more")

    def gains(self, cells: Ints) -> Floats:
        """Return the share (n,) of the pressure that is left on the way from mirrored rooms."""
        shares = 10 ** (-np.reshape(astuple(self), (3, 2)) / 20)
        gains = np.ones(len(cells))
        for axis, side in np.argwhere(shares < 1):
            # The two walls of an axis take turns, and that on the cell's side has the odd bounce.
            toward = cells[:, axis] > 0 if side else cells[:, axis] < 0
            gains *= shares[axis, side] ** ((np.abs(cells[:, axis]) + toward) // 2)
        return gains


@dataclass(frozen=True)
class Room:
    """A shoebox with one corner at the origin, and the floor at z = 0."""

    size: tuple[float, float, float] = (14.0, 10.0, 4.0)
    t60_s: float = 0.0  # from the walls alone, by Eyring; the air shortens it. 0 is anechoic.
    humidity_percent: float = 50.0
    early_order: int = 2  # every echo of up to so many bounces is heard
    late_echoes: int = 48  # so many of the rest are drawn, and carry the energy of them all
    surface_loss_db: Surfaces = Surfaces()
    scattering: float = 0.0  # the share of a bounce's energy that is not mirrored

    def __post_init__(self) -> None:
        if not 0 <= self.scattering <= 1:
            raise MasslocError("a room's scattering is a share, from 0 to 1")

    @property
    def reflection(self) -> float:
        """The share of the pressure that a wall returns."""
        if not self.t60_s:
            return 0.0
        x, y, z = self.size
        return math.exp(-0.161 * x * y * z / (2 * (x * y + y * z + z * x) * self.t60_s) / 2)

    def air_db_per_m(self, frequency_hz: float, temperature_c: float) -> float:
        """Return the air's absorption at sea-level pressure, by ISO 9613-1."""
        return acoustics.air_db_per_m(frequency_hz, temperature_c, self.humidity_percent)

    def wall_gains(self, cells: Ints) -> Floats:
        """Return the share (n,) of the pressure that the walls leave of mirrored rooms."""
        return self.reflection ** np.abs(cells).sum(1) * self.surface_loss_db.gains(cells)

    def echoes(self, air_db_per_m: float, random: np.random.Generator) -> Images:
        """Return the early echoes and a draw of the late ones."""
        early, late, chances = _candidates(self, air_db_per_m)
        # One draw from each equal share of the tail's energy, so that it decays as it should.
        marks = np.floor(np.cumsum(chances) + random.random())
        drawn = np.diff(marks, prepend=0) > 0
        cells = np.vstack([early, late[drawn]])
        boosts = np.r_[np.ones(len(early)), chances[drawn] ** -0.5]
        if self.scattering:
            boosts[: len(early)] = (1 - self.scattering) ** (np.abs(early).sum(1) / 2)
            boosts[len(early) :] *= self._tail_boost(early, late, air_db_per_m)
        mirrored = cells % 2
        return Images(
            signs=1.0 - 2 * mirrored,
            offsets=(cells + mirrored) * np.array(self.size),
            gains=boosts
            * self.reflection ** np.abs(cells).sum(1)
            * self.surface_loss_db.gains(cells),
            early_cells=early,
        )

    def _tail_boost(self, early: Ints, late: Ints, air_db_per_m: float) -> float:
        """Return the gain by which the tail takes up what echoes of several bounces scatter."""
        bounces = np.abs(early).sum(1)
        scattered = (bounces > 1) * (1 - (1 - self.scattering) ** bounces)
        tail = _energies(self, late, air_db_per_m).sum()
        if not tail:
            return 1.0
        return math.sqrt(1 + scattered @ _energies(self, early, air_db_per_m) / tail)

    def fold(self, cells: Ints, ears: Floats, rays: Floats) -> Floats:
        """Return the corners (..., paths, n, 3) of echoes' real paths, from the ear to the source.

        `rays` (..., paths, 3) lead from `ears` (..., 1, 3) to images in `cells` (paths, 3). A path
        with fewer bounces than another repeats its last corner.
        """
        size, most = np.array(self.size), np.abs(cells).sum(1).max()
        nth = np.arange(most)[:, None]
        walls = np.where(cells[:, None] > 0, nth + 1, -nth) * size  # (paths, most, 3)
        ears, rays = ears[..., None, :], rays[..., None, :]
        met = (nth < np.abs(cells[:, None])) & (rays != 0)
        shares = np.divide(walls - ears, rays, out=np.ones(met.shape), where=met)
        shares = np.sort(shares.reshape(*shares.shape[:-2], -1).clip(0, 1))[..., :most]
        ends = np.ones((*shares.shape[:-1], 1))
        straight = ears + np.concatenate([0 * ends, shares, ends], -1)[..., None] * rays
        return np.abs(straight - 2 * size * np.rint(straight / (2 * size)))


def _energies(room: Room, cells: Ints, air_db_per_m: float) -> Floats:
    """Return the energy (n,) that comes from the middles of mirrored rooms to that of the room."""
    distances = np.linalg.norm(cells * np.array(room.size), axis=1)
    energies = room.reflection ** (2 * np.abs(cells).sum(1))
    energies *= 10 ** (-air_db_per_m * distances / 10)
    return energies * room.surface_loss_db.gains(cells) ** 2 / distances**2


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

    energies = _energies(room, cells[late], air_db_per_m) + np.finfo(float).tiny
    chances = np.zeros(len(energies))
    for _ in range(room.late_echoes):  # what a sure echo cannot take goes to the others
        unsure = chances < 1
        if not unsure.any():
            break
        share = (room.late_echoes - (~unsure).sum()) / energies[unsure].sum()
        chances[unsure] = np.minimum(1, share * energies[unsure])
    return cells[bounces <= room.early_order], cells[late], chances
