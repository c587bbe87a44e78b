"""The journal's SQLite file, as the daemon writes it. docs/journal.md gives its format."""

import itertools
import os
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from relayd.journal.events import STANDING_KINDS
from relayd.journal.migrations import format_of, migrate
from relayd.journal.room import Room, file_bytes

FILE_NAME = "journal.sqlite"
SIDE_FILES = ("-wal", "-shm")
"""The endings of the files that SQLite keeps beside an open journal."""
USUAL_LOG_BYTES = 4_000_000
"""The write-ahead log is reused from 1 MB on, so it stays below this unless a reader holds it."""
_LOCK_WAIT_MS = 1000
_READER_WAIT_MS = 200
"""Long enough for one of relayd's own short reads to end."""
_TRIM_SPARE = 0.05
"""This share goes on top of the excess, up to a step in all, so that not every commit has to trim."""
# One statement for a whole batch: a call for each row would fight the loop for the interpreter's lock.
_APPEND = """
INSERT INTO events (unix_us, uptime_us, run, kind, body)
SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'), ?, json_extract(value, '$[2]'),
    json_extract(value, '$[3]')
FROM json_each(CAST(? AS TEXT))
"""
_DROP_OLDEST = f"""
DELETE FROM events WHERE id <= :cut AND id NOT IN (
    SELECT max(id) FROM events WHERE id <= :cut AND kind IN {STANDING_KINDS} GROUP BY kind
)
"""
_CUT = f"""
SELECT id FROM (
    SELECT id, sum(length(body) + 50) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) AS bytes FROM events
    WHERE id >= (SELECT id FROM events ORDER BY id LIMIT 1 OFFSET {len(STANDING_KINDS)})
) WHERE bytes >= ? LIMIT 1
"""
"""The event up to which the oldest take so many bytes. The very first may be standing ones, which stay."""


def connect_to_read(path: Path) -> sqlite3.Connection:
    """A connection that cannot change the journal, and needs neither room nor the right to write."""
    real = path.resolve()
    # SQLite makes files beside a closed journal, unless it is told that the journal cannot change.
    writable = os.access(real, os.W_OK) and os.access(real.parent, os.W_OK)
    immutable = not writable and not Path(f"{real}-wal").exists()
    uri = f"{real.as_uri()}?mode=ro&immutable={immutable:d}"
    db = sqlite3.connect(uri, uri=True)
    try:
        db.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        db.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_IOERR_SHMSIZE:
            raise
        return sqlite3.connect(f"{uri}&readonly_shm=1", uri=True)  # it then keeps the log's index in memory
    return db


