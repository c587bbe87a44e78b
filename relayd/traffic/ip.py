"""IPv4 between the users' namespaces and the destination's. The way back is an ideal wire."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from ipaddress import IPv4Interface, IPv4Network
from typing import NamedTuple

from relayd.errors import InputError, shown
from relayd.model.nodes import DEST
from relayd.traffic.blocks import MAX_PACKET_BYTES
from relayd.traffic.namespaces import DEVICE, DEVICE_PACKETS, tun_devices

log = logging.getLogger(__name__)
_NETWORK = IPv4Network("10.55.0.0/24")
_MAX_NAME_BYTES = 200
"""A namespace is a file, whose name has at most 255 bytes."""
_DESTINATION_FIELD = slice(16, 20)  # of an IPv4 header


class IpHost(NamedTuple):
    """Where a node's programs run."""

    namespace: str
    address: IPv4Interface


def ip_hosts(users: Sequence[str], prefix: str) -> dict[str, IpHost]:
    """By node. A name that cannot be a file's is changed, and ends in its address's last number.

    >>> [(host.namespace, str(host.address.ip)) for host in ip_hosts(["a/b", "c"], "relayd").values()]
    [('relayd-dest', '10.55.0.1'), ('relayd-a_b.2', '10.55.0.2'), ('relayd-c', '10.55.0.3')]
    """
    if not re.fullmatch("[A-Za-z0-9][A-Za-z0-9_-]{0,31}", prefix):
        raise InputError(f"--ip-prefix takes up to 32 letters, digits, - and _, not {shown(prefix)}")
    hosts = {}
    for number, node in enumerate((DEST, *users), 1):
        name = node.replace("/", "_").encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
        if name != node:
            name += f".{number}"
            while name in users:
                name += f".{number}"
        hosts[node] = IpHost(f"{prefix}-{name}", IPv4Interface((_NETWORK[number], _NETWORK.prefixlen)))
    return hosts


class IpNetwork:
    """The nodes' TUN devices. The caller carries what the users send, and hands it to `deliver`."""

    def __init__(self, hosts: Mapping[str, IpHost], devices: Mapping[str, int]) -> None:
        self._devices = {node: devices[host.namespace] for node, host in hosts.items()}
        self._users = {host.address.ip.packed: node for node, host in hosts.items() if node != DEST}
        self._lost: set[str] = set()

    def deliver(self, packets: Iterable[bytes]) -> None:
        """Give the destination what has arrived, and the users all that it has sent back."""
        for packet in packets:
            self._write(DEST, packet)
        for packet in self.read(DEST):
            if user := self._users.get(packet[_DESTINATION_FIELD]):
                self._write(user, packet)

    def read(self, node: str) -> list[bytes]:
        """What a node has sent since the last call. The kernel's own IPv6 packets are passed over."""
        packets = []
        try:
            for _ in range(DEVICE_PACKETS):  # a flood must not keep us here
                packets.append(os.read(self._devices[node], MAX_PACKET_BYTES))
        except BlockingIOError:
            pass
        except OSError as error:
            if node not in self._lost:
                self._lost.add(node)
                log.warning("%s has lost its device %s: %s", shown(node), DEVICE, error.strerror)
        return [packet for packet in packets if packet[0] >> 4 == 4]

    def _write(self, node: str, packet: bytes) -> None:
        with suppress(OSError):  # a device that is down refuses all packets, and any refuses what is not IP
            os.write(self._devices[node], packet)


@contextmanager
def ip_network(hosts: Mapping[str, IpHost]) -> Iterator[IpNetwork]:
    """Make the hosts' namespaces for the length of the block. It raises what `tun_devices` raises."""
    with tun_devices({host.namespace: host.address for host in hosts.values()}) as devices:
        yield IpNetwork(hosts, devices)
