"""Open the device that the site file names. Each back end's library loads only if it is used."""

import time

from massloc_ros.devices.live import HostClock, LiveSource
from massloc_ros.devices.tag_link import NoLink, TagLink
from massloc_ros.site.devices import RtpSpec, SerialSpec, SoundCardSpec, SourceSpec, TcpSpec
from massloc_ros.site.model import Site


def live_source(spec: SourceSpec | None, clock: HostClock = time.time) -> LiveSource | None:
    """Return a source that takes its device when it is first read; None for a file or no source."""
    if isinstance(spec, SoundCardSpec):
        from massloc_ros.devices.sound_card import SoundCardSource

        return SoundCardSource(spec, clock)
    if isinstance(spec, RtpSpec):
        from massloc_ros.devices.rtp import RtpSource

        return RtpSource(spec, clock)
    if isinstance(spec, TcpSpec):
        from massloc_ros.devices.tcp import TcpSource

        return TcpSource(spec, clock)
    return None


def tag_link(site: Site) -> TagLink:
    """Return the site's link, which takes its device with the first command."""
    if site.tag_link is None:
        return NoLink()
    if isinstance(site.tag_link, SerialSpec):
        from massloc_ros.devices.serial_gateway import SerialGateway

        return SerialGateway(site.tag_link)
    from massloc_ros.devices.loudspeaker import Loudspeaker

    return Loudspeaker(site.tag_link, site.signal)
