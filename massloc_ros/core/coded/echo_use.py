"""How much a receiver spends on echoes, which depends on what the locator can do with them."""

from typing import NamedTuple


class EchoUse(NamedTuple):
    """What is locked of each tag, and how hard it is searched for."""

    paths: int  # and one more that may be the direct one
    faintest: float  # of the loudest path's power
    latest_s: float  # behind the first loud path, for the search in all directions
    pause_s: float  # between searches, at most, while the tag moves and its paths come and go
    calm_pauses: int  # a factor on a well-known resting tag's pause, until the sound field changes


# With no room, echoes are locked only to be cancelled: close and loud ones bend a bearing.
CANCELLED = EchoUse(4, 0.01, 0.008, 1.0, 4)
HELPFUL = CANCELLED._replace(paths=8)
# A robot has little time to spare, and its beacons' echoes tell it nothing.
SPARING = CANCELLED._replace(paths=3, pause_s=3.0)
# A lone array gets its range from the walls' echoes, which are late and faint.
NEEDED = EchoUse(16, 0.003, 0.035, 0.25, 1)
