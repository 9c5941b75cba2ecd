"""Checks of what the tag link reports."""

from collections import Counter
from collections.abc import Sequence

from massloc_ros.devices.links.roster import TagRecord
from massloc_ros.health.finding import Finding, error, listed, warning

LINK_REMEDY = "check its cable, and its port or device in the site file"


def check_roster(records: Sequence[TagRecord]) -> list[Finding]:
    """Notice that nothing plays, or that two units play one code."""
    playing = Counter(record.tag for record in records if record.playing)
    if twice := [tag for tag, count in playing.items() if count > 1]:
        return [error("shared_id", f"several devices play tag {listed(twice)}; assign other ids")]
    if not playing and any(record.playing is False for record in records):
        return [warning("tags_stopped", "no tag on the link is playing; start them")]
    return []
