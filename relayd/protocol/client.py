"""A connection to the daemon, for one thread."""

import itertools
import logging
from collections.abc import Iterable
from contextlib import suppress
from math import ceil
from pathlib import Path
from time import monotonic
from typing import Any, Self, TypeVar

import msgspec
import zmq

from relayd.protocol import messages
from relayd.protocol.codec import Refusal, decode_reply
from relayd.protocol.keys import read_keys
from relayd.protocol.messages import Error, Link, Ok, Reply, Request, Schedule, Status

log = logging.getLogger("relayd.client")
Expected = TypeVar("Expected", Ok, Schedule, Status)
_QUIET_S = 3.0


class NoReply(TimeoutError):
    """No daemon answered in time."""


class Client:
    """Calls that wait for the daemon raise `Refusal` or `NoReply`. It reconnects by itself."""

    def __init__(
        self,
        control: str = messages.CONTROL,
        broadcast: str = messages.BROADCAST,
        *,
        key_file: str | Path | None = None,
        timeout_s: float = 2.0,
    ) -> None:
        self._endpoints = {zmq.DEALER: control, zmq.SUB: broadcast}
        self._keys = read_keys(Path(key_file), "public", "secret", "server") if key_file else None
        self._timeout_s = timeout_s
        self._sockets: dict[zmq.SocketType, zmq.Socket[bytes]] = {}
        self._ids = itertools.count(1)
        self._heard_s = monotonic()
        self._complaint = ""
        self._socket(zmq.DEALER)

    def report(self, node: str, links: Iterable[Link], following: int | None = None) -> None:
        self._ask(messages.Report(v=1, node=node, links=list(links), following=following), Ok)

    def leave(self, node: str) -> None:
        self._ask(messages.Leave(v=1, node=node), Ok)

    def get_schedule(self) -> Schedule:
        return self._ask(messages.GetSchedule(v=1), Schedule)

    def status(self) -> Status:
        return self._ask(messages.GetStatus(v=1), Status)

    def set(self, **settings: Any) -> str | None:
        """Change `mode`, `solver`, `max_slots`, `change_db` or `min_snr_db`. Returns any warning."""
        return self._ask(messages.Set(v=1, **settings), Ok).note

    def send(self, request: Request) -> None:
        """Never waits. With no daemon the request is dropped: a late estimate would pass for a fresh one."""
        control = self._socket(zmq.DEALER)
        with suppress(zmq.Again):
            control.send(_encoded(request), zmq.DONTWAIT)
        while control.poll(0):
            self._complain(self._decode(control.recv()))

    def receive(self, timeout_s: float = 0.0) -> list[Schedule]:
        """The broadcasts heard since the last call, repeats too. Waits up to `timeout_s` for the first."""
        if zmq.SUB not in self._sockets:
            self._heard_s = monotonic()
        socket, heard = self._socket(zmq.SUB), []
        wait_ms = ceil(1000 * max(timeout_s, 0))
        while socket.poll(wait_ms):
            self._heard_s, wait_ms = monotonic(), 0
            if isinstance(message := self._decode(socket.recv_multipart()[-1]), Schedule):
                heard.append(message)
        if monotonic() - self._heard_s > _QUIET_S:
            # ZeroMQ neither retries after a refused key nor notices that the daemon's host has died.
            self.close()
            self._heard_s = monotonic()
            self._socket(zmq.DEALER), self._socket(zmq.SUB)
        return heard

    def close(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _socket(self, kind: zmq.SocketType) -> "zmq.Socket[bytes]":
        if kind not in self._sockets:
            socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
            socket.linger = 200 if kind == zmq.DEALER else 0  # long enough for a parting `leave`
            socket.ipv6 = "[" in self._endpoints[kind]
            if self._keys:
                socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
            if kind == zmq.SUB:
                socket.subscribe(messages.TOPIC)
            else:
                socket.immediate = True
            try:
                socket.connect(self._endpoints[kind])
            except zmq.ZMQError:
                socket.close()
                raise ValueError(
                    f"{self._endpoints[kind]!r} is no endpoint like {messages.CONTROL}"
                ) from None
            self._sockets[kind] = socket
        return self._sockets[kind]

    def _ask(self, request: Request, expected: type[Expected]) -> Expected:
        until, number = monotonic() + self._timeout_s, next(self._ids)
        control = self._socket(zmq.DEALER)

        def ready(event: int) -> bool:
            return (left_s := until - monotonic()) > 0 and bool(control.poll(ceil(1000 * left_s), event))

        if ready(zmq.POLLOUT):
            with suppress(zmq.Again):
                control.send(_encoded(msgspec.structs.replace(request, id=number)), zmq.DONTWAIT)
        while ready(zmq.POLLIN):
            reply = self._decode(control.recv())
            if isinstance(reply, expected) and reply.id == number:
                return reply
            if isinstance(reply, Error) and reply.id == number:
                raise Refusal(reply.code, reply.message)
            self._complain(reply)
        self._sockets.pop(zmq.DEALER).close(linger=0)  # so that the request cannot take effect much later
        keys = "does it know this key" if self._keys else "does it want a key"
        where = self._endpoints[zmq.DEALER]
        raise NoReply(f"no reply from {where} in {self._timeout_s:g} s; is relayd running there, and {keys}?")

    def _decode(self, data: bytes) -> Reply | None:
        try:
            return decode_reply(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            self._complain(Error(v=1, code="unreadable", message=str(error)))
            return None

    def _complain(self, reply: Reply | None) -> None:
        if isinstance(reply, Error) and reply.code != self._complaint:
            self._complaint = reply.code
            log.warning("from the daemon: %s: %r", reply.code, reply.message)


def _plain_number(value: Any) -> float:
    """Estimates are often numpy scalars."""
    return float(value)


_encoded = msgspec.json.Encoder(enc_hook=_plain_number).encode
