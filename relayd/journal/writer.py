"""The daemon's side of the journal. Nothing here waits for the disk, except `start` and `close`."""

import logging
from pathlib import Path

from relayd.control.clock import Now
from relayd.control.settings.saved import SavedState
from relayd.journal.backlog import Backlog
from relayd.journal.disk import DiskWriter
from relayd.journal.events import KIND_OF, Body, Gap
from relayd.journal.store import Store
from relayd.journal.thinning import Thinner
from relayd.protocol.codec import encode

log = logging.getLogger(__name__)
_FLUSH_FULLNESS = 0.15
"""A backlog this full is flushed at once, so that most of it is still free if the disk then stalls."""
_OVERFILL = {"version": 1.2, "settings": 1.2, "notice": 1.1}
"""These are few, and all else is read in their light, so they may overfill the backlog by this factor."""


class Journal:
    """Records one run of the daemon in `folder`. `started_s` is the run's start, on the clock of `Now.s`."""

    def __init__(self, folder: Path, run: str, started_s: float, max_mb: int) -> None:
        store = Store(folder)
        self.existed = store.path.exists()
        self.awaits_state = True
        """Until the last run's state has been handed over, it is not overwritten."""
        self.lost = 0
        """How many events found the backlog full."""
        self.has_unflushed = False
        """Whether an event has been queued since the last flush."""
        self._started_s = started_s
        self._now = Now(started_s, 0)
        self._backlog, self._thinner = Backlog(), Thinner()
        self._disk = DiskWriter(store, self._backlog, run, max_mb)
        self._unmarked_lost = 0
        self._lost_schedule: bytes | None = None
        self._named: set[str] = set()

    def start(self) -> SavedState | None:
        """Begin, and return what the last run left. If the file is locked, `late_state` gives that later."""
        self._disk.start()
        return self.late_state()

    def late_state(self) -> SavedState | None:
        """What the last run left: once, as soon as it could be read. Restore it before the next flush."""
        if not (self.awaits_state and self._disk.state_is_read):
            return None
        self.awaits_state = False
        state, self._disk.found_state = self._disk.found_state, None
        return state

    def record(self, body: Body, now: Now, encoded: bytes | None = None) -> None:
        """Queue an event. `encoded` is its JSON, if the caller has that at hand.

        A report with no links, totals or queue is not recorded, and a flood of reports is thinned.
        """
        self._now = now
        for each in self._thinner.take(body, now.s):
            self._add(each, encoded if each is body else None)

    def release(self, now: Now, last: bool = False) -> None:
        """Queue the merged reports of flooding nodes, and the mark of any lost events."""
        self._now = now
        for body in self._thinner.release(now.s, last):
            self._add(body)
        for node in self._thinner.flooding.keys() - self._named:
            log.warning("%s", _flood_sentence(node))
        self._named = set(self._thinner.flooding)
        if self._unmarked_lost and (last or self._backlog.fullness() <= 1):
            self._mark_gap()

    def flush(self, state: SavedState, now: Now) -> None:
        """Have the events so far committed, together with `state`."""
        self.release(now)
        self._backlog.seal()
        self.has_unflushed = False
        if not self.awaits_state:
            self._disk.state = state
        self._disk.flushes += 1
        self._disk.wake()

    def close(self) -> None:
        """Commit what is left, and end the thread."""
        self.release(self._now, last=True)
        self._backlog.seal()
        self._disk.close()

    @property
    def is_filling(self) -> bool:
        """Whether so many events wait that a flush should not be put off."""
        return self._backlog.fullness() > _FLUSH_FULLNESS

    @property
    def flushes(self) -> int:
        """How often `flush` has been called."""
        return self._disk.flushes

    @property
    def handled(self) -> int:
        """How many of those flushes the disk has taken or refused."""
        return self._disk.handled

    @property
    def thinned(self) -> int:
        """How many events of flooding nodes were merged into others."""
        return self._thinner.merged

    @property
    def max_mb(self) -> int:
        """The size beyond which the oldest events are dropped."""
        return self._disk.max_mb

    @max_mb.setter
    def max_mb(self, max_mb: int) -> None:
        self._disk.max_mb = max_mb

    def problems(self) -> list[str]:
        """A sentence for each thing that is wrong."""
        problems = list(self._disk.problems.values())
        if self.lost:
            problems.append(f"the journal has lost {self.lost} events")
        return problems + [_flood_sentence(node) for node in self._thinner.flooding]

    def _add(self, body: Body, encoded: bytes | None = None) -> None:
        kind = KIND_OF[type(body)]
        encoded = encoded or encode(body)
        if self._backlog.fullness() > _OVERFILL.get(kind, 1):
            if not self._unmarked_lost:
                log.error("the journal's backlog is full, so events are being lost")
            self.lost += 1
            self._unmarked_lost += 1
            if kind == "schedule":
                self._lost_schedule = encoded
            return
        if self._unmarked_lost:
            self._mark_gap()
        self._queue(kind, encoded)

    def _mark_gap(self) -> None:
        """The newest schedule follows the mark, or readers would take an old one to be on the air."""
        self._queue(KIND_OF[Gap], encode(Gap(self._unmarked_lost)))
        if self._lost_schedule:
            self._queue("schedule", self._lost_schedule)
        self._unmarked_lost, self._lost_schedule = 0, None

    def _queue(self, kind: str, encoded: bytes) -> None:
        uptime_us = round(1e6 * (self._now.s - self._started_s))
        self._backlog.add(self._now.unix_us, uptime_us, kind, encoded)
        self.has_unflushed = True


def _flood_sentence(node: str) -> str:
    return f"{node} reports faster than the journal records, so its reports are merged there"
