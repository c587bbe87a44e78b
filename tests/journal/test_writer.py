import errno
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from random import Random
from unittest.mock import Mock

import pytest
from msgspec import structs

from relayd.control.clock import Now
from relayd.control.settings.types import Settings
from relayd.journal import backlog, disk, store
from relayd.journal.events import Version
from relayd.journal.reader import opened, read_events
from relayd.journal.writer import Journal
from tests.journal.journals import (
    STATE,
    at,
    commit,
    direct_links,
    mark,
    sample,
    schedule,
    sql,
    write_reports,
    write_run,
)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(store, "_LOCK_WAIT_MS", 10)
    monkeypatch.setattr(store, "_READER_WAIT_MS", 1)


def test_the_cap_drops_the_oldest_and_keeps_their_settings(tmp_path):
    journal = Journal(tmp_path, "run", 0, max_mb=1)
    journal.start()
    for mode in ("af", "df"):
        journal.record(Settings(mode=mode), Now(0, 0))
    write_reports(journal, 3000)
    journal.close()
    first, *reports = read_events(tmp_path / "journal.sqlite")
    assert first.body.mode == "df"
    assert [event.body.seq for event in reports] == list(range(3000 - len(reports), 3000))
    assert 0.8e6 < (tmp_path / "journal.sqlite").stat().st_size <= 1e6


def test_a_journal_that_is_moved_away_is_begun_again_with_its_settings(tmp_path):
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    journal.start()
    journal.record(Settings(mode="df"), Now(0, 0))
    write_reports(journal, 100)
    (old := tmp_path / "old").mkdir()
    for path in tmp_path.glob("journal*"):
        path.rename(old / path.name)
    write_reports(journal, 200)
    journal.close()
    for folder, count in ((old, 100), (tmp_path, 200)):
        first, *reports = read_events(folder / "journal.sqlite")
        assert (first.body.mode, len(reports)) == ("df", count)


def test_what_the_queue_cannot_hold_is_marked_as_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 10_000)
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    journal.start()
    write_reports(journal, 100)
    write_reports(journal, 1)
    journal.flush(STATE, at(0))
    journal.close()
    *kept, gap, _ = read_events(tmp_path / "journal.sqlite")
    assert len(kept) + gap.body.lost == 100
    assert f"lost {gap.body.lost} events" in journal.problems()[0]


def test_the_cap_keeps_the_version_and_the_schedule_in_force_apart_from_the_recording(tmp_path):
    journal = Journal(tmp_path, "run", 0, max_mb=1)
    journal.start()
    for body in (Version(), Settings(), schedule(0, a=1), schedule(0, a=2)):
        journal.record(body, at(0))
    write_reports(journal, 1500)
    journal.close()
    with opened(tmp_path / "journal.sqlite") as reader:
        version, settings, kept = (entry.body for entry in reader.entries(reader.kept))
        assert {entry.kind for entry in reader.entries(reader.numbers)} == {"report"}
    assert (version, settings, kept) == (Version(), Settings(), schedule(0, a=2))


def test_a_reader_that_the_cap_overtakes_is_told_of_the_gap(tmp_path):
    path = sample(tmp_path, 2)
    with opened(path) as reader:
        sql(path, "DELETE FROM events WHERE id <= 5")
        first, *others = reader.entries(reader.numbers)
    assert (first.body.lost, len(others)) == (5, 11)


def test_a_full_backlog_still_takes_marks_and_ends_with_the_newest_schedule(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 10_000)
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    journal.start()
    write_reports(journal, 20)
    for rate_bps in (1, 2):
        journal.record(schedule(0, a=rate_bps), at(0))
    journal.record(mark(0, "now")[1], at(0))
    journal.close()
    *_, gap, newest, label = (event.body for event in read_events(tmp_path / "journal.sqlite"))
    assert (gap.lost, newest, label.text) == (journal.lost, schedule(0, a=2), "now")


