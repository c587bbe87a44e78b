"""The forms in which people keep link measurements, and what is said about each."""

import re

import pytest

from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.inputs.links.options import HEADERS, LinkOptions, parse_columns
from relayd.inputs.links.reader import read_trace
from relayd.inputs.rates.reader import read_rate_table
from relayd.model.network import to_db
from tests.support import ROOT

SNRS_DB = {("relay", "dest"): 30, ("3", "relay"): 25, ("3", "dest"): 5}
ROWS = "1,2,-70\n3,1,-75\n3,2,-95\n"
K7 = "datetime,src,dst,channel,mean_rssi,pdr\n"
K7 += "".join(f"2021-03-04 10:00:00,{row},1\n" for row in ("1,2,11,-70", "3,1,11,-75", "3,2,11,-95"))


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, relay="1", dest="2", **options):
        (path := tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        given = parse_columns(columns) if columns else {}
        return read_trace(path, LinkOptions(relay, dest, columns=given, **options), Settings())

    return read


def in_db(trace, time_s=0):
    return pytest.approx({link: to_db(snr) for link, snr in trace.at(time_s).items()})


NUMBERED = {"columns": "tx=1,rx=2,rssi_dbm=3"}
MATRIX = {"matrix": "rssi_dbm"}
FORMS = {
    "usual headers": ("Source,Destination,RSSI (dBm)\n" + ROWS, {}),
    "a title of usual words": ("source destination rssi, as measured\nsrc,dst,rssi\n" + ROWS, {}),
    "named columns": ("From,To,Level\n" + ROWS, {"columns": "tx=From,rx=to,rssi_dbm=Level"}),
    "one named column": ("src,dst,Level\n" + ROWS, {"columns": "rssi=Level"}),
    "numbers and a name": ("a,b,Level\n2,1,-70\n1,3,-75\n2,3,-95", {"columns": "rx=1,tx=2,rssi_dbm=Level"}),
    "swapped headers": ("rx,tx,rssi\n" + ROWS, {"columns": "tx=rx,rx=tx"}),
    "no header": (ROWS, NUMBERED),
    "a padded title": ("Run 3,,\n,,\n" + ROWS, NUMBERED),
    "a later note": (ROWS.replace("-70", "-70,").replace("-75", "-75,door open"), NUMBERED),
    "numbers under a header": ("Run 3 of 5\na,b,c\n" + ROWS, NUMBERED),
    "spaces and tabs": ("# 1 2 3\n  1 \t2   -70\n% later\n3\t\t1 -75 \n3 2\t-95\n", NUMBERED),
    "decimal commas": ("1;2;-70,0\n3;1;-75,0\n3;2;-95,0\n", NUMBERED),
    "numpy's header": ("# src dst rssi\n" + ROWS.replace(",", " "), {}),
    "gains": (
        "gain\t1\t2\t-80\ngain\t3\t1\t-85\ngain\t3\t2\t-105",
        {"columns": "tx=2,rx=3,gain_db=4", "tx_power_dbm": 10},
    ),
    "losses": ("src,dst,Path loss\n1,2,70\n3,1,75\n3,2,95", {"tx_power_dbm": 10, "noise_dbm": -90}),
    "noise in a column": ("src,dst,rssi,noise_dbm\n1,2,-60,-90\n3,1,-75,\n3,2,-90,-95", {}),
    "a row of units": ("src,dst,Level\n-,-,[dBm]\n" + ROWS, {"columns": "rssi_dbm=Level"}),
    "units and numbers": ("a,b,c\n,,dBm\n" + ROWS, NUMBERED),
    "units between spaces": ("src dst rssi\n(dBm)\n" + ROWS.replace(",", " "), {}),
    "a unit after a space": ("RSSI (dBm) src dst\n-70 1 2\n-75 3 1\n-95 3 2", {}),
    "dashes for units": ("src,dst,rssi\n,,-\n" + ROWS, {}),
    "Markdown": ("|src|dst|rssi|\n|---|:-:|--:|\n|1|2|-70|\n|3|1|-75|\n|3|2|-95|", {}),
    "R's, with commas": ('"src","dst","rssi"\n"1",1,2,-70\n"2",3,1,-75\n"7",3,2,-95', {}),
    "R's, with tabs": ('"src"\t"dst"\t"rssi"\n"a"\t1\t2\t-70\n"b"\t3\t1\t-75\n"c"\t3\t2\t-95', {}),
    "a linear SNR": ("1 2 1000\n3 1 316.22777\n3 2 3.1622777", {"columns": "tx=1,rx=2,snr=3"}),
    "a noise floor": ("src,dst,rssi,Noise floor (dBm)\n1,2,-60,-90\n3,1,-75,\n3,2,-90,-95", {}),
    "matrix": ("Site 2,,,\ntx\\rx,1,2,3\n1,0,-70,-1\n2,-1,-,-1\n3,-75,-95,127", MATRIX),
    "matrix without a corner": ('"3" "2" "1"\n"3" 0 -95 -75\n"1" -1 -70 0\n', MATRIX),
    "matrix of numbered columns": ("1,2,3\n1,-70,\nNA,1,\n-75,-95,1", MATRIX),
    "matrix in semicolons": (";1;2;3;\n1;;-70,0;-1;\n3;-75;-95\n", MATRIX),
    "matrix with a zero corner": ("0\t1\t2\t3\n1\t0\t-70\t-1\n3\t-75\t-95\t0", MATRIX),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_links_without_a_word(read, name):
    content, options = FORMS[name]
    trace = read(content, **options)
    assert (in_db(trace), trace.users, trace.warnings) == (SNRS_DB, ["3"], [])


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("0,-70,-1\n-1,0,-1\n-75,-95,0", MATRIX, "numbered from 1"),
        ("nan 70 1\n1 nan 1\n75 95 nan", {"matrix": "loss_db", "tx_power_dbm": 0}, "numbered from 1"),
        (",1,2\n1,,-70\n3,-75,-95", MATRIX, '"3" has a row and no column'),
        ("src,dst,gain_db\n" + ROWS, {}, "needs a transmit power, and 0 dBm is assumed"),
        ("src,dst,rssi\n" + ROWS + "3,1,127.0\n3,2,X", {"missing": ("127", "x")}, ":5: passed over 2 rows"),
        ("src,dst,rssi\n" + ROWS + "3,1,NA\n3,2,#N/A\n3,1,null", {}, ":5: passed over 3 rows with no meas"),
        ("src,dst,rssi\n" + ROWS, {"missing": ("127",)}, '--missing "127" has no effect'),
        ("src,dst,rssi\n1,1,0\n3,3,0\n" + ROWS, {}, ":2: passed over 1 row from the relay to itself"),
        ("src,dst,rssi\n" + ROWS + "1,4,-60", {}, "only the reverse of 4 to relay"),
        ("time,src,dst,rssi\n0," + "\n0,".join(ROWS.split()) + "\nEnd", {}, ":5: passed over 1 row"),
        ("4,1,loud\n" + ROWS, NUMBERED, "line 1 has no number for rssi_dbm"),
        ("src dst rssi\n1 2 -70\n3 1 -75 door open\n3 2 -95", {}, ":3: passed over the last cells of 1 row"),
        (
            "src,dst,rssi,noise\n1,2,-70,7\n3,1,-75,low\n3,2,-95,",
            {},
            ':2: in 2 rows, "noise" is not a noise in',
        ),
        ("src,dst,rssi,LoRa SNR\n" + ROWS, {}, "noise of -100 dBm; --columns 'snr_db=LoRa SNR' uses it"),
        ("src,dst,rssi,noiseLevel\n" + ROWS, {}, "--columns noise_dbm=noiseLevel uses it"),
        ("src,dst,gain_db,tx_power\n" + ROWS, {}, 'the column "tx_power" is passed over'),
        (
            "src,dst,snrLin\n1,2,30\n3,1,25\n3,2,5",
            {"columns": "snr_db=3"},
            "if it is linear, give --columns snr=3",
        ),
        ("src,dst,rssi\n" + ROWS, {"unheard": ("127",)}, '--unheard "127" has no effect'),
        (K7 + "2021-03-04 10:00:00,3,1,11,,0", {}, "averaged 2 rows"),
        (K7 + "2021-03-04 10:00:00,nan,1,11,-50,1", {}, ":5: passed over 1 row without src or dst"),
    ],
    ids=lambda value: repr(value)[-20:],
)
def test_what_was_guessed_or_passed_over_is_said(read, content, options, warning):
    trace = read(content, **options)
    assert in_db(trace) == SNRS_DB
    assert warning in "\n".join(trace.warnings)


