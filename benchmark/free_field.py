"""Still tags around one array with no room, for experiments on directions alone."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import Pose, angle_between
from massloc_ros.core.layout import Layout
from massloc_ros.core.types import Floats
from massloc_ros.sim import Hardware, Scenario, Simulator, Still, Tag
from massloc_ros.sim.simulator import SNR_DISTANCE_M
from massloc_ros.site.model import ArraySpec, Site

LAYOUT = Layout.from_geometry("ura")
WIDEST_DEG = 60.0  # from the array's axis


def scatter(random: np.random.Generator, count: int, apart_deg: float) -> Floats:
    """Draw directions (count, 3) in front of the array, no two nearer than `apart_deg`."""
    while True:
        height = random.uniform(math.cos(math.radians(WIDEST_DEG)), 1, 2000)
        turn = random.uniform(0, 2 * np.pi, len(height))
        radius = np.sqrt(1 - height**2)
        free = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])
        chosen: list[Floats] = []
        while len(free) and len(chosen) < count:
            chosen.append(free[0])
            free = free[1:][free[1:] @ free[0] < math.cos(math.radians(apart_deg))]
        if len(chosen) == count:
            return np.array(chosen)


def free_field(
    directions: dict[int, Floats],
    snr_db: float,
    seed: int,
    sample_rate_hz: float = 48828.0,
    family: str = "sc",
) -> Simulator:
    """Simulate tags at a full grid named `a`, each `snr_db` over the noise in its band."""
    array = ArraySpec("a", LAYOUT, Pose(np.zeros(3), Rotation.identity()))
    site = Site(tuple(directions), {"a": array}, Signal(family))
    tags = {tag: Tag(Still(SNR_DISTANCE_M * direction)) for tag, direction in directions.items()}
    return Simulator(
        Scenario(
            site,
            tags,
            seed=seed,
            snr_db=snr_db,
            sample_rate_hz=sample_rate_hz,
            hardware=Hardware.ideal(),
        )
    )


def nearest_errors(truth: Floats, found: Floats) -> Floats:
    """Return each true direction's error in degrees, pairing them one to one; 180 if unpaired."""
    angles = np.degrees(angle_between(truth[:, None], found[None]))
    rows, columns = linear_sum_assignment(np.sqrt(angles))  # a miss must not drag others along
    errors = np.full(len(truth), 180.0)
    errors[rows] = angles[rows, columns]
    return errors
