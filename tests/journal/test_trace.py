import gzip
from pathlib import Path

import pytest

from relayd.control.clock import Now
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.journal.events import KINDS
from relayd.journal.export import write_csv, write_jsonl
from relayd.journal.reader import read_events
from relayd.journal.trace import is_recording, read_recording
from relayd.protocol.messages import Leave, Link, Report
from tests.journal.journals import at, direct_links, write_run

RELEASED = Path(__file__).parents[1] / "release/recorded"


def exported(journal, name):
    path = journal.with_name(name)
    with (gzip.open if name.endswith(".gz") else open)(path, "wt", newline="") as out:
        (write_jsonl if ".jsonl" in name else write_csv)(read_events(journal), KINDS, out)
    return path


@pytest.mark.parametrize("form", ["folder", "journal", "a.csv", "a.csv.gz", "a.jsonl", "a.jsonl.gz"])
def test_a_journal_and_its_exports_give_the_links_as_the_daemon_knew_them(tmp_path, form):
    others = [Link("=b", "relay", rssi_dbm=-70), Link("c", "relay", snr=0), Link("gone", "relay", 10)]
    events = [(0, Settings(stale_ms=2000, noise_dbm=-90)), (10, Report(v=1, node="relay", links=others))]
    events += [(10 + second, direct_links(a=second)) for second in range(4)]
    events += [(11, Leave(v=1, node="gone")), (Now(14, at(-3600).unix_us), direct_links(a=4, late=0))]
    write_run(tmp_path, "first", events)
    again = [(100, direct_links(a=4)), (101, direct_links(a=20)), (101, Leave(v=1, node="a"))]
    journal = write_run(tmp_path, "second", again)
    path = {"folder": tmp_path, "journal": journal}.get(form) or exported(journal, form)
    assert is_recording(path)
    trace = read_recording(path)
    assert (trace.users, trace.duration_s) == (["=b", "c", "gone", "a", "late"], 5)
    heard = [{tx: snr for (tx, _), snr in trace.at(time_s).items() if snr} for time_s in (0.5, 1.5, 3.5, 9)]
    assert heard == [
        pytest.approx({"=b": 100, "gone": 10, "a": 1}),
        pytest.approx({"=b": 100, "a": 10**0.1}),
        pytest.approx({"a": 10**0.3}),
        pytest.approx({"a": 100, "late": 1}),
    ]
    assert "2 runs are played one after the other" in trace.warnings[0]
    assert "gone to relay, =b to relay" in trace.warnings[1]


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_releases_two_exports_give_one_channel(version):
    table, lines = (read_recording(RELEASED / version / name) for name in ("export.csv", "export.jsonl"))
    assert table.users == lines.users != []
    assert table.at(100) == pytest.approx(lines.at(100))


def test_a_link_file_is_no_recording(tmp_path):
    (tmp_path / "broken.gz").write_bytes(b"\x1f\x8bnonsense")
    files = [RELEASED.parent / "links.csv", RELEASED.parent / "trace.k7", tmp_path / "broken.gz"]
    assert not any(map(is_recording, [*files, tmp_path / "absent"]))


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("a.csv", ",a,dest,7", ",a,dest,loud", r"a.csv:2: .*not a number"),
        ("a.csv", ",a,dest,7", ",dest,a,7", r"a.csv:2: .*dest"),
        ("a.csv", ",report,", ",gap,", "no user's link was recorded"),
        ("a.csv", ",report,", ",REPORT,", "a.csv:2: .*not a kind of event"),
        ("a.jsonl", '"snr_db":7', '"snr_db":null', "a.jsonl:1: not a line"),
        ("a.jsonl", "}]}}", "", "a.jsonl:1: not a line of relayd's export"),
    ],
)
def test_a_damaged_export_is_refused_with_its_line(tmp_path, name, old, new, said):
    path = exported(write_run(tmp_path, "run", [(0, direct_links(a=7))]), name)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=said):
        read_recording(path)
