"""Finds the directions that sound reaches one array from, without knowing the codes."""

import math
from dataclasses import replace

from sensor_msgs.msg import PointCloud2

from massloc_ros import msg
from massloc_ros.core.baseband import Baseband
from massloc_ros.methods import Options, make_direction_finder
from massloc_ros.nodes.support.frames.tf import array_frame
from massloc_ros.nodes.support.messages.conversions import to_doas, to_header
from massloc_ros.nodes.support.messages.point_cloud import to_cloud
from massloc_ros.nodes.support.node.base import run_node
from massloc_ros.nodes.support.node.stage import ArrayStageNode
from massloc_ros.nodes.support.qos import STREAM

SPECTRUM_PERIOD_S = 0.2  # the cloud is only for the eye, and costs another search of the grid
DOME_RADIUS_M = 0.5  # of the spectrum, as drawn around its array


class DoaEstimator(ArrayStageNode):
    """Baseband in; directions and, while subscribed, the pseudospectrum out."""

    def __init__(self) -> None:
        super().__init__("doa_estimator")
        window = self.parameter(
            "smoothing_window",
            Options.smoothing_window,
            "The side of ss-music's window in cells; 0 chooses one.",
            within=(0, 64),
        )
        name = self.array.name
        self._options = Options(self.method, smoothing_window=window)
        self._set_rate(self.rate_parameter(self._set_rate))
        self._frame = array_frame(name)
        self._doas = self.create_publisher(msg.DoaArray, f"{name}/doas", STREAM)
        self._spectrum = self.create_publisher(PointCloud2, f"{name}/spectrum", 1)
        self._spectrum_time = -math.inf
        self.listen(self._process)

    def _set_rate(self, rate_hz: float) -> None:
        options = replace(self._options, rate_hz=rate_hz)
        self._finder = make_direction_finder(self.site, self.array.name, options)

    def _process(self, block: Baseband) -> None:
        is_read = self._doas.get_subscription_count() or self._spectrum.get_subscription_count()
        if self.method == "coded" and not is_read:
            return  # its receiver needs no directions
        self._finder.speed_of_sound = self.speed_of_sound
        if frames := self._finder.process(block):
            self.progress.outbox.publish(self._doas, to_doas(frames, self._frame))
            self._show_spectrum(frames[-1].time)

    def _show_spectrum(self, time: float) -> None:
        if abs(time - self._spectrum_time) < 0.9 * SPECTRUM_PERIOD_S:
            return
        self._spectrum_time = time
        if self._spectrum.get_subscription_count() and (found := self._finder.pseudospectrum()):
            directions, levels_db = found
            header = to_header(time, self._frame)
            self._spectrum.publish(to_cloud(header, DOME_RADIUS_M * directions, levels_db))


def main() -> int:
    """Run the node."""
    return run_node(DoaEstimator)
