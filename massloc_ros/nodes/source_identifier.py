"""Turns one array's sound and directions into bearings of named tags."""

from massloc_ros import msg
from massloc_ros.core.baseband import Baseband
from massloc_ros.core.measurements import BearingFrame
from massloc_ros.methods import Options, make_identifier
from massloc_ros.nodes.base import run_node
from massloc_ros.nodes.conversions import from_doas, to_bearings
from massloc_ros.nodes.qos import LATCHED, STREAM
from massloc_ros.nodes.stage import ArrayStageNode
from massloc_ros.nodes.tf import array_frame


class SourceIdentifier(ArrayStageNode):
    """Baseband and directions in; bearings out."""

    def __init__(self) -> None:
        super().__init__("source_identifier")
        name = self.array.name
        self._identifier = make_identifier(self.site, name, Options(self.method, self.rate_hz))
        self._candidates = list(self.site.tags)
        self._bearings = self.create_publisher(msg.BearingArray, f"{name}/bearings", STREAM)
        self.subscribe(msg.TagStateArray, "tag_states", self._set_candidates, LATCHED)
        self.subscribe_to_work(msg.DoaArray, f"{name}/doas", self._add_doas)
        self.listen(self._add_baseband)

    def _set_candidates(self, message: msg.TagStateArray) -> None:
        # A stopped tag stays a candidate: only its sound can tell whether it fell silent.
        assigned = {state.tag for state in message.tags} - set(self.site.tags)
        candidates = [*self.site.tags, *sorted(assigned)]
        if candidates != self._candidates:
            self.site.signal.check_tags(candidates)
            self._identifier.set_candidates(candidates)
            self._candidates = candidates

    def _add_baseband(self, block: Baseband) -> None:
        self._identifier.speed_of_sound = self.speed_of_sound
        self._publish(self._identifier.add_baseband(block))

    def _add_doas(self, message: msg.DoaArray) -> None:
        self._publish([f for doas in from_doas(message) for f in self._identifier.add_doas(doas)])

    def _publish(self, frames: list[BearingFrame]) -> None:
        if frames:
            self._bearings.publish(to_bearings(frames, array_frame(self.array.name)))


def main() -> int:
    """Run the node."""
    return run_node(SourceIdentifier)
