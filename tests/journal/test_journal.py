"""The journal under the real daemon."""

import csv
import io
import json
import resource
import sqlite3
from contextlib import closing

import pytest

from relayd.errors import InputError
from relayd.journal.reader import read_events
from relayd.protocol import Link
from tests.journal.journals import command, sample, sql
from tests.support import eventually, heard, relayd


def test_after_kill_9_the_first_schedule_has_the_users_and_the_settings(daemon, client):
    client.set(mode="af", max_slots=9)
    before = heard(client, lambda schedule: len(schedule.slots) > 5)
    daemon.kill()
    daemon.start()
    after = heard(client, lambda schedule: schedule.run != before.run)
    assert (after.seq, after.users.keys()) == (1, before.users.keys())
    assert (client.status().mode, client.status().max_slots) == ("af", 9)


def test_export_and_replay_while_the_daemon_runs(daemon, client):
    names = ["=1+1", "@x", "-3", "a;=b", 'x,"y', "010", "'); DROP TABLE events"]
    client.report("dest", [Link(name, "dest", rssi_dbm=-103) for name in names])
    client.set(change_db=1)
    rows = list(csv.DictReader(io.StringIO(relayd("export", "--config", daemon.config).stdout)))
    assert {row["kind"] for row in rows} == {"version", "settings", "notice", "report", "schedule"}
    sent = [
        row["tx"] for row in rows if row["kind"] == "report" and float(row["snr_db"]) == pytest.approx(-3)
    ]
    assert sent == ["'=1+1", "'@x", "'-3", "a;'=b", *names[4:]]
    lines = daemon.folder / "lines"
    command("export", daemon.journal, "--format", "jsonl", "--kind", "report", "-o", lines)
    assert [link["tx"] for link in json.loads(lines.read_text().splitlines()[-1])["body"]["links"]] == names
    replayed = command("replay", daemon.journal.parent, "--mode", "mixed", "--max-slots", 30, "--json")
    assert json.loads(replayed)["reports"] == 3
    with pytest.raises(InputError, match="overwrite"):
        command("export", daemon.journal, "-o", daemon.journal)


def test_a_disk_that_refuses_writes_is_reported_loses_nothing_and_stops_nothing(daemon, client):
    client.set(change_db=1)
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    client.report("late", [Link("late", "relay", 20)])
    client.set(change_db=2)
    eventually(lambda: "cannot be written" in " ".join(client.status().problems))
    heard(client, lambda schedule: "late" in schedule.users)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    eventually(lambda: not client.status().problems)
    reports = [event.body.node for event in read_events(daemon.journal) if event.kind == "report"]
    assert reports == ["dest", "relay", "late"]


@pytest.mark.parametrize("damage", ["header", "pages", "newer"])
def test_an_unusable_journal_is_reported_and_kept(daemon, client, damage):
    daemon.stop()
    if damage == "newer":
        with closing(sqlite3.connect(daemon.journal)) as db:
            db.execute("PRAGMA user_version = 99")
    else:
        good, start = daemon.journal.read_bytes(), 0 if damage == "header" else 4096
        daemon.journal.write_bytes(good[:start] + b"\xa5" * (len(good) - start))
    content = daemon.journal.read_bytes()
    with pytest.raises(InputError, match=str(daemon.journal)):
        command("export", daemon.journal, "-o", daemon.folder / "out")
    daemon.start()
    client.report("a", [Link("a", "dest", 20)])
    assert set(heard(client, lambda schedule: len(schedule.users) != 4).users) == {"a"}
    assert ("format 99" if damage == "newer" else "damaged") in client.status().problems[0]
    daemon.stop()
    assert content in [path.read_bytes() for path in daemon.journal.parent.iterdir()]


def test_what_the_saved_state_has_from_a_later_version_is_passed_over(daemon):
    daemon.journal.parent.mkdir()
    state = json.loads(sql(sample(daemon.journal.parent, 2), "SELECT body FROM memory")[0][0])
    state["overrides"] |= {"warp": 9, "mode": "telepathy", "change_db": 2}
    state["turns"][0][1] = "compress"
    sql(daemon.journal, "UPDATE memory SET body = ?", json.dumps(state | {"beams": []}))
    daemon.start()
    with daemon.client() as client:
        status = client.status()
    assert (status.mode, status.change_db, status.weights) == ("auto", 2, {"a": 2})
    assert '"beams" in the saved state is passed over' in status.problems[0]
    assert all(word in daemon.log.read_text() for word in ("beams", "warp", "telepathy", "compress"))
    assert not list(daemon.journal.parent.glob("*damaged*"))


def test_a_journal_that_is_locked_at_the_start_costs_no_setting(daemon):
    daemon.journal.parent.mkdir()
    with closing(sqlite3.connect(sample(daemon.journal.parent, 1))) as other:
        other.execute("BEGIN EXCLUSIVE")
        daemon.start()
        with daemon.client() as client:
            assert "locked" in client.status().problems[0]
            client.set(change_db=3)
    with daemon.client() as client:
        eventually(lambda: client.status().mode == "df")
        assert client.status().change_db == 3
    daemon.stop()
    state = json.loads(sql(daemon.journal, "SELECT body FROM memory")[0][0])
    assert state["overrides"] == {"mode": "df", "change_db": 3}
