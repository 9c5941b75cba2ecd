"""Mirror images and outlines, against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from massloc_ros.core.arrivals import Arrivals
from massloc_ros.core.geometry import unit
from massloc_ros.core.rays import Rays
from massloc_ros.core.room.drawing import echo_of, outlines
from massloc_ros.core.room.images import surface_jacobians, unfold
from massloc_ros.core.room.surfaces import Room, Surface, box

SLANT = Surface(np.array([5.0, 5, 0]), unit(np.array([-1.0, -0.7, -0.2])))
ROOM = Room([*box([6, 6, 3]), SLANT])
ARRAY = np.array([1.0, 1.5, 2.0])


def ray(seed):
    one = Arrivals.blank(1)
    one.direction[0] = unit(np.random.default_rng(seed).normal(size=3))
    return Rays.straight(one, ARRAY[None].copy())


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_an_unfolded_ray_is_a_billiard_path_of_the_same_length(seed):
    rays = unfold(ray(seed), ROOM)
    length = (rays.nearest[-1] + rays.farthest[-1]) / 2
    corners = echo_of(rays, len(rays) - 1, length).corners
    assert np.linalg.norm(np.diff(corners, axis=0), axis=1).sum() == pytest.approx(length)
    assert ROOM.clearances(corners).min() > -1e-9
    assert np.abs(ROOM.clearances(corners[1:-1])).min(1) == pytest.approx(0, abs=1e-9)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(0, 20))
def test_images_move_with_a_surface_as_their_jacobians_say(seed, state):
    steps = 1e-7 * np.eye(21)[state].reshape(7, 3)
    rays, moved = (unfold(ray(seed), room) for room in (ROOM, ROOM.moved(steps)))
    ranges = (rays.nearest + rays.farthest)[:, None] / 2
    points, shifted = (some.origin + ranges * some.direction for some in (rays, moved))
    jacobians = surface_jacobians(rays, points, ROOM)
    assert jacobians[..., state] == pytest.approx((shifted - points) / 1e-7, abs=1e-4)


def test_a_box_has_six_rectangles_and_an_open_room_is_cut_off():
    polygons = outlines(Room(box([6, 5, 3])), ARRAY[None])
    assert [len(corners) for corners in polygons] == [4] * 6
    assert np.vstack(polygons).max(0) == pytest.approx([6, 5, 3])
    (floor,) = outlines(Room(box([6, 5, 3])[2:3]), ARRAY[None])
    assert np.ptp(floor, axis=0) == pytest.approx([10, 10, 0])
