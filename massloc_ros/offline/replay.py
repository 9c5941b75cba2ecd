"""The locator alone, on bearings that an earlier run has written."""

import math
from collections.abc import Iterator

import numpy as np

from massloc_ros.core.geometry import stretched
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.core.types import Floats
from massloc_ros.files.tables import Bearings
from massloc_ros.offline.listening import Step
from massloc_ros.site.model import Site

SIGMA_RAD = math.radians(0.3)  # of a bearing that states none
WINDOW_S = 0.04  # likewise; bearings so far apart count as independent
LONGEST_WINDOW_S = 2.0  # no receiver of ours has written more
QUALITY_DB = 30.0
SPEED_SIGMA_M_S = 0.02  # at an SINR of one, over the receiver's usual window
FRAME_S = 0.02  # an array's rows within so long are one frame, unless a tag comes twice


def steps_of(site: Site, rows: Bearings) -> Iterator[Step]:
    """Yield the rows as frames, in the order in which their sound was complete."""
    windows, quality = (
        _given(rows.windows_s, WINDOW_S, rows),
        _given(rows.qualities_db, QUALITY_DB, rows),
    )
    windows = np.where((windows > 0) & (windows < LONGEST_WINDOW_S), windows, WINDOW_S)
    speeds = _given(rows.radial_speeds, math.nan, rows)
    speed_sigmas = np.where(
        np.isnan(speeds), np.inf, SPEED_SIGMA_M_S * 10 ** (-np.clip(quality, 0, 60) / 20)
    )
    directions, variances = rows.directions, _given(rows.sigmas, SIGMA_RAD, rows) ** 2
    if rows.speed_of_sound:  # a calibration since may have found another temperature
        normals = {name: array.layout.normal for name, array in site.arrays.items()}
        faces = np.reshape(
            [np.zeros(3) if normals[n] is None else normals[n] for n in rows.arrays], (-1, 3)
        )
        directions = stretched(
            directions, faces, math.log(site.speed_of_sound / rows.speed_of_sound)
        )
    covariances = variances[:, None, None] * (
        np.eye(3) - directions[:, :, None] * directions[:, None]
    )
    numbers = np.c_[rows.times, quality, np.nan_to_num(speeds), speed_sigmas, windows]
    ends = rows.times + windows / 2
    for members in _frames(rows, ends):
        bearings = tuple(
            Bearing(time, tag, directions[row], covariances[row], *rest)
            for row, tag, (time, *rest) in zip(
                members, rows.tags[members].tolist(), numbers[members].tolist(), strict=True
            )
        )
        yield Step(rows.arrays[members[0]], BearingFrame(float(ends[members[-1]]), bearings))


def _given(column: Floats | None, default: float, rows: Bearings) -> Floats:
    return (
        np.full(len(rows.times), default)
        if column is None
        else np.where(np.isnan(column), default, column)
    )


def _frames(rows: Bearings, ends: Floats) -> list[list[int]]:
    """Return the rows of each frame."""
    frames: list[list[int]] = []
    newest: dict[str, tuple[float, set[int], list[int]]] = {}
    order = np.argsort(ends, kind="stable")
    for row, end, array, tag in zip(
        order.tolist(),
        ends[order].tolist(),
        rows.arrays[order],
        rows.tags[order].tolist(),
        strict=True,
    ):
        began, tags, members = newest.get(array, (-math.inf, set(), []))
        if end - began > FRAME_S or tag in tags:
            began, tags, members = newest[array] = end, set(), []
            frames.append(members)
        tags.add(tag)
        members.append(row)
    return sorted(
        frames, key=lambda members: (round(ends[members[-1]], 3), rows.arrays[members[0]])
    )
