"""The control socket: reads requests, has the controller carry them out, and answers."""

import logging
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from math import inf
from time import monotonic
from typing import NamedTuple, cast

import zmq
from msgspec import structs

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.daemon.listeners import Listeners
from relayd.daemon.recorder import Recorder
from relayd.daemon.status_queue import Snapshot, StatusQueue
from relayd.protocol.codec import Refusal, decode_request, encode
from relayd.protocol.messages import GetSchedule, GetStatus, Id, Leave, Mark, Ok, Reply, Report, Set

log = logging.getLogger(__name__)
_SHORTEST_BATCH_S, _LONGEST_BATCH_S = 0.004, 0.1
"""However much has come, the loop gets back to its decisions and its leases after a time between these."""
_READING_OVER_DECIDING = 3
"""Where decisions are slow, reading gets more time too. Or reports would queue up, and be old when used."""
_LONGEST_HOLD_S = 1.0
"""An answer waits no longer for the disk, or its client would give up."""
_HOLD_CHECK_S = 0.002
_OK = Ok(v=1)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # enums are slow
_RCVMORE, _SNDMORE = int(zmq.RCVMORE), int(zmq.SNDMORE)


class _Held(NamedTuple):
    """An answer that waits until the journal has its request."""

    ticket: int
    latest_s: float
    envelope: list[bytes]
    reply: Reply


class RequestHandler:
    """Serves the control socket, and counts what comes in."""

    def __init__(
        self, listeners: Listeners, controller: Controller, recorder: Recorder, statuses: StatusQueue
    ) -> None:
        self.reports = self.overtaken = 0
        self.refusals: Counter[str] = Counter()
        self._socket, self._authenticator = listeners.control, listeners.authenticator
        self._controller, self._recorder, self._statuses = controller, recorder, statuses
        self._held: deque[_Held] = deque()
        self._awaiting_status: set[bytes] = set()

    def has_requests(self) -> bool:
        """Whether any is waiting in the socket."""
        return bool(cast(int, self._socket.get(_EVENTS)) & _POLLIN)

    def serve(self, clock: Callable[[], Now], since_s: float, deciding_s: float) -> None:
        """Serve one request or more. None came before `since_s`, and the last tick took `deciding_s`."""
        batch_s = min(max(_READING_OVER_DECIDING * deciding_s, _SHORTEST_BATCH_S), _LONGEST_BATCH_S)
        until_s = monotonic() + batch_s
        while True:
            key, parts = self._receive()
            now = clock()
            self._serve_one(key, parts, now, now.s - since_s)
            if now.s > until_s or not self.has_requests():
                return

    def release(self, now: Now) -> float:
        """Send the answers that need not wait any more. Returns when to call it again."""
        while self._held:
            first = self._held[0]
            if not self._recorder.is_saved(first.ticket) and now.s < first.latest_s:
                return now.s + _HOLD_CHECK_S
            self._held.popleft()
            self._send(first.envelope, first.reply)
        return inf

    def _receive(self) -> tuple[str, list[bytes]]:
        """The next request's key, if the daemon has keys, and its parts."""
        if self._authenticator:
            frames = self._socket.recv_multipart(copy=False)
            return cast(str, frames[-1].get("User-Id")), [frame.bytes for frame in frames]
        # Only a Frame knows its key, but plain bytes are quicker. A ROUTER always gives two parts or more.
        parts = [self._socket.recv(), self._socket.recv()]
        while self._socket.get(_RCVMORE):
            parts.append(self._socket.recv())
        return "", parts

    def _serve_one(self, key: str, parts: list[bytes], now: Now, waited_s: float) -> None:
        peer, data = parts[0], parts[-1]
        # REQ puts an empty frame after its envelope, and must always be answered.
        from_req = len(parts) > 2 and b"" in parts[1:-1]
        envelope = parts[: parts.index(b"", 1) + 1] if from_req else [peer]
        if peer in self._awaiting_status:
            self._statuses.answer(now)  # a peer that does not wait still gets its answers in order
        try:
            if len(parts) != len(envelope) + 1:
                raise Refusal("malformed", "a request is a single frame")
            request = decode_request(data)
            if self._authenticator:
                self._authenticator.check(key, request)
            if isinstance(request, Report):
                reply: Reply = self._report(request, now, peer, waited_s)
            elif isinstance(request, GetStatus):
                self._awaiting_status.add(peer)
                self._statuses.ask(partial(self._send_status, envelope, request.id))
                return
            else:
                reply = self._carry_out(request, now)
        except Refusal as refusal:
            self.refusals[refusal.code] += 1
            log.warning("refused a request: %s: %.300s", refusal.code, refusal.message)
            self._send(envelope, refusal.reply(data))
            return
        if isinstance(reply, Ok) and request.id is None and not from_req:
            return
        reply = structs.replace(reply, id=request.id)
        if isinstance(request, Set | Mark):
            self._held.append(_Held(self._recorder.save_soon(), now.s + _LONGEST_HOLD_S, envelope, reply))
        else:
            self._send(envelope, reply)

    def _report(self, report: Report, now: Now, peer: bytes, waited_s: float) -> Ok:
        if not self._controller.report(report, now, peer, waited_s):
            self.overtaken += 1
            return Ok(v=1, note="dropped, since a report with a higher seq came first")
        self.reports += 1
        self._recorder.add(report, now)
        return _OK

    def _carry_out(self, request: Leave | Set | Mark | GetSchedule, now: Now) -> Reply:
        controller = self._controller
        match request:
            case Leave():
                controller.leave(request.node, now)
                self._recorder.add(request, now)
            case Set():
                controller.set(request, now)
                self._recorder.add_settings(now)
                users, max_slots = len(controller.schedule.users), controller.settings.max_slots
                if max_slots and max_slots <= users:
                    return Ok(v=1, note=f"max_slots {max_slots} is too small to share among {users} users")
            case Mark():
                controller.mark(request.text, now)
            case GetSchedule():
                return controller.schedule
        return _OK

    def _send_status(self, envelope: list[bytes], request_id: Id, snapshot: Snapshot) -> None:
        peer, *_ = envelope
        self._awaiting_status.discard(peer)
        self._send(envelope, structs.replace(snapshot.status, id=request_id))

    def _send(self, envelope: list[bytes], reply: Reply) -> None:
        for part in envelope:  # a ROUTER never blocks: it drops what a peer does not read
            self._socket.send(part, _SNDMORE)
        self._socket.send(encode(reply))
