"""Start the nodes of a site: `ros2 launch massloc_ros massloc.launch.py site:=SITE`."""

import math
import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.events.process import SignalProcess
from launch_ros.actions import Node

from massloc_ros.bringup.graph import (
    NodeSpec,
    Plan,
    absolute_namespace,
    choose_files,
    nodes_for,
    scratch_folder,
)
from massloc_ros.bringup.supervisor import BAD_INPUT, LONGEST_DRAIN_S, rviz_command
from massloc_ros.cli.arguments import recordings_from
from massloc_ros.core.errors import MasslocError
from massloc_ros.methods import LOCATORS, METHODS, Options
from massloc_ros.nodes import END_OF_SOUND, FINISHED, STAGES
from massloc_ros.sim.scenario import MAX_DURATION_S
from massloc_ros.site import load_site
from massloc_ros.web.access import Endpoint, prepare

SWITCH = ["true", "false", "True", "False"]
RESPAWN_DELAY_S = 0.2  # so that a node which keeps failing does not spin
ARGUMENTS: dict[str, tuple[object, str, list[str] | None]] = {
    "site": ("", "The site file; with a scenario, that one's by default.", None),
    "audio": ("", "Files to replay, as in 'a=a.wav b=b.wav'.", None),
    "scenario": ("", "A scenario file, or a shipped scenario, to simulate.", None),
    "duration_s": (0, "The scenario's seconds; 0 keeps its own, inf lasts until Ctrl-C.", None),
    "wheels": ("", "The scenario's robot whose wheel odometry to simulate.", None),
    "method": (Options.method, "How tags are found and named.", list(METHODS)),
    "rate_hz": (Options.rate_hz, "Poses a second a tag.", None),
    "locator": (Options.locator, "Whether tags are tracked.", list(LOCATORS)),
    "arrays": (Plan.arrays, "The arrays whose nodes run here: all, none, or as in a,b.", None),
    "central": ("true", "Run the central nodes here.", SWITCH),
    "drivers": ("true", "Run the nodes that touch devices; false for a bag.", SWITCH),
    "triangulators": (1, "How many share the tags.", None),
    "calibrate": ("false", "Run the calibrator.", SWITCH),
    "tf_broadcast": ("false", "Send a robot's map to odom, in AMCL's place.", SWITCH),
    "rviz": ("false", "Run rviz2.", SWITCH),
    "web": ("false", "Serve the web page.", SWITCH),
    "web_host": (Endpoint.host, "Where it listens; 0.0.0.0 lets a phone in, by a QR code.", None),
    "web_port": (Endpoint.port, "Its port; 0 takes a free one.", None),
    "namespace": (Plan.namespace, "The nodes' namespace.", None),
    "use_sim_time": ("false", "Take the time from /clock.", SWITCH),
    "params_file": ("", "A file of node parameters, which override these arguments.", None),
}


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments; the nodes depend on their values."""
    declared = [
        DeclareLaunchArgument(name, default_value=str(default), description=text, choices=choices)
        for name, (default, text, choices) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_start)])


def _start(context: LaunchContext) -> list[Action]:
    folder = scratch_folder()
    plan = _plan(context.launch_configurations, folder)
    specs = nodes_for(plan)
    ending = _Ending({spec.name for spec in specs if spec.finite})
    actions = [_node(spec, ending) for spec in specs]
    if context.launch_configurations["rviz"].lower() == "true":
        outer = context.launch_configurations.get("ros_namespace", "")
        viewed = replace(plan, namespace=absolute_namespace(outer, plan.namespace))
        # Looked for now: an error once nodes have started would leave them running.
        actions.append(ExecuteProcess(cmd=rviz_command(viewed, folder), name="rviz2"))
    return actions


def _plan(values: dict[str, str], folder: Path) -> Plan:
    if not (values["site"] or values["scenario"]):
        raise MasslocError("give site:=SITE, or scenario:=demo to simulate one")
    site, scenario = choose_files(values["site"], values["scenario"], folder)
    loaded = load_site(site)
    if (duration_s := _number(values, "duration_s")) < 0:
        raise MasslocError("duration_s must not be negative, as in duration_s:=20")
    try:
        recordings = recordings_from(shlex.split(values["audio"]), loaded)
    except (MasslocError, ValueError) as error:
        raise MasslocError(f"audio:={shlex.quote(values['audio'])}: {error}") from None
    on = {name for name in ARGUMENTS if values[name].lower() == "true"}
    return Plan(
        site,
        Options(values["method"], _number(values, "rate_hz"), values["locator"]),
        recordings,
        scenario,
        duration_s=min(duration_s, MAX_DURATION_S),
        arrays=values["arrays"],
        central="central" in on,
        drivers="drivers" in on,
        calibrate="calibrate" in on,
        namespace=values["namespace"],
        use_sim_time="use_sim_time" in on,
        parameter_file=Path(values["params_file"]) if values["params_file"] else None,
        triangulators=int(min(max(_number(values, "triangulators"), 0), 1e6)),
        wheels=values["wheels"],
        tf_broadcast="tf_broadcast" in on,
        recording_syntax='audio:="{}=AUDIO"',
        web=_endpoint(values) if "web" in on else None,
    )


def _endpoint(values: dict[str, str]) -> Endpoint:
    if not values["web_port"].isdecimal():
        raise MasslocError(f"web_port must be a whole number, as in web_port:={Endpoint.port}")
    prepare(endpoint := Endpoint(values["web_host"], int(values["web_port"])))
    return endpoint


def _number(values: dict[str, str], name: str) -> float:
    try:
        number = float(values[name])
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise MasslocError(f"{name} must be a number, as in {name}:=20, not {values[name]!r}")
    return number


@dataclass
class _Ending:
    """Ends the launch once a replay's last sound has become poses."""

    sounding: set[str]  # the drivers whose sound is yet to end
    stages: dict[str, ExecuteProcess] = field(default_factory=dict)
    has_begun: bool = False

    def watch(self, spec: NodeSpec, process: ExecuteProcess) -> ExecuteProcess:
        if spec.executable in STAGES:
            self.stages[spec.name] = process
        return process

    def driver_finished(self, name: str) -> list[Action]:
        self.sounding.discard(name)
        self.has_begun = not self.sounding
        if not self.has_begun:
            return []
        told = SignalProcess(
            signal_number=END_OF_SOUND, process_matcher=list(self.stages.values()).__contains__
        )
        stuck = TimerAction(period=LONGEST_DRAIN_S, actions=[Shutdown(reason="a stage is stuck")])
        return [LogInfo(msg="The sound has ended; stopping."), EmitEvent(event=told), stuck]

    def node_ended(self, name: str) -> list[Action]:
        self.stages.pop(name, None)
        return [] if self.stages else [Shutdown(reason="the sound has ended")]


def _node(spec: NodeSpec, ending: _Ending) -> ExecuteProcess:
    # Not `respawn=True`, which would also repeat a finished file and retry bad input for ever.
    def on_exit(event: Any, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if event.returncode == BAD_INPUT:
            raise MasslocError(f"{spec.name} refused its input, as it says above")
        if ending.has_begun:
            return ending.node_ended(spec.name)
        if event.returncode not in FINISHED or not spec.finite:
            # The same command: a new Node would lack the including file's namespace and remaps.
            again = ExecuteProcess(
                cmd=event.cmd,
                cwd=event.cwd,
                env=event.env,
                prefix="",  # the command has it
                name=spec.executable,
                output="screen",
                on_exit=on_exit,
            )
            ending.watch(spec, again)
            killed = event.returncode < 0
            return [again if killed else TimerAction(period=RESPAWN_DELAY_S, actions=[again])]
        return ending.driver_finished(spec.name)

    node = Node(
        package="massloc_ros",
        executable=spec.executable,
        name=spec.name,
        namespace=spec.namespace,
        ros_arguments=spec.parameter_arguments(),
        output="screen",
        on_exit=on_exit,
    )
    return ending.watch(spec, node)
