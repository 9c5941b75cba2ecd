"""Two eSticks: 32 MEMS microphones on a line, 3 cm apart, and loudspeakers 0.6 and 0.9 m from it.

By M. Pezzoli, J. J. Carabias-Orti, M. Cobos, F. Antonacci and A. Sarti, IEEE Signal Processing
Letters 2021, doi 10.1109/LSP.2021.3055463; github.com/polimi-ispl/rs-mnmf, GPL 3; commit 848a186.
The loudspeakers' places are the authors' estimates, and seem some 5 cm off.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from benchmark.measured.stage import IDS, Loudspeaker, Stage, read_response
from massloc_ros.core.geometry import Pose
from massloc_ros.core.layout import Layout
from massloc_ros.site.model import ArraySpec, Site

CREDIT = (
    "eSticks, by Pezzoli, Carabias-Orti, Cobos, Antonacci and Sarti "
    "(github.com/polimi-ispl/rs-mnmf, GPL 3; doi 10.1109/LSP.2021.3055463)"
)
FOLDER = "data/sources"
CHANNELS, PITCH_M, HEIGHT_M = 32, 0.03, 1.5
SOURCES = range(4, 10)  # the first three are so near that the error of their places would rule
# A line cannot give a direction, so each microphone is listed twice, one row over the other. That
# puts every tag in the true plane, and leaves only x and y to be measured.
ROWS_M = (-0.004, 0.004)
FACING_X = Rotation.from_euler("xyz", [90, 0, 90], degrees=True)


def stages(clone: Path, count: int, skewed: bool = False) -> Iterator[Stage]:
    """Yield six tags before two arrays, which are so many microphones from each end of the line.

    As recorded, every other channel is one sample early. That is taken out unless `skewed`.
    """
    along = PITCH_M * (np.arange(count) - (count - 1) / 2)
    layout = Layout.from_mics(np.array([(x, y, 0) for y in ROWS_M for x in along]))
    cuts = {"a": np.arange(count), "b": np.arange(CHANNELS - count, CHANNELS)}
    arrays = {}
    for name, cut in cuts.items():
        pose = Pose(np.array([0, PITCH_M * cut.mean(), HEIGHT_M]), FACING_X)
        arrays[name] = ArraySpec(name, layout, pose, sigma_deg=1.0)

    places, loudspeakers = loadmat(clone / FOLDER / "source_location.mat")["sourceLocation"], []
    for number in SOURCES:
        response = read_response(clone / FOLDER / f"rir_source_{number}.wav", CHANNELS)
        if not skewed:
            response[:, 1::2] = np.roll(response[:, 1::2], 1, axis=0)
        responses = {name: response[:, np.tile(cut, len(ROWS_M))] for name, cut in cuts.items()}
        loudspeakers.append(Loudspeaker(np.r_[places[number - 1], HEIGHT_M], responses))
    yield Stage(Site(IDS, arrays), loudspeakers)
