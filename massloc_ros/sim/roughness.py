"""The spots from which rough walls scatter sound.

Each wall has fixed spots, one to a square of a lattice, and somewhat recessed. What a wall does not
mirror leaves from the four spots around the point of mirroring. As that point moves, one spot hands
its share to the next. So scattered sound comes from near the echo and after it, and fades against
it as a tag moves.
"""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.types import Floats, Ints

SPACING_M = 0.7  # of the lattice
RECESS_M = 0.1  # of a spot, on average: shelves, ribs and window frames
TILE = 16  # squares after which a wall's pattern repeats
ALONG = np.array([(1, 2), (1, 2), (0, 2), (0, 2), (0, 1), (0, 1)])  # each wall's two axes
CELLS = np.kron(np.eye(3, dtype=int), [[-1], [1]])  # the mirrored room behind each wall


@dataclass(frozen=True, eq=False)
class Spots:
    """The spots that scatter one source's sound to one array at some times."""

    walls: Ints  # (spots,), in the order of `Surfaces`
    points: Floats  # (spots, 3)
    shares: Floats  # (times, spots), of the pressure; their squares add up to 1 on each wall


class RoughWalls:
    """The six walls of a shoebox."""

    def __init__(self, size: tuple[float, float, float], random: np.random.Generator) -> None:
        self._size = np.array(size)
        self._planes = (CELLS > 0) @ self._size
        self._shifts = random.uniform(-0.5, 0.5, (6, TILE, TILE, 2))
        self._recesses = random.exponential(RECESS_M, (6, TILE, TILE))

    def spots(self, sources: Floats, ears: Floats) -> Spots:
        """Return the spots in use between a source and an ear, both (times, 3)."""
        axes = np.arange(6) // 2
        source_m, ear_m = (np.abs(end[:, axes] - self._planes) + 1e-6 for end in (sources, ears))
        way = (ear_m / (ear_m + source_m))[..., None]
        mirroring = (ears[:, ALONG] + way * (sources - ears)[:, ALONG]) / SPACING_M  # (times, 6, 2)

        low, high = np.floor(mirroring.min(0)).astype(int), np.ceil(mirroring.max(0))
        span = np.indices(2 * (int((high - low).max()) + 1,)).reshape(2, -1).T
        squares = low[:, None] + span  # (6, candidates, 2)
        gaps = np.abs(mirroring[:, :, None] - squares)
        shares = np.where(gaps < 1, np.cos(np.pi / 2 * gaps), 0).prod(-1)
        walls, used = np.nonzero(shares.any(0))
        squares = squares[walls, used]

        tile = (walls, *(squares % TILE).T)
        points = CELLS[walls] * self._recesses[tile][:, None]
        points += np.abs(CELLS[walls]) * self._planes[walls, None]
        along = np.clip((squares + self._shifts[tile]) * SPACING_M, 0, self._size[ALONG[walls]])
        np.put_along_axis(points, ALONG[walls], along, 1)
        return Spots(walls, points, shares[:, walls, used])
