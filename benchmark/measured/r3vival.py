"""R3VIVAL: one array of seven microphones, 10 cm across, and 30 loudspeakers around it.

By Meta, github.com/facebookresearch/R3VIVAL, CC BY 4.0; commit 0dca192. We use the room with no
absorbing panel. A name gives a loudspeaker's azimuth, which holds to about 1 degree, and distance.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmark.measured.stage import IDS, Loudspeaker, Stage, read_response
from massloc_ros.core.codes import Signal
from massloc_ros.core.geometry import Pose
from massloc_ros.core.layout import Layout
from massloc_ros.core.room.surfaces import box
from massloc_ros.site.model import ArraySpec, Site

CREDIT = "R3VIVAL, by Meta (github.com/facebookresearch/R3VIVAL, CC BY 4.0)"
FOLDER = "RIRs/FRL_array"
RADIUS_M = 0.048
SQUARE = np.array([(0, -1, 1), (0, 1, 1), (0, -1, -1), (0, 1, -1)]) / np.sqrt(2)
MICS = RADIUS_M * np.vstack([(1, 0, 0), (-1, 0, 0), SQUARE, (0, 0, 0)])
ALL, FLAT = range(7), range(2, 7)  # the latter are an upright square and its centre, facing +x

# The published size of the room disagrees with its echoes, and no heights are given. So these are
# fits to the responses, and not independent of them.
ROOM_M = (9.11, 5.05, 2.72)
POSE = Pose(np.array([4.04, 2.49, 1.305]), Rotation.from_euler("xyz", [1, 1.6, -0.6], degrees=True))
RISE_M = 0.096  # of the loudspeakers over the array

Spot = tuple[int, int]  # degrees clockwise from +x, and centimetres
CIRCLES = [(degrees, cm) for cm in (150, 200) for degrees in range(0, 360, 30)]
SPOTS = [*CIRCLES, *((degrees, 300) for degrees in (0, 30, 150, 180, 210, 330))]
SIXES = [*(CIRCLES[first : first + 11 : 2] for first in (0, 1, 12, 13)), SPOTS[24:]]
ALONE = [[spot] for spot in CIRCLES[12:]]
FACING = [[(degrees, cm) for degrees in (330, 0, 30)] for cm in (150, 200, 300)]
GRAZING = [[(degrees, cm) for degrees in (270, 300, 60, 90)] for cm in (150, 200)]


def stages(
    clone: Path,
    groups: Sequence[Sequence[Spot]],
    carrier_hz: float = Signal.carrier_hz,
    channels: Sequence[int] = ALL,
    room: bool = False,
) -> Iterator[Stage]:
    """Yield a stage for each group of loudspeakers."""
    array = ArraySpec("a", Layout.from_mics(MICS[list(channels)]), POSE, sigma_deg=1.0)
    site = Site(IDS, {"a": array}, Signal(carrier_hz=carrier_hz), surfaces=box(ROOM_M) * room)
    for group in groups:
        yield Stage(site, [_loudspeaker(clone, *spot, channels) for spot in group])


def _loudspeaker(clone: Path, degrees: int, cm: int, channels: Sequence[int]) -> Loudspeaker:
    name = f"RLRVarAcLab_Absorptive_000_S{degrees:03}-{cm}_R1_FRL10cm.wav"
    response, azimuth = read_response(clone / FOLDER / name, len(MICS)), -np.radians(degrees)
    offset = np.array([cm / 100 * np.cos(azimuth), cm / 100 * np.sin(azimuth), RISE_M])
    return Loudspeaker(POSE.position + offset, {"a": response[:, list(channels)]})
