"""Starts many nodes for the price of one's imports, which are most of a node's start."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

from massloc_ros.nodes import FORK

NODE = [sys.executable, "-m", "massloc_ros.nodes"]
TITLE_ROOM = " " * 1024  # where each fork writes the command of the node that it becomes
SET_CHILD_SUBREAPER = 36  # prctl(2): orphans among our descendants become our children
POLL_S = 0.01


class Adopted:
    """A child that another process forked. It offers what the supervisor uses of a `Popen`."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.returncode: int | None = None

    def poll(self) -> int | None:
        """Return the exit status, or None while it runs."""
        if self.returncode is None:
            ended, status = os.waitpid(self.pid, os.WNOHANG)
            self.returncode = os.waitstatus_to_exitcode(status) if ended else None
        return self.returncode

    def wait(self, timeout: float = float("inf")) -> int:
        """Return the exit status once there is one."""
        deadline = time.monotonic() + timeout
        while (status := self.poll()) is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(POLL_S)
        return status

    def send_signal(self, number: int) -> None:
        """Signal it, unless it has ended."""
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self) -> None:
        """End it at once."""
        self.send_signal(signal.SIGKILL)


def fork_nodes(
    commands: Sequence[list[str]], start: Callable[..., "subprocess.Popen[bytes]"]
) -> dict[int, Adopted]:
    """Have one process import, fork and end. Return the nodes by their commands' places.

    A command that is missing from the result is still to be started.
    """
    orders = [(place, words) for place, words in enumerate(commands) if words[: len(NODE)] == NODE]
    if len(orders) < 2 or not _adopt_orphans(True):
        return {}
    try:
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as births:
            try:
                command = [*NODE, FORK, str(writing), TITLE_ROOM]
                parent = start(command, stdin=subprocess.PIPE, pass_fds=[writing])
            finally:
                os.close(writing)
            parent.communicate(json.dumps(orders).encode())
            return {place: Adopted(pid) for place, pid in map(json.loads, births)}
    finally:
        _adopt_orphans(False)


def _adopt_orphans(wanted: bool) -> bool:
    """Say whether it worked, which takes Linux."""
    flag = ctypes.c_ulong(wanted)
    return sys.platform == "linux" and not ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, flag)
