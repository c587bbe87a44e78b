"""The broadcast socket."""

import logging
from contextlib import suppress
from math import inf
from time import monotonic

import zmq

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.daemon.listeners import Listeners
from relayd.daemon.recorder import Recorder
from relayd.protocol.codec import encode
from relayd.protocol.messages import TOPIC, Schedule

log = logging.getLogger(__name__)
_SNDMORE = int(zmq.SNDMORE)  # enums are slow
_SUBSCRIBE = b"\1"
_SUBSCRIPTIONS_AT_ONCE = 256
"""So that a flood of them leaves the loop time for decisions."""
_GREETING_GAP_S = 0.02
"""Everybody gets each copy for a newcomer, so a crowd that subscribes together shares one."""


class Publisher:
    """Broadcasts what the controller decides, and the schedules in force for each new subscriber."""

    def __init__(self, listeners: Listeners, controller: Controller, recorder: Recorder) -> None:
        self.due_s = inf
        """When a new subscriber must be served."""
        self._socket, self._subscribers = listeners.broadcast, listeners.subscribers
        self._metrics, self._controller, self._recorder = listeners.metrics, controller, recorder
        self._newest = controller.schedule
        self._changed_s, self._rested_s = inf, 0.0

    def read_subscriptions(self, now_s: float) -> None:
        """For when the socket is readable."""
        with suppress(zmq.Again):
            for _ in range(_SUBSCRIPTIONS_AT_ONCE):
                message = self._socket.recv(zmq.DONTWAIT, copy=False)
                if not message.bytes.startswith(_SUBSCRIBE):
                    continue
                if self._subscribers:
                    self._subscribers.add(message)
                if self.due_s == inf:
                    self.due_s = max(now_s, self._rested_s)
                    self._rested_s = self.due_s + _GREETING_GAP_S

    def tick(self, now: Now, woke_s: float) -> None:
        """Let the controller decide. `woke_s` is when the loop began on what may have changed its mind."""
        if self._controller.estimates.changed:
            self._changed_s = min(self._changed_s, woke_s)
        schedules = self._controller.tick(now)
        if schedules or now.s >= self.due_s:
            self.due_s = inf
            schedules = schedules or self._controller.broadcasts()
        for schedule in schedules:
            encoded = encode(schedule)
            self._socket.send(TOPIC, _SNDMORE)
            self._socket.send(encoded)
            if schedule.seq > self._newest.seq:
                if self._metrics:
                    self._metrics.decided(schedule, monotonic() - min(self._changed_s, woke_s))
                self._recorder.add(schedule, now, encoded)
                _log_news(self._newest, schedule)
                self._newest, self._changed_s = schedule, inf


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