def primary_code(error: Exception) -> int:
    """SQLite's code for the kind of error, or 0 if it is not SQLite's."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


class Store:
    """Writes and trims the journal. It opens the file when that is needed, and again after any failure."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.room = Room(self.path)
        self._db: sqlite3.Connection | None = None
        self._prepared = False

    def saved_state(self) -> bytes | None:
        """What the last run left. This only reads, so a full disk or a lock for writing is no hindrance."""
        try:
            return self._saved_state(self._connect())
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_IOERR_SHMSIZE:
                raise
        self.close()
        with closing(connect_to_read(self.path)) as db:
            return self._saved_state(db)

    def append(self, run: str, batches: Iterable[bytes], state: bytes | None, standing: bytes | None) -> None:
        """Add events and save the state, in one transaction.

        Each batch is a JSON list of [unix_us, uptime_us, kind, body]. So is `standing`: the events in force
        before them, with which a file is begun in the middle of a run.
        """
        if self._db and not self.path.exists():  # somebody has moved it away
            self.close()
        with self._for_writing() as db:
            if standing and not db.execute("SELECT 1 FROM events LIMIT 1").fetchone():
                db.execute(_APPEND, (run, standing))
                # As after a trim, a hole in the ids tells readers that events are missing here.
                db.execute("UPDATE sqlite_sequence SET seq = seq + 1 WHERE name = 'events'")
            for batch in batches:
                db.execute(_APPEND, (run, batch))
            if state:
                db.execute("REPLACE INTO memory VALUES (1, CAST(? AS TEXT))", (state,))

    def trim(self, max_bytes: int) -> bool:
        """Drop one step's worth of the oldest events if the file is too large. Returns whether it did."""
        self._for_writing()
        return self._trim(max_bytes)

    def trim_on_full_disk(self, max_bytes: int) -> bool:
        """Like `trim`, but it works even if not a byte is free."""
        if file_bytes(self.path) <= max_bytes:
            return False
        try:
            self._for_writing().execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return self._trim(max_bytes)
        except sqlite3.Error as error:
            if primary_code(error) not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise
        # The last resort writes in place, with no log, so a power cut during this one step could do damage.
        self.close()
        try:
            db = self._connect()
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            format_of(db, self.path)
            db.execute("PRAGMA journal_mode = MEMORY")
            return self._trim(max_bytes)
        finally:
            self.close()

    def held_log_bytes(self) -> int:
        """Empty the write-ahead log if it is large. Returns its size if a reader prevents that, or else 0."""
        size = file_bytes(Path(f"{self.path}-wal"))
        if size <= USUAL_LOG_BYTES:
            return 0
        db = self._for_writing()
        db.execute(f"PRAGMA busy_timeout = {_READER_WAIT_MS}")
        held = self._number("PRAGMA wal_checkpoint(TRUNCATE)")
        db.execute(f"PRAGMA busy_timeout = {_LOCK_WAIT_MS}")
        return size if held else 0

    def set_aside(self) -> Path:
        """Rename a damaged file, before closing it could write to it."""
        names = (self.path.with_name(f"journal-damaged-{number}.sqlite") for number in itertools.count(1))
        target = next(name for name in names if not name.exists())
        for ending in (*SIDE_FILES, ""):
            part = Path(f"{self.path}{ending}")
            if part.exists():
                part.rename(f"{target}{ending}")
        self.close()
        return target

    def close(self) -> None:
        """Close the file, until it is next needed."""
        db, self._db, self._prepared = self._db, None, False
        if db:
            db.close()

    def _saved_state(self, db: sqlite3.Connection) -> bytes | None:
        if not format_of(db, self.path):
            return None
        row = db.execute("SELECT CAST(body AS BLOB) FROM memory").fetchone()
        return row[0] if row else None

    def _trim(self, max_bytes: int) -> bool:
        page_bytes, pages = self._number("PRAGMA page_size"), self._number("PRAGMA page_count")
        if pages * page_bytes <= max_bytes:
            return False
        db, step_bytes, cut = self._connect(), self.room.step_bytes, 0
        used = page_bytes * (pages - self._number("PRAGMA freelist_count"))
        if used > max_bytes:
            cut = self._number(_CUT, min(used - max_bytes + _TRIM_SPARE * used, step_bytes))
            with db:
                db.execute(_DROP_OLDEST, {"cut": cut})
        excess_pages = min(pages - max_bytes // page_bytes, step_bytes // page_bytes + 1)
        db.executescript(f"PRAGMA incremental_vacuum({excess_pages})")
        return bool(cut) or self._number("PRAGMA page_count") < pages

    def _number(self, query: str, *values: object) -> int:
        row = self._connect().execute(query, values).fetchone()
        return int(row[0] or 0) if row else 0

    def _connect(self) -> sqlite3.Connection:
        if not self._db:
            self._db = sqlite3.connect(self.path, timeout=_LOCK_WAIT_MS / 1000, check_same_thread=False)
        return self._db

    def _for_writing(self) -> sqlite3.Connection:
        db = self._connect()
        if not self._prepared:
            if not format_of(db, self.path):
                db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # only an empty file can be given this
            step_bytes = self.room.step_bytes
            db.executescript(
                f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;
                PRAGMA journal_size_limit = {step_bytes};
                PRAGMA wal_autocheckpoint = {step_bytes // self._number("PRAGMA page_size") + 1}"""
            )
            migrate(db, self.path)
            self._prepared = True
        return db
