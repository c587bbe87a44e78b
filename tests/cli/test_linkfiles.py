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
        ("links.csv", 24.14, None),
        ("links.csv --rates rates_right.csv", 4.40, None),
        ("links.csv --rates rates_mbps.csv", 88.00, "limit is 5.35; if the rates are in Mb/s"),
        ("links.csv --rates rates_dbm.csv", 12.375, "the thresholds look like dBm"),
        ("links.csv --config rates_dbm.yaml", 12.375, "the thresholds look like dBm"),
        ("links.csv --rates rates_other_headers.csv", 4.40, None),
        ("links.csv --rates rates_no_name.csv", 4.40, None),
        ("links.csv --rates rates_zero_row.csv", 4.40, ":2: passed over 1 row without a rate"),
        ("links.csv --rates rates_same_modulation.csv", 4.40, 'several rows are called "QPSK"'),
        ("links.csv --rates rates_r_rownames.txt", 4.40, None),
        ("links_r_rownames.txt --relay 1 --dest 2", 32.19, "passed over"),
        ("noise_column.csv", 24.14, 'the column "noise" is taken for the receiver\'s noise'),
        (
            "rssi_and_snr.csv",
            2.659,
            '"snr" is passed over, and the SNR is worked out from rssi and a noise of -100',
        ),
        ("rssi_and_snr.csv --columns snr_db=snr", 24.14, None),
        ("freq_trace.csv --at-s 1", 8.705, "the channels 2412 and 2462 are mixed"),
        ("freq_trace.csv --channel 2412", 24.14, None),
        ("frequency_mhz.csv --channel 867.1", 24.14, None),
        ("unheard_marker.csv --matrix rssi_dbm --unheard x", 8.705, None),
        ("lost_marker_trace.csv --at-s 60 --unheard 127", 19.93, None),
        ("floor.txt --columns tx=1,rx=2,rssi_dbm=3 --unheard -100", 24.14, None),
        ("packets.csv", 9.97, "--mean takes each link's mean power"),
        ("packets.csv --mean", 24.17, None),
        ("linear_sinr.txt --columns snr=4", 24.14, None),
        (
            "float_ids.csv --relay 7.0 --dest 1.0",
            7.536,
            'look alike are taken for different nodes: "7.0" beside "7"',
        ),
        ("ids_corner0.csv --matrix loss_db --relay 2 --dest 5", 32.19, "taken for the nodes' names"),
        ("slash_dates.csv", 48.28, None),
        ("units_row.csv", 48.28, None),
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


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (
            "solve lost_marker_trace.csv",
            "--missing 127, and if the link was tried and not heard, --unheard 127",
        ),
        ("solve linear_sinr.txt", "The headers suggest --columns snr=4"),
        ("solve unsigned_rssi.csv", "look like unsigned bytes, of which 176 would be -80 dBm"),
        ("demo --simulated --scenario tab_beside_spaces.yaml", "Line 4 is indented with a tab"),
    ],
)
def test_a_refusal_names_the_cause_and_the_cure(arguments, advice):
    said = relayd(*arguments.split())
    assert said.code == 2
    assert advice in said.err


@pytest.mark.parametrize(
    ("options", "users"),
    [
        ("unheard_marker.csv --matrix rssi_dbm --missing x", ["ue1", "ue2"]),
        ("unheard_marker.csv --matrix rssi_dbm --unheard x", ["ue1", "ue2", "ue3"]),
        ("floor.txt --columns tx=1,rx=2,rssi_dbm=3 --unheard -100", ["ue1", "ue2", "ue3"]),
    ],
)
def test_solve_and_the_mock_take_the_same_users(options, users):
    said = relayd("demo", "--simulated", "--seconds", 0.2, "--json", "--trace", *options.split())
    plan = solve_json(options)
    assert sorted(json.loads(said.out)["users"]) == sorted(plan["rates_bps"]) == users
    assert all(user in said.err for user in plan["excluded"])


def test_many_users_who_are_left_out_for_one_reason_take_one_line(tmp_path):
    rows = "".join(f"u{number},relay,-{20 + number}\n" for number in range(30))
    (tmp_path / "f").write_text(f"tx,rx,snr_db\nrelay,dest,20\na,relay,9\n{rows}")
    assert solve(f"{tmp_path}/f --min-snr-db -10").out.count("Left out") == 1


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