def test_a_matrix_may_name_only_its_columns(read):
    trace = read("R,D,3\n,-70,\nNA,,\n-75,-95,", relay="R", dest="D", **MATRIX)
    assert in_db(trace) == SNRS_DB


def test_a_symmetric_matrix_without_names_is_not_taken_for_one_whose_names_are_numbers(read):
    trace = read("0,2,1\n2,0,9\n1,9,0", matrix="snr_db")
    assert in_db(trace) == {("relay", "dest"): 2, ("3", "relay"): 1, ("3", "dest"): 9}


def test_the_unit_of_the_times_may_be_in_a_row_of_its_own(read):
    assert read("time,src,dst,rssi\nms,,,dBm\n0,3,2,-70\n1500,3,2,-71").duration_s == 1.5


def test_the_mean_is_of_the_powers_and_an_unheard_sample_has_none(read):
    trace = read("time,src,dst,rssi\n0,3,2,-90\n1,3,2,-80\n2,3,2,\n9,3,2,lost", unheard=("lost",))
    assert trace.mean().at(0) == pytest.approx({("3", "dest"): 110 / 3})


def test_a_level_that_looks_like_a_placeholder_is_pointed_out(read):
    assert ":5: in 1 row there is an RSSI of 0 dBm" in read("src,dst,rssi\n" + ROWS + "4,1,0").warnings[0]


