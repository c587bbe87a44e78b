"""Link tables and K7 files, through the reader that every command uses."""

import gzip
import tracemalloc

import pytest

from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.inputs.links.options import LinkOptions
from relayd.inputs.links.reader import read_trace
from tests.inputs.generated import write_k7

CLEAN = (
    "tx,rx,snr_db\nrelay,dest,20\nZoë,dest,-2.5\nZoë,relay,10\n010,relay,0\nno,relay,30\naa:bb:cc,relay,1e1\n"
)
SNRS = {("relay", "dest"): 100, ("Zoë", "dest"): 10**-0.25, ("Zoë", "relay"): 10, ("010", "relay"): 1}
SNRS |= {("no", "relay"): 1000, ("aa:bb:cc", "relay"): 10}
K7 = """{"node_count": 4}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:00:00.0,1,5,11,-80,1,100
2018-01-11 16:00:10,5,31,11,-70,1,100
2018-01-11T16:00:20.0,1,5,12,-50,1,100
2018-01-11T16:00:30.0,1,5,11,,0,100
2018-01-11T16:00:40.0,1,5,11,-90,1,100
2018-01-11T16:00:45.0,2,31,11,-90,1,100
2018-01-11T16:00:50.0,,,,-90,1,100
"""


def read(tmp_path, content, *options):
    (path := tmp_path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_trace(path, LinkOptions(*options), Settings())


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": CLEAN.replace("-2.5", '"-2,5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "case": CLEAN.replace("tx,rx,snr_db", "TX,Rx,SNR (dB)").replace("relay", "Relay").replace("dest", "DEST"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Bench 3, tx side\n\n" + CLEAN,
    "extra columns": "".join(f"x,{line},y\n" for line in CLEAN.splitlines()),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "title in another code page": "Стенд\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "joined": CLEAN + "\ufeff" + CLEAN,
    "empty cell": CLEAN + "010,dest,\nno,dest\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, name):
    trace = read(tmp_path, SAVED[name])
    assert (trace.at(0), trace.warnings) == (pytest.approx(SNRS), [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "x,dest,loud", ':8: snr_db: "loud" is not a number'),
        (CLEAN + "x,dest,inf", ":8: .*outside"),
        (CLEAN + "x,dest,900", ":8: .*outside"),
        (CLEAN + "x,dest,2,5", ":8: .*decimal comma"),
        (CLEAN + "010,relay,4", ":8: .*another value on line 5"),
        (CLEAN + ",dest,4", ":8: .*both tx and rx"),
        (CLEAN + '"x,dest,4\ny,dest,4\nz,dest,4', ":8: a quote"),
        (CLEAN + "\x1b[2J,dest,4", r":8: .*printable.*\\x1b"),
        (CLEAN + "x" * 70_000, ":8: a line may have"),
        (CLEAN + "".join(f"u{i},dest,1\n" for i in range(1024)), ":1028: .*1024 users"),
        (CLEAN.replace("snr_db", "snr"), ":1: no column snr_db"),
        (CLEAN.replace("snr_db", "snr_db,SNR_dB"), ":1: two columns"),
        ('time_s,tx,rx,snr_db\n"1,000",a,dest,1', ":2: .*ambiguous"),
        ("", ":1: no header"),
        ("tx,rx,snr_db\n", "no measured link"),
        ("tx,rx,snr_db\nПляж,dest,1".encode("cp1251"), ":2: .*save the file as UTF-8"),
        (K7, "--relay"),
        (b"PK\x03\x04", "workbook"),
        (gzip.compress(CLEAN.encode())[:-12], "gzip"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_a_fault_is_given_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_misspelt_receiver_is_not_passed_over_in_silence(tmp_path):
    assert "f.csv:8: passed over 1 row" in read(tmp_path, CLEAN + "no,desst,3").warnings[0]


def test_a_trace_in_any_order_holds_each_value(tmp_path):
    trace = read(tmp_path, "tx;rx;snr_db;time_s\na;dest;20;12,5\na;dest;10;10\na;dest;;11")
    assert [trace.at(time_s)["a", "dest"] for time_s in (0, 2.4, 2.5, 9)] == [10, 10, 100, 100]


def test_k7(tmp_path):
    trace = read(tmp_path, K7, "5", "31", 11, -100)
    assert (trace.users, trace.duration_s) == (["1"], 40)
    assert trace.at(0) == trace.at(29) == {("1", "relay"): 100, ("relay", "dest"): 1000}
    assert trace.at(30)["1", "relay"] == trace.at(39)["1", "relay"] == 0
    assert trace.at(40)["1", "relay"] == 10
    with pytest.raises(InputError, match=r":5: .*--channel"):
        read(tmp_path, K7, "5", "31")


def test_a_trace_is_streamed(tmp_path):
    peaks = []
    for rows in (10_000, 50_000):
        write_k7(tmp_path / "k7", rows)
        tracemalloc.start()
        read_trace(tmp_path / "k7", LinkOptions("5", "31", 11), Settings())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
