"""Network addresses as users type them."""

import ipaddress
import re
import socket

from leadline.model.errors import LeadlineError, quote

BLOCKS_ADDRESS = "tcp://127.0.0.1:5550"
BEARINGS_ADDRESS = "tcp://127.0.0.1:5551"
METRICS_ADDRESS = "127.0.0.1:9550"

_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]+|\*)):([0-9]{1,5})")


def host_and_port(address: str, scheme: str = "") -> tuple[str, int]:
    """The parts of `scheme` + HOST:PORT. The host * stands for every interface."""
    found = _HOST_AND_PORT.fullmatch(address.removeprefix(scheme)) if address.startswith(scheme) else None
    if not found or not 1 <= int(found[3]) <= 65_535:
        raise LeadlineError(
            f"an address is {scheme}HOST:PORT, with a port of 1 to 65535, not {quote(address)}"
        )
    host = found[1] or found[2]
    return "0.0.0.0" if host == "*" else host, int(found[3])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_local(address: str) -> bool:
    """Whether a ZeroMQ address is out of other machines' reach. Raises LeadlineError if it is malformed."""
    if address.startswith("ipc://") and not hasattr(socket, "AF_UNIX"):
        raise LeadlineError("ipc:// needs Unix sockets, which this system lacks: use tcp://127.0.0.1:PORT")
    return address.startswith("ipc://") or is_loopback(host_and_port(address, "tcp://")[0])


def check_address(address: str) -> str:
    is_local(address)
    return address