@pytest.mark.parametrize("twin", ["ZOË", "Zoe\u0308", "Zoë.", "relay."])
def test_names_that_look_alike_stay_apart_and_are_pointed_out(read, twin):
    trace = read(f"tx,rx,snr_db\nZoë,dest,3\n{twin},relay,9", relay="relay", dest="dest")
    assert trace.users == ["Zoë", twin]
    assert f'beside "{twin}"' in trace.warnings[0]


def test_dates_beside_a_running_time_are_not_passed_over_without_a_word(read):
    assert "dates are passed over" in read("date,time,src,dst,rssi\n2023-06-25,86000,3,2,-70").warnings[0]


def test_a_time_that_may_be_a_spreadsheets_is_pointed_out(read):
    assert "spreadsheet's days" in read("timestamp,src,dst,rssi\n44259.4174,3,2,-70").warnings[0]


def test_outside_a_survey_the_relays_own_row_is_its_self_interference(read):
    assert in_db(read("src,dst,rssi\n1,1,-97\n" + ROWS)) == SNRS_DB | {("relay", "relay"): 3}


@pytest.mark.parametrize("pdr", ["0", "0.0", "0%", '"0,00"'])
@pytest.mark.parametrize("level", ["", "None", "nan", "-100", "0", "-"])
def test_pdr_0_is_an_unheard_link_whatever_the_level(read, level, pdr):
    trace = read(K7 + f"2021-03-04 10:01:00,3,1,11,{level},{pdr}\n2021-03-04 10:02:00,3,1,11,-90,0.01")
    assert [trace.at(time_s)["3", "relay"] for time_s in (60, 120)] == [0, 10]


def test_a_node_whose_bursts_were_all_lost_is_no_user(read):
    trace = read(K7 + "2021-03-04 10:01:00,4,1,11,,0")
    assert (trace.users, trace.left_out) == (["3"], ["4"])


@pytest.mark.parametrize(
    ("cell", "covers"),
    [(cell, True) for cell in ("11.0", "[11]", "[12;11]", '"[10, 11]"', "[9 11]", "1-26", "[]", "", "None")]
    + [(cell, False) for cell in ("1", "[12;13]", '"12,110"', "12-26", "[1-3; 20-26]")],
)
def test_a_row_counts_for_each_channel_that_it_lists(read, cell, covers):
    trace = read(K7 + f"2021-03-04 10:01:00,3,1,{cell},-90,1", channel=11)
    assert to_db(trace.at(60)["3", "relay"]) == pytest.approx(10 if covers else 25)


