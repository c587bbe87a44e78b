"""The events that wait for the disk, in bounded memory."""

import zlib
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from relayd.journal.events import STANDING_KINDS

MAX_BYTES = 6_000_000
"""The memory that waiting events may take. Packed, that is about three times as much JSON."""
_BATCH_BYTES = 128_000
"""SQLite needs several times a batch's size to take it in, and the loop about 2 ms to pack it."""
_UNPACKED_BYTES = 1_000_000
"""Packing costs the loop time, so it begins only when the disk is this far behind."""


class Batch(NamedTuple):
    """Rows as one JSON list. Few large objects go back to the system when freed, unlike many small ones."""

    data: bytes
    packed: bool
    json_bytes: int
    standing: dict[str, slice]
    """Where in the list its last row of each standing kind is."""

    def json(self) -> bytes:
        """The JSON list, unpacked."""
        return zlib.decompress(self.data) if self.packed else self.data

    def standing_rows(self) -> dict[str, bytes]:
        """Its last row of each standing kind."""
        json = self.json() if self.standing else b""
        return {kind: json[place] for kind, place in self.standing.items()}


def json_list(rows: Iterable[bytes]) -> bytes:
    """Rows that are JSON already, as one list."""
    return b"[%s]" % b",".join(rows)


class Backlog:
    """A queue of batches. The loop calls `add` and `seal`, and the journal's thread `oldest` and `remove`."""

    def __init__(self) -> None:
        self._batches: deque[Batch] = deque()
        self._rows: list[bytes] = []
        self._standing: dict[str, slice] = {}
        # Each count is written by one thread only, so they need no lock.
        self._open_bytes = self._sealed_bytes = self._removed_bytes = 0

    def fullness(self) -> float:
        """The share of `MAX_BYTES` that is taken."""
        return (self._open_bytes + self._sealed_bytes - self._removed_bytes) / MAX_BYTES

    def add(self, unix_us: int, uptime_us: int, kind: str, body: bytes) -> None:
        """Queue one event, whose `body` is JSON."""
        row = b'[%d,%d,"%s",%s]' % (unix_us, uptime_us, kind.encode(), body)
        start = self._open_bytes + 1  # each row follows a bracket or a comma
        self._rows.append(row)
        self._open_bytes = start + len(row)
        if kind in STANDING_KINDS:
            self._standing[kind] = slice(start, self._open_bytes)
        if self._open_bytes >= _BATCH_BYTES:
            self.seal()

    def seal(self) -> None:
        """Hand the rows so far to the thread."""
        if not self._rows:
            return
        json = json_list(self._rows)
        packed = self._sealed_bytes - self._removed_bytes > _UNPACKED_BYTES
        batch = Batch(zlib.compress(json, level=1) if packed else json, packed, len(json), self._standing)
        self._sealed_bytes += len(batch.data)
        self._batches.append(batch)
        self._rows, self._standing, self._open_bytes = [], {}, 0

    def oldest(self, enough_bytes: int) -> list[Batch]:
        """The batches for one commit, until their JSON is enough. They stay here until they are removed."""
        taken: list[Batch] = []
        json_bytes = 0
        while len(taken) < len(self._batches) and json_bytes < enough_bytes:
            taken.append(self._batches[len(taken)])
            json_bytes += taken[-1].json_bytes
        return taken

    def remove(self, count: int) -> None:
        """Forget the oldest `count` batches, which the disk now has."""
        for _ in range(count):
            self._removed_bytes += len(self._batches.popleft().data)
