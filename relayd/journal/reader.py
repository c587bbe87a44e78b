"""Reads a journal of any format without changing it, also while a daemon writes it.

Every read is short, since a long one would keep the daemon from reusing its write-ahead log.
"""

import sqlite3
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from relayd.errors import InputError
from relayd.journal.events import KIND_OF, KINDS, STANDING_KINDS, Body, Gap
from relayd.journal.migrations import format_of
from relayd.journal.store import FILE_NAME, connect_to_read, primary_code

Progress = Callable[[float], None]
"""Is told the share that is done of each pass over the journal."""
_DECODERS = {kind: msgspec.json.Decoder(body) for kind, body in KINDS.items()}
_READ_BYTES = 500_000
_READ_IDS = 5000
"""One read ends at whichever of these comes first, which takes a few milliseconds."""
_ROW = "SELECT id, unix_us, uptime_us, run, kind, body FROM events"


class Entry(NamedTuple):
    """One event of the journal, decoded."""

    number: int
    """Its `id`. These are consecutive, except where events were dropped."""
    unix_us: int
    uptime_us: int
    run: str
    kind: str
    body: Body | None
    """None in an entry that only marks an end of a selection."""
    stored: str
    """The body as it was written, without the defaults that this version would add."""
    selected: bool = True
    """False if it is only read to know what was in force when a selection begins."""


def find_journal(path: Path) -> Path:
    """The journal itself, or the one in a state folder."""
    try:
        path = path / FILE_NAME if path.is_dir() else path
        path.open("rb").close()
    except PermissionError:
        raise InputError(
            f"{path} may not be read; the service's journal is open to the group relayd"
        ) from None
    except OSError as error:
        raise InputError(f"no journal at {path}: {error.strerror}") from None
    return path


def read_events(path: Path, kinds: Collection[str] | None = None) -> Iterator[Entry]:
    """All that the journal held when this began, or its events of these kinds, oldest first."""
    with opened(path) as reader:
        yield from reader.entries(reader.kept, kinds)
        yield from reader.entries(reader.numbers, kinds)


@contextmanager
def opened(path: Path, progress: Progress | None = None) -> Iterator["Reader"]:
    """A reader of the journal as it is now."""
    try:
        with closing(connect_to_read(path)) as db:
            yield Reader(db, path, progress)
    except sqlite3.Error as error:
        if primary_code(error) == sqlite3.SQLITE_BUSY:
            raise InputError(f"{path} is locked by another program; try again when that has ended") from None
        raise InputError(f"{path}: not readable as a journal: {error}") from None


class Reader:
    """Finds events by their numbers.

    Attributes:
        numbers: Those of the recording.
        kept: Those before it: standing events that were kept when the others around them were dropped.
    """

    def __init__(self, db: sqlite3.Connection, path: Path, progress: Progress | None) -> None:
        self.path, self._db, self._progress = path, db, progress
        self.kept = self.numbers = range(0)
        if not format_of(db, path):
            return
        oldest = self._column(f"SELECT id FROM events ORDER BY id LIMIT {len(STANDING_KINDS) + 1}")
        if oldest:
            first = max(number for number in oldest if number - 1 not in oldest)
            self.kept = range(oldest[0], first)
            self.numbers = range(first, self._column("SELECT max(id) FROM events")[0] + 1)

    def entries(self, numbers: range, kinds: Collection[str] | None = None) -> Iterator[Entry]:
        """The events with these numbers, or those of them that are of these kinds."""
        expected = numbers.start
        for row in self._rows(numbers, f"kind IN ({_listed(kinds)})" if kinds else "TRUE"):
            entry = self._decode(row)
            # On a full journal, the daemon can drop events just before they would be read.
            if not kinds and entry.number > expected >= self.numbers.start:
                gap = Gap(entry.number - expected)
                yield entry._replace(kind=KIND_OF[Gap], body=gap, stored=msgspec.json.encode(gap).decode())
            yield entry
            expected = entry.number + 1

    def entry(self, number: int) -> Entry:
        """This event, or the next one if it has been dropped."""
        rows = self._db.execute(f"{_ROW} WHERE id >= ? ORDER BY id LIMIT 1", (number,)).fetchall()
        if not rows:
            raise InputError(f"{self.path} has dropped the events that were being read")
        return self._decode(rows[0])

    def runs(self, numbers: range) -> dict[str, range]:
        """These numbers, split by run, oldest first."""
        runs, left = {}, numbers
        while left:
            run = self.entry(left.start).run
            count = self.count_while(left, "run = ?", run)
            runs[run], left = left[:count], left[max(count, 1) :]
        return runs

    def same_run(self, earlier: range, run: str) -> range:
        """Of the events before one of this run, those that are of this run too."""
        return earlier[self.count_while(earlier, "run != ?", run) :]

    def count_while(self, numbers: range, condition: str, value: object) -> int:
        """How many of these events meet an SQL condition that holds for the first few, and for none after."""
        query = f"SELECT {condition} FROM events WHERE id >= ? ORDER BY id LIMIT 1"
        return bisect_left(numbers, True, key=lambda number: self._column(query, value, number) != [True])

    def first_where(self, numbers: range, condition: str) -> int:
        """The first of these events that meets an SQL condition, or else their end."""
        for row in self._rows(numbers, condition):
            return int(row[0])
        return numbers.stop

    def standing(self, before: int, kinds: Collection[str] = STANDING_KINDS) -> list[Entry]:
        """The last event of each of these kinds in the same run as the event `before`, and before it."""
        earlier = self.same_run(range(self.kept.start, before), self.entry(before).run)
        query = f"SELECT kind, max(id) FROM events WHERE id BETWEEN ? AND ? AND kind IN ({_listed(kinds)})"
        found: dict[str, int] = {}
        while earlier and len(found) < len(kinds):
            part, earlier = earlier[-_READ_IDS:], earlier[:-_READ_IDS]
            found = dict(self._db.execute(f"{query} GROUP BY kind", (part[0], part[-1]))) | found
        return [self.entry(number) for number in sorted(found.values())]

    def _rows(self, numbers: range, condition: str) -> Iterator[Any]:
        query = f"{_ROW} WHERE id >= ? AND id < ? AND {condition} ORDER BY id"
        start = numbers.start
        while start < numbers.stop:
            rows, size, stop = [], 0, min(start + _READ_IDS, numbers.stop)
            try:
                with closing(self._db.execute(query, (start, stop))) as cursor:
                    for row in cursor:
                        rows.append(row)
                        size += len(row[-1])
                        if size >= _READ_BYTES:
                            stop = row[0] + 1
                            break
            except sqlite3.DatabaseError:
                yield from rows  # of a damaged file, all that can be had
                raise
            yield from rows
            start = stop
            if self._progress:
                self._progress((start - numbers.start) / len(numbers))

    def _decode(self, row: Any) -> Entry:
        number, unix_us, uptime_us, run, kind, body = row
        try:
            return Entry(number, unix_us, uptime_us, run, kind, _DECODERS[kind].decode(body), body)
        except (msgspec.DecodeError, KeyError, TypeError) as error:
            raise InputError(f"{self.path}: not readable as a journal at event {number}: {error}") from None

    def _column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self._db.execute(query, values)]


def _listed(kinds: Collection[str]) -> str:
    return ", ".join(f"'{kind}'" for kind in KINDS if kind in kinds)
