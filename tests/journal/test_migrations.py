import os
import sqlite3
from contextlib import closing

import pytest

from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.journal import migrations
from relayd.journal.events import KINDS, Version
from relayd.journal.reader import read_events
from relayd.journal.writer import Journal
from tests.journal.journals import at, sample, sql, write_run


def saved_state(path):
    journal = Journal(path.parent, "run", 0, 9)
    state = journal.start()
    journal.close()
    return state


def test_format_1_opens_whole(tmp_path):
    path = sample(tmp_path, 1)
    assert [event.kind for event in read_events(path)] == [
        *("settings", "report", "report", "schedule", "report", "schedule", "gap", "leave")
    ]
    controller = Controller(Settings(), "run", at(1), restarted=True)
    controller.restore(saved_state(path), at(1))
    controller.tick(at(1))
    assert (controller.settings.mode, set(controller.schedule.users)) == ("df", {"a"})


@pytest.mark.parametrize("format", range(2, migrations.FORMAT + 1))
def test_each_later_format_has_a_sample_with_every_kind(tmp_path, format):
    path = sample(tmp_path, format)
    assert {event.kind for event in read_events(path)} == set(KINDS)
    assert saved_state(path).overrides == {"margin_db": 2.0, "weights": {"a": 2.0}}


@pytest.mark.parametrize("writable", [True, False])
def test_a_reader_leaves_format_1_as_it_is(tmp_path, monkeypatch, writable):
    path = sample(tmp_path, 1)
    sql(path, "PRAGMA journal_mode = WAL")
    content = path.read_bytes()
    monkeypatch.setattr(os, "access", lambda *_: writable)  # root may write anything
    assert len(list(read_events(path))) == 8
    assert path.read_bytes() == content
    assert writable or list(tmp_path.iterdir()) == [path]


def test_a_reader_goes_on_beside_an_old_daemon_that_is_writing(tmp_path):
    path = sample(tmp_path, 1)
    with closing(sqlite3.connect(path)) as old:
        old.execute("PRAGMA journal_mode = WAL")
        old.execute("INSERT INTO events VALUES (9, 0, 0, '9f2c41d0', 'gap', '{\"lost\":1}')")
        assert len(list(read_events(path))) == 8
        old.commit()
        assert len(list(read_events(path))) == 9
    assert sql(path, "PRAGMA user_version") == [(1,)]


@pytest.mark.parametrize("format", range(1, migrations.FORMAT))
def test_the_daemon_migrates_and_keeps_every_row(tmp_path, format):
    path = sample(tmp_path, format)
    rows = sql(path, "SELECT * FROM events")
    write_run(tmp_path, "new", [(5, Version())])
    assert sql(path, "PRAGMA user_version") == [(migrations.FORMAT,)]
    assert sql(path, "SELECT * FROM events")[:-1] == rows


def test_a_migration_never_looks_at_the_events(tmp_path):
    path, touched = sample(tmp_path, 1), set()
    with closing(sqlite3.connect(path)) as db:
        db.set_authorizer(lambda _, first, second, *__: touched.update((first, second)) or sqlite3.SQLITE_OK)
        migrations.migrate(db, path)
    assert "user_version" in touched
    assert "events" not in touched


def test_a_migration_that_fails_changes_nothing(tmp_path, monkeypatch):
    path = sample(tmp_path, 1)
    monkeypatch.setattr(migrations, "_STEPS", ((), ("DELETE FROM events", "DROP TABLE memory", "NONSENSE")))
    with closing(sqlite3.connect(path)) as db, pytest.raises(sqlite3.Error):
        migrations.migrate(db, path)
    assert sql(path, "PRAGMA user_version") == [(1,)]
    assert sql(path, "SELECT count(*) FROM events, memory") == [(8,)]


def test_another_programs_database_is_left_alone(tmp_path):
    path = tmp_path / "journal.sqlite"
    sql(path, "CREATE TABLE accounts (name)")
    content = path.read_bytes()
    write_run(tmp_path, "run", [(0, Version())])
    assert path.read_bytes() == content
    with pytest.raises(InputError, match="another program's database"):
        list(read_events(path))
