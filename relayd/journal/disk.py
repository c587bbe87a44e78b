"""The journal's thread: takes the backlog to the disk, and copes with a disk that fails."""

import logging
import sqlite3
from threading import Event, Thread

import msgspec

from relayd.control.settings.saved import SavedState, decode_saved_state
from relayd.errors import InputError
from relayd.journal.backlog import Backlog, Batch, json_list
from relayd.journal.store import USUAL_LOG_BYTES, Store, primary_code

log = logging.getLogger(__name__)
UNWRITABLE = "the journal cannot be written"
_FAULTS = (sqlite3.Error, OSError, InputError)
_RETRY_S = 1.0
_CLOSE_WAIT_S = 5.0
_MAX_LOG_SHARE = 0.25
"""While a reader holds the write-ahead log, it may grow to this share of `journal_mb`."""
_SHOWN_WARNINGS = 3


class DiskWriter:
    """Owns the thread that writes. The loop sets `state`, `flushes` and `max_mb`, and only reads the rest."""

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
        """Tell the thread that there is something to write."""
        self._due.set()

    def close(self) -> None:
        """Write what is left. A disk that hangs is not waited for."""
        self._closing = True
        self._due.set()
        self._thread.join(_CLOSE_WAIT_S)
        if self._backlog.fullness():
            log.error("the journal's last events could not be written, and are lost")

    def _work(self) -> None:
        closing = False
        while not closing:
            retrying = any(topic in self.problems for topic in ("write", "reader", "full"))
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
                warnings = [f"the saved state cannot be read, and is ignored: {error}"]
        for warning in warnings:
            log.warning("%s", warning)
        if len(warnings) > _SHOWN_WARNINGS:
            warnings[_SHOWN_WARNINGS:] = [f"the log has {len(warnings) - _SHOWN_WARNINGS} more like that"]
        if warnings:
            self.problems["state"] = "; ".join(warnings)
        self.state_is_read = True

    def _drain(self) -> None:
        store, room = self._store, self._store.room
        while True:
            room.measure()
            if self._must_wait_for_room() or self._must_wait_for_reader():
                if room.is_full and store.trim_on_full_disk(self.max_mb * 10**6):
                    self._due.set()
                if self.state and _must_be_saved(self.state, self._saved):
                    self._commit([])
                return
            batches = self._backlog.oldest(2 * room.step_bytes)
            if batches or self.state is not self._saved:
                self._commit(batches)
            self._trim()
            if not batches:
                return

    def _trim(self) -> None:
        """A cap that was lowered is reached in steps, between which new events are written."""
        cap_bytes, room_bytes = self.max_mb * 10**6, self._store.room.max_bytes
        if self._store.trim(int(min(cap_bytes, room_bytes))):
            limit = "journal_mb" if cap_bytes <= room_bytes else "all the room that its disk can spare"
            self._report("cap", f"the journal has reached {limit}, so its oldest events are dropped")
            self._due.set()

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

    def _must_wait_for_room(self) -> bool:
        if self._store.room.is_full:
            remedy = "recording waits until you free some room or lower journal_mb"
            self._report("full", f"{UNWRITABLE}: its disk is full; {remedy}", logging.ERROR)
        elif self.problems.pop("full", None):
            log.warning("the journal's disk has room again")
        return self._store.room.is_full

    def _must_wait_for_reader(self) -> bool:
        held_bytes = self._store.held_log_bytes()
        if not held_bytes:
            if self.problems.pop("reader", None):
                log.warning("the journal's write-ahead log is free again")
            return False
        limit_bytes = max(USUAL_LOG_BYTES, self.max_mb * 10**6 * _MAX_LOG_SHARE)
        waiting = (held_bytes > limit_bytes or self._store.room.is_short) and not self._closing
        cause = f"another program keeps reading {self._store.path}, so its write-ahead log grows"
        if waiting:
            self._report("reader", f"{UNWRITABLE}: {cause}; recording waits until that read ends")
        else:
            self._report("reader", f"{cause}; from {limit_bytes / 1e6:.0f} MB on, recording will wait")
        return waiting

    def _failed(self, error: Exception) -> None:
        code = primary_code(error)
        try:
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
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
        if "full" in self.problems:
            text = "the operator's settings cannot be saved either, so a restart would lose a new `set`"
        if code == sqlite3.SQLITE_BUSY and not self.state_is_read:
            text += ", and the operator's settings come back when the other program closes it"
        self._report("write", text, logging.ERROR)

    def _report(self, topic: str, text: str, level: int = logging.WARNING) -> None:
        if self.problems.get(topic) != text:
            self.problems[topic] = text
            log.log(level, "%s", text)


def _must_be_saved(state: SavedState, saved: SavedState | None) -> bool:
    """Whether more has changed than the estimates and the order, which a restart can do without."""
    return saved is None or msgspec.structs.replace(state, links=saved.links, turns=saved.turns) != saved
