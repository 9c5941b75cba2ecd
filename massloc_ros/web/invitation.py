"""Tell the user where the page is: its address, and a QR code for a phone."""

import io
import ipaddress
import socket
import sys

import psutil
import segno

from massloc_ros.web.access import Access

WHITE_ON_BLACK, PLAIN = "\033[97;40m", "\033[0m"  # whatever the terminal's own colours are


def invite(access: Access, network_hint: str) -> None:
    """Print the invitation. The hint says how this user would open the page to the network."""
    first, *others = (_url(access, address) for address in _addresses(access))
    lines = [f"The web page is at {first}", *(f"  or at {url}" for url in others)]
    if access.is_local:
        lines.append(f"Only this computer can open it. For a phone and a QR code, {network_hint}.")
    if access.token and "utf" in (sys.stdout.encoding or "").lower():
        paint = (WHITE_ON_BLACK + "{}" + PLAIN if sys.stdout.isatty() else "{}").format
        lines[:0] = map(paint, qr_code(first))
    print("\n".join(lines), flush=True)


def qr_code(text: str) -> list[str]:
    """Return rows of blocks, which stand for the code's light modules."""
    drawn = io.StringIO()
    segno.make_qr(text, error="L").terminal(drawn, border=2, compact=True)
    return drawn.getvalue().splitlines()


def _url(access: Access, address: str) -> str:
    return f"http://{f'[{address}]' if ':' in address else address}:{access.port}{access.root}"


def _addresses(access: Access) -> list[str]:
    """Return where the socket can be reached, with the likeliest for a phone first."""
    bound = ipaddress.ip_address(access.address)
    if not bound.is_unspecified:
        return [access.address]
    family, links = socket.AF_INET if bound.version == 4 else socket.AF_INET6, psutil.net_if_stats()
    found = [
        # Wi-Fi, then Ethernet, then bridges and tunnels, and loopback last.
        (
            ipaddress.ip_address(own.address).is_loopback,
            name[:1] != "w",
            name[:1] != "e",
            own.address,
        )
        for name, addresses in psutil.net_if_addrs().items()
        for own in addresses
        if own.family == family and "%" not in own.address and name in links and links[name].isup
    ]
    return [address for *_, address in sorted(found)] or ["localhost"]
