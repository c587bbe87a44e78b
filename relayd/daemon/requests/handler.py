"""Has the controller carry out each request, and answers it."""

import logging
from collections import Counter, deque
from functools import partial
from math import inf
from typing import NamedTuple

from msgspec import structs

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.daemon.recorder import Recorder
from relayd.daemon.requests.intake import Incoming
from relayd.daemon.requests.status_queue import Snapshot, StatusQueue
from relayd.protocol.codec import Refusal, encode
from relayd.protocol.messages import GetSchedule, GetStatus, Id, Leave, Mark, Ok, Reply, Report, Set
from relayd.protocol.sockets import Socket

log = logging.getLogger(__name__)
_LONGEST_HOLD_S = 1.0
"""An answer waits no longer for the disk, or its client would give up."""
_HOLD_CHECK_S = 0.002
_OK = Ok(v=1)


class _Held(NamedTuple):
    """An answer that waits until the journal has its request."""

    ticket: int
    latest_s: float
    envelope: list[bytes]
    reply: Reply


class RequestHandler:
    """Answers on the control socket, and counts what comes in."""

    def __init__(
        self, socket: Socket, controller: Controller, recorder: Recorder, statuses: StatusQueue
    ) -> None:
        self.reports = self.overtaken = 0
        self.refusals: Counter[str] = Counter()
        self._socket = socket
        self._controller, self._recorder, self._statuses = controller, recorder, statuses
        self._held: deque[_Held] = deque()
        self._awaiting_status: set[bytes] = set()

    def serve(self, incoming: Incoming, now: Now) -> None:
        """Carry out one request, and answer it now or later."""
        envelope, request = incoming.envelope, incoming.request
        peer = envelope[0]
        if peer in self._awaiting_status:
            self._statuses.answer(now)  # a peer that does not wait still gets its answers in order
        if isinstance(request, Refusal):
            self._refuse(incoming, request)
            return
        if isinstance(request, GetStatus):
            self._awaiting_status.add(peer)
            self._statuses.ask(partial(self._send_status, envelope, request.id))
            return
        try:
            if incoming.superseded:
                reply: Reply = Ok(v=1, note="skipped for a later report, since the daemon is behind")
            elif isinstance(request, Report):
                reply = self._report(request, now, peer)
            else:
                reply = self._carry_out(request, now)
        except Refusal as refusal:
            self._refuse(incoming, refusal)
            return
        if isinstance(reply, Ok) and not incoming.wants_ok:
            return
        reply = structs.replace(reply, id=request.id)
        if isinstance(request, Set | Mark):
            self._held.append(_Held(self._recorder.save_soon(), now.s + _LONGEST_HOLD_S, envelope, reply))
        else:
            self._send(envelope, reply)

    def release(self, now: Now) -> float:
        """Send the answers that need not wait any more. Returns when to call it again."""
        while self._held:
            first = self._held[0]
            if not self._recorder.is_saved(first.ticket) and now.s < first.latest_s:
                return now.s + _HOLD_CHECK_S
            self._held.popleft()
            self._send(first.envelope, first.reply)
        return inf

    def _refuse(self, incoming: Incoming, refusal: Refusal) -> None:
        self.refusals[refusal.code] += 1
        log.warning("refused a request (%s): %.300s", refusal.code, refusal.message)
        self._send(incoming.envelope, refusal.reply(incoming.data))

    def _report(self, report: Report, now: Now, peer: bytes) -> Ok:
        if not self._controller.report(report, now, peer, self._controller.health.lag.waited_s(now.s)):
            self.overtaken += 1
            return Ok(v=1, note="dropped, since a report with a higher seq or a leave came first")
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
        self._awaiting_status.discard(envelope[0])
        self._send(envelope, structs.replace(snapshot.status, id=request_id))

    def _send(self, envelope: list[bytes], reply: Reply) -> None:
        # A ROUTER never blocks: it drops what a peer does not read.
        self._socket.send_multipart([*envelope, encode(reply)])
