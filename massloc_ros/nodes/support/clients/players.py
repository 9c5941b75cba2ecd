"""How the tag controller reaches any number of `tag_player` nodes."""

import time
from dataclasses import replace

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.links.tag_link import NoLink, TagLink, TagUnit
from massloc_ros.nodes.support.qos import STREAM

COMMANDS, REPORTS = "player_commands", "player_states"
STATES = {None: msg.TagState.UNKNOWN, False: msg.TagState.OFF, True: msg.TagState.ON}
REPORT_S = 1.0  # between a player's reports
GONE_S = 4.0  # without a report, after which a player is forgotten
ANSWER_S = 3.0  # for a player to open its device and confirm
REPEAT_S = 0.5  # between repeats of a command: a player may be heard before it can hear


class WithPlayers:
    """A `TagLink` over the site's link and every player that reports."""

    def __init__(self, owner: Node, link: TagLink) -> None:
        self.trouble: str | None = None  # why the site's link gave no status
        self._link = link
        self._linked: list[TagUnit] = []
        self._heard: dict[int, tuple[float, TagUnit]] = {}  # by address
        # A node of its own, because answers must be heard while the owner serves a request.
        self._node = Node(
            f"_{owner.get_name()}_players",
            namespace=owner.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        commands, reports = map(owner.resolve_topic_name, (COMMANDS, REPORTS))
        self._commands = self._node.create_publisher(msg.TagStateArray, commands, STREAM)
        self._node.create_subscription(msg.TagStateArray, reports, self._hear, STREAM)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._reports = 0

    def players(self) -> list[TagUnit]:
        """Take in the reports that have come, and return the players' units."""
        for _ in range(STREAM.depth):
            before = self._reports
            self._executor.spin_once(timeout_sec=0.0)
            if self._reports == before:
                break
        since = time.monotonic() - GONE_S
        self._heard = {key: heard for key, heard in self._heard.items() if heard[0] > since}
        return [unit for _, unit in self._heard.values()]

    def start(self, tag: int) -> None:
        """Make whatever has this id play."""
        self._switch(tag, True)

    def stop(self, tag: int) -> None:
        """Silence whatever has this id."""
        self._switch(tag, False)

    def assign(self, address: int, tag: int) -> None:
        """Give a unit of the site's link another id."""
        if address in self._heard:
            raise MasslocError(f"device {address} is a tag_player; set its parameter tags instead")
        if self.trouble:  # without its status, the id may be another unit's
            raise MasslocError(self.trouble)
        self._link.assign(address, tag)
        self._linked = [replace(u, tag=tag) if u.address == address else u for u in self._linked]

    def status(self) -> list[TagUnit]:
        """Return all units. A site's link that fails does not hide the players."""
        try:
            self._linked, self.trouble = self._link.status(), None
        except MasslocError as error:
            self._linked = [replace(unit, playing=None) for unit in self._linked]
            self.trouble = None if isinstance(self._link, NoLink) else str(error)
        return [*self._linked, *self.players()]

    def close(self) -> None:
        """Release the site's link. The players go on as they are."""
        self._executor.shutdown()
        self._node.destroy_node()
        self._link.close()

    def _hear(self, message: msg.TagStateArray) -> None:
        self._reports += 1
        for state in message.tags:
            playing = next((key for key, value in STATES.items() if value == state.state), None)
            self._heard[state.device] = time.monotonic(), TagUnit(state.device, state.tag, playing)

    def _switch(self, tag: int, playing: bool) -> None:
        units = [replace(unit, playing=playing) for unit in self.players() if unit.tag == tag]
        if units:
            self._command(units)
        elif isinstance(self._link, NoLink):
            raise MasslocError("the site file has no tag_link, and no tag_player has this id")
        if not units or any(unit.tag == tag for unit in self._linked):
            (self._link.start if playing else self._link.stop)(tag)

    def _command(self, units: list[TagUnit]) -> None:
        """Repeat a command until every unit has reported the state that it asks for."""
        states = [msg.TagState(tag=u.tag, state=STATES[u.playing], device=u.address) for u in units]
        began = repeat_at = time.monotonic()
        while not set(units) <= {unit for when, unit in self._heard.values() if when > began}:
            if (now := time.monotonic()) > began + ANSWER_S:
                raise MasslocError("its tag_player did not confirm; see that node's log")
            if now >= repeat_at:
                self._commands.publish(msg.TagStateArray(tags=states))
                repeat_at = now + REPEAT_S
            self._executor.spin_once(timeout_sec=0.05)
