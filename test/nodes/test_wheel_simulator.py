import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from massloc_ros.bringup.graph import choose_files
from massloc_ros.nodes.support.messages.conversions import from_stamp, to_stamp
from massloc_ros.nodes.support.qos import LATCHED
from massloc_ros.sim.motion import Circle
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.sim.wheels import SCALE, TURN_BIAS, Wheels


def test_wheels_measure_speeds_in_the_robots_frame_and_drift():
    wheels = Wheels(Circle([4, 4, 0], 1.0, speed=1.0), np.random.default_rng(0))
    first, *readings = map(wheels.read, np.linspace(0, 2 * np.pi, 315))
    assert first is None
    assert np.mean([r.velocity for r in readings]) == pytest.approx(SCALE, abs=0.005)
    assert np.mean([r.turn_rate for r in readings]) == pytest.approx(1 + TURN_BIAS, abs=0.004)
    assert 0.02 < np.linalg.norm(readings[-1].pose.position) < 0.15  # after a whole lap
    assert wheels.read(1.0) is None


def test_the_node_follows_the_scenarios_robot_from_the_common_start(ros, tmp_path):
    site, scenario = choose_files(None, "robot", tmp_path)
    readings = ros.collect(Odometry, "robot_rover/wheel_odometry")
    frames = ros.collect(TFMessage, "/tf")
    ros.start("wheel_simulator", site=site, scenario=scenario, robot="rover", use_sim_time=True)
    ros.publisher(Time, "replay_start", LATCHED).publish(to_stamp(start := 100.0))
    clock, now = ros.publisher(Clock, "/clock"), start + 3

    def tick():
        """Step the clock once for each reading, and until there is one."""
        nonlocal now
        now = (from_stamp(readings[-1].header.stamp) if readings else now) + 0.021
        clock.publish(Clock(clock=to_stamp(now)))

    ros.wait_for(lambda: tick() or (len(readings) > 25 and frames))

    times = [from_stamp(item.header.stamp) - start for item in readings]
    true = np.linalg.norm(load_scenario("robot").frames["base_link"].velocity(times), axis=1)
    speeds = [item.twist.twist.linear.x for item in readings]
    assert np.median(speeds - SCALE * true) == pytest.approx(0, abs=0.03)
    for item in readings[-1], frames[-1].transforms[0]:
        assert (item.header.frame_id, item.child_frame_id) == ("odom", "base_link")
