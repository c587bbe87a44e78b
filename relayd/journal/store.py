"""The journal's SQLite file. docs/journal.md gives its format."""

import itertools
import sqlite3
from pathlib import Path

from relayd.errors import InputError

FILE_NAME = "journal.sqlite"
FORMAT = 1
_APPLICATION_ID = 0x524C5944
_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, unix_us INTEGER NOT NULL, uptime_us INTEGER NOT NULL,
    run TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL
);
CREATE TABLE memory (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# One statement for a whole batch: a call for each row would fight the loop for the interpreter's lock.
_APPEND = """
INSERT INTO events (unix_us, uptime_us, run, kind, body)
SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'), ?, json_extract(value, '$[2]'),
    json_extract(value, '$[3]')
FROM json_each(?)
"""


def check_format(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the file holds a journal, rather than nothing yet."""
    if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return False
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} is another program's database")
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
        raise InputError(f"{path} has format {version}, and this relayd knows only {FORMAT}; upgrade relayd")
    return True


class Store:
    """Opens the file when it is needed, and again after any failure."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._db: sqlite3.Connection | None = None

    def memory(self) -> str | None:
        row = self._open().execute("SELECT body FROM memory").fetchone()
        return row[0] if row else None

    def append(self, run: str, rows: str, memory: str, opening: str) -> None:
        """`rows` is a JSON list of [unix_us, uptime_us, kind, body]. So is `opening`, for an empty file."""
        if self._db and not self.path.exists():  # somebody has moved it away
            self.close()
        with self._open() as db:
            if not db.execute("SELECT 1 FROM events LIMIT 1").fetchone():
                db.execute(_APPEND, (run, opening))
            db.execute(_APPEND, (run, rows))
            db.execute("REPLACE INTO memory VALUES (1, ?)", (memory,))

    def trim(self, most_bytes: int) -> bool:
        """Drop the oldest events until the file fits. Returns whether any had to go."""
        db, trimmed = self._open(), False

        def number(query: str, *values: int) -> int:
            return int(db.execute(query, values).fetchone()[0] or 0)

        page_bytes = number("PRAGMA page_size")
        for _ in range(8):  # a cap that was lowered is reached over several calls
            used = page_bytes * (number("PRAGMA page_count") - number("PRAGMA freelist_count"))
            # The very first row may be settings that were kept from long before.
            first = number("SELECT min(id) FROM events WHERE id > (SELECT min(id) FROM events)")
            if used <= most_bytes or not first:
                break
            count = number("SELECT max(id) FROM events") - first
            cut = first + min(int(count * ((used - most_bytes) / used + 0.005)), 20_000)
            keep = number("SELECT max(id) FROM events WHERE id <= ? AND kind = 'settings'", cut)
            with db:
                db.execute("DELETE FROM events WHERE id <= ? AND id != ?", (cut, keep))
            trimmed = True
        if trimmed and (excess := number("PRAGMA page_count") - most_bytes // page_bytes) > 0:
            db.executescript(f"PRAGMA incremental_vacuum({excess})")
        return trimmed

    def set_aside(self) -> Path:
        """Rename a damaged file, before closing it could write to it."""
        names = (self.path.with_name(f"journal-damaged-{number}.sqlite") for number in itertools.count(1))
        target = next(name for name in names if not name.exists())
        for suffix in ("-wal", "-shm", ""):
            if (part := Path(f"{self.path}{suffix}")).exists():
                part.rename(f"{target}{suffix}")
        self.close()
        return target

    def close(self) -> None:
        db, self._db = self._db, None
        if db:
            db.close()

    def _open(self) -> sqlite3.Connection:
        if not self._db:
            self._db = db = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
            if not check_format(db, self.path):
                db.executescript(_SCHEMA)
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 1000000;"
                "PRAGMA wal_autocheckpoint = 250"
            )
        return self._db
