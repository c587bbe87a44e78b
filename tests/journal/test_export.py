import csv
import io
import json

import pytest
from msgspec import structs

from relayd.control.settings.types import Settings
from relayd.journal.events import KINDS
from relayd.journal.export import COLUMNS, write_csv, write_jsonl
from relayd.journal.reader import read_events
from relayd.protocol import messages
from relayd.protocol.messages import Leave, Link, Report, Slot
from tests.journal.journals import mark, sample, schedule, write_run


def rows_of(path):
    out = io.StringIO()
    write_csv(read_events(path), KINDS, out)
    return list(csv.DictReader(io.StringIO(out.getvalue())))


def leaves(value):
    if not isinstance(value, dict | list):
        return [str(value)] if value is not None else []
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return [leaf for key, item in items if key not in ("type", "v") for leaf in leaves(item)]


@pytest.mark.parametrize("format", [2, 3])
def test_the_csv_has_every_value_that_json_lines_has(tmp_path, format):
    sample(tmp_path, format)
    links = [Link("a", "dest", snr=1.25), Link("b", "dest", gain_db=-91.5), Link("c", "dest", rssi_dbm=-77.5)]
    report = Report(v=1, id="r7", node="dest", links=links, seq=11, following=12, sent_us=13, late_frames=14)
    rated = {"slots": [Slot("a", None, 3.5, "row")], "mcs_bits_per_hz": {"row": 0.75}, "margin_db": 1.5}
    noted = structs.replace(schedule(9, a=7.5), note="why", **rated)
    path = write_run(
        tmp_path, "run", [(9, Settings()), (9, report), (9, noted), (9, Leave(v=1, id=8, node="a"))]
    )
    out, rows = io.StringIO(), rows_of(path)
    write_jsonl(read_events(path), KINDS, out)
    for number, line in enumerate(out.getvalue().splitlines(), 1):
        cells = {cell.lstrip("'") for row in rows if row["event"] == str(number) for cell in row.values()}
        nested = {leaf for cell in cells if cell.startswith("{") for leaf in leaves(json.loads(cell))}
        assert set(leaves(json.loads(line))) <= cells | nested


def test_every_field_of_a_message_has_a_column():
    spread = {"v", "links", "delivered", "queue", "slots", "users", "excluded", "mcs_bits_per_hz"}
    spread |= {"relay", "user", "text"}
    parts = ("Link", "Delivered", "Queue", "Slot", "Forward", "Share")
    for name in ("Report", "Leave", "Schedule", "Notice", *parts):
        assert set(getattr(messages, name).__struct_fields__) - spread <= set(COLUMNS)


def test_a_turn_after_a_half_duplex_one_has_its_own_slot(tmp_path):
    names = ("tx", "slot", "action", "half_duplex", "power_db", "mcs", "weight")
    assert [[row[name] for name in names] for row in rows_of(sample(tmp_path, 2)) if row["slot"]] == [
        ["a", "0", "df", "True", "-6.5", "slow", "1.0"],
        ["b", "2", "direct", "False", "", "fast", "4.0"],
    ]


def test_text_is_inert_in_every_column(tmp_path):
    events = [
        mark(0, "=A1;@B"),
        (0, Leave(v=1, id="\t=1\r\n\x1b[2J", node="+a")),
        (0, Leave(v=1, id=-3, node="a")),
    ]
    label, text_id, number_id = rows_of(write_run(tmp_path, "run", events))
    assert (label["value"], text_id["node"], number_id["id"]) == ("'=A1;'@B", "'+a", "-3")
    assert text_id["id"] == r"\t=1\r\n\x1b[2J"
