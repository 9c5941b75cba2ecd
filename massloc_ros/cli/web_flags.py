"""The flags of verbs that can serve the web page."""

import argparse

from massloc_ros.web.access import Endpoint, prepare


def add_web_flags(parser: argparse.ArgumentParser) -> None:
    """Add `--web`, `--web-host` and `--web-port`."""
    group = parser.add_argument_group("the web page")
    group.add_argument("--web", action="store_true", help="serve it; the next two imply this")
    group.add_argument(
        "--web-host",
        metavar="ADDRESS",
        help=f"where to listen; 0.0.0.0 lets a phone in, by a QR code (default: {Endpoint.host})",
    )
    group.add_argument(
        "--web-port", type=int, metavar="N", help=f"0 takes a free one (default: {Endpoint.port})"
    )


def endpoint_from(args: argparse.Namespace) -> Endpoint | None:
    """Return where the page is to listen, if it is wanted; refuse a place where it cannot."""
    given = {"host": args.web_host, "port": args.web_port}
    chosen = {name: value for name, value in given.items() if value is not None}
    if not (args.web or chosen):
        return None
    prepare(endpoint := Endpoint(**chosen))
    return endpoint
