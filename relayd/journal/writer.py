"""Hands events from the loop to the disk, through a bounded queue and a thread."""

import logging
import sqlite3
from collections import deque
from pathlib import Path
from threading import Event, Thread

import msgspec

from relayd.control.clock import Now
from relayd.control.saved import SavedState
from relayd.errors import InputError
from relayd.journal.store import Store

log = logging.getLogger(__name__)
_MOST_QUEUED_BYTES = 16_000_000
_MOST_BATCHES = 4
_FAULTS = (sqlite3.Error, OSError, InputError, msgspec.DecodeError)


class Journal:
    """`record` and `flush` are the loop's, and never wait."""

    def __init__(self, folder: Path, run: str, started_s: float, most_mb: int) -> None:
        self.most_mb = most_mb
        self.flushes = self.handled = 0
        """Counts of calls to `flush`, and of those whose rows the disk has taken or refused."""
        self.lost = 0
        self._problems: dict[str, str] = {}
        self._store, self._run, self._started_s = Store(folder), run, started_s
        self.existed = self._store.path.exists()
        self._rows: list[bytes] = []
        self._batches: deque[list[bytes]] = deque()
        self._opening: list[bytes] = []
        self._memory: SavedState | None = None
        self._saved: SavedState | None = None
        # Each count has one writer, so they need no lock.
        self._bytes_in = self._bytes_out = self._unmarked = 0
        self._due, self._closing = Event(), False
        self._thread = Thread(target=self._write, name="journal", daemon=True)

    def start(self) -> SavedState | None:
        """Returns what the last run left."""
        memory = None
        try:
            if body := self._store.memory():
                memory = msgspec.json.decode(body, type=SavedState)
        except _FAULTS as error:
            self._failed(error)
        self._thread.start()
        return memory

    def record(self, kind: bytes, body: bytes, now: Now) -> None:
        # Everything after them is read in the light of the settings, so they get more room.
        if self._bytes_in - self._bytes_out > _MOST_QUEUED_BYTES * (1.1 if kind == b"settings" else 1):
            self.lost += 1
            self._unmarked += 1
            return
        if self._unmarked:
            lost, self._unmarked = self._unmarked, 0
            self._add(b"gap", b'{"lost":%d}' % lost, now)
        self._add(kind, body, now)

    @property
    def waiting(self) -> bool:
        return bool(self._rows)

    def flush(self, memory: SavedState) -> None:
        if self._rows:
            self._batches.append(self._rows)
            self._rows = []
        self._memory = memory
        self.flushes += 1
        self._due.set()

    def problems(self) -> list[str]:
        return list(self._problems.values()) + [f"the journal has lost {self.lost} events"] * bool(self.lost)

    def close(self) -> None:
        self._closing = True
        self._due.set()
        self._thread.join(5)

    def _add(self, kind: bytes, body: bytes, now: Now) -> None:
        self._rows.append(
            row := b'[%d,%d,"%s",%s]' % (now.unix_us, 1e6 * (now.s - self._started_s), kind, body)
        )
        self._bytes_in += len(row)

    def _write(self) -> None:
        closing = False
        while not closing:
            self._due.wait(1 if "write" in self._problems else None)
            self._due.clear()
            closing, flushes = self._closing, self.flushes
            try:
                self._drain()
                if self._problems.pop("write", None):
                    log.warning("the journal is being written again")
            except _FAULTS as error:
                self._failed(error)
            self.handled = flushes
        self._store.close()

    def _drain(self) -> None:
        while self._memory and (self._batches or self._memory is not self._saved):
            memory, batches = self._memory, self._batches
            taken = [batches[index] for index in range(min(len(batches), _MOST_BATCHES))]
            rows = [row for batch in taken for row in batch]
            self._store.append(
                self._run, _listed(rows), msgspec.json.encode(memory).decode(), _listed(self._opening)
            )
            for _ in taken:
                batches.popleft()
            # A file that is begun in the middle of a run must still say which settings were in force.
            if settings := [row for row in rows if row.find(b',"settings",{', 0, 60) > 0]:
                self._opening = settings[-1:]
            self._saved = memory
            self._bytes_out += sum(map(len, rows))
            if self._store.trim(self.most_mb * 10**6) and "full" not in self._problems:
                self._problems["full"] = (
                    "the journal has reached journal_mb, so its oldest events are dropped"
                )
                log.warning("%s", self._problems["full"])

    def _failed(self, error: Exception) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        try:
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or isinstance(
                error, msgspec.DecodeError
            ):
                kept = self._store.set_aside()
                self._problems["damage"] = f"the journal was damaged ({error}); it is kept as {kept}"
                log.error("%s, and a new one is begun", self._problems["damage"])
                self._due.set()
                return
            self._store.close()
        except _FAULTS as second:
            error = second
        if "write" not in self._problems:
            log.error("the journal cannot be written: %s; scheduling goes on", error)
        self._problems["write"] = f"the journal cannot be written: {error}"


def _listed(rows: list[bytes]) -> str:
    return (b"[%s]" % b",".join(rows)).decode()
