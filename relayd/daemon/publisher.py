"""Lets the controller decide, and broadcasts its schedules."""

import logging
from collections.abc import Set
from contextlib import suppress
from math import inf
from time import monotonic

import zmq

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.daemon.listeners import Listeners
from relayd.daemon.recorder import Recorder
from relayd.formatting import count, listed
from relayd.protocol.codec import encode
from relayd.protocol.messages import TOPIC, Schedule

log = logging.getLogger(__name__)
_SUBSCRIBE = b"\1"
_SUBSCRIPTIONS_AT_ONCE = 256
"""So that a flood of them leaves the loop time for decisions."""
_RESEND_GAP_S = 0.02
"""Everybody gets each copy for a newcomer, so a crowd that subscribes together shares one."""


class Publisher:
    """Broadcasts what the controller decides, and the schedules in force for each new subscriber."""

    def __init__(self, listeners: Listeners, controller: Controller, recorder: Recorder) -> None:
        self.due_s = inf
        """When a new subscriber must be served."""
        self._socket, self._subscribers = listeners.broadcast, listeners.subscribers
        self._metrics, self._controller, self._recorder = listeners.metrics, controller, recorder
        self._newest = controller.schedule
        self._users: Set[str] = frozenset()
        self._changed_s, self._resend_from_s = inf, 0.0

    def read_subscriptions(self, now_s: float) -> None:
        """Note the new subscribers, when the socket is readable."""
        with suppress(zmq.Again):
            for _ in range(_SUBSCRIPTIONS_AT_ONCE):
                message = self._socket.recv(zmq.DONTWAIT, copy=False)
                if not message.bytes.startswith(_SUBSCRIBE):
                    continue
                if self._subscribers:
                    self._subscribers.add(message)
                if self.due_s == inf:
                    self.due_s = max(now_s, self._resend_from_s)
                    self._resend_from_s = self.due_s + _RESEND_GAP_S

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
            self._socket.send_multipart([TOPIC, encoded])
            if schedule.seq > self._newest.seq:
                if self._metrics:
                    self._metrics.decided(schedule, monotonic() - min(self._changed_s, woke_s))
                self._recorder.add(schedule, now, encoded)
                self._log_changes(schedule)
                self._newest, self._changed_s = schedule, inf

    def _log_changes(self, new: Schedule) -> None:
        # The plan's users: under a lease, new schedules take turns between the order on the air and the next.
        users = self._controller.planner.plan.rates_bps.keys()
        if users != self._users:
            log.info("the schedule now has %s", _change_of_users(self._users, users))
            self._users = frozenset(users)
        if new.note and new.note != self._newest.note:
            log.warning("schedule %d: %s", new.seq, new.note)
        log.debug(
            "schedule %d gives at least %.0f bit/s; its bound is from %s",
            new.seq,
            new.min_rate_bps,
            new.solver,
        )


def _change_of_users(before: Set[str], after: Set[str]) -> str:
    """Words such as "2 users: ue2 came in, and ue3 went out"."""
    changes = [
        f"{listed(sorted(users))} {verb}"
        for users, verb in ((after - before, "came in"), (before - after, "went out"))
        if users
    ]
    return f"{count(len(after), 'user')}: {', and '.join(changes)}"
