"""Passes the loop's events to the journal and the log, and decides when the journal commits."""

import logging
from typing import NamedTuple

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.saved import SavedState
from relayd.daemon.logs import log_notice
from relayd.journal.events import Body, Version
from relayd.journal.writer import Journal
from relayd.protocol.messages import Notice

log = logging.getLogger(__name__)
_CHECK_S = 0.2
"""The time between two looks at whether to commit, and the default time between commits."""


class _Event(NamedTuple):
    body: Body
    now: Now
    encoded: bytes | None


class Recorder:
    """Holds events back until `keep_up`, so that recording never comes between a report and its schedule."""

    def __init__(self, journal: Journal, controller: Controller, now: Now) -> None:
        self.due_s = now.s
        """When `keep_up` must be called at the latest."""
        self.commit_ms = round(1000 * _CHECK_S)
        """The time between commits. Settings, and so leases, and marks are committed at once."""
        self._committed_s = now.s
        self._journal, self._controller = journal, controller
        self._events: list[_Event] = []
        self._is_urgent = False
        self.add(Version(), now)
        state = journal.start()
        if state:
            self._restore(state, now)
        self.add_settings(now)

    def add(self, body: Body, now: Now, encoded: bytes | None = None) -> None:
        """Record an event. `encoded` is its JSON, if that is at hand."""
        self._events.append(_Event(body, now, encoded))

    def add_settings(self, now: Now) -> None:
        """Record the settings in force. They are saved at once: a restart must know of a longer lease."""
        self.add(self._controller.settings, now)
        self._is_urgent = True

    def save_soon(self) -> int:
        """Have the next `keep_up` flush. Returns a ticket for `is_saved`."""
        self._is_urgent = True
        return self._journal.flushes + 1

    def is_saved(self, ticket: int) -> bool:
        """Whether the disk has taken, or refused, all that came before the ticket."""
        return self._journal.handled >= ticket

    def keep_up(self, now: Now) -> None:
        """Pass the events and the controller's notices on, and flush if it is time."""
        journal = self._journal
        is_due = self._is_urgent or now.s >= self.due_s
        if is_due and journal.awaits_state:
            state = journal.late_state()
            if state:
                self._restore(state, now)
            if not journal.awaits_state:
                self.add_settings(now)  # what was set meanwhile has not been saved yet
        for notice in self._controller.notices.take():
            log_notice(notice)
            self._add_notice(notice, now)
        for event in self._events:
            journal.record(event.body, event.now, event.encoded)
        self._events.clear()
        if is_due:
            journal.release(now)
            # To the nearest look, or a commit would often wait for a whole further one.
            is_time = now.s + _CHECK_S / 2 >= self._committed_s + self.commit_ms / 1000
            if self._is_urgent or (journal.has_unflushed and (is_time or journal.is_filling)):
                journal.flush(self._controller.remember(now), now)
                self._committed_s = now.s
            self._is_urgent, self.due_s = False, now.s + _CHECK_S

    def _add_notice(self, notice: Notice, now: Now) -> None:
        """A stall goes before the events that follow it, since readers must know of it when they pass it."""
        place = len(self._events)
        if notice.trouble == "stall" and notice.began_us is not None:
            middle_us = (notice.began_us + notice.unix_us) // 2
            while place and self._events[place - 1].now.unix_us > middle_us:
                place -= 1
                now = self._events[place].now
        self._events.insert(place, _Event(notice, now, None))

    def _restore(self, state: SavedState, now: Now) -> None:
        for warning in self._controller.restore(state, now):
            log.warning("%s", warning)
        log.info("carrying on from the saved state, with %d estimates", len(self._controller.estimates.snrs))
