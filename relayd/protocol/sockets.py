"""Claims a folder or an endpoint, or says why it cannot."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq

from relayd.errors import InputError, InUse
from relayd.protocol.endpoints import host_and_port

Socket = zmq.Socket[bytes]
_LARGEST_FRAME = 8 * 2**20
"""ZeroMQ drops a larger frame without a word. It is far above our limit, so honest senders get an answer."""


@contextmanager
def locked(path: Path, flags: int, what: str) -> Iterator[None]:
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
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The folder itself is locked, since a full disk may have no room for a lock file.
        stack.enter_context(locked(folder, os.O_DIRECTORY, f"the state folder {folder}"))
    except OSError as error:
        raise InputError(f"state_dir: cannot use {folder}: {error.strerror}") from None


def bind(
    stack: ExitStack, context: zmq.Context[Socket], key: str, endpoint: str, secret: bytes | None
) -> Socket:
    """The ROUTER if `key` is `control`, and otherwise an XPUB."""
    socket = stack.enter_context(context.socket(zmq.ROUTER if key == "control" else zmq.XPUB))
    socket.linger = 0
    socket.backlog = 2048
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60
    # Short queues: peers are read in turn, so a flood delays only its sender, and costs little memory.
    socket.rcvhwm, socket.sndhwm = 32, 1000 if key == "control" else 64
    if key == "control":
        socket.maxmsgsize = _LARGEST_FRAME
        socket.router_handover = 1  # or a node that comes back with the same identity is ignored
    else:
        socket.maxmsgsize = 1024  # subscriptions, and the CURVE handshake
        socket.xpub_verbose = 1  # or only the first subscription is passed on
    if secret:
        socket.curve_server, socket.curve_secretkey = True, secret
    try:
        if endpoint.startswith("tcp://"):
            socket.ipv6 = ":" in host_and_port(key, endpoint[6:])[0]
            endpoint = endpoint.replace("//localhost:", "//127.0.0.1:")
        elif endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@"):
            # ZeroMQ would replace whatever is there: a live socket, or even a file.
            if (path := Path(endpoint[6:])).exists() and not path.is_socket():
                raise InputError(f"{key}: {path} exists and is not a socket")
            stack.enter_context(locked(Path(f"{path}.lock"), os.O_CREAT, f"{key}: {endpoint}"))
        socket.bind(endpoint)
    except (zmq.ZMQError, OSError) as error:
        raise bind_failure(key, endpoint, error.errno or 0) from None
    return socket


def bind_failure(key: str, address: str, code: int) -> Exception:
    if code == errno.EADDRINUSE:
        return InUse(f"{key}: {address} is already in use; is another relayd running?")
    # At boot an address may not be there yet, so that is worth a restart too.
    kind = InUse if code in (errno.EADDRNOTAVAIL, errno.ENODEV) else InputError
    return kind(f"{key}: cannot bind {address}: {os.strerror(code) if code > 0 else 'unknown host'}")
