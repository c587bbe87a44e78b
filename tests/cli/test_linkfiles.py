"""A small file in each form that public measurements take, through the commands that read them."""

import json

import pytest

from tests.cli.inprocess import solve, solve_json
from tests.release.drive import relayd
from tests.support import ROOT

K7 = "--relay 1 --dest 2 --channel 11 --at-s 60"


@pytest.fixture(autouse=True)
def _among_the_cases(monkeypatch):
    monkeypatch.chdir(ROOT / "tests/inputs/cases")


@pytest.mark.parametrize(
    ("arguments", "mbps", "warning"),
    [
        (f"dead_link.k7 {K7}", 22.63, ":5: took 1 row with pdr 0 for an unheard link"),
        (f"dead_none.k7 {K7}", 22.63, ":5: took 1 row with pdr 0 for an unheard link"),
        (f"self_row.k7 {K7}", 48.83, ":6: passed over 1 row from the relay to itself"),
        (f"channels_plural.k7 {K7}", 91.40, "--at-s 60 has no effect"),
        ("two_channels.csv --at-s 1", 41.94, "the channels 11 and 26 are mixed"),
        ("two_channels.csv --at-s 1 --channel 11", 91.40, "--at-s 1 has no effect"),
        ("diagonal.csv", 1.1e-6, "95 dB drowns every user"),
        ("rssi_as_snr.csv --noise-dbm -100", 5e-7, "--noise-dbm has no effect"),
        ("rssi_as_snr.csv --noise-dbm -100", 5e-7, "look like dBm; if so, give --columns rssi_dbm=snr_db"),
        ("rssi_as_snr.csv --columns rssi_dbm=snr_db", 91.40, None),
        (f"late_joiner.k7 {K7}", 15.09, "first value is used: 4 to relay (91 d 23 h later)"),
        (f"dotted_time.k7 {K7}", 91.40, "--at-s 60 has no effect"),
        (f"float_ids.k7 {K7}", 91.40, ":5: passed over 1 row without src or dst"),
        ("rssi_header.csv", 91.40, None),
        ("rssi_dbm_header.csv", 91.40, None),
        ("matrix.csv --matrix rssi_dbm --missing x", 91.40, None),
        ("timestamp_header.csv", 91.40, None),
        ("timestamp_header.csv --at-s 1", 41.94, None),
        ("timestamp_header.csv --at-s 2", 41.94, "--at-s 2 lies outside the trace, which ends at 1 s"),
        ("one_way.csv", 45.26, "only the reverse of relay to dest was measured"),
    ],
)
def test_the_rate_and_the_warning(arguments, mbps, warning):
    said = solve(f"{arguments} --json")
    assert json.loads(said.out)["min_rate_bps"] / 1e6 == pytest.approx(mbps, rel=0.05 if mbps < 1 else 3e-4)
    assert warning in said.err if warning else not said.err


@pytest.mark.parametrize(
    ("file", "snr_db", "warning"),
    [
        ("same_second.k7", 24.11, "averaged 2 rows"),
        ("channel_and_average.k7", 25, "passed over 1 row for several channels"),
        ("channel_range.k7", 20, None),
    ],
)
def test_the_value_that_counts_of_a_link_with_several(file, snr_db, warning):
    said = solve(f"{file} {K7} --mode df --json")  # where the link to the relay alone sets the SNR
    assert json.loads(said.out)["turns"][0]["snr_db"] == pytest.approx(snr_db, abs=0.01)
    assert warning in said.err if warning else not said.err


def test_self_interference_is_shown():
    assert "self-interference is 95.0 dB" in solve("diagonal.csv").out
    assert solve_json("diagonal.csv")["self_interference_db"] == pytest.approx(95)


def test_a_node_that_only_the_destination_hears_is_said_to_be_left_out():
    assert "Left out: 4: the relay never hears it" in solve(f"dest_only_user.k7 {K7}").out
    assert list(solve_json(f"dest_only_user.k7 {K7}")["excluded"]) == ["4"]


def test_nan_is_a_missing_link():
    assert solve_json("nan.csv")["direct_bps"] == 0
    assert "nan.csv:4: passed over 1 row with no measurement" in solve("nan.csv").err


def test_a_reversed_row_is_not_called_a_row_to_another_node():
    assert "passed over" not in solve("one_way.csv").err


def test_k7_without_a_relay_lists_its_best_connected_nodes():
    assert '"1" hears 2, "2" hears 2' in solve("self_row.k7", code=2).err


@pytest.mark.parametrize(
    ("options", "users", "warning"),
    [
        ("matrix.csv --matrix rssi_dbm --missing y", ["ant"], "no effect"),
        ("dest_only_user.k7 --relay 1 --dest 2", ["3"], "the relay never hears them: 4"),
    ],
)
def test_the_mock_reads_with_the_same_options(options, users, warning):
    said = relayd("demo", "--simulated", "--seconds", 0.3, "--json", "--trace", *options.split())
    assert list(json.loads(said.out)["users"]) == users
    assert warning in said.err


def test_they_are_refused_without_a_file():
    said = relayd("demo", "--simulated", "--missing", "127", "--relay", "1")
    assert (said.code, said.err) == (2, "relayd: without --trace there is no use for --relay, --missing\n")
