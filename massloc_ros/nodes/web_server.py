"""Serves the web page. It only reads the graph, and no page can change anything in it."""

import math
from functools import partial

from builtin_interfaces.msg import Time
from std_msgs.msg import Float32

from massloc_ros import msg
from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes.support.clients.graph_reader import read_graph
from massloc_ros.nodes.support.frames.tf import TfListener, array_frame
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.node.steady_clock import steady_clock
from massloc_ros.nodes.support.outputs.pose_topics import THROTTLED, THROTTLED_EVERY_S
from massloc_ros.nodes.support.qos import LATCHED, PROMPT
from massloc_ros.nodes.support.replay.common_start import TOPIC as START_TOPIC
from massloc_ros.web.access import Endpoint
from massloc_ros.web.frames import scene_of, state_of
from massloc_ros.web.invitation import invite
from massloc_ros.web.server import PageServer

NETWORK_HINT = "add --web-host 0.0.0.0 (or web_host:=0.0.0.0)"


class WebServer(SiteNode):
    """Fixes, robots' poses, levels and diagnostics in; frames for the open pages out."""

    def __init__(self) -> None:
        super().__init__("web_server")
        host = self.parameter("host", Endpoint.host, "Where to listen; 0.0.0.0 is every network.")
        port = self.parameter("port", Endpoint.port, "0 takes a free one.", within=(0, 65535))
        self._state, self._has_moved = read_graph(self, THROTTLED), True
        self._frames = TfListener(self, static_only=True, on_static=self._note_transform)
        for array in self.site.arrays:
            self.subscribe(Float32, f"{array}/level", partial(self._add_level, array), PROMPT)
        self.subscribe(msg.TagStateArray, "tag_states", self._add_tag_states, LATCHED)
        self.subscribe(Time, START_TOPIC, self._note_replay, LATCHED)
        self._server = PageServer(Endpoint(host, port))
        invite(self._server.access, NETWORK_HINT)
        self.create_timer(THROTTLED_EVERY_S, self._show, clock=steady_clock())

    def _note_transform(self, _: object) -> None:
        self._has_moved = True

    def _note_replay(self, _: Time) -> None:
        self._state.is_replay = True

    def _add_level(self, array: str, message: Float32) -> None:
        if not math.isfinite(message.data):
            raise MasslocError("its level is not finite")
        self._state.add_level(array, message.data)

    def _add_tag_states(self, message: msg.TagStateArray) -> None:
        self._state.switched_on = {s.tag for s in message.tags if s.state == msg.TagState.ON}

    def _show(self) -> None:
        if not self._server.is_watched:
            return
        if self._has_moved:  # as by the calibrator, whose poses the triangulator takes from TF too
            self._has_moved, site = False, self.site
            in_tf = {name: self._frames.pose(site.frame, array_frame(name)) for name in site.arrays}
            poses = site.fixed_poses | {name: pose for name, pose in in_tf.items() if pose}
            self._server.set_scene(scene_of(site, poses, self.site_path.stem))
        self._server.show(state_of(self._state), self._state.free_ids())

    def close(self) -> None:
        """Drop the pages."""
        self._server.close()


def main() -> int:
    """Run the node."""
    return run_node(WebServer)
