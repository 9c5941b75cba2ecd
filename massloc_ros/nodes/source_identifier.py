"""Turns one array's sound and directions into bearings of named tags."""

from massloc_ros import msg
from massloc_ros.core.baseband import Baseband
from massloc_ros.core.earshot import Earshot
from massloc_ros.core.measurements import BearingFrame
from massloc_ros.health.finding import Finding
from massloc_ros.health.receiver import ReceiverMonitor
from massloc_ros.health.site import check_layout
from massloc_ros.methods import Options, make_identifier
from massloc_ros.nodes.support.frames.tf import array_frame
from massloc_ros.nodes.support.messages.conversions import from_doas, from_fixes, to_bearings
from massloc_ros.nodes.support.messages.path_messages import to_paths
from massloc_ros.nodes.support.node.base import run_node
from massloc_ros.nodes.support.node.diagnostics import heard_values
from massloc_ros.nodes.support.node.stage import ArrayStageNode
from massloc_ros.nodes.support.qos import LATCHED, STREAM

CHOOSE_EVERY_S = 0.5  # which tags to search for


class SourceIdentifier(ArrayStageNode):
    """Baseband and directions in; paths and bearings out."""

    def __init__(self) -> None:
        super().__init__("source_identifier")
        self.rate_parameter(description="Has no effect; accepted so that parameter files work.")
        name = self.array.name
        self._identifier = make_identifier(self.site, name, Options(self.method))
        self._candidates = self._sought = list(self.site.tags)
        self._earshot, self._chosen_at = Earshot(name, self.site.fixed_poses), 0.0
        if self._earshot.is_of_use:
            self.subscribe(msg.FixArray, "tracked", lambda m: self._earshot.add(from_fixes(m)))
        self._layout_findings = check_layout(self.site, name, self.method)
        self._monitor = ReceiverMonitor(self.site, name)
        self._newest: BearingFrame | None = None
        self._paths = self.create_publisher(msg.PathArray, f"{name}/paths", STREAM)
        self._bearings = self.create_publisher(msg.BearingArray, f"{name}/bearings", STREAM)
        self.subscribe(msg.TagStateArray, "tag_states", self._set_candidates, LATCHED)
        if self.method != "coded":  # so that the doa_estimator may rest
            self.subscribe_to_work(msg.DoaArray, f"{name}/doas", self._add_doas)
        self.listen(self._add_baseband)

    def findings(self) -> list[Finding]:
        """Return what is wrong now."""
        return super().findings() + self._layout_findings + self._monitor.findings()

    def figures(self) -> dict[str, object]:
        """Return the counts shown in /diagnostics, and the tags that are heard."""
        newest, self._newest = self._newest, None  # or they would stay after the sound has stopped
        return super().figures() | heard_values(newest.qualities_db() if newest else {})

    def _set_candidates(self, message: msg.TagStateArray) -> None:
        # A stopped tag stays a candidate: only its sound can tell whether it fell silent.
        assigned = {state.tag for state in message.tags} - set(self.site.tags)
        candidates = [*self.site.tags, *sorted(assigned)]
        self.site.signal.check_tags(candidates)
        self._candidates = candidates
        self._choose(self._chosen_at)

    def _choose(self, time: float) -> None:
        self._chosen_at, near = time, self._earshot.worth_hearing(self._candidates, time)
        if near != self._sought:
            self._identifier.set_candidates(near)
            self._sought = near

    def _add_baseband(self, block: Baseband) -> None:
        if abs(block.time - self._chosen_at) > CHOOSE_EVERY_S:
            self._choose(block.time)
        self._identifier.speed_of_sound = self.speed_of_sound
        self._publish(self._identifier.add_baseband(block))

    def _add_doas(self, message: msg.DoaArray) -> None:
        self._publish([f for doas in from_doas(message) for f in self._identifier.add_doas(doas)])

    def _publish(self, frames: list[BearingFrame]) -> None:
        publish, name = self.progress.outbox.publish, array_frame(self.array.name)
        for frame in frames:
            self._monitor.add(frame)
            if frame.arrivals is not None:
                publish(self._paths, to_paths(frame.arrivals, frame.time, name))
        if frames:
            self._newest = frames[-1]
            publish(self._bearings, to_bearings(frames, name))


def main() -> int:
    """Run the node."""
    return run_node(SourceIdentifier)
