import numpy as np
import pytest

from massloc_ros.core.errors import MasslocError
from massloc_ros.sim import Circle, FigureEight, Riding, Walk, Waypoints

TIMES = np.arange(0, 200, 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_walk_fills_its_box_at_its_speed(seed):
    walk = Walk((7, 5, 1), size=(6, 4, 1), speed=1.2, seed=seed)
    reach = np.abs(walk.position(TIMES) - (7, 5, 1)).max(0) / (3, 2, 0.5)
    assert ((reach > 0.8) & (reach <= 1)).all()
    assert np.sqrt((walk.velocity(TIMES) ** 2).sum(1).mean()) == pytest.approx(1.2, rel=0.05)


def test_a_rider_on_a_circle_keeps_its_side():
    rider = Riding(Circle((0, 0, 0), 2.0, speed=3.0), (0, 0.5, 1))
    np.testing.assert_allclose(np.linalg.norm(rider.position(TIMES), axis=1), np.hypot(1.5, 1))
    np.testing.assert_allclose(np.linalg.norm(rider.velocity(TIMES), axis=1), 2.25, rtol=1e-5)


def test_a_figure_of_eight_crosses_itself():
    eight = FigureEight((1, 2, 0), (4, 2), lap_s=10)
    np.testing.assert_allclose(
        eight.position([0, 5, 2.5]), [[1, 2, 0], [1, 2, 0], [3, 2, 0]], atol=1e-9
    )
    np.testing.assert_allclose(np.degrees(eight.heading([0, 5])), [45, 135], atol=0.01)


def test_an_open_route_stops_and_keeps_its_heading():
    route = Waypoints([[0, 0, 0, 1], [2, 0, 2, 1], [3, 0, 2, 1]])
    np.testing.assert_allclose(route.position([-5, 2.5, 9])[:, 1], [0, 2, 2])
    np.testing.assert_allclose(route.heading([-5, 1, 2.5, 9]), np.pi / 2)


def test_a_closed_route_repeats_without_a_jolt():
    route = Waypoints([[0, 0, 0, 1], [2, 2, 1, 1], [4, -1, 2, 1], [6, 0, 0, 1]])
    np.testing.assert_allclose(route.position(8), [2, 1, 1])
    np.testing.assert_allclose(route.velocity(5.995), route.velocity(6.005), atol=0.03)


def test_waypoints_must_rise():
    with pytest.raises(MasslocError, match="rising times"):
        Waypoints([[1, 0, 0, 0], [1, 1, 0, 0]])
