"""The journal's thread: takes the backlog to the disk, and copes with a disk that fails."""

import logging
import sqlite3
from threading import Event, Thread

import msgspec

from relayd.control.settings.saved import SavedState, decode_saved_state
from relayd.errors import InputError
from relayd.journal.backlog import Backlog, Batch, json_list
from relayd.journal.store import USUAL_LOG_BYTES, Store

log = logging.getLogger(__name__)
UNWRITABLE = "the journal cannot be written"
_FAULTS = (sqlite3.Error, OSError, InputError)
_RETRY_S = 1.0
_CLOSE_WAIT_S = 5.0
_MAX_LOG_SHARE = 0.25
"""While a reader holds the write-ahead log, it may grow to this share of `journal_mb`."""
_SHOWN_WARNINGS = 3


class DiskWriter:
    """The loop sets `state`, `flushes` and `max_mb`, and only reads the other attributes."""

    def __init__(self, store: Store, backlog: Backlog, run: str, max_mb: int) -> None:
        self.max_mb = max_mb
        self.state: SavedState | None = None
        """What is to be saved."""
        self.flushes = self.handled = 0
        self.state_is_read = False
        self.found_state: SavedState | None = None
        """What the last run left, once `state_is_read`."""
        self.problems: dict[str, str] = {}
        self._store, self._backlog, self._run = store, backlog, run
        self._saved: SavedState | None = None
        self._standing: dict[str, bytes] = {}
        self._due, self._closing = Event(), False
        self._thread = Thread(target=self._work, name="journal", daemon=True)

    def start(self) -> None:
        """Try once to read the saved state, and leave everything else to the thread."""
        try:
            self._read_state()
        except _FAULTS as error:
            self._failed(error)
        self._thread.start()

    def wake(self) -> None:
        """There is something to write."""
        self._due.set()

    def close(self) -> None:
        """Write what is left. A disk that hangs is not waited for."""
        self._closing = True
        self._due.set()
        self._thread.join(_CLOSE_WAIT_S)
        if self._backlog.oldest():
            log.error("the journal's last events could not be written, and are lost")

    def _work(self) -> None:
        closing = False
        while not closing:
            retrying = "write" in self.problems or "reader" in self.problems
            self._due.wait(_RETRY_S if retrying else None)
            self._due.clear()
            closing, flushes = self._closing, self.flushes
            try:
                if not self.state_is_read:
                    self._read_state()
                self._drain()
                if self.problems.pop("write", None):
                    log.warning("the journal is being written again")
            except _FAULTS as error:
                self._failed(error)
            self.handled = flushes
        self._store.close()

    def _read_state(self) -> None:
        body = self._store.saved_state()
        warnings: list[str] = []
        if body is not None:
            try:
                self.found_state, warnings = decode_saved_state(body)
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                warnings = [f"the saved state cannot be read, and is passed over: {error}"]
        for warning in warnings:
            log.warning("%s", warning)
        if len(warnings) > _SHOWN_WARNINGS:
            warnings[_SHOWN_WARNINGS:] = [f"the log has {len(warnings) - _SHOWN_WARNINGS} more like that"]
        if warnings:
            self.problems["state"] = "; ".join(warnings)
        self.state_is_read = True

    def _drain(self) -> None:
        while True:
            if self._must_wait_for_reader():
                if self.state and _promises_differ(self.state, self._saved):
                    self._commit([])
                return
            batches = self._backlog.oldest()
            if not batches and self.state is self._saved:
                return
            self._commit(batches)
            if self._store.trim(self.max_mb * 10**6):
                self._report("full", "the journal has reached journal_mb, so its oldest events are dropped")

    def _commit(self, batches: list[Batch]) -> None:
        state = self.state
        self._store.append(
            self._run,
            (batch.json() for batch in batches),
            msgspec.json.encode(state) if state else None,
            json_list(self._standing.values()) if self._standing else None,
        )
        self._saved = state
        for batch in batches:
            self._standing |= batch.standing_rows()
        self._backlog.remove(len(batches))

    def _must_wait_for_reader(self) -> bool:
        held_bytes = self._store.held_log_bytes()
        if not held_bytes:
            if self.problems.pop("reader", None):
                log.warning("the journal's write-ahead log is free again")
            return False
        limit_bytes = max(USUAL_LOG_BYTES, self.max_mb * 10**6 * _MAX_LOG_SHARE)
        waiting = held_bytes > limit_bytes and not self._closing
        cause = f"another program has a read of {self._store.path} open, so its write-ahead log grows"
        if waiting:
            self._report("reader", f"{UNWRITABLE}: {cause}; recording waits until that read ends")
        else:
            self._report("reader", f"{cause}; from {limit_bytes / 1e6:.0f} MB on, recording will wait")
        return waiting

    def _failed(self, error: Exception) -> None:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        try:
            if primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                kept = self._store.set_aside()
                text = f"the journal was damaged ({error}); it is kept as {kept}, and a new one is begun"
                self._report("damage", text, logging.ERROR)
                self.state_is_read, self._saved = True, None
                self._due.set()
                return
            self._store.close()
        except _FAULTS as second:
            error = second
        text = f"{UNWRITABLE}: {error}; scheduling goes on"
        if primary_code == sqlite3.SQLITE_BUSY and not self.state_is_read:
            text += ", and the operator's settings come back when the other program lets go of it"
        self._report("write", text, logging.ERROR)

    def _report(self, topic: str, text: str, level: int = logging.WARNING) -> None:
        if self.problems.get(topic) != text:
            self.problems[topic] = text
            log.log(level, "%s", text)


def _promises_differ(state: SavedState, saved: SavedState | None) -> bool:
    """Whether more has changed than the estimates and the order, which a restart can do without."""
    return saved is None or msgspec.structs.replace(state, links=saved.links, turns=saved.turns) != saved
