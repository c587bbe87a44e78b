"""The journal's format, and the steps that bring an older file up to it.

A new file is made in format 1 and taken through every step, so new and migrated files cannot differ. Only the
daemon migrates. A reader takes each format as it finds it, so a step may add to a file but not rewrite it.
That also keeps a step quick, however large the file.
"""

import sqlite3
from pathlib import Path

from relayd.errors import InputError

_APPLICATION_ID = int.from_bytes(b"RLYD")
_STEPS: tuple[tuple[str, ...], ...] = (
    # To format 1.
    (
        """CREATE TABLE events (
            id INTEGER PRIMARY KEY AUTOINCREMENT, unix_us INTEGER NOT NULL, uptime_us INTEGER NOT NULL,
            run TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL
        )""",
        "CREATE TABLE memory (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL)",
        f"PRAGMA application_id = {_APPLICATION_ID}",
    ),
    # To format 2: the kinds version, notice and thinned, and more fields in the bodies. The tables stay.
    # The new number keeps out older releases, which would misread those.
    (),
    # To format 3: queues and faults in reports, the daemon's stalls and clock steps among the notices, and
    # the scheduler and the demands in schedules. 0.2.0 would credit a stall, and replay the wrong scheduler.
    (),
)
FORMAT = len(_STEPS)


def format_of(db: sqlite3.Connection, path: Path) -> int:
    """The file's format, or 0 if it holds nothing yet. Raises `InputError` if it is not ours to open."""
    # One statement, so that it cannot see half of another process's first step.
    tables, application_id, found = db.execute(
        "SELECT (SELECT count(*) FROM sqlite_master), * FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not tables:
        return 0
    if application_id != _APPLICATION_ID:
        raise InputError(f"{path} is another program's database")
    if not 1 <= found <= FORMAT:
        raise InputError(f"{path} has format {found}, and this relayd knows 1 to {FORMAT}; upgrade relayd")
    return int(found)


def migrate(db: sqlite3.Connection, path: Path) -> None:
    """Bring the file to `FORMAT` in one transaction: if anything fails, it stays as it was."""
    if format_of(db, path) == FORMAT:
        return
    with db:
        db.execute("BEGIN IMMEDIATE")
        for step in _STEPS[format_of(db, path) :]:
            for statement in step:
                db.execute(statement)
        db.execute(f"PRAGMA user_version = {FORMAT}")
