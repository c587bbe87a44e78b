"""Reads a journal, also while the daemon writes it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import msgspec

from relayd.control.settings import Settings
from relayd.errors import InputError
from relayd.journal.store import FILE_NAME, check_format
from relayd.protocol.messages import Leave, Report, Schedule


class Gap(msgspec.Struct, frozen=True):
    """Events that the disk did not take in time."""

    lost: int


Body = Report | Leave | Settings | Schedule | Gap
_KINDS = {"report": Report, "leave": Leave, "settings": Settings, "schedule": Schedule, "gap": Gap}
_DECODERS = {kind: msgspec.json.Decoder(body) for kind, body in _KINDS.items()}


class Entry(NamedTuple):
    unix_us: int
    uptime_us: int
    run: str
    kind: str
    body: Body
    stored: str
    """The body as it was written, without the defaults that this version would add."""


def find_journal(path: Path) -> Path:
    """The journal itself, or the one in a state folder."""
    try:
        path = path / FILE_NAME if path.is_dir() else path
        path.stat()
    except OSError as error:
        raise InputError(f"no journal at {path}: {error.strerror}") from None
    return path


def read_events(path: Path) -> Iterator[Entry]:
    """What the journal held when this began, oldest first."""
    # In a folder that it cannot write, SQLite can open a closed journal only as immutable.
    frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    done = 0
    try:
        with closing(
            sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable={frozen:d}", uri=True)
        ) as db:
            last = db.execute("SELECT max(id) FROM events").fetchone()[0] if check_format(db, path) else 0
            # Short reads, since a long one would keep the daemon's write-ahead log from being reused.
            query = "SELECT * FROM events WHERE id > ? AND id <= ? ORDER BY id LIMIT 200"
            while rows := db.execute(query, (done, last)).fetchall():
                for number, unix_us, uptime_us, run, kind, body in rows:
                    yield Entry(unix_us, uptime_us, run, kind, _DECODERS[kind].decode(body), body)
                    done = number
    except (sqlite3.Error, msgspec.DecodeError, KeyError) as error:
        raise InputError(f"{path}: not readable as a journal after event {done}: {error}") from None
