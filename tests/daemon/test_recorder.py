"""What the real daemon puts in its journal, and takes from it."""

import json
import sqlite3
from contextlib import closing

from relayd.protocol.messages import Delivered
from tests.support import eventually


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
    *_, report = ask(daemon, "SELECT body FROM events WHERE kind = 'report'")
    assert report["delivered"]["ue1"]["bytes"] == 200
    *_, settings = ask(daemon, "SELECT body FROM events WHERE kind = 'settings'")
    assert (settings["rates"], settings["nodes"]["ue1"]["weight"]) == ("cqi", 2)

    daemon.configure(lease_ms=7000)
    assert daemon.reload().problem is None
    eventually(lambda: ask(daemon, "SELECT body FROM memory")[0]["leased_us"] >= 7_000_000)


def test_the_operators_settings_outlast_a_journal_that_is_locked_at_the_start(daemon, client):
    client.set(mode="df", change_db=2)
    daemon.stop()
    with closing(sqlite3.connect(daemon.journal)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        daemon.start()
        assert "locked" in client.status().problems[0]
        client.set(change_db=3)
    eventually(lambda: client.status().mode == "df")
    both = {"mode": "df", "change_db": 3}
    eventually(lambda: ask(daemon, "SELECT body FROM memory")[0]["overrides"] == both)
