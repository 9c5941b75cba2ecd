"""Which nodes a site needs. The launch files and `massloc run` both start this list."""

import atexit
import json
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp

from massloc_ros.bringup.rviz import write_rviz_config
from massloc_ros.core.baseband import Downconverter
from massloc_ros.core.errors import MasslocError
from massloc_ros.files.text import quoted, suggestion
from massloc_ros.methods import Options
from massloc_ros.nodes import MOST_TRIANGULATORS, NAMESPACE
from massloc_ros.site import Site, load_site, save_site
from massloc_ros.site.devices import FileSpec
from massloc_ros.web.access import Endpoint

LOCATOR_NODES = ("triangulator", "beacon_locator")

Parameter = bool | int | float | str | Path


@dataclass(frozen=True)
class NodeSpec:
    """One process of the graph."""

    executable: str
    parameters: dict[str, Parameter] = field(default_factory=dict)
    namespace: str = NAMESPACE
    parameter_file: Path | None = None  # overrides `parameters`
    finite: bool = False  # its input ends; the graph ends once all such nodes have

    @property
    def name(self) -> str:
        """The node's name, which ends in its array's, its robot's or its share's."""
        owner = self.parameters.get("array") or self.parameters.get("robot")
        owner = owner or self.parameters.get("share")  # the first keeps the plain name
        return f"{self.executable}_{owner}" if owner else self.executable

    def parameter_arguments(self) -> list[str]:
        """Return the parameters as ROS arguments, quoted so that YAML keeps text as text."""
        arguments = []
        for name, value in self.parameters.items():
            arguments += ["-p", f"{name}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        if self.parameter_file:
            arguments += ["--params-file", str(self.parameter_file)]
        return arguments

    def command(self) -> list[str]:
        """Return the command that starts the node in this Python."""
        return [
            *(sys.executable, "-m", "massloc_ros.nodes", self.executable, "--ros-args"),
            *("-r", f"__node:={self.name}", "-r", f"__ns:=/{self.namespace.strip('/')}"),
            *self.parameter_arguments(),
        ]


@dataclass(frozen=True)
class Plan:
    """What to run on this host."""

    site: Path
    options: Options = field(default_factory=Options)
    recordings: dict[str, Path] = field(default_factory=dict)  # replace those arrays' sources
    scenario: Path | None = None  # replaces every other source, and the tag link
    duration_s: float = 0.0  # of the scenario; 0 keeps its own
    arrays: str = "all"  # whose nodes run here: all, none, or names with commas between
    central: bool = True
    drivers: bool = True
    calibrate: bool = False
    namespace: str = NAMESPACE
    use_sim_time: bool = False
    parameter_file: Path | None = None
    triangulators: int = 1  # that share the tags
    wheels: str = ""  # the scenario's robot whose wheel odometry is simulated
    recording_syntax: str = "{}=AUDIO"  # how this user gives an array's recording, for hints
    web: Endpoint | None = None  # of the web page
    tf_broadcast: bool = False  # robots' locators send the site's frame to their odometry's
    status: bool = False  # print a line for each tag, if this host makes any poses


def nodes_for(plan: Plan) -> list[NodeSpec]:
    """Return the plan's nodes, having refused what would make one of them fail at its start."""
    site = load_site(plan.site)
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*/?)?", plan.namespace, re.ASCII):
        raise MasslocError(f"{quoted(plan.namespace)} is not a valid ROS namespace")
    if plan.parameter_file and not plan.parameter_file.is_file():
        raise MasslocError(f"there is no parameter file {plan.parameter_file}")
    if plan.tf_broadcast and not site.robots:
        raise MasslocError(f"{plan.site}: map to odom can be broadcast only for one of its robots")
    here = _chosen_arrays(plan.arrays, site)
    if unused := plan.recordings.keys() - set(here if plan.drivers else ()):
        raise MasslocError(f"array {min(unused)} is given a recording, but no driver on this host")
    nodes = [node for array in here for node in _array_nodes(plan, site, array)]
    for robot, arrays in site.beacon_robots.items():
        if arrays[0] in here:  # on the robot itself, so that it needs no network
            nodes.insert(0, _robot_node(plan, "beacon_locator", robot))
    if plan.central:
        nodes[:0] = _central_nodes(plan, site, replays=any(node.finite for node in nodes))
    if plan.calibrate:
        nodes.append(_node(plan, "calibrator"))
    if plan.wheels:
        nodes.append(_wheels(plan, site))
    if plan.web:
        nodes.append(_node(plan, "web_server", host=plan.web.host, port=plan.web.port))
    if plan.status and any(node.executable in LOCATOR_NODES for node in nodes):
        nodes.append(_node(plan, "status_printer"))
    if not nodes:
        raise MasslocError("neither an array's nodes nor the central ones are to run")
    return nodes


def choose_files(site: str | None, scenario: str | None, folder: Path) -> tuple[Path, Path | None]:
    """Return the site file and the scenario file; with no site, the scenario's is saved first."""
    if not scenario:
        if not site:
            raise MasslocError("give a site file, or a scenario to simulate")
        return Path(site), None
    from massloc_ros.sim.scenario_file import find_scenario, load_scenario

    simulated = load_scenario(scenario).site
    if not site:
        save_site(simulated, site := str(folder / "site.yaml"))
    return Path(site), find_scenario(scenario)


