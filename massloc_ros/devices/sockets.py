"""Sockets on exactly the configured address."""

import select
import socket
import time
from contextlib import suppress

from massloc_ros.core.errors import MasslocError

RECEIVE_BUFFER_BYTES = 8 << 20  # Linux grants no more than net.core.rmem_max


def bound_socket(kind: socket.SocketKind, address: str, port: int) -> socket.socket:
    """Return a socket that listens, and does not block."""
    listener = None
    try:
        listener = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
        if kind == socket.SOCK_STREAM:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        else:
            with suppress(OSError):  # other systems refuse what they cannot grant
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        listener.bind((address, port))
        if kind == socket.SOCK_STREAM:
            listener.listen(1)
    except OSError as error:
        if listener is not None:
            listener.close()
        raise MasslocError(f"cannot listen on {address} port {port}: {error.strerror}") from None
    listener.setblocking(False)
    return listener


def readable(sockets: list[socket.socket], deadline: float) -> list[socket.socket]:
    """Wait until some sockets have input, or until a `time.monotonic` deadline."""
    return select.select(sockets, [], [], max(0.0, deadline - time.monotonic()))[0]
