"""Tests that mount a tmpfs. test_full_disk.py runs them in a mount namespace of their own."""

import shutil
import subprocess
from contextlib import suppress

import pytest
from msgspec import structs

from relayd.journal.reader import read_events
from relayd.journal.room import RESERVE_NAME
from relayd.journal.store import FILE_NAME
from relayd.journal.writer import Journal
from tests.journal.journals import STATE, commit, report, sql, write_reports
from tests.support import eventually

DISK_BYTES = 8 * 2**20


@pytest.fixture
def disk(tmp_path):
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={DISK_BYTES}", "none", tmp_path], check=True)
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(disk):
    with suppress(OSError), (disk / "other").open("ab", buffering=0) as other:
        while other.write(bytes(2**16)):
            pass
    assert shutil.disk_usage(disk).free == 0


def started(disk, max_mb=2000):
    journal = Journal(disk, "run", 0, max_mb)
    return journal, journal.start()


def seqs(disk):
    return [event.body.seq for event in read_events(disk / FILE_NAME)]


def test_the_journal_leaves_room_and_keeps_the_newest(disk):
    journal, _ = started(disk)
    least_free = DISK_BYTES
    for _ in range(12):
        write_reports(journal, 1000)
        least_free = min(least_free, shutil.disk_usage(disk).free)
    assert journal.problems() == [
        "the journal has reached all the room that its disk can spare, so its oldest events are dropped"
    ]
    journal.close()
    assert least_free > DISK_BYTES / 10
    assert (disk / FILE_NAME).stat().st_size > DISK_BYTES / 2
    assert seqs(disk)[-3000:] == list(range(1000)) * 3


def test_a_disk_that_another_fills_costs_no_event_and_no_setting(disk):
    journal, _ = started(disk)
    write_reports(journal, 2000)
    fill(disk)
    write_reports(journal, 100)
    commit(journal, structs.replace(STATE, overrides={"mode": "af"}))
    assert ["its disk is full" in problem for problem in journal.problems()] == [True]
    assert sql(disk / FILE_NAME, "SELECT json_extract(body, '$.overrides.mode') FROM memory") == [("af",)]
    assert seqs(disk) == list(range(2000))
    (disk / "other").unlink()
    commit(journal)
    assert journal.problems() == []
    journal.close()
    assert seqs(disk) == [*range(2000), *range(100)]


@pytest.mark.parametrize("case", ["running", "restarted", "restarted with no reserve"])
def test_a_lower_cap_frees_room_on_a_full_disk(disk, case):
    journal, _ = started(disk)
    write_reports(journal, 5000)
    if case != "running":
        journal.close()
    if "no reserve" in case:
        (disk / RESERVE_NAME).unlink()
    fill(disk)
    if case != "running":
        assert seqs(disk) == list(range(5000))
        journal, state = started(disk, max_mb=1)
        assert state == STATE
    journal.max_mb = 1
    write_reports(journal, 100)
    eventually(lambda: shutil.disk_usage(disk).free > 2e6 and "full" not in " ".join(journal.problems()))
    journal.close()
    assert seqs(disk)[-600:] == [*range(4500, 5000), *range(100)]
    assert sql(disk / FILE_NAME, "PRAGMA integrity_check") == [("ok",)]
    assert sql(disk / FILE_NAME, "PRAGMA journal_mode") == [("wal",)]


def test_the_daemon_restarts_on_a_full_disk_with_the_operators_settings(disk, daemon):
    daemon.configure(state_dir=str(disk))
    daemon.start()
    with daemon.client() as client:
        client.set(mode="df")
    daemon.stop()
    fill(disk)
    assert report(disk / FILE_NAME).settings.mode == "df"
    daemon.start()
    with daemon.client() as client:
        client.set(change_db=3)
        status = client.status()
    assert (status.mode, "its disk is full" in status.problems[0]) == ("df", True)
    daemon.kill()
    fill(disk)
    journal, state = started(disk)
    journal.close()
    assert state.overrides == {"mode": "df", "change_db": 3}
