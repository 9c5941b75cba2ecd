"""Poses from a few bearings, with no guess. Each solver returns every solution of each sample."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from massloc_ros.core.geometry import nearest_rotations
from massloc_ros.core.types import Complexes, Floats

Poses = tuple[Floats, Floats]  # rotation matrices (n, 3, 3) and positions (n, 3)


def from_three_points(points: Floats, directions: Floats) -> Poses:
    """Return the poses that see triples of points (samples, 3, 3) in the given directions.

    Grunert's method: with ranges r, u r and v r, the three cosine laws give a quartic in v. See
    Haralick et al., "Review and analysis of solutions of the three point perspective pose
    estimation problem", 1994.
    """
    squares = ((points[:, [1, 0, 0]] - points[:, [2, 2, 1]]) ** 2).sum(2)
    apart = squares.min(1) >= 1e-6
    points, directions, (a2, b2, c2) = points[apart], directions[apart], squares[apart].T
    cos_a, cos_b, cos_c = (directions[:, [1, 0, 0]] * directions[:, [2, 2, 1]]).sum(2).T
    one = np.ones(len(points))
    # Polynomials are (coefficients, samples), the constant first.
    side = np.array([one, -2 * cos_b, one])  # b squared over r squared
    above = (a2 - c2) / b2 * side + [[1], [0], [-1]]  # u is this over the next
    below = np.array([2 * cos_c, -2 * cos_a, 0 * one])
    below2 = _product(below, below)
    quartic = below2 + _product(above, above - 2 * cos_c * below)
    quartic -= c2 / b2 * _product(side, below2[:3])
    roots = _roots(quartic)
    # Noise can split a double root into a complex pair, so real parts are tried too.
    v = roots.real
    top, bottom, scale = (polyval(v, part, tensor=False) for part in (above, below, side))
    valid = (roots.imag >= 0) & (v > 0) & (top * bottom > 0) & (scale > 0)
    sample, root = valid.T.nonzero()
    v, top, bottom, scale = (part[root, sample] for part in (v, top, bottom, scale))
    ranges = np.c_[one[sample], top / bottom, v] * np.sqrt(b2[sample] / scale)[:, None]
    local = directions[sample] * ranges[..., None]
    world = points[sample]
    centred = world - world.mean(1, keepdims=True)
    rotations = nearest_rotations(centred.swapaxes(1, 2) @ local)
    return rotations, world.mean(1) - np.einsum("nij,nj->ni", rotations, local.mean(1))


def from_essential_matrix(first: Floats, second: Floats) -> Poses:
    """Return a second array's poses, 1 m from a first, from directions (samples, >= 8, 3).

    It needs points that do not share a plane. Hartley, "In defense of the eight-point
    algorithm", 1997.
    """
    # Directions crowd around an array's axis; spreading them out makes noise matter far less.
    spread_first, spread_second = _whitening(first), _whitening(second)
    rows = (first @ spread_first)[..., :, None] * (second @ spread_second)[..., None, :]
    essential = spread_first @ _null_matrices(rows.reshape(len(first), -1, 9)) @ spread_second.T
    left, _, right = np.linalg.svd(essential)
    quarter_turn = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    rotations = np.concatenate([left @ quarter_turn @ right, left @ quarter_turn.T @ right])
    rotations *= np.linalg.det(rotations)[:, None, None]
    return _both_ways(rotations, np.tile(left[..., 2], (2, 1)))


def from_homography(first: Floats, second: Floats) -> Poses:
    """Return a second array's poses, 1 m from a first, from directions (samples, >= 4, 3).

    For points in a plane, which two different poses explain equally well. Ma, Soatto, Kosecka
    and Sastry, "An invitation to 3-D vision", 2004, section 5.3.
    """
    crossing = np.cross(first[..., None, :], np.eye(3))
    rows = (crossing[..., None] * second[..., None, None, :]).reshape(len(first), -1, 9)
    mapping = _null_matrices(rows)  # rotation + position * normal', up to a factor
    _, gains, axes = np.linalg.svd(mapping)
    ahead = np.einsum("nki,nij,nkj->n", first, mapping, second) > 0
    middle = np.maximum(gains[:, 1], 1e-9)
    mapping *= (np.where(ahead, 1, -1) / middle)[:, None, None]
    most, _, least = np.sqrt(np.abs((gains / middle[:, None]) ** 2 - 1)).T[..., None]
    rotations, positions = [], []
    for sign in (1, -1):
        # The mapping only turns the plane's own directions: these two keep their length.
        kept = (least * axes[:, 0] + sign * most * axes[:, 2]) / (np.hypot(least, most) + 1e-12)
        plane = np.stack([axes[:, 1], kept], axis=2)
        rotations.append(nearest_rotations(mapping @ plane @ plane.swapaxes(1, 2)))
        normal = np.cross(axes[:, 1], kept)
        positions.append(np.einsum("nij,nj->ni", mapping - rotations[-1], normal))
    offsets = np.concatenate(positions)
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    return _both_ways(np.concatenate(rotations), offsets / np.maximum(lengths, 1e-12))


def _whitening(directions: Floats) -> Floats:
    flat = directions.reshape(-1, 3)
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    return axes / np.sqrt(np.abs(variances) + 1e-6)


def _null_matrices(rows: Floats) -> Floats:
    return np.linalg.eigh(rows.swapaxes(1, 2) @ rows)[1][..., 0].reshape(-1, 3, 3)


def _both_ways(rotations: Floats, positions: Floats) -> Poses:
    return np.concatenate([rotations, rotations]), np.concatenate([positions, -positions])


def _product(first: Floats, second: Floats) -> Floats:
    """Multiply polynomials (coefficients, samples)."""
    product = np.zeros((len(first) + len(second) - 1, first.shape[1]))
    for power, coefficient in enumerate(first):
        product[power : power + len(second)] += coefficient * second
    return product


def _roots(polynomials: Floats) -> Complexes:
    """Return all samples' roots at once, as the eigenvalues of their companion matrices."""
    degree, count = len(polynomials) - 1, polynomials.shape[1]
    companions = np.tile(np.eye(degree, k=-1), (count, 1, 1))
    leading = np.where(polynomials[-1] == 0, 1e-12, polynomials[-1])
    companions[..., -1] = -(polynomials[:-1] / leading).T
    return np.linalg.eigvals(companions).T.astype(complex)
