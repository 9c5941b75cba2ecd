"""Where the page listens, and which requests it answers."""

import ipaddress
import os
import re
import secrets
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from massloc_ros.core.errors import MasslocError
from massloc_ros.files.text import quoted

TOKEN_VARIABLE = "MASSLOC_WEB_TOKEN"
TOKEN_BYTES = 16


@dataclass(frozen=True)
class Endpoint:
    """An address of this host, and a port; 0 takes a free one."""

    host: str = "127.0.0.1"
    port: int = 8018

    def listen(self) -> socket.socket:
        """Return a listening socket."""
        if not 0 <= self.port <= 65535:
            raise MasslocError(f"the page's port must be from 0 to 65535, not {self.port}")
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            if not self.host:  # the system would take that for every address
                raise OSError("it names no address")
            return socket.create_server((self.host, self.port), family=family)
        except (OSError, TypeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
            where = f"{quoted(self.host)}, port {self.port}"
            advice = "give one of this host's addresses, and a free port"
            raise MasslocError(f"the page cannot listen on {where}: {cause}; {advice}") from None


@dataclass(frozen=True)
class Access:
    """The rules for one listening socket."""

    address: str  # as bound
    port: int
    token: str  # the first part of every path; empty only on loopback
    names: frozenset[str]  # that a browser may know this host by

    @classmethod
    def of(cls, listener: socket.socket, endpoint: Endpoint) -> "Access":
        """Return the rules, with the environment's token, or a new one if the socket needs one."""
        address, port = listener.getsockname()[:2]
        token = os.environ.get(TOKEN_VARIABLE, "")
        if token and not re.fullmatch(r"[\w-]{16,128}", token, re.ASCII):
            raise MasslocError(f"{TOKEN_VARIABLE} must be 16 to 128 letters, digits, - or _")
        names = {"localhost", endpoint.host.lower()}
        if not ipaddress.ip_address(address).is_loopback:
            own = socket.gethostname().lower()
            names |= {own, f"{own.partition('.')[0]}.local"}
            token = token or secrets.token_urlsafe(TOKEN_BYTES)
        return cls(address, port, token, frozenset(names))

    @property
    def is_local(self) -> bool:
        """Whether only this host can connect."""
        return ipaddress.ip_address(self.address).is_loopback

    @property
    def root(self) -> str:
        """The page's path."""
        return f"/{self.token}/" if self.token else "/"

    def refusal(self, path: str, host: str | None, origin: str | None) -> str | None:
        """Return why a request with this path and these headers is refused, if it is."""
        if host is None or not self._is_own(host):
            return "This host is not known by that name. Use the address that the terminal printed."
        if origin is not None and origin.partition("://")[2].lower() != host.lower():
            return "Other sites' pages may not use this one."
        given = f"{path}/"[: len(self.root)].encode(errors="replace")
        if not secrets.compare_digest(given, self.root.encode()):
            return "This address lacks the right token. Scan the code in the terminal again."
        return None

    def _is_own(self, host: str) -> bool:
        """Refuse others' names, which their owners could point at this host (DNS rebinding)."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            # Any address will do on a network, since a router or a container may translate it.
            return name in self.names or ipaddress.ip_address(name).is_loopback or not self.is_local
        except ValueError:
            return False


def prepare(endpoint: Endpoint) -> None:
    """Refuse an endpoint that cannot be used, and hand its token down to the processes to come.

    A node that is restarted then keeps the token, and open pages find it again. Unlike a
    parameter, the environment is hidden from other users and from the ROS graph.
    """
    with endpoint.listen() as listener:
        if token := Access.of(listener, endpoint).token:
            os.environ[TOKEN_VARIABLE] = token
