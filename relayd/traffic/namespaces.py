"""Network namespaces with a TUN device each, as `ip netns` knows them. The host's network is not touched.

A process lists the namespaces that it makes in a file that it keeps locked. A list that nobody has locked
is that of a process which was killed, and the next one removes what it names.
"""

import fcntl
import os
import struct
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Interface
from pathlib import Path

from pyroute2 import IPRoute, netns

from relayd.errors import InputError, InUse, shown

DEVICE = "relay0"
DEVICE_PACKETS = 2000
"""A device holds this many packets until they are read. The kernel drops the rest."""
_LISTS = Path("/run/relayd-namespaces")
_TUN = "/dev/net/tun"
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000  # from linux/if_tun.h


@contextmanager
def tun_devices(addresses: Mapping[str, IPv4Interface]) -> Iterator[dict[str, int]]:
    """Make a namespace of each name, and remove them all at the end. Only the main thread may call this.

    Yields:
        By namespace, the file descriptor of its device, which has the given address and does not block.

    Raises:
        InUse: One of the names is taken.
        InputError: This process lacks the privilege.
    """
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("pyroute2 would name the main thread's namespace, which is the host's")
    with ExitStack() as stack:
        try:
            stack.enter_context(_claimed(list(addresses)))
            devices = {name: _create(name, address, stack) for name, address in addresses.items()}
        except PermissionError:
            raise InputError(
                "--ip makes network namespaces and TUN devices, so it must run as root (try sudo). In a "
                f"container it also needs the capabilities SYS_ADMIN and NET_ADMIN, and the device {_TUN}"
            ) from None
        yield devices


@contextmanager
def _claimed(names: list[str]) -> Iterator[None]:
    with ExitStack() as stack:
        with _lists_locked():
            holders = _sweep()
            for name in names:
                _refuse_if_taken(name, holders)
            path = _LISTS / f"{os.getpid()}.{os.urandom(4).hex()}"
            own = stack.enter_context(open(path, "x", encoding="utf-8"))
            fcntl.flock(own, fcntl.LOCK_EX)
            print(*names, sep="\n", file=own, flush=True)
        try:
            yield
        finally:
            with _lists_locked():
                _remove(path)


@contextmanager
def _lists_locked() -> Iterator[None]:
    _LISTS.mkdir(mode=0o700, exist_ok=True)
    folder = os.open(_LISTS, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def _sweep() -> dict[str, str]:
    """Clear up after the processes that were killed. Returns the id of the process that holds each name."""
    holders: dict[str, str] = {}
    for path in list(_LISTS.iterdir()):
        with open(path, "rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                holders |= dict.fromkeys(_listed(path), path.stem)
            else:
                _remove(path)
    return holders


def _refuse_if_taken(name: str, holders: Mapping[str, str]) -> None:
    if name in holders:
        raise InUse(
            f"a running mock (process {holders[name]}) holds the network namespace {shown(name)}; "
            "stop it, or choose other names with --ip-prefix"
        )
    if os.path.lexists(_path(name)):
        raise InUse(
            f"there is already a network namespace {shown(name)}, which no mock made; "
            "remove it with `ip netns delete`, or choose other names with --ip-prefix"
        )


def _listed(path: Path) -> list[str]:
    return path.read_text("utf-8").splitlines()


def _remove(path: Path) -> None:
    """Remove a list, and its namespaces."""
    for name in _listed(path):
        with suppress(FileNotFoundError):
            netns.remove(_path(name))
    path.unlink()


def _path(name: str) -> bytes:
    """As bytes, since pyroute2 takes only ASCII in a string."""
    return f"{netns.NETNS_RUN_DIR}/{name}".encode()


def _create(name: str, address: IPv4Interface, stack: ExitStack) -> int:
    """A device belongs to the namespace in which its file was opened, so this thread visits the new one."""
    netns.pushns()
    try:
        netns.setns(_path(name), os.O_CREAT | os.O_EXCL, fork=False)
        try:
            device = os.open(_TUN, os.O_RDWR | os.O_NONBLOCK)
        except FileNotFoundError:
            raise InputError(
                f"--ip needs the device {_TUN}: run `modprobe tun`, or pass the device to the container"
            ) from None
        stack.callback(os.close, device)
        fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", DEVICE.encode(), _IFF_TUN | _IFF_NO_PI))
        with IPRoute() as routes:
            loopback, index = (routes.link_lookup(ifname=each)[0] for each in ("lo", DEVICE))
            routes.addr("add", index=index, address=str(address.ip), prefixlen=address.network.prefixlen)
            routes.link("set", index=index, state="up", txqlen=DEVICE_PACKETS)
            routes.link("set", index=loopback, state="up")
    finally:
        netns.popns()
    return device
