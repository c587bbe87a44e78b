"""A user's own rate table."""

import gzip
import os

import pytest

from relayd.errors import InputError
from relayd.inputs.rates import rate_table, read_rate_table
from relayd.model.ratetable import BUILT_IN, Rate

CLEAN = "name,snr_db,bits_per_hz\nQPSK ½,-1.5,1\n010,12,2.125\n"
ROWS = (Rate("QPSK ½", -1.5, 1), Rate("010", 12, 2.125))
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n").encode(),
    "titled": ("My radio, rev. 2\n\nName,SNR (dB),Bits per Hz" + CLEAN[CLEAN.index("\n") :]).encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "joined": (CLEAN + CLEAN).encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_it_reads_the_same_however_it_was_saved(tmp_path, name):
    (path := tmp_path / "r.csv").write_bytes(SAVED[name])
    assert read_rate_table(path).rows == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "x,high,1", ':4: snr_db: "high" is not a number'),
        (CLEAN + "Total,10.5,3.125", ":4: .*spreadsheet's sum"),
        (CLEAN + "x,1,", ":4: bits_per_hz"),
        (CLEAN + "x,1,0", ":4: bits_per_hz .* must be from"),
        (CLEAN + "x,1,2,5", ":4: .*decimal comma"),
        (CLEAN + "010,13,3", ':4: a row above is called "010"'),
        (CLEAN + "".join(f"r{i},1,1\n" for i in range(300)), ":258: .*256 rows"),
        (CLEAN.replace("name", "mcs"), ':1: no column name; the columns here are 1 "mcs"'),
        (CLEAN.split()[0], "no rates"),
        ("", ":1: no header"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_a_fault_is_given_with_its_line(tmp_path, content, message):
    (path := tmp_path / "r.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_rate_table(path)


def test_a_pipe_is_refused_since_it_could_hold_the_daemon_up_for_ever(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="regular file"):
        read_rate_table(tmp_path / "pipe")


def test_a_python_argument_may_be_a_name_a_path_or_rows(tmp_path):
    (path := tmp_path / "r.csv").write_text(CLEAN)
    mixed = [("QPSK ½", -1.5, 1), {"name": "010", "snr_db": 12, "bits_per_hz": 2.125}]
    assert [rate_table(each).rows for each in (path, str(path), ROWS, mixed)] == [ROWS] * 4
    assert (rate_table("CQI"), rate_table("shannon")) == (BUILT_IN["cqi"], None)
    for wrong, message in (("cqj", "not one of shannon, cqi"), ([(1, 2)], "each row"), (5, "each row")):
        with pytest.raises(ValueError, match=message):
            rate_table(wrong)
