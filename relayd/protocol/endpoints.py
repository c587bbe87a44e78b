"""What the host in an endpoint stands for: an address, a name, an interface, or all of them.

`setting` always names the key or option that gave the address, for the error message.
"""

import ipaddress
import re
import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from relayd.errors import FieldError, shown

TCP, IPC = "tcp://", "ipc://"
_HOST_AND_PORT = re.compile(r"(?P<host>\[[0-9a-fA-F:.]+(%[\w.-]+)?\]|[\w.*-]+):(?P<port>\d{1,5})", re.ASCII)
_LOCAL_END_OF = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
_SIOCGIFADDR = 0x8915
"""Linux's request for an interface's IPv4 address."""
_IFREQ = struct.Struct("16s4x4s16x")
"""Its argument and answer: the interface's name, and the address within a `sockaddr_in`."""


class UnknownHost(FieldError):
    """A name that is neither an interface nor a host. At boot, that may pass."""


class Address(NamedTuple):
    """A host and a port. An IPv6 host has no brackets."""

    host: str
    port: int

    @property
    def endpoint(self) -> str:
        """As ZeroMQ writes it."""
        return f"{TCP}[{self.host}]:{self.port}" if ":" in self.host else f"{TCP}{self.host}:{self.port}"


class Target(NamedTuple):
    """What to give a ZeroMQ socket that connects."""

    endpoint: str
    ipv6: bool
    resolved: bool = True
    """False if the host is unknown just now, so that `ipv6` is a guess."""


def host_and_port(setting: str, address: str) -> Address:
    """The parts of an address such as `127.0.0.1:5570`. Nothing is looked up."""
    match = _HOST_AND_PORT.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise FieldError(
            f"{setting}: {shown(address)} is not a host and a port, like 127.0.0.1:5570", setting
        )
    host = match["host"].strip("[]")
    return Address("127.0.0.1" if host == "localhost" else host, int(match["port"]))


def is_loopback(setting: str, address: str) -> bool:
    """Whether only this host can reach the address. A name, which could change, never counts."""
    host = host_and_port(setting, address).host
    return ipaddress.ip_address(host).is_loopback if _is_numeric(host) else host == "lo"


def resolve(setting: str, address: str) -> Address:
    """The address with a numeric host, IPv4 if it has one. Raises `UnknownHost`."""
    host, port = host_and_port(setting, address)
    if host == "*":
        return Address("0.0.0.0", port)
    numeric = host if _is_numeric(host) else _interface_address(host) or _host_address(host)
    if numeric is None:
        raise UnknownHost(
            f"{setting}: {shown(host)} is neither a known host nor an interface with an address", setting
        )
    return Address(numeric, port)


def check_host(setting: str, address: str) -> str | None:
    """Check where a server would listen, even while one does. `address` may be a whole endpoint.

    An unknown host raises `UnknownHost`. For an address that this machine lacks there is only a warning,
    which is returned, since the file may be meant for another.
    """
    if address.startswith(IPC):
        return None
    host = resolve(setting, address.removeprefix(TCP)).host
    try:
        family, kind, _, _, any_port = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as trial:
            trial.bind(any_port)
    except OSError:
        return f"{setting}: {host} is not an address of this machine, so nothing can listen on it here"
    return None


def target(endpoint: str) -> Target:
    """Where to connect, for an endpoint that may be written as its server binds it."""
    try:
        host, port = host_and_port("endpoint", endpoint.removeprefix(TCP))
    except FieldError:
        return Target(endpoint, ipv6="[" in endpoint)  # ipc, or something that ZeroMQ must judge
    if not endpoint.startswith(TCP):
        return Target(endpoint, ipv6=False)
    host = _LOCAL_END_OF.get(host) or _interface_address(host) or host
    numeric = host if _is_numeric(host) else _host_address(host)
    # A name stays a name, so that ZeroMQ follows a host which moves. With IPv6 on it reaches IPv4 too.
    ipv6 = numeric is None or ":" in numeric
    return Target(Address(host, port).endpoint, ipv6, resolved=numeric is not None)


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _host_address(name: str) -> str | None:
    try:
        found = socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return None
    hosts = [str(address[0]) for *_, address in found]
    return next((host for host in hosts if ":" not in host), hosts[0])


def _interface_address(name: str) -> str | None:
    try:
        socket.if_nametoindex(name)
    except OSError:
        return None
    from fcntl import ioctl  # here, because a client may run where there is none

    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as asker:
        _, packed = _IFREQ.unpack(ioctl(asker, _SIOCGIFADDR, _IFREQ.pack(name.encode(), b"")))
        return socket.inet_ntoa(packed)
    try:
        rows = [line.split() for line in Path("/proc/net/if_inet6").read_text().splitlines()]
    except OSError:
        return None
    found = [ipaddress.IPv6Address(int(digits, 16)) for digits, *_, interface in rows if interface == name]
    routable = [str(address) for address in found if not address.is_link_local]
    return next(iter(routable or [f"{address}%{name}" for address in found]), None)
