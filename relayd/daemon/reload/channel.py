"""Both ends of `relayd reload`. Unlike a signal, it learns whether the daemon took the file.

The socket is named after the daemon's process, so it is found even when the file is unreadable or names
other endpoints, and it needs no key. Like a signal, it works for root and for the daemon's own user.
"""

import logging
import os
import socket
import struct
from contextlib import ExitStack, suppress
from typing import NamedTuple

import msgspec

from relayd.errors import InputError
from relayd.protocol import NoReply

log = logging.getLogger(__name__)
_CREDENTIALS = struct.Struct("iII")
_TIMEOUT_S = 60.0
_MAX_RESULT_BYTES = 2**17


class ReloadResult(msgspec.Struct, frozen=True):
    """What came of a reload. `problem` says why it was refused, and `revoked` whose keys it shut out."""

    problem: str | None
    revoked: list[str] = []
    warnings: list[str] = []


class _Peer(NamedTuple):
    pid: int
    uid: int
    gid: int


def listen(stack: ExitStack) -> socket.socket | None:
    """The daemon's end, or None if something else has its name. To connect is to ask for a reload."""
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
    try:
        listener.bind(_address(os.getpid()))
        listener.listen()
    except OSError as error:
        listener.close()
        log.warning("`relayd reload` cannot reach this daemon, though SIGHUP does: %s", error)
        return None
    return stack.enter_context(listener)


def accept(listener: socket.socket) -> socket.socket | None:
    """Accept a connection, and return it if its user may reload."""
    try:
        caller, _ = listener.accept()
    except OSError:
        return None
    if _peer_of(caller).uid in (0, os.geteuid()):
        return caller
    answer(caller, ReloadResult("only root and the daemon's own user may reload it"))
    return None


def answer(caller: socket.socket, result: ReloadResult) -> None:
    """Send the result and close the connection, without waiting. The caller may have gone."""
    with caller, suppress(OSError):
        caller.send(msgspec.json.encode(result), socket.MSG_DONTWAIT)


def ask(pid: int) -> ReloadResult:
    """Have the daemon with this process id reload, and wait for what comes of it."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as daemon:
        daemon.settimeout(_TIMEOUT_S)
        if daemon.connect_ex(_address(pid)) or _peer_of(daemon).pid != pid:
            raise InputError(f"process {pid} is not a running relayd; an older one reloads on SIGHUP")
        try:
            return msgspec.json.decode(daemon.recv(_MAX_RESULT_BYTES), type=ReloadResult)
        except (OSError, msgspec.DecodeError):
            raise NoReply(f"process {pid} did not say what came of the reload; see its log") from None


def _address(pid: int) -> str:
    return f"\0relayd/{pid}/reload"


def _peer_of(connection: socket.socket) -> _Peer:
    packed = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return _Peer(*_CREDENTIALS.unpack(packed))
