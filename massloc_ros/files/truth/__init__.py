"""Ground truth, as motion capture systems and ROS tools export it.

The tests use samples written for them. The readers were also checked against files that the tools
themselves wrote:

- Qualisys: 28 files from 2010 to 2026; 3D and 6D, with and without times, several bodies, and gaps
  as zeros, blanks and NaN. Not met: events, NULL, timecodes, and times without column headers.
- Motive: formats 1.21 and 1.23. Not met: a take with over 1000 markers.
- Vicon: also Nexus with devices first. Not met: model outputs or events first.
- TUM and EuRoC.
- PlotJuggler: 7 files with `header/header/stamp`. Not met: 3.17's `time`, which follows the
  exporter's source.
- `rostopic echo -p`: 3 files, of Odometry and PoseWithCovarianceStamped. Not met: the other types.
- `ros2 topic echo --csv`: none.
- Bags: ROS 1, MCAP and SQLite. Those with service events, and the single .zstd files, held no
  poses. Not met: compression by message, and RigidBodies, which follow the published definitions.
"""

from massloc_ros.files.truth.reader import TruthOptions, read_truth
from massloc_ros.files.truth.robots import read_robot_truth

__all__ = ["TruthOptions", "read_robot_truth", "read_truth"]
