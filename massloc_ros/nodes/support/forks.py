"""One process does the imports, which are most of a node's start, and forks the nodes."""

import ctypes
import importlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from massloc_ros.core.process import settle_memory

PRELOADED = (
    "nodes.array_driver",
    "nodes.doa_estimator",
    "nodes.source_identifier",
    "nodes.triangulator",
    "nodes.robot_locator",
    "core.coded.receiver",
    "core.tracking.tracker",
)
ARGUMENTS_FIELD = 48  # of /proc/self/stat: where the command line starts; the next, where it ends


def fork_roles() -> str | None:
    """Take numbered commands from standard input; return each one's executable in a child.

    Each child writes its number and process id to the descriptor that the arguments name. ROS
    starts only in the children, since a fork would lose its threads.
    """
    births, orders = int(sys.argv[1]), json.load(sys.stdin)
    _preload([*PRELOADED, *(f"nodes.{command[3]}" for _, command in orders)])
    settle_memory()  # or the first collection would copy every page that the children share
    for number, command in orders:
        if not os.fork():
            os.write(births, f"[{number}, {os.getpid()}]\n".encode())
            os.close(births)
            return _become(command)
    return None


def _preload(names: Iterable[str]) -> None:
    importlib.import_module("rosidl_generator_py")  # or each node would, at its first message type
    for name in names:
        importlib.import_module(f"massloc_ros.{name}")


def _become(command: list[str]) -> str:
    _show_as(command)
    _python, _, _package, executable, *sys.argv[1:] = command
    return executable


def _show_as(command: list[str]) -> None:
    """Overwrite the command line, so that ps and pgrep find the node by its name."""
    with suppress(OSError):  # there is no /proc
        after_name = Path("/proc/self/stat").read_text().rpartition(")")[2].split()
        start, end = map(int, after_name[ARGUMENTS_FIELD - 3 : ARGUMENTS_FIELD - 1])
        if room := end - start:
            text = os.fsencode("\0".join(command))[: room - 1]
            ctypes.memmove(start, text.ljust(room, b"\0"), room)
