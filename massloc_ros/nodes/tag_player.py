"""The node that plays tags on this host's loudspeakers, one id a channel."""

import socket
import zlib
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.links.loudspeaker import Loudspeaker
from massloc_ros.devices.links.tag_link import FIRST_PLAYER_ADDRESS
from massloc_ros.health.finding import Finding, error, with_remedy
from massloc_ros.nodes.support.clients.players import COMMANDS, REPORT_S, REPORTS, STATES
from massloc_ros.nodes.support.messages.conversions import to_header
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.node.diagnostics import Diagnostics
from massloc_ros.nodes.support.node.steady_clock import steady_clock
from massloc_ros.nodes.support.qos import STREAM
from massloc_ros.site.devices import MAX_CHANNELS, RATES_HZ, LoudspeakerSpec


class TagPlayer(SiteNode):
    """Obeys the tag controller, and tells it every second what each channel does."""

    def __init__(self) -> None:
        super().__init__("tag_player")
        tags = self._tags_parameter()
        device = self.parameter("device", "", "The sound device, named as an array's card is.")
        if not device:
            raise MasslocError("the parameter device must name a sound device")
        rate = self.parameter("rate_hz", 48000, "The device's sample rate.", within=RATES_HZ)
        level = self.parameter("level", 0.5, "The peak, of full scale.", within=(0.001, 1.0))
        channels = self.parameter(
            "channels", 2, "The fewest channels to open.", within=(1, MAX_CHANNELS)
        )
        autostart = self.parameter("autostart", True, "Play without waiting for a command.")
        spec = LoudspeakerSpec(device, tags[0], rate, level, max(channels, len(tags)))
        self._speaker = Loudspeaker(spec, self.site.signal, tags[1:])
        # The same after a restart, and another for each loudspeaker of a fleet.
        place = f"{socket.gethostname()} {self.get_fully_qualified_name()} {device}"
        self._addresses = {
            tag: FIRST_PLAYER_ADDRESS | zlib.crc32(f"{place} {channel} {tag}".encode())
            for channel, tag in enumerate(tags)
            if tag
        }
        self._wanted = dict.fromkeys(self._addresses, autostart)
        self._trouble: str | None = None
        self._reports = self.create_publisher(msg.TagStateArray, REPORTS, STREAM)
        self.subscribe(msg.TagStateArray, COMMANDS, self._obey)
        self.create_timer(REPORT_S, self._play, clock=steady_clock())
        Diagnostics(self, self._findings)
        self._play()

    def _tags_parameter(self) -> list[int]:
        about = ParameterDescriptor(
            description="The id for each channel; 0 leaves one silent.",
            read_only=True,
            dynamic_typing=True,
        )
        value = self.declare_parameter("tags", None, about).value
        tags: list[Any] = [value] if isinstance(value, int | float | str | None) else list(value)
        if not all(type(tag) is int for tag in tags) or not any(tags) or len(tags) > MAX_CHANNELS:
            raise MasslocError("the parameter tags must list an id a channel, as in [36, 162]")
        self.site.signal.check_tags(filter(None, tags))
        if unlisted := set(tags) - {0, *self.site.tags}:
            raise MasslocError(
                f"tag {min(unlisted)} is not among the site's tags, so no array would hear it"
            )
        return tags

    def _obey(self, message: msg.TagStateArray) -> None:
        ours = [state for state in message.tags if self._addresses.get(state.tag) == state.device]
        for state in ours:
            self._wanted[state.tag] = state.state == msg.TagState.ON
        if ours:
            self._play()

    def _play(self) -> None:
        """Do what is wanted, also with a device that was missing, and report."""
        try:
            # Stopping cannot fail, so it comes first.
            for tag, wanted in sorted(self._wanted.items(), key=lambda item: item[1]):
                (self._speaker.start if wanted else self._speaker.stop)(tag)
            self._trouble = None
        except MasslocError as cause:
            self._trouble = str(cause)
        self._report()

    def _report(self) -> None:
        states = [
            msg.TagState(
                tag=tag,
                state=STATES[None if wanted and self._trouble else wanted],
                device=self._addresses[tag],
            )
            for tag, wanted in self._wanted.items()
        ]
        self._reports.publish(msg.TagStateArray(header=to_header(self.now(), ""), tags=states))

    def _findings(self) -> list[Finding]:
        remedy = "check the loudspeaker's cable, and the parameter device"
        return [error("tag_link", with_remedy(self._trouble, remedy))] if self._trouble else []

    def close(self) -> None:
        """Fall silent."""
        self._speaker.close()


def main() -> int:
    """Run the node."""
    return run_node(TagPlayer)
