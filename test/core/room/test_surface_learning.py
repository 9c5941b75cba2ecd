"""Surfaces from drawn echoes, among which those of several bounces are the best heard."""

import numpy as np
import pytest

from massloc_ros.core.geometry import unit
from massloc_ros.core.room.echoes import Echoes
from massloc_ros.core.room.learning import learn_surfaces
from massloc_ros.core.room.surfaces import Surface, box
from massloc_ros.sim import Walk

_, SOUTH, FLOOR, _, _, CEILING = box([8, 7, 3])
ROOF = Surface(np.array([4, 3, 3.2]), unit(np.array([0, 0.4, -1])))
ARRAYS = np.array([[0.6, 0.6, 2.0], [7.4, 0.6, 2.0]])


def learned(*paths):
    """Learn from paths, each a number of echoes and the surfaces that they bounce off in turn."""
    random, walk, parts = np.random.default_rng(0), Walk((4, 3.8, 1.2), (5, 3.5, 1.2)), []
    for count, *surfaces in paths:
        times = random.uniform(0, 30, count)
        image = source = walk.position(times)
        for surface in surfaces:
            image = image - 2 * np.outer((image - surface.point) @ surface.normal, surface.normal)
        origin, noise = ARRAYS[np.arange(count) % 2], random.normal(0, 0.015, (count, 3))
        parts.append(Echoes(times, source, origin, image + noise, np.zeros((count, 3, 3))))
    found = learn_surfaces(parts[0].joined(*parts[1:]), walk.position(np.arange(0, 30, 0.1)))
    return [each.surface for each in found]


@pytest.mark.parametrize(
    ("paths", "true"),
    [
        ([(400, CEILING, FLOOR, CEILING), (200, CEILING)], [CEILING]),
        ([(900, CEILING, FLOOR), (100, CEILING)], [CEILING]),
        ([(900, CEILING, FLOOR, SOUTH), (900, CEILING, SOUTH), (100, CEILING)], [CEILING]),
        ([(300, ROOF), (300, ROOF, FLOOR), (60, FLOOR), (80, SOUTH)], [ROOF, FLOOR, SOUTH]),
    ],
    ids=["three bounces", "flutter", "by a wall that is not heard", "a pitched roof"],
)
def test_only_true_surfaces_are_found(paths, true):
    found = learned(*paths)
    assert len(found) == len(true)
    for surface in true:
        (own,) = (each for each in found if each.normal @ surface.normal > 0.999)
        assert abs((own.point - surface.point) @ surface.normal) < 0.02
