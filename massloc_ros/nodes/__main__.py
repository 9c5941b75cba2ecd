"""Run one node without the `ros2` command: `python -m massloc_ros.nodes NODE --ros-args ...`."""

import sys

from massloc_ros.nodes import start

sys.exit(start(sys.argv.pop(1)))
