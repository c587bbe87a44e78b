"""A user's own rate table."""

import gzip
import os

import pytest

from relayd.errors import InputError
from relayd.inputs.rates import rate_table
from relayd.inputs.rates.reader import read_rate_table
from relayd.model.ratetable import BUILT_IN, Rate
from tests.support import ROOT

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
        (CLEAN + "x,1,-1", ":4: bits_per_hz .* must be from"),
        (CLEAN + "x,1,5470", ":4: 5470 is too high for bit/s/Hz; call its column one of bps"),
        (CLEAN + "x,1,6 Mb/s", ":4: .*is not a rate in bit/s/Hz"),
        (CLEAN + "x,-91 dBm,1", ":4: .*is not an SNR in dB"),
        (CLEAN + "x,1,2,5", ":4: .*decimal comma"),
        (CLEAN + "".join(f"r{i},1,1\n" for i in range(300)), ":258: .*256 rows"),
        ("mcs,snr\n0,3", ':1: no column bits_per_hz or mbps, .*the columns here are 1 "mcs"'),
        ("mcs,snr,rate\n0,3,6", ':1: "rate" has no unit; call it bits_per_hz, or one of bps, kbps, mbps'),
        ("mod,snr,rate\nQPSK,3,6", ':1: "rate" has no unit'),
        ("mcs,snr,Rate (MB/s)\n0,3,6", ":1: .*has no unit"),
        ("mcs,Sensitivity (dBm),mbps\n0,-82,6", ":1: no column snr_db.*subtract the receiver's noise"),
        ("mcs,max_snr,mbps\n0,3,6", ":1: no column snr_db"),
        ("mcs,Eb/N0,mbps\n0,3,6", ":2: .*not as Eb/N0"),
        ('sf,snr,bps\n7,-7.5,"5,470"', ":2: bps: .*ambiguous"),
        ("modulation,code_rate,snr\nQPSK,1/2,3\nCCK,1/2,9", ':3: modulation: "CCK" is not a modulation'),
        ("modulation,code_rate,snr\nQPSK,1/2,3\nQPSK,half,9", ':3: code_rate: "half" is not a number'),
        ("MCS index snr mbps streams\n0 3 6.5 1", ":1: there are more headers than columns"),
        ("name snr_db bits_per_hz\n1 0 3 0.25\n2 1 9 0.8", ":1: there are more columns than headers"),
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


