"""Time for the network sources that passes only while they wait, as on a host of endless speed."""

import select
import time

MODULES = ("rtp", "rtp_stream", "sockets", "tcp")


class WaitingClock:
    """Stands for the modules `time` and `select`. The sockets and the waits stay real."""

    def __init__(self, replace):
        self._now = 1000.0
        for module in MODULES:
            replace(f"massloc_ros.devices.sources.{module}.time", self)
        replace("massloc_ros.devices.sources.sockets.select", self)

    def monotonic(self):
        return self._now

    def sleep(self, seconds):
        self._now += seconds

    def select(self, reading, writing, failing, timeout):
        ready = select.select(reading, writing, failing, timeout)
        self._now += 0 if any(ready) else timeout + time.get_clock_info("monotonic").resolution
        return ready
