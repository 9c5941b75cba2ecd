"""Finds the directions that sound reaches one array from, without knowing the codes."""

import math

from sensor_msgs.msg import PointCloud2

from massloc_ros import msg
from massloc_ros.core.baseband import Baseband
from massloc_ros.methods import Options, make_direction_finder
from massloc_ros.nodes.base import run_node
from massloc_ros.nodes.conversions import to_doas, to_header
from massloc_ros.nodes.point_cloud import to_cloud
from massloc_ros.nodes.qos import STREAM
from massloc_ros.nodes.stage import ArrayStageNode
from massloc_ros.nodes.tf import array_frame

SPECTRUM_PERIOD_S = 0.2
DOME_RADIUS_M = 0.5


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
        options = Options(self.method, self.rate_hz, smoothing_window=window)
        self._finder = make_direction_finder(self.site, name, options)
        self._frame = array_frame(name)
        self._doas = self.create_publisher(msg.DoaArray, f"{name}/doas", STREAM)
        self._spectrum = self.create_publisher(PointCloud2, f"{name}/spectrum", 1)
        self._spectrum_time = -math.inf
        self.listen(self._process)

    def _process(self, block: Baseband) -> None:
        self._finder.speed_of_sound = self.speed_of_sound
        if frames := self._finder.process(block):
            self._doas.publish(to_doas(frames, self._frame))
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
