"""What the real daemon puts in its journal, and takes from it."""

import json
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.daemon.recorder import Recorder
from relayd.journal.reader import read_events
from relayd.journal.writer import Journal
from relayd.protocol.messages import Delivered, Link, Notice, Set
from tests.journal.journals import at, direct_links, report
from tests.support import eventually, heard


def ask(daemon, query):
    with closing(sqlite3.connect(daemon.journal)) as db:
        return [json.loads(body) for (body,) in db.execute(query)]


def test_marks_totals_and_notices_are_recorded_and_a_lease_is_saved_with_no_traffic(daemon, client):
    client.report("dest", [], delivered={"ue1": Delivered(packets=3, failed=1, bytes=200)})
    client.set(rates="cqi", weights={"ue1": 2})
    client.mark("second run")
    marks = "SELECT body FROM events WHERE kind = 'notice' AND body LIKE '%second run%'"
    eventually(lambda: ask(daemon, marks))
    notices = ask(daemon, "SELECT body FROM events WHERE kind = 'notice'")
    assert [notice["kind"] for notice in notices] == ["start", *["join"] * 4, "settings", "mark"]
    *_, totals = ask(daemon, "SELECT body FROM events WHERE kind = 'report'")
    assert totals["delivered"]["ue1"]["bytes"] == 200
    *_, settings = ask(daemon, "SELECT body FROM events WHERE kind = 'settings'")
    assert (settings["rates"], settings["nodes"]["ue1"]["weight"]) == ("cqi", 2)

    daemon.configure(lease_ms=7000)
    assert daemon.reload().problem is None
    eventually(lambda: ask(daemon, "SELECT body FROM memory")[0]["leased_us"] >= 7_000_000)


@pytest.mark.parametrize(("commit_ms", "users", "commits"), [(200, 1, 50), (2000, 1, 5), (600_000, 100, 4)])
def test_events_wait_for_commit_ms_unless_they_pile_up_and_settings_never_do(
    tmp_path, commit_ms, users, commits
):
    journal, controller = Journal(tmp_path, "run", 0, max_mb=99), Controller(Settings(), "run", at(0))
    recorder = Recorder(journal, controller, at(0))
    recorder.commit_ms = commit_ms
    links = direct_links(**{f"ue{user}": 1.5 for user in range(users)})
    for step in range(1000):
        recorder.add(links, at(step / 99))
        recorder.keep_up(at(step / 99))
        eventually(lambda: journal.handled == journal.flushes)
    assert journal.flushes - 1 == pytest.approx(commits, abs=1)
    controller.set(Set(v=1, mode="df"), at(10.1))
    recorder.add_settings(at(10.1))
    recorder.keep_up(at(10.1))
    eventually(lambda: journal.handled == journal.flushes)
    kinds = [event.kind for event in read_events(tmp_path / "journal.sqlite")]
    assert (kinds.count("report"), kinds.count("settings"), journal.lost) == (1000, 2, 0)
    journal.close()


def test_a_stall_is_recorded_before_the_reports_that_were_read_after_it(tmp_path, monkeypatch):
    journal, controller = Journal(tmp_path, "run", 0, max_mb=9), Controller(Settings(), "run", at(0))
    recorder = Recorder(journal, controller, at(0))
    stall = Notice(at(5.1).unix_us, "trouble", "stood still", trouble="stall", began_us=at(1).unix_us)
    monkeypatch.setattr(controller.notices, "take", lambda: [stall])
    for second in (1.01, 5, 5.1):
        recorder.add(direct_links(a=1), at(second))
    recorder.keep_up(at(5.2))
    journal.close()
    assert [(event.kind, event.uptime_us / 1e6) for event in read_events(tmp_path / "journal.sqlite")][
        2:
    ] == [*(("report", 1.01), ("notice", 5), ("report", 5), ("report", 5.1))]


def test_a_daemon_that_was_stopped_under_a_lease_was_off_the_air(daemon):
    daemon.configure(lease_ms=300, journal_commit_ms=600_000)
    daemon.start()
    with daemon.client() as client:
        client.report("dest", [Link("a", "dest", 20)])
        first = heard(client)
        heard(client, lambda schedule: schedule.sent_us > first.start_frame * first.frame_us)
        client.mark("stop")
        daemon.signal(signal.SIGSTOP)
        time.sleep(1)
        daemon.signal(signal.SIGCONT)
        client.report("dest", [Link("a", "dest", 20)])
        client.mark("end")
    summary = report(daemon.journal, label="stop")
    stall = summary.troubles[0]
    assert (stall.kind, stall.seconds > 0.95) == ("stall", True)
    assert summary.users["a"].off_air_s == pytest.approx(stall.seconds - 0.3 * stall.spells, abs=0.1)
