"""A connection to the daemon, for one thread."""

import itertools
import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from math import ceil, isfinite
from numbers import Real
from pathlib import Path
from time import monotonic, time_ns
from typing import Any, Self, TypeVar

import msgspec
import zmq
from msgspec.structs import FieldInfo, fields, replace

from relayd.inputs.rates import rate_table
from relayd.model.ratetable import RATE_NAMES, SHANNON
from relayd.protocol import messages
from relayd.protocol.client_socket import ClientKeys, ClientSocket
from relayd.protocol.codec import Refusal, decode_reply
from relayd.protocol.keys import read_keys
from relayd.protocol.messages import (
    Delivered,
    Error,
    Link,
    Ok,
    Queue,
    Reply,
    Report,
    Request,
    Schedule,
    Status,
)
from relayd.protocol.sanitizer import ReportSanitizer, encode_plain
from relayd.protocol.throttle import Throttle

log = logging.getLogger("relayd.client")
Expected = TypeVar("Expected", Ok, Schedule, Status)
_DEAD_AFTER_S = 3.0
"""A socket that has not worked for this long is replaced. The daemon broadcasts every second."""
_HANDSHAKE_S = 0.05
"""A socket that is younger than this is most likely still connecting."""


def _default(field: FieldInfo) -> Any:
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()


class NoReply(TimeoutError):
    """No daemon answered in time."""


