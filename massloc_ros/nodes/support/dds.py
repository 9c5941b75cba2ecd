"""The one setting of DDS that our processes change."""

import os
from pathlib import Path

PROFILE = Path(__file__).with_name("fastdds.xml")
PROFILE_VARIABLE = "FASTDDS_DEFAULT_PROFILES_FILE"
OLD_PROFILE_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"


def disable_type_lookup() -> None:
    """Have Fast DDS 3 match topics by their types' names, unless the user names a profile.

    Otherwise it holds back a peer's topic while it fetches the type, and now and then that topic
    never connects. Call it before the process's first ROS node.
    """
    if not (os.environ.get(PROFILE_VARIABLE) or os.environ.get(OLD_PROFILE_VARIABLE)):
        os.environ[PROFILE_VARIABLE] = str(PROFILE)
