"""`relayd solve`: its settings, and what it prints."""

import json
import subprocess
import sys
from math import log2

import msgspec
import pytest

from relayd.protocol import Slot
from tests.cli.inprocess import solve, solve_json
from tests.journal.journals import direct_links, write_run
from tests.release.drive import relayd
from tests.support import ROOT

TABLE = (
    "tx,rx,snr_db\nrelay,dest,10\na,dest,30\na,relay,0\n[red]b,dest,30\n[red]b,relay,20\nc,dest,9\nd,dest,\n"
)
# Neither user is heard by the destination, and the relay's own signal drowns them both.
DROWNED = "tx,rx,snr_db\nrelay,dest,20\nrelay,relay,19\na,relay,20\nb,relay,20\n"
OWN_RATES = "name;snr_db;bits_per_hz\nslow;5;0,5\nfast;18;2\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("links.csv", TABLE), ("drowned.csv", DROWNED), ("rates.csv", OWN_RATES)):
        (tmp_path / name).write_text(text)
    return tmp_path


def test_solve(folder):
    plan = solve_json("links.csv --mode df")
    assert plan["min_rate_bps"] == plan["bound_bps"] == pytest.approx(22e6 / 3)
    assert [(turn["user"], turn["action"]) for turn in plan["turns"]] == [("a", "df"), ("[red]b", "df")]
    assert (plan["optimal"], plan["solver"], set(plan["excluded"])) == (True, "bound", {"c", "d"})
    mixed = solve_json("links.csv --mode mixed --solver cpsat")
    assert (mixed["min_rate_bps"], mixed["solver"]) == (pytest.approx(11e6 * log2(1001)), "cpsat")
    said = solve("links.csv").out
    assert "[red]b" in said
    assert "Direct TDMA, without the relay, would do better" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nowhere.csv", "nowhere.csv: No such file"),
        (".", "journal"),
        ("links.csv --demand a=-1", "like camera=2e6"),
        ("links.csv --demand a=1 --solver paper", "demands_bps"),
        ("links.csv --mean --at-s 1", "either --mean or --at-s"),
        ("links.csv --solver paper --mode mixed", "use solver auto"),
        ("links.csv --time-limit nan", "not a number"),
        ("links.csv --relay-backoff-db 10", "only in mode hybrid"),
        ("links.csv --rates links.csv", "links.csv:1: no column bits_per_hz or mbps"),
        ("links.csv --config links.csv", "links.csv:1:"),
        ("links.csv --matrix dbm", "--matrix takes one of snr_db"),
    ],
)
def test_bad_input_exits_2_with_its_cause(folder, arguments, cause):
    assert cause in solve(arguments, code=2).err


def test_it_loads_neither_the_daemon_nor_a_radio():
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "relayd",
        "solve",
        ROOT / "config/links.csv",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["optimal"]
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "relayd.solver" in loaded
    assert not loaded & {"relayd.daemon", "relayd.radio"}


def test_the_frame_is_as_on_the_wire_and_the_baselines_have_the_same_radio(folder):
    radio = "--rates rates.csv --guard-us 100 --reserved-us 1000 --frame-us 10000 --weight a=2"
    plan = solve_json(f"drowned.csv --mode hybrid --max-slots 6 {radio}")
    frame = msgspec.convert(plan["frame"], list[Slot])
    assert sorted((slot.tx, slot.mcs) for slot in frame[::2]) == [("a", "fast"), ("a", "fast"), ("b", "fast")]
    assert [(slot.tx, slot.relay.user) for slot in frame[1::2]] == [(None, slot.tx) for slot in frame[::2]]
    one_turn_bps = 22e6 * 2 * (9000 / 6 - 100) / 10_000
    assert plan["rates_bps"] == pytest.approx({"a": 2 * one_turn_bps, "b": one_turn_bps})
    assert plan["min_rate_bps"] == pytest.approx(one_turn_bps) == plan["half_duplex_bps"]
    assert (plan["direct_bps"], plan["advice"]) == (0, [])


def test_it_names_the_setting_that_would_help(folder):
    assert "mode hybrid" in solve("drowned.csv").out
    assert "mode hybrid" in solve_json("drowned.csv")["advice"][0]


def test_options_win_over_the_file_and_the_file_over_the_commands_defaults(folder):
    (folder / "site").mkdir()
    (folder / "site/mine.csv").write_text(OWN_RATES)
    (folder / "site/c.yaml").write_text(
        "mode: hybrid\nrates: mine.csv\nbandwidth_hz: 1e6\nmargin_db: 3\nnodes: {a: {weight: 4}}"
    )
    flags = "--mode hybrid --rates rates.csv --bandwidth-hz 1e6 --weight a=4"
    assert solve_json("drowned.csv -c site/c.yaml") == solve_json(f"drowned.csv {flags} --margin-db 3")
    assert solve_json("drowned.csv -c site/c.yaml")["min_rate_bps"] == pytest.approx(1e6 * 0.5 / 4 / 4)
    assert solve_json("drowned.csv -c site/c.yaml --margin-db 0")["min_rate_bps"] == pytest.approx(
        1e6 * 2 / 4 / 4
    )


def test_the_files_levels_count_node_by_node_and_options_win(folder):
    (folder / "loss.csv").write_text("tx,rx,loss_db\nrelay,dest,60\na,relay,90\nb,relay,90\n")
    (folder / "c.yaml").write_text(
        "mode: df\ntx_power_dbm: 10\nnoise_dbm: -120\nnodes: {b: {tx_power_dbm: 20}, relay: {noise_dbm: -90}}"
    )

    def snrs_db(options):
        return {turn["user"]: turn["snr_db"] for turn in solve_json(f"loss.csv -c c.yaml {options}")["turns"]}

    assert snrs_db("") == pytest.approx({"a": 10, "b": 20})
    assert snrs_db("--tx-power-dbm 5 --noise-dbm -100") == pytest.approx({"a": 15, "b": 15})


