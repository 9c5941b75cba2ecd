"""Prints a status line for each tag and robot. It only reads the graph."""

import os
import sys
from contextlib import suppress

from massloc_ros.nodes.support.clients.graph_reader import read_graph
from massloc_ros.nodes.support.node.base import SiteNode, run_node
from massloc_ros.nodes.support.node.steady_clock import steady_clock
from massloc_ros.view.terminal import status_display, statuses

PERIOD_S = 0.5


class StatusPrinter(SiteNode):
    """Fixes, robots' poses and diagnostics in; text out."""

    def __init__(self) -> None:
        super().__init__("status_printer")
        self._state, self._display = read_graph(self, "tracked"), status_display(sys.stdout)
        self.create_timer(PERIOD_S, self._show, clock=steady_clock())

    def _show(self) -> None:
        try:
            self._display.show(statuses(self._state))
        except OSError:  # the reader has gone, as under `| head`; the poses must go on
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            self._display = status_display(sys.stdout)

    def close(self) -> None:
        """Leave the terminal as it was."""
        with suppress(OSError):
            self._display.close()


def main() -> int:
    """Run the node."""
    return run_node(StatusPrinter)
