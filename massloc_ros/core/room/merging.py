"""Echoes that lag too little to be resolved, as off the floor under a low robot.

Such an echo merges with its path, and moves it along the line to the tag's image and no other way.
How far depends on their phases. Over those, the mean is about the echo's share of the power.
"""

import numpy as np

from massloc_ros.core.geometry import length
from massloc_ros.core.room.surfaces import Room
from massloc_ros.core.types import Floats

RESOLVED_CHIPS = 1.4  # an echo that lags by this is a path of its own
FADING_CHIPS = 0.9  # and over so many before, its pull fades
BEAM_RAD = 0.15  # it fades outside an array's beam too, where the receiver sees the misfit
MEAN_PULL = 0.1  # of the way to the image, between a hard surface's and a soft one's
PULL_SIGMA = 0.5  # off a hard one; a path that fades is pulled far beyond either end


def merged_echoes(
    room: Room, position: Floats, sight: Floats, chip_m: float
) -> tuple[Floats, Floats]:
    """Return the mean (n, 3) and covariance (n, 3, 3) of the shift that tags seem to have.

    `sight` (n, 3) leads to each from its array, or from an image of that.
    """
    distance = length(sight)[:, None, None]
    images = sight[:, None] - 2 * np.maximum(room.clearances(position), 0)[..., None] * room.normals
    lag = length(images)[..., None] - distance
    # To the image across the ray, and by its lag along it.
    moves = images - sight[:, None]
    moves += sight[:, None] / distance * (lag - moves @ sight[..., None] / distance)
    moves *= np.clip((RESOLVED_CHIPS - np.abs(lag) / chip_m) / FADING_CHIPS, 0, 1)
    moves *= np.exp(-((length(moves)[..., None] / distance / BEAM_RAD) ** 2) / 2)
    return MEAN_PULL * moves.sum(1), PULL_SIGMA**2 * moves.swapaxes(1, 2) @ moves
