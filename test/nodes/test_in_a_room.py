"""The live graph with a room: one array, its markers, and learning the surfaces."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseStamped
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from massloc_ros import msg, srv
from massloc_ros.nodes.support.messages.conversions import from_xyz
from massloc_ros.nodes.support.qos import LATCHED
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site import load_site, save_site

ONE_ARRAY = """\
duration_s: 200
room: {size: [6, 5, 3], t60_s: 0.5}
site:
  tags: [11]
  room: {size: [6, 5, 3]}
  arrays:
    a: {geometry: ura, position: [0.6, 0.5, 2.3], rpy_deg: [110, 0, 130]}
tags:
  11: {position: [3.5, 3, 1]}
"""
A_WALK = """\
duration_s: 200
room: {size: [6, 5, 3], t60_s: 0.3}
site:
  tags: [11]
  arrays:
    a: {geometry: ura5, position: [0.6, 0.5, 2.3], rpy_deg: [110, 0, 130], sigma_deg: 0.3}
    b: {geometry: ura5, position: [5.4, 0.5, 2.3], rpy_deg: [110, 0, -130], sigma_deg: 0.3}
tags:
  11: {circle: {centre: [3, 2.8, 1.2], radius_m: 1.2}}
"""


def test_one_array_gives_poses_and_its_echoes_are_drawn(ros, tmp_path, patient):
    (scenario := tmp_path / "scenario.yaml").write_text(ONE_ARRAY)
    poses, drawn = ros.collect(PoseStamped, "tag_11/pose"), ros.collect(MarkerArray, "markers")
    ros.massloc("run", "--scenario", scenario, "--params-file", patient, "--rate", 20)
    ros.wait_for(lambda: len(poses) > 20, "poses")
    assert np.linalg.norm(from_xyz(poses[-1].pose.position) - (3.5, 3, 1)) < 0.05

    def points(group):
        found = [marker.points for some in drawn for marker in some.markers if marker.ns == group]
        return found and [from_xyz(point) for point in found[-1]]

    for group in "surfaces", "echoes":
        shown = np.array(ros.wait_for(lambda group=group: points(group), group))
        assert shown.min() > -0.01 and (shown.max(0) < (6.01, 5.01, 3.01)).all()
        assert shown[:, 2].max() > 2.99


def test_the_calibrator_learns_surfaces_and_the_triangulator_saves_on_request(
    ros, tmp_path, patient
):
    (scenario := tmp_path / "scenario.yaml").write_text(A_WALK)
    save_site(load_scenario(scenario).site, site := tmp_path / "site.yaml")
    before, fixes = site.read_text(), ros.collect(msg.FixArray, "fixes")
    ros.massloc("run", site, "--scenario", scenario, "--params-file", patient, "--calibrate")
    assert ros.call(srv.StartCalibration, "calibration/start").success
    progress = ros.collect(msg.CalibrationProgress, "calibration/progress", LATCHED)
    ros.wait_for(lambda: sum(len(some.fixes) for some in fixes) > 500, "five seconds of poses")
    ros.wait_for(lambda: progress and min(a.heard_s for a in progress[-1].arrays) > 5, "the walk")
    assert site.read_text() == before

    solved = ros.call(srv.SolveCalibration, "calibration/solve", method="room")
    assert solved.success, solved.message
    saved = ros.call(Trigger, "save_site")
    assert saved.success and "array b turned by" in saved.message
    ceiling = min(load_site(site).surfaces, key=lambda surface: surface.normal[2])
    assert ceiling.point[2] == pytest.approx(3, abs=0.03)
