"""Sites that were calibrated under format 2, which had two boards as seen from behind.

Their poses fit only that mirrored order, so they keep it until they are calibrated again.
"""

from collections.abc import Iterable
from dataclasses import replace

from massloc_ros.site.arrays import parse_board
from massloc_ros.site.boards import ONCE_MIRRORED
from massloc_ros.site.fields import Field
from massloc_ros.site.model import Site

MIRRORED_VERSION = 2  # the last format with the mirrored order
WRITTEN_DECIMALS = 6  # of an angle that a calibration wrote


def was_posed_mirrored(version: int | None, arrays: Iterable[dict[str, Field]]) -> bool:
    """Say whether a file with these arrays' keys was posed on the mirrored order.

    A file without a version may be of any age, so only a calibration's own writing counts there.
    """
    boards = [a for a in arrays if parse_board(a) in ONCE_MIRRORED and not a["mirrored"]]
    if version is None:
        return any(keys["orientation"] or _was_written(keys["rpy_deg"]) for keys in boards)
    return version <= MIRRORED_VERSION and any(keys["position"] for keys in boards)


def _was_written(angles: Field) -> bool:
    """Tell a calibration's angles from typed ones, with fewer decimals, and a script's."""
    degrees = angles.vector(3, default=(0, 0, 0)).tolist()
    fine = sum(angle != round(angle, WRITTEN_DECIMALS - 2) for angle in degrees)
    return fine >= 2 and all(angle == round(angle, WRITTEN_DECIMALS) for angle in degrees)


def legacy_arrays(site: Site) -> list[str]:
    """Return the names of the arrays that keep the mirrored order."""
    return [name for name, array in site.arrays.items() if array.legacy]


def as_simulated(site: Site) -> Site:
    """Return a site whose boards truly have the order that it gives, and so need no warning."""
    arrays = {name: replace(array, legacy=False) for name, array in site.arrays.items()}
    return replace(site, arrays=arrays)
