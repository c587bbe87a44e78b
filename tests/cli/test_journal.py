import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from msgspec import structs
from typer.testing import CliRunner

from relayd import __version__, config
from relayd.cli import app
from relayd.cli.commands import journal
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.protocol.messages import Delivered, Report
from tests.journal.journals import command, direct_links, sample, schedule, write_run


def test_mark_and_report_while_the_daemon_runs(daemon, client):
    user = next(iter(client.get_schedule().users))

    def deliver(count):
        client.send(
            Report(v=1, node="dest", links=[], delivered={user: Delivered(count, count // 4, 100 * count)})
        )
        client.status()

    deliver(0)
    deliver(40)
    assert command("mark", "-c", daemon.config, "[red]second") == "Marked: [red]second\n"
    deliver(48)
    client.mark("third")
    whole = json.loads(command("report", "-c", daemon.config, "--json"))
    part = json.loads(command("report", daemon.journal, "--label", "[red]second", "--json"))
    assert (whole["users"][user]["bytes"], part["users"][user]["bytes"]) == (4800, 800)
    assert (part["users"][user]["packet_error_rate"], part["runs"][0]["version"]) == (0.25, __version__)
    assert [notice["kind"] for notice in whole["notices"]][:5] == ["start", *["join"] * 4]
    assert "mark: [red]second" in command("report", daemon.journal)


@pytest.mark.parametrize(
    ("format", "said", "unsaid"), [(1, "predicted", "delivered"), (2, "delivered", "predicted")]
)
def test_a_report_says_what_kind_of_rate_it_has(tmp_path, format, said, unsaid):
    text = command("report", sample(tmp_path, format))
    assert said in text
    assert unsaid not in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_report_writes_the_page_and_the_figure(tmp_path):
    command("report", sample(tmp_path, 2), "-o", tmp_path / "run.html", "--plot", tmp_path / "run.svg")
    assert all("first try" in (tmp_path / name).read_text() for name in ("run.html", "run.svg"))


def test_replay_takes_settings_from_a_file_and_its_options_win(tmp_path):
    (tmp_path / "try.yaml").write_text("mode: af\nrates: cqi\nnodes: {a: {weight: 2}}\n")
    arguments = "replay", sample(tmp_path, 1), "--settings", tmp_path / "try.yaml", "--mode", "mixed"
    result = json.loads(command(*arguments, "--json"))
    assert (result["changes"]["mode"], result["changes"]["rates"]) == ("mixed", "cqi")
    # 15 times the noise is 11.76 dB, which reaches CQI 10. That beats relaying, in half of the frame.
    assert result["replayed"]["mean_min_rate_bps"] == pytest.approx(22e6 * 2.7305 / 2, rel=0.02)
    assert "mode mixed, rates cqi" in command(*arguments)


@pytest.mark.parametrize(
    ("name", "ending", "start"),
    [("export", ".csv", "time,run,"), ("export", ".jsonl", '{"time":'), ("report", ".csv", "time,time_s,")],
)
def test_a_name_that_ends_in_gz_is_compressed(tmp_path, name, ending, start):
    plain, packed = tmp_path / f"run{ending}", tmp_path / f"run{ending}.gz"
    path = sample(tmp_path, 3)
    for output in (plain, packed):
        command(name, path, "-o", output)
    assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()
    assert plain.read_text().startswith(start)


def test_only_an_option_or_the_configuration_makes_a_replay_load_code(tmp_path):
    code, loaded = tmp_path / "mine.py", tmp_path / "loaded"
    code.write_text(
        f"import relayd\nopen({str(loaded)!r}, 'w').close()\n"
        "def schedule(situation):\n    return [relayd.Assignment('a', 'direct')]\n"
    )
    settings = Settings(scheduler="mine", schedulers={"mine": f"{code}:schedule"})
    frame = structs.replace(schedule(0, a=1), scheduler="mine")
    links = [(second, direct_links(a=10)) for second in (0, 1)]
    path = write_run(tmp_path, "run", [(0, settings), (0, frame), *links])
    alone = json.loads(command("replay", path, "--json"))
    assert [list(alone[side]["schedulers_s"]) for side in ("recorded", "replayed")] == [["mine"], ["maxmin"]]
    assert "mine is not loaded" in alone["notes"][0]
    with pytest.raises(InputError, match='"mine" is not one of'):
        command("replay", path, "--scheduler", "mine")
    command("report", path)
    assert not loaded.exists()
    (tmp_path / "relayd.yaml").write_text("schedulers: {mine: 'mine.py:schedule'}")
    for name, options in (
        ("mine", ("--config", tmp_path / "relayd.yaml")),
        ("mine.py:schedule", ("--scheduler", f"{code}:schedule")),
    ):
        result = json.loads(command("replay", path, *options, "--json"))
        assert (result["replayed"]["schedulers_s"][name], result["notes"]) == (pytest.approx(1, abs=0.05), [])
    assert loaded.exists()


def test_a_bare_report_on_the_services_host_points_to_its_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SERVICE_STATE", tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    with pytest.raises(InputError, match=f"`relayd report {tmp_path}`"):
        command("report")
    (tmp_path / "home/relayd").mkdir(parents=True)
    sample(tmp_path / "home/relayd", 1)
    assert f"`relayd report {tmp_path}`" in CliRunner().invoke(app, ["report"]).stderr


def test_the_services_file_leads_to_the_services_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "SERVICE_CONFIG", tmp_path / "etc")
    monkeypatch.setattr(config, "SERVICE_STATE", sample(tmp_path, 1).parent)
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/relayd.yaml").write_text("mode: df")
    command("export", "--config", tmp_path / "etc/relayd.yaml", "-o", tmp_path / "out.jsonl")
    assert len((tmp_path / "out.jsonl").read_text().splitlines()) == 8


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("report . -o run.txt", "must end in .html"),
        ("report . -o run.parquet", "must end in .html, .csv or .csv.gz"),
        ("report . -o earlier.csv --label a --label b", "--label may be given only once"),
        ("export . --run a --run b", "--run may be given only once"),
        ("report . --interval-s 2", "no effect without -o"),
        ("export . -o run.parquet", "writes no .parquet file"),
        ("export . -o run.csv.zip", "writes no .zip file"),
        ("export . -o run.json", "writes no .json file"),
        ("replay . --scheduler absent.py:schedule", "absent.py"),
        ("report . -o nowhere/run.html", "no folder nowhere"),
        ("report . --plot linked.png", "would overwrite the journal"),
        ("export . -o journal.sqlite-wal", "would overwrite the journal"),
        ("export . -o earlier.csv --label none", "no mark"),
        ("mark " + "x" * 201, "1 to 200 printable"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    os.link(sample(tmp_path, 2), "linked.png")
    (tmp_path / "earlier.csv").write_text("kept")
    with pytest.raises(InputError, match=said):
        command(*arguments.split())
    assert (tmp_path / "earlier.csv").read_text() == "kept"


def test_progress_goes_to_a_terminal_and_never_into_the_data(tmp_path):
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "relayd", "export", sample(tmp_path, 1), "--json"]
    env = os.environ | {"TERM": "xterm"}
    done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=theirs, env=env, check=True)
    os.close(theirs)
    screen = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            screen += chunk
    assert b"Reading the journal" in screen
    assert b"100%" in screen
    assert len([json.loads(line) for line in done.stdout.splitlines()]) == 8
