import os
import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PointStamped
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from massloc_ros.files.share import shared_file
from massloc_ros.nodes import END_OF_SOUND, FINISHED
from massloc_ros.nodes.support.messages.conversions import to_stamp

# A stage that is slower than its input.
SLOW_STAGE = """
import time
from geometry_msgs.msg import PointStamped
from std_msgs.msg import String
from massloc_ros.nodes.support.node.base import run_node
from massloc_ros.nodes.support.node.stage import StageNode

class Slow(StageNode):
    def __init__(self):
        super().__init__("slow")
        self.backlog = self.create_publisher(String, "backlog", 100)
        self.subscribe_to_work(PointStamped, "work", self.work)

    def work(self, _):
        self.backlog.publish(String(data=str(len(self._waiting))))
        time.sleep(0.1)

run_node(Slow)
"""


def start_slow_stage(ros, max_delay_s=60.0):
    site = shared_file("config/site.yaml")
    settings = [f"site:={site}", "use_sim_time:=true", f"max_delay_s:={max_delay_s}"]
    flags = [word for setting in settings for word in ("-p", setting)]
    backlogs = ros.collect(String, "backlog")
    return ros.spawn(sys.executable, "-c", SLOW_STAGE, "--ros-args", *flags), backlogs


def test_a_stage_works_through_its_backlog_once_the_sound_has_ended(ros):
    stage, backlogs = start_slow_stage(ros)
    work = ros.publisher(PointStamped, "work")
    ros.wait_for(lambda: work.publish(PointStamped()) or ros.spin(0.1) or backlogs)
    for _ in range(25):
        work.publish(PointStamped())
    stage.popen.send_signal(END_OF_SOUND)
    assert ros.wait_for(lambda: not stage.running) and stage.wait() in FINISHED
    ros.wait_for(lambda: len(backlogs) > 25 and backlogs[-1].data == "0", "all its work")


def test_input_that_goes_on_does_not_keep_a_stage_from_ending(ros):
    stage, backlogs = start_slow_stage(ros, max_delay_s=0.2)
    work = ros.publisher(PointStamped, "work")
    ros.wait_for(lambda: work.publish(PointStamped()) or backlogs)
    stage.popen.send_signal(END_OF_SOUND)
    ros.wait_for(lambda: work.publish(PointStamped()) or not stage.running)
    assert stage.wait() in FINISHED


def test_a_simulated_clock_does_not_hide_a_stages_backlog(ros):
    _, backlogs = start_slow_stage(ros)
    clock, work = ros.publisher(Clock, "/clock"), ros.publisher(PointStamped, "work")

    sent = 0

    def feed():
        """Stay well ahead of the work that is done."""
        nonlocal sent
        while sent < 5 * (len(backlogs) + 1):
            clock.publish(Clock(clock=to_stamp(100.0)))
            work.publish(PointStamped())
            sent += 1

    # It can drop only what it has taken in. With a turn each, it would take one a piece of work.
    ros.wait_for(lambda: work.publish(PointStamped()) or ros.spin(0.1) or backlogs)
    ros.wait_for(lambda: feed() or (backlogs[11:] and int(backlogs[-1].data) > 2 * len(backlogs)))


def test_a_transforms3d_that_fails_under_numpy_2_does_not_stop_the_triangulator(tmp_path):
    (tmp_path / "tf_transformations.py").write_text("raise AttributeError('np.maximum_sctype')")
    code = (
        "import numpy as np\n"
        "from scipy.spatial.transform import Rotation\n"
        "from massloc_ros.nodes.support.frames.tf import Pose, describe_pose\n"
        "print(describe_pose(Pose(np.zeros(3), Rotation.from_euler('xyz', [10, 20, 30], True))))"
    )
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    output = subprocess.check_output(
        [sys.executable, "-c", code], env={**os.environ, "PYTHONPATH": path}, text=True
    )
    assert "[10.0, 20.0, 30.0] degrees" in output
