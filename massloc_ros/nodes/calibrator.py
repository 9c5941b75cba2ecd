"""Poses the arrays of a running graph, and puts the result into the site file and TF."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Temperature
from std_srvs.srv import Trigger

from massloc_ros import msg, srv
from massloc_ros.core.acoustics import speed_of_sound
from massloc_ros.core.calibration.frame import SPOTS
from massloc_ros.core.calibration.handedness import SIDES
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.core.room.echoes import EchoLog
from massloc_ros.core.room.learning import learn_surfaces
from massloc_ros.core.types import Floats
from massloc_ros.health.robots import not_in_tf
from massloc_ros.nodes.support.calibration.solving import solve, to_array_calibrations, to_coverage
from massloc_ros.nodes.support.calibration.truth import follow_poses
from massloc_ros.nodes.support.frames.tf import TfListener, TfPublisher, array_frame, to_transform
from massloc_ros.nodes.support.messages.conversions import (
    from_bearings,
    from_fixes,
    from_stamp,
    from_xyz,
    to_header,
)
from massloc_ros.nodes.support.messages.path_messages import from_paths
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.qos import LATCHED, STREAM
from massloc_ros.site import calibrating
from massloc_ros.site.changes import Changes
from massloc_ros.site.editor import rewrite_site
from massloc_ros.site.learning import describe_room, with_learned
from massloc_ros.site.mounts import tag_links
from massloc_ros.site.reader import TEMPERATURE_RANGE_C
from massloc_ros.site.walk_samples import Samples

OWN_FRAME = "massloc_calibrator"  # tells our temperatures from a thermometer's
RESTART = "the site file has a new channel order; restart all nodes to use it"
Progress = msg.CalibrationProgress


class Calibrator(SiteNode):
    """Records between `calibration/start` and a `calibration/solve` that succeeds."""

    def __init__(self) -> None:
        super().__init__("calibrator")
        output = self.parameter("output", "", "The site file to write; empty means `site`.")
        folder = self.parameter(
            "samples_folder", "", "Where samples are saved; empty means beside the output."
        )
        self._output = Path(output or self.site_path).absolute()
        self._folders = Path(folder or self._output.parent / "calibration").absolute()
        self._folder = self._folders
        self._arrays = list(calibrating.make_setup(self.site, (), None).layouts)
        self._found = Changes()  # by all calibrations so far
        self._state, self._note = Progress.IDLE, "call calibration/start"
        self._samples = Samples(self._arrays, 0)
        self._echoes = EchoLog()
        self._outdated = False  # the running nodes' channel order is no longer the file's
        self._truth: Any = None
        self._thermometer_c: float | None = None
        self._recorded_speed = self.site.speed_of_sound

        self._frames, self._tf = TfListener(self), TfPublisher(self)
        self._progress = self.create_publisher(Progress, "calibration/progress", LATCHED)
        self._temperature = self.create_publisher(Temperature, "temperature", STREAM)
        self.subscribe(Temperature, "temperature", self._hear_thermometer, qos_profile_sensor_data)
        for name in self._arrays:
            self.subscribe(msg.BearingArray, f"{name}/bearings", partial(self._add, name))
            self.subscribe(msg.PathArray, f"{name}/paths", partial(self._add_paths, name))
        self.subscribe(msg.FixArray, "fixes", self._add_fixes)
        self._serve(srv.StartCalibration, "start", self._start)
        self._serve(srv.MarkSpot, "mark", self._mark)
        self._serve(srv.SolveCalibration, "solve", self._solve)
        self._serve(Trigger, "stop", self._stop)
        self.create_timer(1.0, self._publish)

    def close(self) -> None:
        """Save a walk that Ctrl-C cut short."""
        if self._state == Progress.RECORDING and self._samples.recorded_s:
            self._save()

    def _serve(self, kind: Any, name: str, handle: Callable[[Any, Any], str]) -> None:
        def answer(request: Any, response: Any) -> Any:
            try:
                if self._outdated:
                    raise MasslocError(RESTART)
                response.message, response.success = handle(request, response), True
            except MasslocError as error:
                response.message = str(error)
            self.get_logger().info(f"{name}:\n{response.message}")
            self._publish()
            return response

        self.create_service(kind, f"calibration/{name}", answer)

    def _start(self, request: Any, _: Any) -> str:
        if request.tag and request.tag not in self.site.tags:
            raise MasslocError(f"tag {request.tag} is not among the site's tags")
        tag = request.tag or (self.site.tags[0] if len(self.site.tags) == 1 else 0)
        samples, truth = Samples(self._arrays, tag), None
        if request.pose_topic:
            offset = self._offset(tag, from_xyz(request.tag_offset))
            truth = follow_poses(
                self, self._frames, request.pose_topic, offset, samples.add_position
            )
        self._enter(Progress.RECORDING, "")
        self._samples, self._truth, self._echoes = samples, truth, EchoLog()
        self._folder = self._folders / time.strftime("%Y%m%d-%H%M%S")
        return "recording; walk loops over the whole area, raising and lowering the tag"

    def _offset(self, tag: int, given: Floats) -> Floats:
        if not tag:
            raise MasslocError("name the tag that moves with the pose topic")
        if not np.isfinite(given).all():
            raise MasslocError("the tag's offset must be finite")
        if given.any():
            return given
        if link := tag_links(self.site.robots.values()).get(tag):
            if (pose := self._frames.pose(link.parent, link.frame)) is None:
                raise MasslocError(not_in_tf(link).message)
            return pose.position
        robots = self.site.robots.values()
        return next((robot.tags[tag] for robot in robots if tag in robot.tags), given)

    def _add(self, array: str, message: msg.BearingArray) -> None:
        if self._state != Progress.RECORDING:
            return
        celsius = self._found.temperature_c if self._thermometer_c is None else self._thermometer_c
        if celsius is not None:
            self._recorded_speed = speed_of_sound(celsius)
        frames = from_bearings(message)
        try:
            for frame in frames:
                self._samples.add_frame(array, frame)
        except MasslocError as error:
            self._enter(Progress.STOPPED, f"the recording stopped: {error}; solve, or start again")
            self.warn(self._note)

    def _add_paths(self, array: str, message: msg.PathArray) -> None:
        if self._state == Progress.RECORDING:
            self._echoes.add_paths(array, from_stamp(message.header.stamp), from_paths(message))

    def _add_fixes(self, message: msg.FixArray) -> None:
        if self._state == Progress.RECORDING:
            self._echoes.add_fixes(from_fixes(message))

    def _mark(self, request: Any, _: Any) -> str:
        if self._state != Progress.RECORDING:
            raise MasslocError("nothing is being recorded; call calibration/start first")
        role, position = request.role.lower().lstrip("+"), from_xyz(request.position)
        if role and role not in SPOTS + SIDES:
            raise MasslocError(f"the role must be empty or one of {', '.join(SPOTS + SIDES)}")
        if not np.isfinite(position).all():
            raise MasslocError("the position must be finite")
        rest, arrays = self._samples.last_rest()
        if not role:
            self._samples.spots.append((rest, position))
        elif len(arrays) < 2:
            raise MasslocError(
                f"only array {min(arrays)} hears the tag at rest; the spot needs two"
            )
        elif role in SPOTS[:2]:
            self._samples.frame_spots[role] = rest
        else:
            self._samples.frame_spots["floor"] = rest
            self._samples.floor_side = role if role in SIDES else None
        return f"marked; heard at rest by {', '.join(arrays)}"

    def _stop(self, *_: Any) -> str:
        if self._state != Progress.RECORDING:
            raise MasslocError("nothing is being recorded")
        self._enter(Progress.STOPPED, "solve, or start again")
        self._samples.save(self._folder, self._recorded_speed)
        return f"stopped; the samples are in {self._folder}"

    def _solve(self, request: Any, response: Any) -> str:
        if self._state == Progress.IDLE:
            raise MasslocError("there are no samples; call calibration/start and walk first")
        response.samples_folder = self._save()
        request.keep_temperature |= self._thermometer_c is not None
        poses = {**self.site.fixed_poses, **self._found.poses}
        if request.method.lower() == "room":
            return self._solve_room(poses | self._foreign(poses), request.dry_run)
        solution = solve(
            request, self.site, self._samples, self._recorded_speed, poses, self._foreign(poses)
        )
        response.arrays = to_array_calibrations(solution.result)
        response.speed_of_sound = solution.result.speed_of_sound
        report = calibrating.describe(self.site, solution)
        if request.dry_run:
            return report
        wrote = self._apply(solution)
        return f"{report}\n{wrote}{f' Now {RESTART}.' * self._outdated}"

    def _solve_room(self, poses: dict[str, Pose], dry_run: bool) -> str:
        found = learn_surfaces(
            self._echoes.echoes(poses, self._recorded_speed), self._echoes.walk()
        )
        report, surfaces = describe_room(self.site, found), with_learned(self.site, found)
        if dry_run:
            return report
        changes = replace(self._found, surfaces=surfaces)
        wrote, self._found = rewrite_site(self.site_path, self._output, changes), changes
        self._enter(Progress.APPLIED, f"the surfaces are in {self._output}; restart to use them")
        return f"{report}\n{wrote} Restart the nodes to use the surfaces."

    def _save(self) -> str:
        """Return the folder; a full disk must not cost the calibration."""
        try:
            self._samples.save(self._folder, self._recorded_speed)
        except MasslocError as error:
            self.warn(f"the samples were not saved: {error}")
            return ""
        return str(self._folder)

    def _foreign(self, own: dict[str, Pose]) -> dict[str, Pose]:
        """Return the poses that another node supplies through TF."""
        names = [name for name in self._arrays if name not in own]
        found = {name: self._frames.pose(self.site.frame, array_frame(name)) for name in names}
        return {name: pose for name, pose in found.items() if pose}

    def _apply(self, solution: calibrating.Solution) -> str:
        new = calibrating.changes_of(solution)
        # The file first: if it cannot be written, TF must not differ from it. It may be a copy
        # of the site file, so it gets what earlier calibrations found too.
        changes = self._found.followed_by(new)
        wrote = rewrite_site(self.site_path, self._output, changes)
        if new.corrected:  # the running arrays' bearings are mirrored, which no pose in TF can undo
            self._outdated = True
            self._enter(Progress.APPLIED, RESTART)
            return wrote
        self._found, frame, now = changes, self.site.frame, self.now()
        poses = new.poses.items()
        self._tf.send_static([to_transform(pose, frame, array_frame(n), now) for n, pose in poses])
        self._enter(Progress.APPLIED, f"the poses are in TF and in {self._output}")
        return wrote

    def _enter(self, state: int, note: str) -> None:
        self._state, self._note = state, note
        if self._truth:
            self.destroy_subscription(self._truth)
            self._truth = None

    def _hear_thermometer(self, message: Temperature) -> None:
        plausible = TEMPERATURE_RANGE_C[0] <= message.temperature <= TEMPERATURE_RANGE_C[1]
        if plausible and message.header.frame_id != OWN_FRAME:
            self._thermometer_c = message.temperature

    def _publish(self) -> None:
        samples, coverage = self._samples, self._samples.coverage()
        advice = self._note or samples.advice(coverage)
        if self._truth and not samples.trajectory:
            advice = "no usable pose has come from the pose topic"
        self._progress.publish(
            Progress(
                header=to_header(self.now(), self.site.frame),
                state=self._state,
                recorded_s=samples.recorded_s,
                arrays=[to_coverage(item) for item in coverage],
                known_positions=len(samples.trajectory),
                spots=len(samples.spots) + len(samples.frame_spots),
                advice=advice,
            )
        )
        if self._state == Progress.RECORDING:
            self.get_logger().info(advice, throttle_duration_sec=5.0)
        # Again and again, for nodes that restart with another host's copy of the site file.
        if (celsius := self._found.temperature_c) is not None and self._thermometer_c is None:
            header = to_header(self.now(), OWN_FRAME)
            self._temperature.publish(Temperature(header=header, temperature=celsius))


def main() -> int:
    """Run the node."""
    return run_node(Calibrator)