def test_the_files_time_limit_counts_unless_the_option_is_given(folder, monkeypatch):
    from relayd.solver import pipeline

    limits, real = [], pipeline.solve

    def watched(network, options, time_limit, **others):
        limits.append(time_limit)
        return real(network, options, time_limit, **others)

    monkeypatch.setattr(pipeline, "solve", watched)
    (folder / "c.yaml").write_text("time_limit_ms: 250")
    for options in ("", "-c c.yaml", "-c c.yaml --time-limit 0"):
        solve(f"links.csv {options}")
    assert limits == [1, 0.25, 0]


def test_it_says_when_the_daemon_would_leave_a_user_out(folder):
    (folder / "weak.csv").write_text("tx,rx,snr_db\nrelay,dest,20\na,relay,20\nfar,relay,-15\n")
    (folder / "other.yaml").write_text("mode: df")
    (folder / "low.yaml").write_text("min_snr_db: -20")
    (folder / "high.yaml").write_text("min_snr_db: 0")
    for options in ("", "-c other.yaml"):
        assert "far" in solve_json(f"weak.csv {options}")["rates_bps"]
        assert (
            "the daemon would leave out far, since its min_snr_db is -10" in solve(f"weak.csv {options}").err
        )
    assert solve("weak.csv -c low.yaml").err == solve("weak.csv -c high.yaml").err == ""
    assert list(solve_json("weak.csv -c high.yaml")["excluded"]) == ["far"]


def test_a_proof_is_not_credited_to_a_solver(folder):
    said = solve("links.csv --solver paper --mode df").out
    assert "optimal (proven)" in said
    assert "paper" not in said


@pytest.mark.parametrize(
    "option",
    [
        "--weight z=2",
        "--epsilon 0.1",
        "--at-s 3",
        "--tx-power-dbm 3",
        "--channel 2",
        "--mean",
        "--demand z=1",
    ],
)
def test_an_option_without_effect_is_not_taken_in_silence(folder, option):
    assert "no effect" in solve(f"links.csv {option}").err
    assert solve("links.csv").err == ""


def test_the_baselines_on_the_air_get_what_is_predicted_for_them(folder):
    best = solve_json("links.csv --mode df")
    for scheduler in ("direct", "half_duplex"):
        plan = solve_json(f"links.csv --mode df --scheduler {scheduler}")
        assert (plan["scheduler"], plan["advice"]) == (scheduler, [])
        assert plan["min_rate_bps"] == pytest.approx(best[f"{scheduler}_bps"])
    assert "by random; the max-min bound is" in solve("links.csv --scheduler random").out


def test_a_scheduler_of_ones_own_is_scored_and_its_faults_are_named(folder):
    (folder / "mine.py").write_text(
        "import relayd\n"
        "def first(situation):\n"
        "    print('thinking')\n"
        "    return [relayd.Assignment(situation.network.users[0], 'direct')]\n"
        "def broken(situation):\n"
        "    return 1 / 0\n"
    )
    said = solve("links.csv --scheduler mine.py:first --json")
    assert json.loads(said.out)["rates_bps"] == pytest.approx({"a": 22e6 * log2(1001), "[red]b": 0})
    assert said.err == "thinking"
    assert "raised ZeroDivisionError at mine.py:6" in solve("links.csv --scheduler mine.py:broken", 2).err
    (folder / "c.yaml").write_text("scheduler: mine\nschedulers: {mine: 'mine.py:first'}")
    assert solve_json("links.csv -c c.yaml")["scheduler"] == "mine"


def test_a_user_with_a_demand_leaves_the_rest_to_the_others(folder):
    radio = "links.csv --mode mixed --max-slots 8"
    plan = solve_json(f"{radio} --demand a=1e6")
    assert [turn["user"] for turn in plan["turns"]].count("a") == 1
    assert plan["rates_bps"]["a"] >= 1e6
    assert plan["min_rate_bps"] == plan["rates_bps"]["[red]b"] >= 22e6 * log2(1001) * 7 / 8
    assert solve_json(f"{radio} --demand a=0")["rates_bps"]["a"] == 0
    assert (
        "Every user is promised all that it asks for"
        in solve(f"{radio} --demand a=1e6 --demand [red]b=1e6").out
    )


def test_a_journal_is_a_trace_that_takes_no_options_for_link_files(folder):
    with_links = [(0, direct_links(a=10, b=20)), (2, direct_links(a=20, b=20))]
    write_run(folder, "run", with_links)
    rates = [solve_json(f". {at}")["min_rate_bps"] for at in ("", "--at-s 2")]
    assert rates == pytest.approx([11e6 * log2(11), 11e6 * log2(101)])
    assert "so leave out --relay" in solve(". --relay 5", code=2).err


def test_settings_that_need_time_or_traffic_are_said_to_have_no_effect(tmp_path):
    (config := tmp_path / "relayd.yaml").write_text("follow_demand: true\nscheduler: direct")
    assert "follow_demand has no effect" in relayd("solve", ROOT / "config/links.csv", "-c", config).err
    (tmp_path / "file").touch()  # so that the study stops at its folder
    said = relayd("study", "-c", config, "--no-plots", "--out", tmp_path / "file/out").err
    assert "scheduler has no effect in a study" in said
