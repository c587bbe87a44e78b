"""Makes the files in recorded/ from the released code: `python -m tests.release.record`.

Run it after adding an input. It never reads today's package, so it cannot excuse a change.
"""

import json
import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import relayd
from relayd.cli.launch import launched, private_folder
from tests.release import declared, observed
from tests.release.compare import RECORDED
from tests.release.drive import ask, broadcast, configure, exported, relayd_json
from tests.release.released import ROOT, released

WIDTH = 150


def readable(value, indent=""):
    """JSON that is broken into lines only where it is too long for one."""
    line, inner = json.dumps(value), indent + " "
    if len(indent + line) <= WIDTH or not isinstance(value, dict | list):
        return line
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + readable(item, inner) for item in value) + f"\n{indent}]"
    rows = [f"{inner}{json.dumps(key)}: {readable(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


def save(name, value):
    (RECORDED / f"{name}.json").write_text(readable(value) + "\n")


def describe_commands():
    described = {}
    for name, command in declared.commands().items():
        described[name] = {}
        for flag, option in declared.options(command).items():
            described[name][flag] = facts = declared.describe_option(option)
            if "switch" not in facts and flag.startswith(("--", "argument")):
                facts["takes"] = declared.accepted_values(command, flag)
    return described


def write_journal(folder, requests):
    """Two runs of the daemon, with every kind of request that it records."""
    site = configure(folder, lead_frames=3, nodes={"a": {"tx_power_dbm": 1}})

    def change(request, wanted):
        assert ask(site.control, {"v": 1} | request)["type"] == "ok"
        broadcast(site.broadcast, wanted)

    with launched(site.config):
        for request in requests["setup"]:
            ask(site.control, request)
        broadcast(site.broadcast, lambda schedule: schedule["excluded"])
        settings = {"mode": "mixed", "max_slots": 8, "change_db": 1.5, "min_snr_db": -5}
        change({"type": "set", **settings}, lambda schedule: len(schedule["slots"]) > 4)
    with launched(site.config):
        broadcast(site.broadcast, lambda schedule: schedule["users"])
        change({"type": "leave", "node": "b"}, lambda schedule: "b" not in schedule["users"])
        name = "=Zoë's, 2"  # which SQL, CSV and spreadsheets must each take as text
        report = {"type": "report", "node": name, "links": [{"tx": name, "rx": "relay", "snr_db": 15}]}
        change(report, lambda schedule: name in schedule["users"])


def record_journal(folder, requests):
    write_journal(folder, requests)
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        pragmas = [
            f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("auto_vacuum", "application_id", "user_version", "journal_mode")
        ]
        (RECORDED / "journal.sql").write_text("\n".join([*pragmas, *db.iterdump(), ""]), encoding="utf-8")
    for name in ("export.csv", "export.jsonl"):
        exported(folder, RECORDED / name)


def record():
    requests = json.loads((observed.HERE / "requests.json").read_text())
    save("python", declared.python_names())
    save("commands", describe_commands())
    save("schemas", declared.schema_fields())
    save("session", observed.session(requests))
    save("solve", {arguments: observed.solve(arguments) for arguments in observed.SOLVES})
    with private_folder() as folder:
        save("study", observed.default_study(folder) | observed.solvers_study(folder))
        record_journal(folder, requests)
        (folder / "least.yaml").write_text("log_level: info")
        outputs = {
            "check": relayd_json("check", "-c", folder / "least.yaml"),
            "demo": relayd_json("demo", "--simulated", *observed.BRIEFLY),
            "replay": relayd_json("replay", folder, "--mode", "af", "--max-slots", "0"),
        }
        save("outputs", outputs)


if __name__ == "__main__":
    if Path(relayd.__file__).is_relative_to(ROOT):
        old = released()
        path = {"PYTHONPATH": os.pathsep.join(map(str, [old.folder, ROOT]))}
        subprocess.run(old.command(__file__), env=os.environ | path, check=True)
    else:
        record()