def scratch_folder() -> Path:
    """Return a new folder that lasts as long as this process, as a launch file's must."""
    folder = Path(mkdtemp(prefix="massloc-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def absolute_namespace(outer: str, namespace: str) -> str:
    """Return a namespace as ROS resolves it within another; the root is the empty string."""
    joined = namespace if namespace.startswith("/") else f"{outer}/{namespace}"
    return "".join(f"/{part}" for part in joined.split("/") if part)


def rviz_arguments(plan: Plan, folder: Path) -> list[str]:
    """Write a view of the plan's graph into a folder, and return rviz2's arguments for it."""
    write_rviz_config(load_site(plan.site), plan.namespace, view := folder / "massloc.rviz")
    return ["-d", str(view), "--ros-args", "-p", f"use_sim_time:={json.dumps(plan.use_sim_time)}"]


def _chosen_arrays(text: str, site: Site) -> list[str]:
    names = {name.lower(): name for name in site.arrays}
    words = text.lower().replace(",", " ").split()
    if words in (["all"], ["none"]) and words[0] not in names:
        return list(site.arrays) if words == ["all"] else []
    for word in words:
        if word not in names:
            raise MasslocError(f"the site has no array {quoted(word)}; {suggestion(word, names)}")
    return [name for word, name in names.items() if word in words]


def _central_nodes(plan: Plan, site: Site, replays: bool) -> Iterator[NodeSpec]:
    options = plan.options
    if not 1 <= (count := plan.triangulators) <= min(len(site.tags), MOST_TRIANGULATORS):
        raise MasslocError(f"use 1 to {min(len(site.tags), MOST_TRIANGULATORS)} triangulators")
    for share in range(count * site.tracks_tags):
        yield _node(
            plan,
            "triangulator",
            **_method(options),
            locator=options.locator,
            divergence_limit_m=float(options.divergence_limit_m),
            **({"shares": count, "share": share} if count > 1 else {}),
            # Even on one host, DDS loses best-effort messages to a reader that stalls.
            **({"reliable": True} if replays else {}),
        )
    simulated = {"scenario": plan.scenario} if plan.scenario else {}
    if plan.drivers:
        yield _node(plan, "tag_controller", **simulated)
    for robot in site.robots:
        if robot not in site.beacon_robots:
            yield _robot_node(plan, "robot_locator", robot)
    yield _node(plan, "visualizer", **simulated)


def _robot_node(plan: Plan, executable: str, robot: str) -> NodeSpec:
    return _node(plan, executable, robot=robot, tf_broadcast=plan.tf_broadcast)


def _wheels(plan: Plan, site: Site) -> NodeSpec:
    if not plan.scenario:
        raise MasslocError("only a scenario's robot has simulated wheels; give scenario:=robot")
    if plan.wheels not in site.robots:
        raise MasslocError(f"wheels:={plan.wheels} names no robot of the site")
    return _node(plan, "wheel_simulator", robot=plan.wheels, scenario=plan.scenario)


def _array_nodes(plan: Plan, site: Site, array: str) -> Iterator[NodeSpec]:
    method, window = _method(plan.options), plan.options.smoothing_window
    if array in site.for_tags.arrays:
        yield _node(plan, "doa_estimator", array=array, **method, smoothing_window=window)
    else:  # beacons are heard by `coded`, and a robot has no core to spare for the spectrum
        method = _method(Options())
    yield _node(plan, "source_identifier", array=array, **method)
    if plan.drivers:
        yield _driver(plan, site, array)


def _driver(plan: Plan, site: Site, array: str) -> NodeSpec:
    source = site.arrays[array].source
    if recording := plan.recordings.get(array):
        _check_recording(recording, site, array)
        return _node(plan, "array_driver", finite=True, array=array, audio=recording)
    if plan.scenario:
        return _node(
            plan,
            "array_driver",
            finite=True,
            array=array,
            scenario=plan.scenario,
            duration_s=float(plan.duration_s),
        )
    if isinstance(source, FileSpec) and source.path:
        _check_recording(source.path, site, array)
    elif source is None or isinstance(source, FileSpec):
        operand = plan.recording_syntax.format(array)
        advice = f"give it a source in the site file, or a recording as {operand}"
        raise MasslocError(f"array {array} has no sound; {advice}")
    return _node(plan, "array_driver", finite=isinstance(source, FileSpec), array=array)


def _check_recording(path: Path, site: Site, array: str) -> None:
    from massloc_ros.devices.sources.audio_file import AudioFile

    spec = site.arrays[array]
    try:
        with closing(AudioFile(path, spec=spec.source)) as recording:
            spec.layout.channels_in(recording.channels)
            Downconverter(site.signal, recording.rate)
    except MasslocError as error:
        raise MasslocError(f"array {array}: {error}") from None


def _method(options: Options) -> dict[str, Parameter]:
    return {"method": options.method, "rate_hz": float(options.rate_hz)}


def _node(plan: Plan, executable: str, /, **parameters: Parameter) -> NodeSpec:
    finite = bool(parameters.pop("finite", False))
    parameters = {"site": plan.site, "use_sim_time": plan.use_sim_time, **parameters}
    return NodeSpec(executable, parameters, plan.namespace, plan.parameter_file, finite)
