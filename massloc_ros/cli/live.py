"""The flags of verbs that can work through a running graph."""

import argparse
from typing import TYPE_CHECKING

from massloc_ros.bringup.graph import Plan
from massloc_ros.bringup.supervisor import require_ros

if TYPE_CHECKING:
    from massloc_ros.nodes.support.clients.graph_client import GraphClient


def add_live_arguments(parser: argparse.ArgumentParser, purpose: str) -> None:
    """Add `--live` and `--namespace`."""
    parser.add_argument("--live", action="store_true", help=purpose)
    parser.add_argument(
        "--namespace", default=Plan.namespace, help="of the running nodes (default: %(default)s)"
    )


def graph_client(args: argparse.Namespace) -> "GraphClient":
    """Join the graph that the flags name."""
    require_ros()
    from massloc_ros.nodes.support.clients.graph_client import GraphClient

    return GraphClient(args.namespace)
