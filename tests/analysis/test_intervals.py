import io

import pandas
import pytest

from relayd.analysis.intervals import IntervalTable
from relayd.analysis.report import summarise
from relayd.control.settings.types import Settings
from relayd.journal.events import Version
from relayd.protocol.messages import Link, Report
from tests.journal.journals import direct_links, mark, report, schedule, timeline, totals, write_run


def table_of(path, length_s=1, **wanted):
    out = io.StringIO()
    summary = summarise(timeline(path, **wanted), table=IntervalTable(out, length_s))
    assert summary.users.keys() == report(path, **wanted).users.keys()
    return pandas.read_csv(io.StringIO(out.getvalue()))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """a gets 8 Mb/s until 10 s and then 16. b's link is heard only at whole seconds, and c's never."""
    folder = tmp_path_factory.mktemp("intervals")
    events = [
        (0, Version()),
        (0, Settings()),
        (0, schedule(0, a=9e6, b=1e6, c=1)),
        (10, schedule(10, a=18e6)),
    ]
    for step in range(81):
        links = [Link("b", "dest", snr=0 if step % 4 else 100), Link("c", "dest", snr=0)]
        events += [
            (step / 4, direct_links(a=10 + 2 * (step % 2))),
            (step / 4, Report(v=1, node="dest", links=links)),
        ]
        events.append((step / 4, totals(a=250_000 * (step + max(step - 40, 0)))))
    write_run(folder, "first", [*events, mark(2.6, "=slow"), mark(10, "fast")])
    return write_run(folder, "second", [(99, Settings()), (99, schedule(99, a=1)), (101, direct_links(a=1))])


def test_each_row_has_its_label_its_rates_and_its_links(path):
    rows = table_of(path)
    a = rows[rows.user == "a"].set_index("time_s")
    assert list(a.index[:5]) == [0, 1, 2, 2.6, 3.6]
    assert list(a.label.fillna("")[[2, 2.6, 10, 99]]) == ["", "'=slow", "fast", ""]
    names = ["promised_bps", "delivered_bps", "packet_error_rate", "to_dest_db"]
    assert list(a.loc[3.6, names]) == [9e6, 8e6, 0.1, 11]
    assert list(a.loc[15, names]) == [18e6, 16e6, 0.1, 11]
    assert a.loc[99, ["delivered_bps", "packets", "offered_bps"]].isna().all()
    assert rows[rows.user == "b"].to_dest_db.mean() == 20
    assert rows[rows.user == "c"].to_dest_db.isna().all()


@pytest.mark.parametrize("length_s", [0.1, 1, 1000])
@pytest.mark.parametrize("label", ["=slow", "fast"])
def test_a_labels_rows_add_up_to_its_report(path, label, length_s):
    rows, user = table_of(path, length_s), report(path, label=label).users["a"]
    own = rows[(rows.user == "a") & (rows.label.str.lstrip("'") == label)]
    assert (own.bytes.sum(), own.failed.sum(), own.seconds.sum()) == pytest.approx(
        (user.bytes, user.failed, user.seconds)
    )
    assert (own.delivered_bps * own.measured_s).sum() / own.measured_s.sum() == pytest.approx(
        user.goodput_bps
    )


def test_a_selection_has_the_label_that_was_given_long_before(path):
    assert set(table_of(path, run="first", since="-2s").label) == {"fast"}
