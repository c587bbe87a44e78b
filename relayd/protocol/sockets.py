"""Binds and connects sockets, and claims a state folder, or says why it cannot.

`setting` always names the key or option that gave the endpoint, for the error message.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq

from relayd.errors import InputError, InUse, shown
from relayd.protocol.endpoints import IPC, TCP, Target, UnknownHost, resolve
from relayd.protocol.messages import CONTROL

Socket = zmq.Socket[bytes]
_LARGEST_REQUEST = 8 * 2**20
"""ZeroMQ drops a larger frame without a word. It is far above our limit, so honest senders get an answer."""
_LARGEST_SUBSCRIPTION = 1024
"""It has room for the CURVE handshake."""
_BACKLOG = 2048
"""After a restart every node connects at once."""
_KEEPALIVE_S = 60
"""The idle time after which the kernel asks whether a peer's host is still there."""
_QUEUED_REQUESTS, _QUEUED_REPLIES, _QUEUED_SCHEDULES = 32, 1000, 64
"""For each peer. Peers are read in turn, so a flood delays only its sender, and costs little memory."""
_CONNECT_MS, _RETRANSMIT_MS = 1000, 2000
"""TCP doubles its pause after each try, and so outlasts a cut by as long again. We start afresh instead."""


@contextmanager
def locked(path: Path, flags: int, what: str) -> Iterator[None]:
    """Hold a lock on `path`, opened with these extra `flags`. If another has it, `InUse` names `what`."""
    import fcntl  # here, because a client may run where there is none

    descriptor = os.open(path, os.O_RDONLY | flags, 0o644)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUse(f"{what} is in use by another relayd") from None
        yield
    finally:
        os.close(descriptor)


def claim_state(stack: ExitStack, folder: Path) -> None:
    """Make the state folder, and keep other daemons out of it until `stack` closes."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The folder itself is locked, since a full disk may have no room for a lock file.
        stack.enter_context(locked(folder, os.O_DIRECTORY, f"the state folder {folder}"))
    except OSError as error:
        raise InputError(f"state_dir: cannot use {folder}: {error.strerror}") from None


def bind(
    stack: ExitStack, context: zmq.Context[Socket], setting: str, endpoint: str, secret: bytes | None
) -> Socket:
    """A server's socket, open until `stack` closes: a ROUTER for `control`, and otherwise an XPUB.

    With the server's `secret` key it speaks only CURVE.
    """
    socket = stack.enter_context(context.socket(zmq.ROUTER if setting == "control" else zmq.XPUB))
    if setting == "control":
        socket.sndhwm, socket.maxmsgsize = _QUEUED_REPLIES, _LARGEST_REQUEST
        socket.router_handover = 1  # or a node that comes back with the same identity is ignored
    else:
        socket.sndhwm, socket.maxmsgsize = _QUEUED_SCHEDULES, _LARGEST_SUBSCRIPTION
        socket.xpub_verbose = 1  # or only the first subscription is passed on
    socket.rcvhwm = _QUEUED_REQUESTS
    if secret:
        socket.curve_server, socket.curve_secretkey = True, secret
    listen(stack, socket, setting, endpoint)
    return socket


def listen(stack: ExitStack, socket: Socket, setting: str, endpoint: str) -> None:
    """Bind a socket whose own options are set. An ipc path stays locked until `stack` closes."""
    socket.linger = 0
    socket.backlog = _BACKLOG
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, _KEEPALIVE_S
    try:
        if endpoint.startswith(TCP):
            address = resolve(setting, endpoint.removeprefix(TCP))
            socket.ipv6 = ":" in address.host
            socket.bind(address.endpoint)
            return
        if endpoint.startswith(IPC) and not endpoint.startswith(f"{IPC}@"):
            # ZeroMQ would replace whatever is there: a live socket, or even a file.
            path = Path(endpoint.removeprefix(IPC))
            if path.exists() and not path.is_socket():
                raise InputError(f"{setting}: {path} exists and is not a socket")
            stack.enter_context(locked(Path(f"{path}.lock"), os.O_CREAT, f"{setting}: {endpoint}"))
        socket.bind(endpoint)
    except UnknownHost as error:
        raise InUse(str(error)) from None  # at boot the name may not be known yet
    except (zmq.ZMQError, OSError) as error:
        raise bind_failure(setting, endpoint, error.errno or 0) from None


def connect(socket: Socket, setting: str, where: Target) -> None:
    """Connect a socket whose own options are set, to what `endpoints.target` gave."""
    socket.ipv6 = where.ipv6
    socket.connect_timeout, socket.tcp_maxrt = _CONNECT_MS, _RETRANSMIT_MS
    try:
        socket.connect(where.endpoint)
    except zmq.ZMQError:
        raise InputError(f"{setting}: {shown(where.endpoint)} is no endpoint like {CONTROL}") from None


def bind_failure(setting: str, address: str, code: int) -> Exception:
    """What to raise for the `errno` of a failed bind: `InUse` if it may pass, and otherwise `InputError`."""
    if code == errno.EADDRINUSE:
        return InUse(f"{setting}: {address} is already in use; is another relayd running?")
    # At boot an address may not be there yet, so that is worth a restart too.
    kind = InUse if code in (errno.EADDRNOTAVAIL, errno.ENODEV) else InputError
    return kind(f"{setting}: cannot bind {address}: {os.strerror(code) if code > 0 else 'unknown host'}")
