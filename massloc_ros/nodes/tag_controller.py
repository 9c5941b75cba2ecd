"""The node that starts, stops and assigns tags, and says which are on."""

import time
from functools import partial
from typing import Any

from massloc_ros import msg, srv
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.factory import tag_link
from massloc_ros.devices.links.roster import Roster, TagRecord, describe_failures
from massloc_ros.devices.links.simulated_link import SimulatedLink
from massloc_ros.devices.links.tag_link import TagLink, TagUnit
from massloc_ros.health.finding import Finding, warning, with_remedy
from massloc_ros.health.tags import LINK_REMEDY, check_roster
from massloc_ros.nodes.support.clients.players import STATES, WithPlayers
from massloc_ros.nodes.support.messages.conversions import to_header
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.node.diagnostics import Diagnostics
from massloc_ros.nodes.support.qos import LATCHED


class TagController(SiteNode):
    """Serves `start_tags`, `stop_tags` and `assign_tag`, and latches `tag_states`."""

    def __init__(self) -> None:
        super().__init__("tag_controller")
        scenario = self.parameter(
            "scenario", "", "A scenario whose tags to command instead of the site's tag_link."
        )
        autostart = self.parameter("autostart", False, "Start the site's tags on start-up.")
        self._poll_s = self.parameter(
            "poll_s",
            5.0,
            "How often to ask the link for the tags' states.",
            within=(0.1, 3600.0),
            on_change=partial(setattr, self, "_poll_s"),
        )
        self._link = WithPlayers(self, self._make_link(scenario))
        self._roster = Roster(self.site, self._link)
        self._players: list[TagUnit] = []  # as the roster last saw them
        self._published: list[TagRecord] | None = None
        self._states = self.create_publisher(msg.TagStateArray, "tag_states", LATCHED)
        if autostart and (failures := self._roster.switch([], True)):
            self.warn(describe_failures(failures))
        self._poll()
        self.create_service(srv.SwitchTags, "start_tags", lambda *call: self._switch(True, *call))
        self.create_service(srv.SwitchTags, "stop_tags", lambda *call: self._switch(False, *call))
        self.create_service(srv.AssignTag, "assign_tag", self._assign)
        Diagnostics(self, self._findings)

    def _make_link(self, scenario: str) -> TagLink:
        if not scenario:
            return tag_link(self.site)
        from massloc_ros.sim.scenario_file import load_scenario

        return SimulatedLink(load_scenario(scenario).tags)

    def step(self, executor: Any) -> None:
        """Serve requests, follow the players, and now and then notice tags switched by hand."""
        super().step(executor)
        if time.monotonic() > self._polled + self._poll_s or self._link.players() != self._players:
            self._poll()

    def _poll(self) -> None:
        self._players = self._link.players()
        self._roster.refresh()
        self._polled: float = time.monotonic()
        self._publish()

    def _switch(self, playing: bool, request: Any, response: Any) -> Any:
        failures = self._roster.switch(list(request.tags), playing)
        response.success, response.failed = not failures, list(failures)
        response.message = describe_failures(failures)
        self._publish()
        return response

    def _assign(self, request: Any, response: Any) -> Any:
        try:
            self._roster.assign(request.device, request.tag)
            response.success = True
        except MasslocError as error:
            response.message = str(error)
        self._publish()
        return response

    def _publish(self) -> None:
        if (records := self._roster.records()) == self._published:
            return
        self._published = records
        tags = [msg.TagState(tag=r.tag, state=STATES[r.playing], device=r.address) for r in records]
        self._states.publish(msg.TagStateArray(header=to_header(self.now(), ""), tags=tags))

    def _findings(self) -> list[Finding]:
        if self._link.trouble:
            return [warning("tag_link", with_remedy(self._link.trouble, LINK_REMEDY))]
        return check_roster(self._roster.records())

    def close(self) -> None:
        """Release the link. Tags behind a gateway go on as they are."""
        self._link.close()


def main() -> int:
    """Run the node."""
    return run_node(TagController)
