"""A journal that a released daemon wrote opens whole."""

import csv
import io
import json
import subprocess
import sys

import pytest

from tests.release import observed
from tests.release.compare import RECORDED, assert_kept, merged, recorded
from tests.release.drive import (
    PATIENCE_S,
    configure,
    exported,
    launched,
    private_folder,
    relayd,
    relayd_json,
    restore_journal,
)
from tests.release.released import RELEASES, since


@pytest.fixture(params=RELEASES)
def version(request):
    return request.param


@pytest.fixture
def state(version):
    with private_folder() as folder:
        restore_journal(version, folder)
        yield folder


def events(text):
    return [json.loads(line) for line in text.splitlines()]


def assert_begins_with_the_old_events(version, new):
    old = events((RECORDED / version / "export.jsonl").read_text(encoding="utf-8"))
    assert len(new) >= len(old)
    for before, now in zip(old, new, strict=False):
        # These are stored values, so even those that differ from run to run must be exact.
        assert now | before | {"body": now["body"] | before["body"]} == now
    return new[len(old) :]


def test_export_gives_every_event(version, state):
    assert assert_begins_with_the_old_events(version, events(exported(state, state / "out.jsonl"))) == []


def test_csv_keeps_its_rows_and_the_order_of_its_columns(version, state):
    old = csv.DictReader(io.StringIO((RECORDED / version / "export.csv").read_text(encoding="utf-8")))
    new = csv.DictReader(io.StringIO(exported(state, state / "out.csv")))
    assert new.fieldnames[: len(old.fieldnames)] == old.fieldnames
    old_rows = list(old)
    old_keys = {row["key"] for row in old_rows}  # a new setting adds a row
    assert [{name: row[name] for name in old.fieldnames} for row in new if row["key"] in old_keys] == old_rows


def test_replay_gives_the_same_comparison(version, state):
    old, new = recorded(version, "outputs")["replay"], relayd_json("replay", state, *observed.REPLAY)
    if version in since("0.2.0"):  # how to score a lease or a failed turn has more than one answer
        assert old.keys() <= new.keys()
        assert_kept(merged(old), merged(new), values=False)
        held = {name: old[name] for name in ("reports", "changes")}
        held["recorded"] = {"schedules": old["recorded"]["schedules"]}
    else:
        assert_kept(old, new, values=False)
        held = {name: old[name] for name in ("seconds", "reports", "changes", "recorded")}
    assert_kept(held, new)


@pytest.mark.parametrize("version", since("0.2.0"))
@pytest.mark.parametrize("selection", observed.REPORTS)
def test_report_keeps_its_fields_and_counts_the_same_packets(version, selection, state):
    old, new = recorded(version, "report")[selection], relayd_json("report", state, *selection.split())
    assert old.keys() <= new.keys()
    # What went wrong, who has no rate and which schedule to show are matters of judgement.
    old["problems"] = []
    if old["schedule"]:
        old["schedule"] |= {"users": {}, "excluded": {}}
    old["users"] = {user: old["users"][user] for user in "ac"}  # those with totals
    assert_kept(merged(old), merged(new), values=False)
    for user in old["users"]:
        counts = {
            name: old["users"][user][name] for name in ("packets", "failed", "bytes", "packet_error_rate")
        }
        assert_kept(counts, new["users"][user])


def test_the_daemon_restores_the_operators_settings_and_records_on(version, state):
    keys = observed.REAL_RADIO if version in since("0.2.0") else {"nodes": {"a": {"tx_power_dbm": 1}}}
    site = configure(state, lead_frames=3, **keys)  # a changed key would overrule the operator
    with launched(site.config):
        status = relayd_json("status", "-c", site.config)
        assert relayd("set", "-c", site.config, "mode=fast").code == 2
        second = [sys.executable, "-m", "relayd", "run", "-c", site.config]
        assert subprocess.run(second, capture_output=True, timeout=PATIENCE_S).returncode == 1  # in use
    assert_kept({"mode": "mixed", "max_slots": 8, "change_db": 1.5, "min_snr_db": -5.0}, status)
    if version in since("0.2.0"):
        assert_kept({"rates": "wifi", "weights": {"a": 2.0}, "forecast": True}, status)
    assert not [problem for problem in status["problems"] if "journal" in problem]
    assert not list(state.glob("*damaged*"))
    added = assert_begins_with_the_old_events(version, events(exported(state, state / "out.jsonl")))
    assert "settings" in [event["kind"] for event in added]


@pytest.mark.parametrize(
    ("variable", "below"),
    [("STATE_DIRECTORY", ""), ("XDG_STATE_HOME", "relayd"), ("HOME", ".local/state/relayd")],
)
def test_the_journal_is_found_where_it_was_left(version, variable, below, tmp_path):
    (tmp_path / below).mkdir(parents=True, exist_ok=True)
    restore_journal(version, tmp_path / below)
    env = {"STATE_DIRECTORY": "", "XDG_STATE_HOME": "", "HOME": tmp_path / "empty", variable: tmp_path}
    assert relayd("export", "--kind", "leave", "--json", "-o", tmp_path / "out", **env).code == 0
    assert [event["body"]["node"] for event in events((tmp_path / "out").read_text())] == ["b"]
