"""What the tracker is told of a site."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from massloc_ros.core.codes import Signal
from massloc_ros.core.room.surfaces import Room, Surface
from massloc_ros.core.types import Floats

MOST_SEATS = 6  # so that a tag costs the same in any building


@dataclass(frozen=True, eq=False)
class Settings:
    """All that stays the same while a tracker runs."""

    pose_sigmas: Mapping[str, float]  # each array, and how far its pose may turn its rays, radians
    rate_hz: float = 100.0
    divergence_limit_m: float = 0.1
    signal: Signal = field(default_factory=Signal)
    room: Room = field(default_factory=Room)
    heights: Mapping[int, float] = field(default_factory=dict)  # of tags that stay at one z
    normals: Mapping[str, Floats] = field(default_factory=dict)  # of flat arrays, in their frames
    riding: Collection[str] = ()  # the arrays that move with a robot

    @property
    def seats(self) -> int:
        """How many arrays may feed one track at a time."""
        return min(len(self.pose_sigmas), MOST_SEATS)

    @cached_property
    def close_surfaces(self) -> Room:
        """Those whose echoes may merge with a path. With none stated, a floor may lie at z = 0."""
        return self.room if len(self.room) else Room([Surface(np.zeros(3), np.eye(3)[2])])
