"""The journal's SQLite file, as the daemon writes it. docs/journal.md gives its format."""

import itertools
import sqlite3
from collections.abc import Iterable
from pathlib import Path

from relayd.journal.events import STANDING_KINDS
from relayd.journal.migrations import format_of, migrate

FILE_NAME = "journal.sqlite"
SIDE_FILES = ("-wal", "-shm")
"""The endings of the files that SQLite keeps beside an open journal."""
USUAL_LOG_BYTES = 4_000_000
"""The write-ahead log is reused from 1 MB on, so it stays below this unless a reader holds it."""
_LOCK_WAIT_MS = 1000
_READER_WAIT_MS = 200
"""Long enough for one of relayd's own short reads to end."""
_TRIM_ROUNDS, _TRIM_ROWS, _VACUUM_PAGES = 8, 20_000, 500
"""The most work in one trim. A cap that was lowered is reached over several, and new events do not wait."""
_TRIM_SPARE = 0.005
"""This share goes on top of the excess, so that not every commit has to trim."""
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


class Store:
    """Opens the file when it is needed, and again after any failure."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._db: sqlite3.Connection | None = None
        self._prepared = False

    def saved_state(self) -> bytes | None:
        """What the last run left. This only reads, so another program's lock for writing is no hindrance."""
        db = self._connect()
        if not format_of(db, self.path):
            return None
        row = db.execute("SELECT CAST(body AS BLOB) FROM memory").fetchone()
        return row[0] if row else None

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
        """Drop the oldest events until the file fits. Returns whether any had to go."""
        db, trimmed = self._for_writing(), False
        page_bytes = self._number("PRAGMA page_size")
        pages = self._number("PRAGMA page_count")
        if pages * page_bytes <= max_bytes:
            return False
        for _ in range(_TRIM_ROUNDS):
            used = page_bytes * (pages - self._number("PRAGMA freelist_count"))
            # The very first rows may be standing ones that were kept from long before.
            first = self._number(f"SELECT id FROM events ORDER BY id LIMIT 1 OFFSET {len(STANDING_KINDS)}")
            if used <= max_bytes or not first:
                break
            count = self._number("SELECT max(id) FROM events") - first
            share = (used - max_bytes) / used + _TRIM_SPARE
            with db:
                db.execute(_DROP_OLDEST, {"cut": first + min(int(count * share), _TRIM_ROWS)})
            trimmed = True
        excess_pages = pages - max_bytes // page_bytes
        db.executescript(f"PRAGMA incremental_vacuum({min(excess_pages, _VACUUM_PAGES)})")
        return trimmed

    def held_log_bytes(self) -> int:
        """Empty the write-ahead log if it is large. Returns its size if a reader prevents that, or else 0."""
        log = Path(f"{self.path}-wal")
        size = log.stat().st_size if log.exists() else 0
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
        """Let go of the file, until it is next needed."""
        db, self._db, self._prepared = self._db, None, False
        if db:
            db.close()

    def _number(self, query: str) -> int:
        row = self._connect().execute(query).fetchone()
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
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 1000000;"
                "PRAGMA wal_autocheckpoint = 250"
            )
            migrate(db, self.path)
            self._prepared = True
        return db