def test_a_stalled_disk_is_owed_three_times_the_backlogs_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 400_000)
    monkeypatch.setattr(backlog, "_UNPACKED_BYTES", 20_000)
    monkeypatch.setattr(backlog, "_BATCH_BYTES", 20_000)
    journal, random, sent = Journal(tmp_path, "run", 0, max_mb=9), Random(0), []
    while not journal.lost:  # the thread has not begun
        sent.append(direct_links(**{f"ue{user}": random.uniform(0, 30) for user in range(30)}))
        journal.record(sent[-1], at(len(sent)))
    journal.start()
    journal.close()
    *kept, _gap = read_events(tmp_path / "journal.sqlite")
    assert [event.body for event in kept] == sent[:-1]
    assert sum(len(event.stored) for event in kept) > 3 * backlog.MAX_BYTES


@pytest.mark.parametrize("lock", ["BEGIN EXCLUSIVE", "BEGIN IMMEDIATE"])
def test_the_saved_state_is_not_overwritten_before_it_is_handed_over(tmp_path, lock):
    path = sample(tmp_path, 1)
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    with closing(sqlite3.connect(path)) as other:
        other.execute(lock)
        state = journal.start()
        assert journal.awaits_state == (state is None) == (lock == "BEGIN EXCLUSIVE")
        journal.record(Version(), at(0))
        commit(journal, state or STATE)
        assert "locked" in journal.problems()[0]
    commit(journal, state or STATE)
    assert sql(path, "SELECT json_extract(body, '$.overrides.mode') FROM memory") == [("df",)]
    assert (state or journal.late_state()).overrides == {"mode": "df"}
    assert (journal.late_state(), journal.problems()) == (None, [])
    journal.close()
    assert [event.kind for event in read_events(path)][-1] == "version"


@pytest.mark.parametrize("body", ["[1]", "{", b"\xff\x00", '{"a":' * 10_000], ids=range(4))
def test_saved_state_that_is_no_state_at_all_costs_no_event(tmp_path, body):
    path = sample(tmp_path, 1)
    sql(path, "UPDATE memory SET body = ?", body)
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    assert journal.start() is None
    journal.close()
    assert "is ignored" in journal.problems()[0]
    assert len(list(read_events(path))) == 8


def test_an_open_read_is_reported_and_bounds_the_log_but_loses_no_setting(tmp_path, monkeypatch):
    for module in (store, disk):
        monkeypatch.setattr(module, "USUAL_LOG_BYTES", 300_000)
    journal, path = Journal(tmp_path, "run", 0, max_mb=1), tmp_path / "journal.sqlite"
    journal.start()
    write_reports(journal, 100)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN")
        other.execute("SELECT * FROM events").fetchone()
        write_reports(journal, 900)
        assert "recording waits" in journal.problems()[0]
        commit(journal, structs.replace(STATE, overrides={"mode": "af"}))
        assert sql(path, "SELECT json_extract(body, '$.overrides.mode') FROM memory") == [("af",)]
        assert Path(f"{path}-wal").stat().st_size < 500_000
    commit(journal)
    assert journal.problems() == []
    journal.close()
    assert len(list(read_events(path))) == 1000


def test_a_file_system_that_cannot_reserve_room_still_records(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", Mock(side_effect=OSError(errno.EOPNOTSUPP, "not supported")))
    assert len(list(read_events(write_run(tmp_path, "run", [(0, Version())])))) == 1


def test_a_batch_knows_its_last_row_of_each_standing_kind():
    waiting = backlog.Backlog()
    for number, kind in enumerate(["report", "settings", "schedule", "leave", "schedule", "report"]):
        waiting.add(number, 0, kind, b"{}")
    waiting.seal()
    expected = {"settings": b'[1,0,"settings",{}]', "schedule": b'[4,0,"schedule",{}]'}
    assert waiting.oldest(1)[0].standing_rows() == expected
