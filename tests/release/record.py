"""Makes the files in recorded/ from the released code: `python -m tests.release.record VERSION`.

Run it after adding an input. It never reads today's package, so it cannot excuse a change.
"""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import relayd
from tests.release import declared, observed
from tests.release.compare import RECORDED
from tests.release.drive import ask, broadcast, configure, exported, launched, private_folder, relayd_json
from tests.release.released import ROOT, released, since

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


def save(version, name, value):
    (RECORDED / version / f"{name}.json").write_text(readable(value) + "\n")


def calm(value):
    """The value without the troubles that a daemon names only if the recording is slow."""
    if isinstance(value, list):
        return [calm(item) for item in value]
    if not isinstance(value, dict):
        return value
    value = {key: [] if key in ("problems", "trouble") else item for key, item in value.items()}
    if "notices" in value:
        value["notices"] = [each for each in value["notices"] if "trouble" not in each]
    return {key: calm(item) for key, item in value.items()}


def describe_commands():
    described = {}
    for name, command in declared.commands().items():
        described[name] = {}
        for flag, option in declared.options(command).items():
            described[name][flag] = facts = declared.describe_option(option)
            if "switch" not in facts and flag.startswith(("--", "argument")):
                facts["takes"] = declared.accepted_values(command, flag)
    return described


def write_journal(version, folder, requests):
    """Several runs of the daemon, with every kind of request that it records."""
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
    if version not in since("0.2.0"):
        return
    configure(folder, lead_frames=3, stale_ms=600_000, **observed.REAL_RADIO)
    with launched(site.config):
        for request in requests["setup"]:
            ask(site.control, request)
        settings = {"rates": "wifi", "weights": {"a": 2}, "forecast": True}
        change({"type": "set", **settings}, lambda schedule: "weight" in schedule["users"].get("a", {}))
        for step in range(6):
            if label := {2: "trial", 4: "cool down"}.get(step):
                relayd_json("mark", "-c", site.config, label)
            ask(site.control, observed.totals(step))
            for request in requests["setup"][1:3]:  # new estimates, by which a replay judges the turns
                ask(site.control, {key: value for key, value in request.items() if key != "seq"})
            end = broadcast(site.broadcast, lambda schedule: True)["until_frame"]
            broadcast(site.broadcast, lambda schedule, end=end: schedule["until_frame"] > end + 20)


def record_journal(version, folder, requests):
    write_journal(version, folder, requests)
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        pragmas = [
            f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("auto_vacuum", "application_id", "user_version", "journal_mode")
        ]
        dump = "\n".join([*pragmas, *db.iterdump(), ""])
    (RECORDED / version / "journal.sql").write_text(dump, encoding="utf-8")
    for name in ("export.csv", "export.jsonl"):
        exported(folder, RECORDED / version / name)


def record(version):
    (RECORDED / version).mkdir(exist_ok=True)
    requests = observed.requests()
    solves = [each for first, added in observed.SOLVES.items() if version in since(first) for each in added]
    files = {
        "python": declared.python_names(version),
        "commands": describe_commands(),
        "schemas": declared.schema_fields(),
        "session": calm(observed.session(requests)),
        "solve": {arguments: observed.solve(arguments) for arguments in solves},
    }
    with private_folder() as folder:
        files["study"] = observed.default_study(folder) | observed.solvers_study(folder)
        record_journal(version, folder, requests)
        (folder / "least.yaml").write_text("log_level: info")
        files["outputs"] = {
            "check": relayd_json("check", "-c", folder / "least.yaml"),
            "demo": relayd_json("demo", "--simulated", *observed.BRIEFLY),
            "replay": relayd_json("replay", folder, *observed.REPLAY),
        }
        if version in since("0.2.0"):
            files["study"] |= observed.interference_study(folder)
            files["outputs"]["solve"] = {each: observed.solve(each) for each in observed.OPEN_SOLVES}
            files["report"] = {
                each: relayd_json("report", folder, *each.split()) for each in observed.REPORTS
            }
            files["radio-session"] = calm(observed.radio_session(requests))
            blocks = declared.installed_blocks(folder / "blocks")
            files["blocks"] = {name: declared.describe_block(block) for name, block in blocks.items()}
    for name, value in files.items():
        save(version, name, value)
    if version in since("0.2.0"):
        with private_folder() as folder:
            save(version, "flowgraph", observed.flowgraph(folder))


if __name__ == "__main__":
    (version,) = sys.argv[1:]
    if Path(relayd.__file__).is_relative_to(ROOT):
        old = released(version)
        with private_folder() as front:  # today's tests must hide the release's, but not its package
            (front / "tests").symlink_to(ROOT / "tests")
            path = {"PYTHONPATH": os.pathsep.join(map(str, [front, old.folder]))}
            subprocess.run(old.command(__file__, version), env=os.environ | path, check=True)
    else:
        record(version)
