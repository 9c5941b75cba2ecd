"""Runs the graph's processes without `ros2 launch`, which has no wheel."""

import logging
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from massloc_ros.bringup.graph import NodeSpec, Plan, rviz_arguments
from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes import END_OF_SOUND, FINISHED, STAGES, STOP_SIGNALS

BAD_INPUT = 2  # the exit status of a node that refuses its input, which no restart would mend
POLL_S = 0.05  # the longest that a dead node goes unnoticed
LONGEST_DRAIN_S = 200.0  # more than all stages may delay the last sound; then one is stuck
SETTLED_S = 10.0  # a process that lasted this long did not fail at its start
MOST_FAILED_STARTS = 5  # in a row, after which the graph stops
SHUTDOWN_S = 5.0  # for the nodes to end by themselves, before they are killed

_log = logging.getLogger(__name__)


def require_ros() -> None:
    """Refuse to go on where only the offline commands are installed."""
    if not (find_spec("rclpy") and find_spec("massloc_ros.msg")):
        raise MasslocError(
            "this needs ROS 2 and the package's messages; source a workspace built with colcon, "
            "or install with pip on x86-64 Linux"
        )


@dataclass
class _Child:
    spec: NodeSpec
    process: "subprocess.Popen[bytes]"
    started: float
    failed_starts: int = 0


class Supervisor:
    """Starts nodes, restarts any that dies, and ends them all. Use it as a context manager."""

    def __init__(self, nodes: Iterable[NodeSpec], companions: Iterable[Sequence[str]] = ()) -> None:
        self._nodes, self._commands = list(nodes), list(companions)
        self._children: list[_Child] = []
        self._companions: list[subprocess.Popen[bytes]] = []  # as rviz2: the user may close them
        self.stopping = False  # set it to end `run`

    def __enter__(self) -> "Supervisor":
        # Ctrl-C must not cut the start or the shutdown short, which would leave nodes behind.
        self._handlers = {n: signal.signal(n, self._note_signal) for n in STOP_SIGNALS}
        try:
            for spec in self._nodes:
                self._children.append(_Child(spec, _start_node(spec.command()), time.monotonic()))
            self._companions += map(_start, self._commands)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        processes = [child.process for child in self._children] + self._companions
        for process in processes:
            process.send_signal(signal.SIGTERM)
        deadline = time.monotonic() + SHUTDOWN_S
        for process in processes:
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    @property
    def process_ids(self) -> dict[str, int]:
        """Each running node's process, by the node's name."""
        return {c.spec.name: c.process.pid for c in self._children if c.process.returncode is None}

    def run(self, wait: Callable[[float], object] = time.sleep) -> None:
        """Go on until the input ends or a signal says to stop; `wait` passes the time."""
        while not (self.stopping or self._has_sound_ended()):
            self._tend()
            wait(POLL_S)
        if not self.stopping:
            self._drain(wait)

    def _has_sound_ended(self) -> bool:
        finite = [child.process.poll() for child in self._children if child.spec.finite]
        return bool(finite) and all(status in FINISHED for status in finite)

    def _drain(self, wait: Callable[[float], object]) -> None:
        """Let the last sound become poses, however far behind the stages are."""
        stages = [child.process for child in self._children if child.spec.executable in STAGES]
        for process in stages:
            process.send_signal(END_OF_SOUND)
        deadline = time.monotonic() + LONGEST_DRAIN_S
        while any(p.poll() is None for p in stages) and not self.stopping:
            if time.monotonic() > deadline:
                raise MasslocError("a stage is stuck, so the last poses may be missing")
            wait(POLL_S)

    def _note_signal(self, *_: object) -> None:
        self.stopping = True

    def _tend(self) -> None:
        for child in self._children:
            status = child.process.poll()
            if status == BAD_INPUT:
                raise MasslocError(f"{child.spec.name} refused its input, as it says above")
            if status is not None and not (status in FINISHED and child.spec.finite):
                self._restart(child, status)

    def _restart(self, child: _Child, status: int) -> None:
        failed_start = status > 0 and time.monotonic() - child.started < SETTLED_S
        child.failed_starts = child.failed_starts + 1 if failed_start else 0
        if child.failed_starts == MOST_FAILED_STARTS:
            raise MasslocError(f"{child.spec.name} failed {MOST_FAILED_STARTS} times at its start")
        cause = f"by signal {-status}" if status < 0 else f"with status {status}"
        _log.warning("%s ended %s; starting it again", child.spec.name, cause)
        child.process = _start_node(child.spec.command())
        child.started = time.monotonic()


def _start_node(command: Sequence[str]) -> "subprocess.Popen[bytes]":
    # The node inherits the mask, so a Ctrl-C waits for its handler and leaves no traceback.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return _start(command)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start(command: Sequence[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(command, stdin=subprocess.DEVNULL)


def rviz_command(plan: Plan, folder: Path) -> list[str]:
    """Return the command that shows the plan's graph in rviz2."""
    if not (program := shutil.which("rviz2")):
        raise MasslocError("rviz2 is not installed, or its workspace is not sourced")
    return [program, *rviz_arguments(plan, folder)]
