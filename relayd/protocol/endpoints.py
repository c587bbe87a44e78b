"""Where sockets bind and connect."""

import ipaddress
import re

from relayd.errors import FieldError, shown

_HOST_AND_PORT = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.*-]+):(\d{1,5})", re.ASCII)


def host_and_port(key: str, address: str) -> tuple[str, int]:
    match = _HOST_AND_PORT.fullmatch(address)
    if not match or not 0 < int(match[2]) < 65536:
        raise FieldError(f"{key}: {shown(address)} is not a host and a port, like 127.0.0.1:5570", key)
    host = match[1].strip("[]")
    return "127.0.0.1" if host == "localhost" else host, int(match[2])


def is_loopback(key: str, address: str) -> bool:
    host, _ = host_and_port(key, address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "lo"
