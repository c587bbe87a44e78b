import json
import os
import signal
import subprocess
import sys
from math import log2
from random import Random

import jsonschema
import pytest
import sigmf
import yaml

from relayd.model.geometry import family
from relayd.protocol import Link
from relayd.protocol.codec import encode
from tests import harness
from tests.support import ROOT, heard, relayd, relayd_json, report_network, running

TABLE = (
    "tx,rx,snr_db\nrelay,dest,10\na,dest,30\na,relay,0\n[red]b,dest,30\n[red]b,relay,20\nc,dest,9\nd,dest,\n"
)


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "links.csv").write_text(TABLE)
    return path


def test_solve(table):
    plan = relayd_json("solve", table, "--mode", "df")
    assert plan["min_rate_bps"] == plan["bound_bps"] == pytest.approx(22e6 / 3)
    assert [(turn["user"], turn["action"]) for turn in plan["turns"]] == [("a", "df"), ("[red]b", "df")]
    assert (plan["optimal"], plan["solver"], set(plan["excluded"])) == (True, "bound", {"c", "d"})
    mixed = relayd_json("solve", table, "--mode", "mixed", "--solver", "cpsat")
    assert (mixed["min_rate_bps"], mixed["solver"]) == (pytest.approx(11e6 * log2(1001)), "cpsat")
    said = relayd("solve", table).stdout
    assert "[red]b" in said
    assert "Direct TDMA, without the relay, would do better" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve nowhere.csv", "nowhere.csv: No such file"),
        ("solve .", "Is a directory"),
        ("solve links.csv --solver paper --mode mixed", "use solver auto"),
        ("solve links.csv --time-limit nan", "not a number"),
        ("check --config links.csv", "links.csv:1:"),
        ("run --config nowhere.yaml", "nowhere.yaml"),
        ("demo --scenario nowhere", "nowhere"),
        ("demo --trace links.csv --dest 5", "--dest names"),
        ("demo --plot no/such.png", "no/such.png"),
        ("status --control 5570", "no endpoint"),
        ("status --key links.csv", "no valid public-key"),
        ("export .", "no journal"),
        ("set colour=red", "KEY=VALUE"),
    ],
)
def test_bad_input_exits_2_with_its_cause(table, arguments, cause):
    assert cause in relayd(*arguments.split(), code=2, cwd=table.parent).stderr


def test_the_demo_with_its_recording_and_plot(tmp_path):
    result = relayd_json("demo", "--seconds", 2, "--sigmf", tmp_path / "run", "--plot", tmp_path / "run.svg")
    assert (len(result["users"]), result["collisions"]) == (6, 0)
    assert result["schedules"] > 1
    for user in result["users"].values():
        assert user["measured_snr_db"] == pytest.approx(user["predicted_snr_db"], abs=1.5)
        assert user["goodput_bps"] > 1e6
    assert "ue6" in (tmp_path / "run.svg").read_text()
    recording = sigmf.fromfile(tmp_path / "run.sigmf-meta")
    recording.validate()
    slots = recording.get_annotations()
    assert len(recording.read_samples()) == sum(slot["core:sample_count"] for slot in slots)
    assert sum(slot["core:label"] == "ue1" for slot in slots) == result["users"]["ue1"]["packets"]


def test_the_demo_follows_a_trace_to_its_end(tmp_path):
    (trace := tmp_path / "t.csv").write_text("time_s,tx,rx,snr_db\n0,R,D,40\n0,a,R,25\n7200,a,R,12\n")
    result = relayd_json(
        "demo", "--trace", trace, "--relay", "R", "--dest", "D", "--seconds", 3, "--simulated", "--mode", "df"
    )
    assert 23 < result["users"]["a"]["measured_snr_db"] < 24.5
    assert result["schedule"]["slots"][0]["snr_db"] == pytest.approx(12, abs=0.2)


def test_mock_status_set_and_watch_against_a_daemon():
    with harness.daemon(frame_us=20_000) as daemon, daemon.client() as client:
        where = "--config", daemon.config
        with running("-m", "relayd", "mock", *where, "--json") as mock:
            heard(client, lambda schedule: len(schedule.users) == 6)
            relayd("set", *where, "mode=mixed", "--max-slots", 12)
            heard(client, lambda schedule: len(schedule.slots) > 7)
            assert relayd_json("status", *where)["max_slots"] == 12
            assert "mode" in relayd("set", *where, "mode=xf", code=2).stderr
            with running("-m", "relayd", "watch", *where, "--json", "--every-s", 0.05) as watch:
                first, second = (json.loads(watch.stdout.readline()) for _ in range(2))
                assert first["uptime_s"] < second["uptime_s"]
                watch.send_signal(signal.SIGINT)
                assert watch.wait(30) == 0
            mock.send_signal(signal.SIGINT)
            assert json.loads(mock.stdout.read())["min_goodput_bps"] > 0
        heard(client, lambda schedule: not schedule.users)


def test_status_fits_80_columns_and_the_schemas_fit_the_real_messages():
    schemas = json.loads(relayd("schema").stdout)
    with harness.daemon(stale_ms=10**8) as daemon, daemon.client() as client:
        report_network(client, family("paper", 30, Random(0)))
        client.report(
            "relay",
            [Link("[/bold]:smile:", "relay", 30), Link("名" * 64, "relay", 30), Link("weak", "relay", -40)],
        )
        schedule = heard(client, lambda schedule: len(schedule.users) > 31)
        said = relayd("status", "--control", daemon.control, env=os.environ | {"COLUMNS": "80"}).stdout
        jsonschema.validate(json.loads(encode(client.status())), schemas["reply"])
    assert max(len(line) + line.count("名") for line in said.splitlines()) <= 80
    for part in ("[/bold]:smile:", "Bottleneck: ", "Left out: weak", "times half duplex", "age ms"):
        assert part in said
    jsonschema.validate(json.loads(encode(schedule)), schemas["schedule"])
    jsonschema.validate(
        yaml.safe_load((ROOT / "config/scenarios/indoor.yaml").read_text()), schemas["scenario"]
    )
    for name, wrong in (("config", {"chnage_db": 1}), ("request", {"v": 1, "type": "set", "mode": "xf"})):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(wrong, schemas[name])


@pytest.mark.parametrize("command", ["status", "watch", "mock", "set mode=af"])
def test_with_no_daemon_it_says_where_it_looked(command, tmp_path):
    assert (
        f"ipc://{tmp_path}/x" in relayd(*command.split(), "--control", f"ipc://{tmp_path}/x", code=1).stderr
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "import relayd.protocol, relayd.radio"],
        ["-m", "relayd", "--help"],
        ["-m", "relayd", "status", "--control"],
    ],
)
def test_what_stays_light(arguments):
    with harness.daemon(started="status" in arguments) as daemon:
        command = [sys.executable, "-X", "importtime", *arguments, daemon.control]
        imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "relayd.protocol" in imports
    assert not [name for name in ("numpy", "ortools", "relayd.solver") if name in imports]
