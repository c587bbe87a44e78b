"""The control socket: reads requests, has the controller carry them out, and answers."""

import logging
from collections import Counter, deque
from collections.abc import Callable
from time import monotonic
from typing import cast

import zmq
from msgspec import structs

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.status import describe
from relayd.daemon.authenticator import Authenticator
from relayd.journal.writer import Journal
from relayd.protocol.codec import Refusal, decode_request, encode
from relayd.protocol.messages import GetSchedule, Leave, Ok, Reply, Report, Request, Set
from relayd.protocol.sockets import Socket

log = logging.getLogger(__name__)
_BATCH_S = 0.004
_LONGEST_HOLD_S = 1.0
_OK = Ok(v=1)
_EVENTS, _POLLIN, _SNDMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.SNDMORE)  # enums are slow


class RequestHandler:
    def __init__(
        self,
        socket: Socket,
        controller: Controller,
        journal: Journal,
        gate: Authenticator | None,
        problems: Callable[[], list[str]],
    ) -> None:
        self.socket, self.gate = socket, gate
        self.reports = self.overtaken = 0
        self.refusals: Counter[str] = Counter()
        self.held: deque[tuple[int, float, list[bytes], Reply]] = deque()
        """Answers to `set`, which wait until the journal has it."""
        self._controller, self._journal, self._problems = controller, journal, problems

    def serve(self, clock: Callable[[], Now]) -> None:
        """Serve what has come, but leave time for decisions however much that is."""
        socket, until_s = self.socket, monotonic() + _BATCH_S
        while True:
            frames = [socket.recv(copy=False)]
            while frames[-1].more:
                frames.append(socket.recv(copy=False))
            self._serve_one(frames, now := clock())
            if now.s > until_s or not cast(int, socket.get(_EVENTS)) & _POLLIN:
                return

    def release(self, now: Now) -> None:
        held = self.held
        while held and (held[0][0] <= self._journal.handled or held[0][1] < now.s):
            self._send(*held.popleft()[2:])

    def _serve_one(self, frames: list[zmq.Frame], now: Now) -> None:
        parts = [frame.bytes for frame in frames]
        data = parts[-1]
        # REQ puts an empty frame after its envelope, and must always be answered.
        from_req = len(parts) > 2 and b"" in parts[1:-1]
        envelope = parts[: parts.index(b"", 1) + 1 if from_req else 1]
        try:
            if len(parts) != len(envelope) + 1:
                raise Refusal("malformed", "a request is a single frame")
            request = decode_request(data)
            if self.gate:
                self.gate.check(cast(str, frames[-1].get("User-Id")), request)
            reply = self._carry_out(request, now, envelope[0])
        except Refusal as refusal:
            self.refusals[refusal.code] += 1
            log.warning("refused a request: %s: %.300s", refusal.code, refusal.message)
            self._send(envelope, refusal.reply(data))
            return
        if from_req or request.id is not None or not isinstance(reply, Ok):
            reply = structs.replace(reply, id=request.id)
            if isinstance(request, Set):
                self.held.append((self._journal.flushes + 1, now.s + _LONGEST_HOLD_S, envelope, reply))
            else:
                self._send(envelope, reply)

    def _carry_out(self, request: Request, now: Now, peer: bytes) -> Reply:
        controller = self._controller
        if isinstance(request, Report):
            if not controller.report(request, now, peer):
                self.overtaken += 1
                return Ok(v=1, note="dropped, since a report with a higher seq came first")
            self.reports += 1
            if request.links:
                self._journal.record(b"report", encode(request), now)
        elif isinstance(request, Leave):
            controller.leave(request.node, now)
            self._journal.record(b"leave", encode(request), now)
        elif isinstance(request, Set):
            controller.set(request, now)
            log.info("the operator's settings are now %s", encode(controller.overrides).decode())
            self._journal.record(b"settings", encode(controller.settings), now)
            users, max_slots = len(controller.schedule.users), controller.settings.max_slots
            if max_slots and max_slots <= users:
                return Ok(v=1, note=f"max_slots {max_slots} is too small to share among {users} users")
        elif isinstance(request, GetSchedule):
            return controller.schedule
        else:
            return describe(controller, now, self.reports, dict(self.refusals), self._problems())
        return _OK

    def _send(self, envelope: list[bytes], reply: Reply) -> None:
        for part in envelope:  # a ROUTER never blocks: it drops what a peer does not read
            self.socket.send(part, _SNDMORE)
        self.socket.send(encode(reply))
