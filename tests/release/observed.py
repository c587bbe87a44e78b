"""Runs the importable relayd on fixed inputs, and returns what it says."""

import csv
import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import zmq
from prometheus_client.parser import text_string_to_metric_families

from tests.release.drive import PATIENCE_S, ask, broadcast, daemon, free_address, relayd_json

HERE = Path(__file__).parent
# Each of these has one best frame, so a better solver gives the same answer.
SOLVES = [
    "links.csv",
    "links.csv --mode mixed --min-snr-db 0",
    "links.csv --at-s 5 --min-snr-db 0 --bandwidth-hz 1e6",
    "links.csv --at-s 9 --mode af --max-slots 2 --min-snr-db 0",
    "trace.k7 --channel 11",
]
SMALL_STUDY = ["--networks", "2", "--no-plots"]
BRIEFLY = ["--seconds", "0.3"]


def solve(arguments):
    """What `solve --json` prints for a file of this folder."""
    file, *options = arguments.split()
    return relayd_json("solve", HERE / file, *options)


def child(*arguments):
    """The command in a process of its own, for those that take over signals or start others."""
    command = [sys.executable, "-P", "-m", "relayd", *map(str, arguments), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def first_line(*arguments):
    """The first line of JSON that a command prints, which is then ended if it still runs."""
    with child(*arguments) as process:
        line = process.stdout.readline()
        process.terminate()
    return json.loads(line)


def study(folder, *options):
    """Each experiment's first and last row, and the columns of its CSV file."""
    with child("study", *SMALL_STUDY, "--out", folder, *options) as process:
        results = json.load(process.stdout)
    summary = {}
    for name, rows in results.items():
        columns = next(csv.reader((folder / f"{name}.csv").read_text().splitlines()))
        summary[name] = {"columns": columns, "rows": len(rows), "first": rows[0], "last": rows[-1]}
    return summary


def default_study(folder):
    """The experiments that do not time anything, on the default geometry."""
    return study(folder, "--only", "users", "--only", "relay", "--only", "order")


def solvers_study(folder):
    """The race of the solvers, on a geometry that gives every key."""
    return study(folder, "--only", "solvers", "--geometry", HERE / "geometry.yaml")


def session(requests):
    """Send a daemon the `setup` requests, look at it in every way, and then send it the `later` ones."""
    metrics = free_address()
    # Estimates must outlast a slow test run. All else that bears on a schedule is the default.
    with daemon(metrics=metrics, stale_ms=600_000) as site:
        seen = {"setup": [ask(site.control, request) for request in requests["setup"]]}
        seen["broadcast"] = broadcast(site.broadcast, _is_settled)
        seen["get_schedule"] = ask(site.control, {"v": 1, "type": "get_schedule"}, zmq.DEALER)
        seen["status"] = _sorted(ask(site.control, {"v": 1, "type": "status", "id": "s"}, zmq.DEALER))
        seen["status --json"] = _sorted(relayd_json("status", "-c", site.config))
        seen["watch --json"] = _sorted(first_line("watch", "--control", site.control))
        seen["metrics"] = _metrics(metrics)
        seen["later"] = [ask(site.control, request) for request in requests["later"]]
        seen["set --json"] = relayd_json("set", "-c", site.config, "max-slots=none", "--change-db", "2")
        seen["mock --json"] = first_line("mock", "-c", site.config, *BRIEFLY)
    return seen


def _is_settled(schedule):
    return len(schedule["users"]) == 3 and schedule["excluded"] and schedule["optimal"]


def _sorted(status):
    return status | {"links": sorted(status["links"], key=lambda link: (link["tx"], link["rx"]))}


def _metrics(address):
    """The type of each of relayd's metrics, and each sample's name and labels."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}/metrics", timeout=PATIENCE_S) as page:
        families = list(text_string_to_metric_families(page.read().decode()))
    return {
        sample.name: " ".join([family.type, *sorted(sample.labels)])
        for family in families
        for sample in family.samples
        if sample.name.startswith("relayd_")
    }
