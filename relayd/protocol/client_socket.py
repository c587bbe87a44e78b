"""One of a client's two sockets, which can be replaced when it has gone dead.

ZeroMQ never tries again after a refused key or a protocol error, and does not notice that a host has died.
That can befall either socket while the other works, so each is watched and replaced on its own.
"""

from time import monotonic
from typing import NamedTuple

import zmq

from relayd.protocol.endpoints import target
from relayd.protocol.messages import TOPIC
from relayd.protocol.sockets import Socket, connect

_PARTING_MS = 200
"""How long a closed control socket goes on sending: long enough for a `leave`."""


class ClientKeys(NamedTuple):
    """A client's own pair of keys, and the daemon's public one."""

    public: bytes
    secret: bytes
    server: bytes


class ClientSocket:
    """A DEALER or a SUB, opened on first use. `setting` names its endpoint in errors."""

    def __init__(self, kind: zmq.SocketType, setting: str, endpoint: str, keys: ClientKeys | None) -> None:
        self.endpoint = endpoint
        self._kind, self._setting, self._keys = kind, setting, keys
        self._target = target(endpoint)
        self._socket: Socket | None = None
        self._alive_s = 0.0

    @property
    def socket(self) -> Socket:
        """The socket, which is opened if need be."""
        if self._socket is None:
            self._socket = self._open()
            self.note_life()
        return self._socket

    def advice(self) -> str:
        """What to look at when nothing gets through."""
        if not self._target.resolved:
            return "no host of that name is known"
        about_keys = "does it know this key" if self._keys else "does it want a key"
        return f"is relayd running there, and {about_keys}?"

    def note_life(self) -> None:
        """The socket has just been seen to work."""
        self._alive_s = monotonic()

    def idle_s(self) -> float:
        """The time since it was opened, or last worked."""
        return monotonic() - self._alive_s

    def reopen(self) -> None:
        """Start again on a new connection. What was not yet sent is dropped, so that it cannot come late."""
        self.close(linger_ms=0)
        if not self._target.resolved:
            self._target = target(self.endpoint)
        self._socket = self._open()
        self.note_life()

    def close(self, linger_ms: int | None = None) -> None:
        """Close the socket, if it is open."""
        if self._socket is not None:
            self._socket.close(linger_ms)
            self._socket = None

    def _open(self) -> Socket:
        socket: Socket = zmq.Context.instance().socket(self._kind)
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        if self._kind == zmq.SUB:
            socket.linger = 0
            socket.subscribe(TOPIC)
        else:
            socket.linger = _PARTING_MS
            socket.immediate = True  # nothing is saved up while there is no connection
        try:
            connect(socket, self._setting, self._target)
        except ValueError:
            socket.close()
            raise
        return socket