class Client:
    """A connection to the daemon, for one thread. It reconnects by itself, and closes as a context manager.

    `send` and `receive` are for a radio's own loop, and log what goes wrong. The other calls wait for the
    daemon, and raise `Refusal` or `NoReply`.

    Args:
        control: The daemon's endpoint for requests. It may be written as in the daemon's configuration:
            an interface's name or a wildcard leads to this host.
        broadcast: Its endpoint for schedules, likewise.
        key_file: A `.key_secret` file from `relayd keygen`, if the daemon has keys.
        timeout_s: How long a call waits for its reply.

    Raises:
        ValueError: If `control` is no endpoint, or the key file cannot be used.
    """

    def __init__(
        self,
        control: str = messages.CONTROL,
        broadcast: str = messages.BROADCAST,
        *,
        key_file: str | Path | None = None,
        timeout_s: float = 2.0,
    ) -> None:
        keys = ClientKeys(*read_keys(Path(key_file), *ClientKeys._fields)) if key_file else None
        self._control = ClientSocket(zmq.DEALER, "control", control, keys)
        self._broadcast = ClientSocket(zmq.SUB, "broadcast", broadcast, keys)
        self._timeout_s = timeout_s
        self._ids = itertools.count(1)
        self._sanitizer, self._warnings = ReportSanitizer(), Throttle(log)
        self._control.reopen()

    def report(
        self,
        node: str,
        links: Iterable[Link],
        following: int | None = None,
        *,
        delivered: Mapping[str, Delivered] | None = None,
        queue: Queue | None = None,
    ) -> None:
        """Give the daemon new estimates.

        Args:
            node: Who reports: a user, `relay` or `dest`.
            links: Estimates of links that `node` is an end of. A level of `-inf` is an unheard link, and a
                link whose level is NaN is skipped with a warning. numpy's numbers and strings will do.
            following: The `seq` of the schedule that the node is using, or 0 for none.
            delivered: From `dest` only: its running totals for each user.
            queue: From a user only: what it has been offered, has waiting and has dropped.
        """
        totals = dict(delivered) if delivered else None
        report = Report(v=1, node=node, links=list(links), following=following, delivered=totals, queue=queue)
        self._ask(self._sanitizer.sanitized(report, keep_refusable=True), Ok)

    def leave(self, node: str) -> None:
        """Have the daemon forget every link of `node`, without waiting for them to go stale."""
        self._ask(messages.Leave(v=1, node=node), Ok)

    def get_schedule(self) -> Schedule:
        """The newest schedule, which may not have started. Its `seq` is 0 if none has gone out."""
        return self._ask(messages.GetSchedule(v=1), Schedule)

    def status(self) -> Status:
        """The daemon's settings, estimates, schedule and problems."""
        return self._ask(messages.GetStatus(v=1), Status)

    def set(self, **settings: Any) -> str | None:
        """Change live settings, all or none. If the daemon has keys, this needs an operator's.

        Args:
            **settings: Any live setting, under its name in the configuration, such as `mode="df"`.
                `rates` is a built-in table's name, the path of a CSV file on this host, or rows of
                `(name, snr_db, bits_per_hz)`. `weights` maps users to their weights, and the others keep
                theirs. `unset` names the settings that take the configuration's value again.

        Returns:
            The daemon's warning, if it has one.

        Raises:
            TypeError: If there is no setting of that name.
            ValueError: If the rate table cannot be read.
            Refusal: Also if the daemon is of an older version, which would ignore one of the settings.
        """
        for name, value in settings.items():
            if isinstance(value, Real) and not isfinite(value):
                # It would travel as null, which turns some settings off.
                raise Refusal("invalid", f"{name} cannot be {value}")
        if "rates" in settings:
            rates = settings["rates"]
            if rates is None or (isinstance(rates, str) and rates.lower() in RATE_NAMES):
                settings["rates"] = (rates or SHANNON).lower()
            else:  # a table of the user's own travels as its rows, at the daemon's bandwidth
                settings["rates"] = rate_table(rates, self.get_schedule().bandwidth_hz)
        if "weights" in settings:
            settings["weights"] = dict(settings["weights"])
        if "unset" in settings:
            names = settings["unset"]
            settings["unset"] = [names] if isinstance(names, str) else list(names)
        request = messages.Set(v=1, **settings)
        self._refuse_unknown(settings)
        return self._ask(request, Ok).note

    def mark(self, text: str) -> None:
        """Label this moment in the journal. If the daemon has keys, this needs an operator's.

        Args:
            text: One line of up to 200 characters, such as the name of the experiment that begins.
        """
        self._ask(messages.Mark(v=1, text=text), Ok)

    def send(self, request: Request) -> None:
        """Send without waiting. With no daemon the request is dropped, since it would be stale later.

        Args:
            request: Any request. Of a report, a link, total or queue that the daemon would refuse is left out
                with a warning, so that it does not cost the others.
        """
        if isinstance(request, Report):
            request = self._sanitizer.sanitized(request)
        control = self._control
        try:
            control.socket.send(encode_plain(request), zmq.DONTWAIT)
            control.note_life()
        except zmq.Again:
            self._replace_if_dead(control, "reports are dropped, since there is no connection to")
        while control.socket.poll(0):
            self._warn_if_refused(self._decode(control.socket.recv()))

    def receive(self, timeout_s: float = 0.0) -> list[Schedule]:
        """The broadcasts heard since the last call, repeats too. The first call subscribes.

        Args:
            timeout_s: How long to wait if there is none yet.
        """
        socket, heard = self._broadcast.socket, []
        wait_ms = ceil(1000 * max(timeout_s, 0))
        while socket.poll(wait_ms):
            wait_ms = 0
            self._broadcast.note_life()
            message = self._decode(socket.recv_multipart()[-1])
            if isinstance(message, Schedule):
                heard.append(message)
        self._replace_if_dead(self._broadcast, "no schedule comes from")
        return heard

    def close(self) -> None:
        """Close both sockets. A later call opens them again."""
        self._control.close()
        self._broadcast.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _refuse_unknown(self, settings: Mapping[str, Any]) -> None:
        """A daemon ignores the fields that it does not know. Its status has a field for each that it does."""
        needed = {
            field.name: field.name
            for field in fields(Status)
            if not field.required and settings.get(field.name, _default(field)) != _default(field)
        }
        if settings.get("unset"):
            needed["unset"] = "overrides"
        if not needed:
            return
        _, status = self._exchange(messages.GetStatus(v=1), Status)
        known = msgspec.json.decode(status, type=dict[str, msgspec.Raw])
        unknown = [name for name, shown_as in needed.items() if shown_as not in known]
        if unknown:
            raise Refusal(
                "invalid",
                f"the daemon is an older relayd that does not know {' or '.join(unknown)}, "
                "so nothing was changed; upgrade it and restart it",
            )

    def _replace_if_dead(self, socket: ClientSocket, symptom: str) -> None:
        if socket.idle_s() > _DEAD_AFTER_S:
            self._warnings.warn(symptom, f"{symptom} {socket.endpoint}; {socket.advice()}")
            socket.reopen()

    def _ask(self, request: Request, expected: type[Expected]) -> Expected:
        reply, _ = self._exchange(request, expected)
        return reply

    def _exchange(self, request: Request, expected: type[Expected]) -> tuple[Expected, bytes]:
        """Send a request, and wait for its reply. Returns that, decoded and as it came."""
        until_s, number = monotonic() + self._timeout_s, next(self._ids)
        if not self._control.socket.poll(0, zmq.POLLOUT) and self._control.idle_s() > _HANDSHAKE_S:
            self._control.reopen()  # its key may have been refused, and allowed since
        socket = self._control.socket

        def ready(event: int) -> bool:
            left_s = until_s - monotonic()
            return left_s > 0 and bool(socket.poll(ceil(1000 * left_s), event))

        if ready(zmq.POLLOUT):
            if isinstance(request, Report):
                request = replace(request, sent_us=time_ns() // 1000)
            with suppress(zmq.Again):
                socket.send(encode_plain(replace(request, id=number)), zmq.DONTWAIT)
        while ready(zmq.POLLIN):
            data = socket.recv()
            reply = self._decode(data)
            self._control.note_life()
            if isinstance(reply, expected) and reply.id == number:
                return reply, data
            if isinstance(reply, Error) and reply.id == number:
                raise Refusal(reply.code, reply.message)
            self._warn_if_refused(reply)
        self._control.close(linger_ms=0)  # so that the request cannot take effect much later
        where, advice = self._control.endpoint, self._control.advice()
        raise NoReply(f"no reply from {where} in {self._timeout_s:g} s; {advice}")

    def _decode(self, data: bytes) -> Reply | None:
        try:
            return decode_reply(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            self._warnings.warn("unreadable", f"a message from the daemon is unreadable: {error}")
            return None

    def _warn_if_refused(self, reply: Reply | None) -> None:
        if isinstance(reply, Error):
            self._warnings.warn(reply.code, f"the daemon refused a request ({reply.code}): {reply.message}")