@pytest.mark.parametrize(
    ("header", "first", "later"),
    [
        ("timestamp", "2021-03-04T09:59:30Z", "2021-03-04 11:01:00 +01:00"),
        ("timestamp", "2021.03.04_09.59.30", "2021.03.04-10.01.00.000"),
        ("datetime", "2021/3/4 9:59:30 UTC", "2021-03-04_10-01-00"),
        ("datetime", "04.03.2021 09:59:30", "4.3.2021 10:01"),
        ("datetime", "25/06/2023 23:59:30", "26/06/2023 00:01"),
        ("datetime", "30-Jun-2023 23:59:30", "1 Jul 2023 00:01:00"),
        ("date,time", "6/29/2023,11:59:30 PM", "6/30/2023,12:01:00 AM"),
        ("datetime", "03-04-2021 09:59:30", "03-04-2021 10:01:00"),
        ("date,time", "2021-03-04,23:59:30", "2021-03-05,00:01:00"),
        ("timestamp", "20210304095930", "20210304100100"),
        ("time", "9:59:30", "10:01:00"),
        ("timestamp", "1614851970.5", "1614852060.5"),
        ("timestamp", "1614851970000", "1614852060000"),
        ("timestamp", "1614851970000000000", "1614852060000000000"),
        ("Time (ms)", "500", "90500"),
    ],
)
def test_times_as_loggers_write_them(read, header, first, later):
    rows = "".join(f"{first},{row}\n" for row in ROWS.split())
    trace = read(f"{header},src,dst,rssi\n{later},3,1,-90\n{rows}")
    assert trace.duration_s == pytest.approx(90)
    assert (in_db(trace, 89), in_db(trace, 91)) == (SNRS_DB, SNRS_DB | {("3", "relay"): 10})


def test_a_note_of_the_time_beside_a_plain_table_matters_only_if_a_link_repeats(read):
    table = "tx,rx,snr_db,timestamp\n1,2,30,5\n3,1,25,last Tuesday\n3,2,5,\n"
    assert in_db(read(table)) == SNRS_DB
    with pytest.raises(InputError, match=r":3: timestamp: .*is not like"):
        read(table + "1,2,31,6")


def test_a_value_from_long_before_is_pointed_out(read):
    trace = read(K7 + "2021-03-07 10:00:00,1,2,11,-70,1\n2021-03-07 10:00:00,3,2,11,-95,1")
    assert trace.warnings_at(3600) == []
    assert trace.warnings_at(trace.duration_s)[0].endswith("may be dead: 3 to relay (3 d earlier)")


@pytest.mark.parametrize("stray", [b"\xb0", b"caf\xe9", b"\x96", b"\xcf\xeb\xff\xe6"])
def test_a_stray_windows_byte_leaves_the_utf8_names_on_its_line(read, stray):
    table = "tx,rx,snr_db,note\nZoë,2,5,".encode() + stray + "\n名前".encode() + b"\xa0,1,5,"
    assert read(table).users == ["Zoë", "名前"]


def timed(header, rows=ROWS):
    return header + "\n" + "".join(f"1614851970,{row}\n" for row in rows.split())


@pytest.mark.parametrize(
    "content",
    [
        "Run 3\n\ntx,rx,n,Level\n" + ROWS.replace(",-", ",9,-"),
        timed("ts,from,to,rssi"),
        timed("#received,tx_id,rx_id,rssi_std,rssi_avg", ROWS.replace(",-", ",2,-")),
        timed("t,gateway_id,srcAddr,txPower,rxPowerdBm", "2,1,14,-70 1,3,14,-75 2,3,14,-95"),
        timed("seq,Sender ID,Receiver ID,packet_loss,Path Loss [dB] mean", "1,2,0,70 3,1,0,75 3,2,0,95"),
        timed("t,src_node,dst_node,sinr", "1,2,30 3,1,25 3,2,5"),
        timed("t,src,dst,SINRLinear", "1,2,1000 3,1,316.22777 3,2,3.1622777"),
    ],
    ids=lambda content: content[:30],
)
def test_a_refusal_suggests_the_option_that_the_headers_support(read, content):
    with pytest.raises(InputError, match=r"the columns here are 1 .*The headers suggest") as refusal:
        read(content)
    assert in_db(read(content, re.search(r"--columns (\S*\d)", str(refusal.value))[1])) == SNRS_DB


