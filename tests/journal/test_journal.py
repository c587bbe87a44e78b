import csv
import io
import itertools
import json
import resource
import sqlite3
from contextlib import closing
from math import log2

import pytest

from relayd.control.clock import Now
from relayd.control.saved import SavedState
from relayd.control.settings import Settings
from relayd.journal import backlog
from relayd.journal.reader import read_events
from relayd.journal.replay import replay
from relayd.journal.writer import Journal
from relayd.protocol import Link
from relayd.protocol.messages import Report
from tests.journal.journals import sample
from tests.support import eventually, heard, relayd, relayd_json

SECONDS = itertools.count()
MEMORY = SavedState(Settings(), {}, [], [])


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
    assert {row["kind"] for row in rows} == {"settings", "report", "schedule"}
    sent = [
        row["tx"] for row in rows if row["kind"] == "report" and float(row["snr_db"]) == pytest.approx(-3)
    ]
    assert sent == ["'=1+1", "'@x", "'-3", "a;'=b", *names[4:]]
    lines = relayd("export", daemon.journal, "--format", "jsonl", "--kind", "report").stdout.splitlines()
    assert [link["tx"] for link in json.loads(lines[-1])["body"]["links"]] == names
    assert relayd_json("replay", daemon.journal.parent, "--mode", "mixed", "--max-slots", 30)["reports"] == 3
    assert "overwrite" in relayd("export", daemon.journal, "-o", daemon.journal, code=2).stderr


def test_a_full_disk_is_reported_loses_nothing_and_stops_nothing(daemon, client):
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
    assert str(daemon.journal) in relayd("export", daemon.journal, code=2).stderr
    daemon.start()
    client.report("a", [Link("a", "dest", 20)])
    assert set(heard(client, lambda schedule: len(schedule.users) != 4).users) == {"a"}
    assert ("format 99" if damage == "newer" else "damaged") in client.status().problems[0]
    daemon.stop()
    assert content in [path.read_bytes() for path in daemon.journal.parent.iterdir()]


def write(journal, count):
    for seq in range(count):
        report = Report(v=1, node="a", links=[Link("a", "dest", 1)] * 20, seq=seq)
        journal.record(report, Now(next(SECONDS), 0))
        if seq % 100 == 99:
            journal.flush(MEMORY)
            eventually(lambda: journal.handled == journal.flushes)


def test_the_cap_drops_the_oldest_and_keeps_their_settings(tmp_path):
    journal = Journal(tmp_path, "run", 0, max_mb=1)
    journal.start()
    for mode in ("af", "df"):
        journal.record(Settings(mode=mode), Now(0, 0))
    write(journal, 3000)
    journal.close()
    first, *reports = read_events(tmp_path / "journal.sqlite")
    assert first.body.mode == "df"
    assert [event.body.seq for event in reports] == list(range(3000 - len(reports), 3000))
    assert 0.8e6 < (tmp_path / "journal.sqlite").stat().st_size <= 1e6


def test_a_journal_that_is_moved_away_is_begun_again_with_its_settings(tmp_path):
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    journal.start()
    journal.record(Settings(mode="df"), Now(0, 0))
    write(journal, 100)
    (old := tmp_path / "old").mkdir()
    for path in tmp_path.glob("journal*"):
        path.rename(old / path.name)
    write(journal, 200)
    journal.close()
    for folder, count in ((old, 100), (tmp_path, 200)):
        first, *reports = read_events(folder / "journal.sqlite")
        assert (first.body.mode, len(reports)) == ("df", count)


def test_what_the_queue_cannot_hold_is_marked_as_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 10_000)
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    journal.start()
    write(journal, 100)
    write(journal, 1)
    journal.flush(MEMORY)
    journal.close()
    *kept, gap, _ = read_events(tmp_path / "journal.sqlite")
    assert len(kept) + gap.body.lost == 100
    assert f"lost {gap.body.lost} events" in journal.problems()[0]


def test_replay_against_rates_worked_out_by_hand(tmp_path):
    format_1 = sample(tmp_path, 1)
    # One user for 2 s in DF, with sd 15 and rd 48. Its sr is 255 and then 3, for a second each.
    df_bps, direct_bps = 22e6 / 2 * (log2(64) + log2(4)) / 2, 22e6 * log2(16)
    same, mixed = (replay(read_events(format_1), changes) for changes in ({}, {"mode": "mixed"}))
    assert same.recorded.mean_min_rate_bps == pytest.approx(df_bps, rel=0.02)
    assert same.ratio == pytest.approx(1, rel=0.02)
    assert mixed.replayed.mean_min_rate_bps == pytest.approx(direct_bps, rel=0.02)
    assert (
        replay(read_events(format_1), {"change_db": 50}).replayed.schedules
        < same.replayed.schedules
    )
