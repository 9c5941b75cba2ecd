"""What a calibration, a survey or a refinement changes in a site file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from massloc_ros.core.geometry import Pose
from massloc_ros.core.room.surfaces import Surface
from massloc_ros.core.types import Floats


@dataclass(frozen=True, eq=False)
class Changes:
    """All that is not named stays."""

    poses: Mapping[str, Pose] = field(default_factory=dict)  # each in its array's parent frame
    temperature_c: float | None = None
    surfaces: Sequence[Surface] | None = None  # replace the file's list of them
    corrected: Collection[str] = ()  # arrays that leave their legacy channel order
    beacons: Mapping[int, Floats] = field(default_factory=dict)  # new places for some of them
    sigmas_deg: Mapping[str, float] = field(default_factory=dict)  # by array
    drops_room: bool = False  # the box no longer lies at the origin

    def followed_by(self, later: "Changes") -> "Changes":
        """Return these changes with later ones on top."""
        return Changes(
            {**self.poses, **later.poses},
            self.temperature_c if later.temperature_c is None else later.temperature_c,
            self.surfaces if later.surfaces is None else later.surfaces,
            {*self.corrected, *later.corrected},
            {**self.beacons, **later.beacons},
            {**self.sigmas_deg, **later.sigmas_deg},
            self.drops_room or later.drops_room,
        )