LADDER = [3, 0.5, 9, 1.5, 16, 4.5]
"""Each form's thresholds and rates, at 20 MHz."""
FORMS = {
    "one of a simulator": (
        "mcs_index,modulation,code_rate,min_snr_db,fec_type,bandwidth_mhz\n"
        "0,bpsk,0.5,3,ldpc,80\n1,qpsk,0.75,9,ldpc,80\n2,64qam,0.75,16,ldpc,80",
        ["0", "1", "2"],
        'the bits of a symbol of "modulation" times "code_rate"',
    ),
    "3GPP's, in Markdown": (
        "| CQI | Modulation | Code Rate \u00d7 1024 | SINR approx (dB) |\n|:--|:---:|---|---|\n"
        "| 0 | out of range | | |\n| 1 | QPSK | 256 | 3 |\n| 2 | 16QAM | 384 | 9 |\n| 3 | 64QAM | 768 | 16 |",
        ["1", "2", "3"],
        ":3: passed over 1 row without a rate",
    ),
    "3GPP's orders": (
        "MCS Index;Modulation Order Qm;Target code Rate R;SNR_BLER10\n0;2;256;3\n1;4;384;9\n2;6;768;16\n"
        "3;6;reserved;",
        ["0", "1", "2"],
        "is taken for the code rate times 1024",
    ),
    "fractions of 1024": (
        "Modulation and Coding,Eff. code rate (x/1024),snr_db\n"
        "QPSK,256/1024,3\n8PSK,512/1024,9\n64QAM,3/4,16",
        ["QPSK 256/1024", "8PSK 512/1024", "64QAM 3/4"],
        "with no pilots or headers",
    ),
    "spaces, and an SNR that is said to be in dBm": (
        "MCS  SNR (dBm)  Rate [Mb/s]\n0 3 10\n1 9 30\n2 16 90",
        ["0", "1", "2"],
        '"SNR (dBm)" is taken for the lowest SNR, in dB',
    ),
    "points": ("M,R,snr_dB\n4,1/4,3\n8,1/2,9\n64,3/4,16", ["1", "2", "3"], "the points of a symbol"),
    "a range of SNRs": (
        "CQI,SINR max,SINR min,Efficiency (bit/s/Hz),Mbps\n"
        "0,3,-inf,0,0\n1,9,3,.5,1\n2,16,9,1.5,2\n3,99,16,4.5,3",
        ["1", "2", "3"],
        '"SINR min" is taken for the lowest SNR, in dB',
    ),
    "DVB's": (
        "MODCOD\tEs/N0 [dB]\nQPSK 1/4\t3\n8PSK 1/2\t9\n32APSK 9/10\t16",
        ["QPSK 1/4", "8PSK 1/2", "32APSK 9/10"],
        "times the code rate in it",
    ),
    "Eb/N0": (
        "Mode,Eb/N0 (dB),SE\na,6.0103,0.5\nb,7.23909,1.5\nc,9.46787,4.5",
        ["a", "b", "c"],
        "each Eb/N0 is turned into an SNR",
    ),
    "Wi-Fi's, with units in the cells": (
        "Modulation,Coding,Rate (800 ns GI),Rate (400 ns GI),Min SNR,RSSI\n"
        "BPSK,1/2,10 Mbps,11 Mbps,~3 dB,-82\n"
        "QPSK,3/4,30 Mbps,33 Mbps,9dB,-79\n64-QAM,5/6,90 Mbit/s,99 Mbps,\u2265 16 dB,-64",
        ["BPSK 1/2", "QPSK 3/4", "64-QAM 5/6"],
        '"Rate (800 ns GI)" is used, and not "Rate (400 ns GI)"',
    ),
    "LoRa's": (
        'SF,BW (kHz),bitrate_bps,Required SNR (dB)\n9,125,10e6,3\n8,125,"30,000,000",9\n7,250,9e7,16',
        ["9", "8", "7"],
        'its rows differ in "BW (kHz)"',
    ),
    "a row of units under a title": (
        "MCS table, SNR by rate\nmcs,dataRate,minSnr\n-,[kbit/s],[dB]\n0,10000,3\n1,30000,9\n2,90000,16",
        ["0", "1", "2"],
        "its rates are divided by bandwidth_hz, which is 20 MHz",
    ),
    "R's, with names for rows": (
        '"snr_db" "mbps"\n"slow" 3 10\n"medium" 9 30\n"fast" 16 90',
        ["slow", "medium", "fast"],
        "20 MHz",
    ),
    "linear thresholds": ("snrLinear,mbps\n1.99526,10\n7.94328,30\n39.8107,90", ["1", "2", "3"], "20 MHz"),
    "names twice": (
        "name,snr_db,bits_per_hz\nQPSK,3,.5\nQPSK,9,1.5\nQPSK 1,16,4.5",
        ["QPSK 1'", "QPSK 2", "QPSK 1"],
        'several rows are called "QPSK"',
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rates_and_says_what_was_assumed(tmp_path, form):
    content, names, warning = FORMS[form]
    (path := tmp_path / "r.csv").write_text(content)
    table = read_rate_table(path).at(20e6)
    assert [row.name for row in table.rows] == names
    numbers = [number for row in table.rows for number in (row.snr_db, row.bits_per_hz)]
    assert numbers == pytest.approx(LADDER, rel=1e-5)
    assert warning in "\n".join(table.warnings())


def test_the_built_in_and_the_shipped_tables_have_no_warnings():
    tables = [*BUILT_IN.values(), read_rate_table(ROOT / "config/rates.csv")]
    assert [warning for table in tables for warning in table.warnings()] == []


@pytest.mark.parametrize(
    "content",
    [
        "Modulation,Code rate,SNR dB\nQPSK,50%,5\n16QAM,75%,15",
        "Modulation,Code rate,SNR dB\nQPSK,R=1/2,5\n16QAM,R=3/4,15",
        "Modulation,FEC,SNR dB\nQPSK,LDPC 1/2,5\n16QAM,LDPC 3/4,15",
        "MODCOD,SNR dB\nQPSK 0.5,5\nMCS 3 QAM16 3/4,15",
        "MODCOD,SNR dB\n1/2 QPSK,5\n3/4 QAM16,15",
        "MCS,SNR dB,Efficiency (%),Throughput (Mbps)\n0,5,30,22\n1,15,40,66",
    ],
)
def test_a_code_rate_counts_however_it_is_written_and_a_percentage_is_no_rate(tmp_path, content):
    (path := tmp_path / "r.csv").write_text(content)
    assert [row.bits_per_hz for row in read_rate_table(path).rows] == pytest.approx([1, 3])


def test_a_code_rate_that_became_a_date_is_refused_and_a_rival_rate_is_named(tmp_path):
    (path := tmp_path / "r.csv").write_text("Modulation,Code rate,SNR dB\nQPSK,02-Jan,5")
    with pytest.raises(InputError, match="02-Jan"):
        read_rate_table(path)
    path.write_text("MCS,SNR dB,Mbps,Efficiency\n0,5,6.5,0.9")
    assert '"Efficiency" is used, and not "Mbps"' in read_rate_table(path).warnings()[0]
