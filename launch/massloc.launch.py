"""Start the nodes of a site: `ros2 launch massloc_ros massloc.launch.py site:=SITE`."""

import atexit
import shlex
import shutil
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch_ros.actions import Node

from massloc_ros.cli.arguments import recordings_from
from massloc_ros.core.errors import MasslocError
from massloc_ros.graph import NodeSpec, Plan, choose_files, nodes_for
from massloc_ros.methods import LOCATORS, METHODS, Options
from massloc_ros.site import load_site
from massloc_ros.supervisor import BAD_INPUT, DRAIN_S, rviz_command

SWITCH = ["true", "false", "True", "False"]
RESPAWN_DELAY_S = 0.2
ARGUMENTS: dict[str, tuple[object, str, list[str] | None]] = {
    "site": ("", "The site file; with a scenario, that one's by default.", None),
    "audio": ("", "Files to replay, as in 'a=a.wav b=b.wav'.", None),
    "scenario": ("", "A scenario file, or a shipped scenario, to simulate.", None),
    "method": (Options.method, "How tags are found and named.", list(METHODS)),
    "rate_hz": (Options.rate_hz, "Poses a second a tag.", None),
    "locator": (Options.locator, "Whether tags are tracked.", list(LOCATORS)),
    "arrays": (Plan.arrays, "The arrays whose nodes run here: all, none, or as in a,b.", None),
    "central": ("true", "Run the central nodes here.", SWITCH),
    "drivers": ("true", "Run the nodes that touch devices; false for a bag.", SWITCH),
    "calibrate": ("false", "Run the calibrator.", SWITCH),
    "rviz": ("false", "Run rviz2.", SWITCH),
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
    folder = Path(mkdtemp(prefix="massloc-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    plan = _plan(context.launch_configurations, folder)
    specs = nodes_for(plan)
    unfinished = {spec.name for spec in specs if spec.finite}
    actions = [_node(spec, unfinished) for spec in specs]
    if context.launch_configurations["rviz"].lower() == "true":
        # Looked for now: an error once nodes have started would leave them running.
        actions.append(ExecuteProcess(cmd=rviz_command(plan, folder), name="rviz2"))
    return actions


def _plan(values: dict[str, str], folder: Path) -> Plan:
    site, scenario = choose_files(values["site"], values["scenario"], folder)
    try:
        rate_hz = float(values["rate_hz"])
    except ValueError:
        raise MasslocError(f"rate_hz must be a number, not {values['rate_hz']!r}") from None
    on = {name for name in ARGUMENTS if values[name].lower() == "true"}
    return Plan(
        site,
        Options(values["method"], rate_hz, values["locator"]),
        recordings_from(shlex.split(values["audio"]), load_site(site)),
        scenario,
        arrays=values["arrays"],
        central="central" in on,
        drivers="drivers" in on,
        calibrate="calibrate" in on,
        namespace=values["namespace"],
        use_sim_time="use_sim_time" in on,
        parameter_file=Path(values["params_file"]) if values["params_file"] else None,
    )


def _node(spec: NodeSpec, unfinished: set[str]) -> Node:
    # Not `respawn=True`, which would also repeat a finished file and retry bad input for ever.
    def on_exit(event: Any, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if event.returncode == BAD_INPUT:
            raise MasslocError(f"{spec.name} refused its input, as it says above")
        if event.returncode or not spec.finite:
            return [TimerAction(period=RESPAWN_DELAY_S, actions=[_node(spec, unfinished)])]
        unfinished.discard(spec.name)
        end = TimerAction(period=DRAIN_S, actions=[Shutdown(reason="the sound has ended")])
        return [] if unfinished else [end]

    return Node(
        package="massloc_ros",
        executable=spec.executable,
        name=spec.name,
        namespace=spec.namespace,
        ros_arguments=spec.parameter_arguments(),
        output="screen",
        on_exit=on_exit,
    )
