import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from massloc_ros.core.acoustics import speed_of_sound
from massloc_ros.core.geometry import (
    Pose,
    angle_between,
    looking_at,
    nearest_rotations,
    sphere_grid,
    tangent_basis,
    unit,
)

SEEDED = settings(max_examples=50)
vectors = st.tuples(*[st.floats(-10, 10)] * 3).map(np.array)
directions = vectors.filter(lambda vector: np.linalg.norm(vector) > 1e-3).map(unit)
poses = st.builds(Pose, vectors, vectors.map(Rotation.from_rotvec))


def test_a_pose_turns_and_then_shifts():
    pose = Pose(np.array([1.0, 2, 3]), Rotation.from_euler("z", 90, degrees=True))
    assert_allclose(pose.apply(np.array([1.0, 0, 0])), [1, 3, 3])


@SEEDED
@given(poses, poses, vectors)
def test_poses_compose_and_invert(outer, inner, point):
    assert_allclose((outer @ inner).apply(point), outer.apply(inner.apply(point)), atol=1e-9)
    assert_allclose(outer.inverse().apply(outer.apply(point)), point, atol=1e-9)


@SEEDED
@given(vectors, directions | st.sampled_from([np.array([0, 0, 1.0]), np.array([0, 0, -1.0])]))
def test_an_array_faces_its_target_and_is_level(position, direction):
    axes = looking_at(position, position + direction).rotation.as_matrix()
    assert_allclose(axes[:, 2], direction, atol=1e-8)
    assert abs(axes[2, 0]) < 1e-8


@SEEDED
@given(directions)
def test_a_tangent_basis_completes_a_right_handed_frame(direction):
    frame = np.vstack([tangent_basis(direction), direction])
    assert_allclose(frame @ frame.T, np.eye(3), atol=1e-12)
    assert np.linalg.det(frame) > 0


def test_angles_are_exact_near_zero_and_a_half_turn():
    angles = np.array([1e-12, 1.0, np.pi - 1e-9])
    turned = 3 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    assert_allclose(angle_between(np.array([1.0, 0, 0]), turned), angles, rtol=1e-12)


def test_the_sphere_grid_has_no_holes_and_no_clumps():
    grid = sphere_grid(0.1)
    probes = unit(np.random.default_rng(0).normal(size=(2000, 3)))
    assert np.arccos((probes @ grid.T).max(1)).max() < 0.08
    assert np.arccos(np.sort(grid @ grid.T)[:, -2]).min() > 0.08


def test_sound_travels_at_343_metres_a_second_in_a_room():
    assert_allclose([speed_of_sound(0), speed_of_sound(20)], [331.3, 343.2], atol=0.05)


@given(st.integers(0, 1000), st.sampled_from([1, -1]))
def test_the_nearest_rotation_is_scipys_kabsch_fit_even_to_a_mirror_image(seed, side):
    points, noise = np.random.default_rng(seed).normal(size=(2, 6, 3))
    seen = side * Rotation.random(random_state=seed).apply(points) + 0.1 * noise
    fit = Rotation.align_vectors(seen, points)[0].as_matrix()
    assert_allclose(nearest_rotations(seen.T @ points), fit, atol=1e-8)
