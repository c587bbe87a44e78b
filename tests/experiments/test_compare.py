"""`relayd compare` in simulated time."""

import csv
import json
import os
import signal
import subprocess
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from hashlib import sha256
from threading import Event

import pytest
from msgspec import structs

from relayd import __version__
from relayd.cli import common
from relayd.control.settings.types import Settings
from relayd.experiments import jobs
from relayd.experiments.compare.results import Results, Trial
from relayd.mock import setup
from relayd.mock.scenario import ScenarioEvent
from relayd.mock.simulation import Simulation
from tests.journal.journals import recording
from tests.release import drive
from tests.support import PATIENCE_S, ROOT, eventually, running

SITE = "fading: rayleigh\ndoppler_hz: 3\nusers: {a: {at: [90, 120]}, b: {at: [130, 380]}}\n"
BRIEFLY = "scenario: site.yaml\nseconds: 0.2\nsettle_s: 0.1\nrepeats: 2\n"
DICE = """
import random, numpy, relayd
calls = 0
def schedule(situation):
    global calls
    calls += 1
    print("noise")
    users = situation.network.users
    senders = [random.choice(users), users[numpy.random.randint(len(users))], users[calls % len(users)]]
    return [relayd.Assignment(user, "direct") for user in senders]
"""


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """The real command on a file with this text, with its trials in a thread of this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jobs, "processes", lambda count: ThreadPoolExecutor(1))
    monkeypatch.setattr(common, "until_interrupted", Event)
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "dice.py").write_text(DICE)
    hangup = signal.getsignal(signal.SIGHUP)

    def compare(text, *options, code=0, head=BRIEFLY):
        (tmp_path / "c.yaml").write_text(head + text)
        outcome = drive.relayd("compare", "c.yaml", *options)
        assert outcome.code == code, outcome.err
        return json.loads(outcome.out) if "--json" in options else outcome

    yield compare
    signal.signal(signal.SIGHUP, hangup)


def test_a_trial_is_the_mocks_run_on_the_repeats_channel_less_the_settling(compare):
    results = compare(
        "seed: 7\nscenario_changes: {doppler_hz: 1}\nsettings: {rates: mock}\n"
        "arms: {none: {scheduler: direct}, paper: {}, again: }",
        "--json",
    )
    assert (results["version"], results["seeds"], results["complete"]) == (__version__, [7, 8], True)
    with open("site.yaml", "w") as file:
        file.write(SITE.replace("doppler_hz: 3", "doppler_hz: 1"))
    own_bps = []
    for seed in (7, 8):
        site = setup.from_scenario(setup.load_scenario("site.yaml"), seed=seed)
        simulation = Simulation(*site, Settings(rates="mock"), settle_s=0.1)
        deque(simulation.run(0.1 + 0.2), 0)
        own_bps.append(simulation.tally.summary()["min_goodput_bps"])
    none, paper, again = results["arms"].values()
    mean_bps, half_bps = sum(own_bps) / 2, 12.7062 * abs(own_bps[0] - own_bps[1]) / 2
    interval = {"mean": mean_bps, "low": mean_bps - half_bps, "high": mean_bps + half_bps}
    assert paper["min_goodput_bps"] == pytest.approx(interval, rel=1e-4)
    assert paper["ratio"]["mean"] == pytest.approx(mean_bps / none["min_goodput_bps"]["mean"])
    assert none["ratio"] == {"mean": 1, "low": 1, "high": 1}
    assert again == paper
    assert (paper["settings"]["rates"], none["settings"]["scheduler"]) == ("mock", "direct")


def test_the_table_the_csv_and_the_plot_keep_an_arms_name_as_text(compare, tmp_path):
    name = r"=[red]$\x$"
    said = compare(f"arms: {{'{name}': {{}}, df: {{mode: df}}}}", "-o", "t.csv", "--plot", "p.svg").out
    assert name in said
    assert name in (tmp_path / "p.svg").read_text()
    assert f"relayd {__version__}, seeds 1 to 2" in said
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [(row["arm"], row["seed"], row["user"]) for row in rows] == [
        (arm, seed, user) for arm in (f"'{name}", "df") for seed in "12" for user in "ab"
    ]
    weakest_bps = [min(float(row["goodput_bps"]) for row in rows[first : first + 2]) for first in (4, 6)]
    assert f" {sum(weakest_bps) / 2e6:.2f} ± " in said
    assert json.loads(rows[-1]["settings"])["mode"] == "df"


def test_a_scheduler_with_state_and_dice_repeats_exactly_in_any_order(compare):
    results = compare("arms: {one: &it {scheduler: dice.py:schedule}, two: *it}", "--json")
    one, other_seed, two, _ = (trial["users"] for trial in results["trials"])
    assert one == two != other_seed
    assert results["arms"]["one"]["trials"] == 2
    assert results["scheduler_sha256"] == dict.fromkeys(("one", "two"), sha256(DICE.encode()).hexdigest())


def test_a_trial_whose_scheduler_was_replaced_is_left_out_and_the_cause_is_named(compare, tmp_path):
    (tmp_path / "frail.py").write_text(
        "import relayd\ndef schedule(situation):\n"
        "    assert situation.time_s < 0.12 or situation.seed.endswith('2')\n"
        "    return [relayd.Assignment(user, 'df') for user in situation.network.users]\n"
    )
    text = "arms: {paper: {}, frail: {scheduler: frail.py:schedule}}"
    results = compare(text, "--json")
    _, paper, spoilt, sound = results["trials"]
    assert (spoilt["counted"], sound["counted"], sound["flags"]) == (False, True, [])
    ratio = sound["min_goodput_bps"] / paper["min_goodput_bps"]
    assert results["arms"]["frail"]["ratio"] == {"mean": ratio, "low": None, "high": None}
    said = " ".join(compare(text).out.split())
    assert "* frail: 1 flagged trial, 1 left out of its figures. seed 1:" in said
    assert "AssertionError at frail.py:3" in said


def test_a_node_that_fails_as_planned_is_flagged_and_averaged_in(compare):
    said = compare("scenario_changes: {events: [{at_s: 0.2, event: fail, node: relay}]}\narms: {a: }").out
    assert "2 flagged trials, 2 averaged in" in said
    assert "seeds 1 and 2: relay failed" in said


def test_an_arm_goes_over_the_common_settings_and_those_over_the_configuration(compare, tmp_path):
    (tmp_path / "d.yaml").write_text("guard_us: 5\nmargin_db: 1\nnodes: {a: {weight: 3}}")
    results = compare(
        "settings: {margin_db: 2, mode: hybrid, relay_backoff_db: 9}\narms: {x: {mode: df, weights: {b: 2}}}",
        *("-c", "d.yaml", "--json"),
    )
    settings = results["arms"]["x"]["settings"]
    assert [settings[key] for key in ("guard_us", "margin_db", "mode", "relay_backoff_db")] == [5, 2, "df", 0]
    assert {user: node["weight"] for user, node in settings["nodes"].items()} == {"a": 3, "b": 2}


def test_a_link_file_keeps_its_pace_unless_seconds_are_given(compare, tmp_path):
    rows = ["time_s,tx,rx,snr_db", "0,u,r,30", "0,r,dest,30", "0,u,dest,20", "0.27,u,dest,-30", "0.3,u,r,30"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    head, text = "scenario: t.csv\nsettle_s: 0.1\nrepeats: 1\n", "arms: {a: {scheduler: direct}}\n"
    results = compare(text, "--relay", "r", "--json", head=head)
    assert results["seconds"] == pytest.approx(0.2)
    assert results["trials"][0]["users"]["u"]["packet_error_rate"] == pytest.approx(3 / 20, abs=0.051)
    assert "200 ms; it is fitted" in compare(text + "seconds: 0.1", "--relay", "r", head=head).err


def test_a_journal_is_played_at_its_own_pace_and_gives_what_the_recorded_run_delivered(compare, tmp_path):
    site = setup.load_scenario("site.yaml")
    blocked = structs.replace(site, fading="none", events=[ScenarioEvent(0.5, "block", "a", loss_db=20)])
    simulation = Simulation(*setup.from_scenario(blocked), Settings(), settle_s=0.1)
    with recording(tmp_path, simulation.controller, simulation.now):
        deque(simulation.run(0.3), 0)
        before_bps = simulation.tally.summary()["min_goodput_bps"]
        deque(simulation.run(0.8), 0)
    results = compare("arms: {a: }", "--json", head=BRIEFLY.replace("site.yaml", "journal.sqlite"))
    assert results["arms"]["a"]["min_goodput_bps"]["mean"] == pytest.approx(before_bps, rel=0.1)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("arms:\n  a: {}\n  b: {mdoe: df}", 'c.yaml:7: unknown key "mdoe"; did you mean "mode"?'),
        ("arms:\n  a: {}\n  a: {}", 'c.yaml:7: duplicate key "a"'),
        ("arms: {}", "c.yaml:5: a comparison has 1 to 100 arms, not 0"),
        ("seed: 1", "needs the key arms"),
        ("arms:\n  a:\n  b:\n    mode: af\n    lease_ms: 1", 'c.yaml:9: arm "b": lease_ms: 1 would run out'),
        ("arms:\n  a:\n  b: {relay_backoff_db: 3}", 'c.yaml:7: arm "b": relay_backoff_db works only in'),
        ("arms:\n  a:\n  b: {scheduler: mine}", 'c.yaml:7: arm "b": scheduler: "mine" is not one of'),
        ("arms:\n  a:\n  b: {rates: no.csv}", "c.yaml:7: rates:"),
        ("arms:\n  a:\n  b: {scheduler: dice.py:other}", "dice.py has no function other"),
        ("arms:\n  a:\n  b: {frame_us: 500000}", 'c.yaml:7: arm "b": a frame is longer than the 200 ms'),
        ("arms: {a: {scheduler: dice.py:schedule, lease_ms: 90}}", "settle_s must be at least 0.15"),
        ("arms: {a: }\nscenario_changes: {seed: 2}", 'c.yaml:6: unknown key "seed"'),
        (
            "arms: {a: }\nscenario_changes:\n  events: [{at_s: 0, event: fail, node: z}]",
            "c.yaml:7: scenario_",
        ),
    ],
)
def test_a_fault_is_named_with_its_line_before_any_trial(compare, text, error):
    outcome = compare(text, code=2)
    assert (error in outcome.err, outcome.out) == (True, ""), outcome.err


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("-o t.parquet", "must end in .csv"),
        ("-o no/t.csv", "no/t.csv: No such file"),
        ("--plot p.gif", "must end in .png"),
        ("--live --jobs 2", "only one of"),
        ("--control ipc://nobody", "no effect without --live"),
        ("--channel 3", "--channel"),
    ],
)
def test_options_that_cannot_be_obeyed_are_refused_before_any_trial(compare, options, error):
    outcome = compare("arms: {a: }", *options.split(), code=2)
    assert (error in outcome.err, outcome.out) == (True, ""), outcome.err


def test_the_shipped_comparison_runs(compare):
    text = (
        (ROOT / "config/compare.yaml")
        .read_text()
        .replace("proportional_fair.py", f"{ROOT}/config/proportional_fair.py")
    )
    kept = [line for line in text.splitlines() if not line.startswith(("seconds", "settle_s", "repeats"))]
    results = compare("\n".join(kept), "--json", head="seconds: 0.1\nsettle_s: 0.1\nrepeats: 1\n")
    assert [(arm["trials"], arm["flags"]) for arm in results["arms"].values()] == [(1, {})] * 7


def test_ratios_pair_trials_by_seed_whatever_order_they_finish_in():
    figures = [("b", 3, 9.0), ("a", 2, 2.0), ("b", 1, 2.0), ("b", 2, 4.0), ("a", 1, 1.0)]
    results = Results(
        False, 1, 0, [1, 2, 3], {"a": {}, "b": {}}, trials=[Trial(*each, {}) for each in figures]
    )
    summary = results.summaries()["b"]
    assert (summary.ratio, summary.min_goodput_bps.mean, summary.trials) == ((2, 0), 5, 3)


def test_ctrl_c_ends_the_workers_and_keeps_the_finished_trials(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "stuck.py").write_text(
        "import os, time\ndef schedule(situation):\n"
        "    os.write(1, b'not JSON')\n    open('reached', 'w').close()\n    time.sleep(500)\n"
    )
    arms = "arms: {a: , b: {scheduler: stuck.py:schedule, time_limit_ms: 600000}}"
    (tmp_path / "c.yaml").write_text(BRIEFLY + arms)
    command = ("-m", "relayd", "compare", "c.yaml", "--jobs", 1, "--json")
    with running(*command, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True) as process:
        eventually((tmp_path / "reached").exists)
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=PATIENCE_S)  # which also waits for the worker's pipes
    results = json.loads(out)
    assert (process.returncode, results["complete"], len(results["trials"])) == (130, False, 1)
    assert ("interrupted after 1 of 4 trials" in err, "Traceback" in err) == (True, False), err


def test_a_worker_that_dies_is_an_error_and_no_hang(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    with jobs.processes(1) as executor, pytest.raises(ChildProcessError, match="a worker process died"):
        list(jobs.completed(executor, [partial(os._exit, 3)], "jobs"))


def test_a_dask_cluster_without_the_schedulers_file_gives_the_same_figures(compare, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    assert "no Dask scheduler answers" in compare("arms: {a: }", "--dask", "no://where", code=2).err
    text = "arms: {dice: {scheduler: dice.py:schedule}}"
    local, cluster = compare(text, "--json"), jobs.cluster

    def without_the_file(address):
        (tmp_path / "dice.py").unlink()
        return cluster(address)

    monkeypatch.setattr(jobs, "cluster", without_the_file)
    with distributed.LocalCluster(
        n_workers=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as workers:
        assert compare(text, "--json", "--dask", workers.scheduler_address) == local
