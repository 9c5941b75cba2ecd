"""Stands in for a simulated robot's base: publishes its wheels' odometry, and odom to base_link."""

import math

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry

from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes.support.frames.tf import TfPublisher, to_pose, to_transform
from massloc_ros.nodes.support.messages.conversions import from_stamp, to_header
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.outputs.pose_topics import UNKNOWN_VARIANCE
from massloc_ros.nodes.support.outputs.robot_topics import robot_parameter
from massloc_ros.nodes.support.qos import STREAM
from massloc_ros.nodes.support.replay.common_start import EACH_DRIVER
from massloc_ros.nodes.support.replay.common_start import TOPIC as START_TOPIC
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.sim.wheels import SPEED_SIGMA, TURN_SIGMA, Wheels

PERIOD_S = 0.02
POSE_COVARIANCE = UNKNOWN_VARIANCE * np.eye(6).ravel()  # it drifts without bound
TWIST_COVARIANCE = np.diag([SPEED_SIGMA**2] * 3 + [TURN_SIGMA**2] * 3).ravel()


class WheelSimulator(SiteNode):
    """Follows the robot of a scenario, on the clock that its drivers have agreed on."""

    def __init__(self) -> None:
        super().__init__("wheel_simulator")
        name = robot_parameter(self, list(self.site.robots))
        path = self.parameter("scenario", "", "The scenario in which the robot drives.")
        seed = self.parameter(
            "seed", -1, "The scenario's seed; -1 keeps its own.", within=(-1, 2**32 - 1)
        )
        self._odom_frame = self.parameter("odom_frame", "odom", "The odometry's frame.")
        if not path:
            raise MasslocError("the parameter scenario must name a scenario")
        scenario = load_scenario(path, None if seed < 0 else seed)
        self._frame = self.site.robots[name].frame
        if self._frame not in scenario.frames:
            raise MasslocError(f"{path}: give {self._frame} a motion under frames")
        self._wheels = Wheels(scenario.frames[self._frame], scenario.random("wheels", name))
        self._start = math.inf
        self._odometry = self.create_publisher(Odometry, f"robot_{name}/wheel_odometry", STREAM)
        self._tf = TfPublisher(self)
        self.subscribe(Time, START_TOPIC, self._adopt, EACH_DRIVER)
        self.create_timer(PERIOD_S, self._publish)

    def _adopt(self, stamp: Time) -> None:
        self._start = min(self._start, from_stamp(stamp))

    def _publish(self) -> None:
        now = self.now()
        if now < self._start or not (reading := self._wheels.read(now - self._start)):
            return
        message = Odometry(header=to_header(now, self._odom_frame), child_frame_id=self._frame)
        message.pose.pose, message.pose.covariance = to_pose(reading.pose), POSE_COVARIANCE
        twist, message.twist.covariance = message.twist.twist, TWIST_COVARIANCE
        twist.linear.x, twist.linear.y = reading.velocity.real, reading.velocity.imag
        twist.angular.z = reading.turn_rate
        self._odometry.publish(message)
        self._tf.send([to_transform(reading.pose, self._odom_frame, self._frame, now)])


def main() -> int:
    """Run the node."""
    return run_node(WheelSimulator)
