"""The broadcast socket."""

import logging
from collections.abc import Callable
from contextlib import suppress
from math import inf
from time import monotonic

import zmq

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.journal.writer import Journal
from relayd.protocol.codec import encode
from relayd.protocol.messages import TOPIC, Schedule
from relayd.protocol.sockets import Socket

log = logging.getLogger(__name__)
_SNDMORE = int(zmq.SNDMORE)


class Publisher:
    def __init__(self, socket: Socket, controller: Controller, journal: Journal) -> None:
        self.socket = socket
        self.due_s = inf
        """When a new subscriber must be served."""
        self.on_decision: Callable[[Schedule, float], None] | None = None
        self._controller, self._journal = controller, journal
        self._last = controller.schedule
        self._changed_s, self._rested_s = inf, 0.0

    def tick(self, now: Now, woke_s: float, subscribed: bool) -> None:
        if self._controller.estimates.changed:
            self._changed_s = min(self._changed_s, woke_s)
        if subscribed:
            self._read_subscriptions(now)
        schedules = self._controller.tick(now)
        if not schedules and now.s >= self.due_s:
            schedules = self._controller.broadcasts()
        if schedules or now.s >= self.due_s:
            self.due_s = inf
        for schedule in schedules:
            data = encode(schedule)
            self.socket.send(TOPIC, _SNDMORE)
            self.socket.send(data)
            if schedule.seq > self._last.seq:
                if self.on_decision:
                    self.on_decision(schedule, monotonic() - min(self._changed_s, woke_s))
                self._journal.record(b"schedule", data, now)
                _log_news(self._last, schedule)
                self._last, self._changed_s = schedule, inf

    def _read_subscriptions(self, now: Now) -> None:
        with suppress(zmq.Again):
            for _ in range(256):
                if self.socket.recv(zmq.DONTWAIT).startswith(b"\1") and self.due_s == inf:
                    # Everybody gets each copy, so a crowd that subscribes together shares one.
                    self.due_s = max(now.s, self._rested_s)
                    self._rested_s = self.due_s + 0.02


def _log_news(old: Schedule, new: Schedule) -> None:
    if old.users.keys() != new.users.keys():
        joined, left = (
            sorted(new.users.keys() - old.users.keys()),
            sorted(old.users.keys() - new.users.keys()),
        )
        log.info("scheduling %d users; in: %.300s; out: %.300s", len(new.users), joined, left)
    if new.note != old.note and new.note:
        log.warning("schedule %d: %s", new.seq, new.note)
    log.debug("schedule %d: %.0f bit/s, bound by %s", new.seq, new.min_rate_bps, new.solver)