@pytest.mark.parametrize(
    ("content", "option"),
    [
        ("Wer,Wen,Pegel\n" + ROWS, "tx=N,rx=N,LEVEL=N"),
        (ROWS, "tx=N,rx=N,LEVEL=N"),
        (timed("timestamp,node1,node2,rssi"), "tx=N,rx=N,"),
        (timed("when,tx_count,rx_id,rssi"), "tx=N,rx=3,"),
        (timed("seq,src,dst,lqi"), "LEVEL=N"),
    ],
)
def test_it_leaves_to_the_user_what_they_do_not(read, content, option):
    with pytest.raises(InputError, match=f"Say which is which with --columns {option}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("src,dst,rssi\n" + ROWS + "4,1,127", {}, ":5: rssi: .*give --missing 127"),
        ("src,dst,rssi\n" + ROWS + "4,1,?", {}, r':5: rssi: .*give --missing "\?"'),
        ("src,dst,rssi\n" + ROWS, {"columns": "rssi_dbm=Level"}, ':1: no column "Level"'),
        (ROWS, {"columns": "tx=1,rx=2,rssi_dbm=4"}, ":1: no row has a number in column 4"),
        (ROWS, {"columns": "tx=1,rx=1,rssi_dbm=3"}, "one column for two"),
        (ROWS, {"columns": "tx=0"}, "numbered from 1"),
        (ROWS, {"columns": "power=3"}, "the keys are tx, rx, snr_db"),
        (ROWS, {"columns": "snr_db=3,rssi=3"}, "only one of"),
        (ROWS + "4,1,-70,5", NUMBERED, ":4: .*decimal comma"),
        (",1,2,3\n1,,-70,\n3,-75,-95,", {}, "or give --matrix"),
        (",1,2,2\n1,,-70,\n3,-75,-95,", MATRIX, ':1: two columns are called "2"'),
        ("1 2 3\n1 0 -70 -1\n2 0 -1\n", MATRIX, ":3: this row has 3 cells"),
        ("0,-70,-1\n-75,-95,0", MATRIX, "needs as many rows"),
        ("tx,rx,snr_db", MATRIX, "no matrix"),
        (K7 + "2021-03-04 10:01:00,3,1,[12;13],-90,1", {}, ":5: .*--channel"),
        (K7 + "2021-03-04 10:01:00,3,1,[11,12],-90", {"channel": 11}, ':5: channel: "\\[11"'),
        (K7 + "03/04/2021 10:01:00,3,1,11,-90,1", {}, ":5: datetime: .*order of day and month"),
        ("date,src,dst,rssi\n3/4/2021,1,2,-70\n4/4/2021,3,2,-95", {}, ":3: date: in 3/4/2021, the order"),
        ("date,src,dst,rssi\n13/4/2021,1,2,-70\n4/14/2021,3,2,-95", {}, ":3: date: .*another order"),
        ("src dst rssi\n0 1 2 -70\n1 3 1 -75", {}, ":1: there are more columns than headers: 4 for 3"),
        (ROWS, {"columns": "tx=1,rx=2,snr=3"}, ":1: column 3: a linear SNR cannot be -70"),
        (ROWS, NUMBERED | {"missing": ("x",), "unheard": ("X",)}, "both --missing and --unheard"),
        (K7 + "44259.4174,3,1,11,-90,1", {}, ":5: datetime: "),
        (K7 + f"2021-03-04 10:01:00,3,1,{'x' * 5000},-90,1", {}, "channels 11 and x{80} are"),
        (K7, {"channel": 12}, "on channel 12; .* are on channel 11"),
        (K7, {"dest": "9"}, '--dest names it. .*"2" hears 2'),
        ("src,dst,rssi\n3,1,-75\n2,1,-70", {}, "Only the reverse of relay to dest"),
    ],
    ids=lambda value: repr(value)[-20:],
)
def test_a_fault_says_what_to_do(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_the_manual_has_every_header_and_its_examples_are_read(read, tmp_path):
    page = (ROOT / "docs/files.md").read_text()
    assert [header for headers in HEADERS.values() for header in headers if f"`{header}`" not in page] == []
    table, matrix, rates = re.findall(r"```csv\n(.*?)```", page, re.DOTALL)
    for trace in (
        read(table, relay="relay", dest="dest"),
        read(matrix, relay="relay", dest="dest", **MATRIX),
    ):
        assert (trace.users, trace.warnings) == (["ue1"], [])
    (tmp_path / "rates").write_text(rates)
    assert len(read_rate_table(tmp_path / "rates").useful) == 3
