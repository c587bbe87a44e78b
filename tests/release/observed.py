"""Runs the importable relayd on fixed inputs, and returns what it says."""

import csv
import itertools
import json
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import zmq
from prometheus_client.parser import text_string_to_metric_families

from tests.release.declared import installed_blocks
from tests.release.drive import PATIENCE_S, ask, broadcast, daemon, free_address, relayd_json, running

HERE = Path(__file__).parent
# Each of these has one best frame, so a better solver gives the same answer.
SOLVES = {
    "0.1.0": [
        "links.csv",
        "links.csv --mode mixed --min-snr-db 0",
        "links.csv --at-s 5 --min-snr-db 0 --bandwidth-hz 1e6",
        "links.csv --at-s 9 --mode af --max-slots 2 --min-snr-db 0",
        "trace.k7 --channel 11",
    ],
    "0.2.0": [
        "links.csv --at-s 5 --min-snr-db 0 --mode df --margin-db 1.5 "
        "--guard-us 50 --reserved-us 1000 --frame-us 20000",
        "links.csv --at-s 5 --min-snr-db 0 --mode af --weight a=2",
        "pathloss.csv --columns tx=from,rx=to,path_loss_db=loss "
        "--tx-power-dbm 10 --noise-dbm -90 --missing 999",
    ],
}
# These have several best frames, or a search that is cut short, so only their types are held.
OPEN_SOLVES = [
    "links.csv --mode hybrid --rates cqi --relay-backoff-db 30",
    "links.csv --mode mixed --rates wifi --max-slots 8 --weight c=2",
]
REPLAY = ["--mode", "af", "--max-slots", "0"]
REPORTS = ["", "--run last", "--label trial", "--label trial --since 0s --until 1d"]
REAL_RADIO = {"lease_ms": 2000, "rates": "cqi", "guard_us": 50, "reserved_us": 1000, "margin_db": 1.5}
GNURADIO_PYTHON, HAS_GNURADIO = "/usr/bin/python3", Path("/usr/bin/grcc").exists()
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


def interference_study(folder):
    """The experiment that came with 0.2.0."""
    return study(folder, "--only", "interference", "--geometry", HERE / "geometry.yaml")


def requests():
    """What the daemon is sent, by the part of a session."""
    return json.loads((HERE / "requests.json").read_text())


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


def totals(step):
    """The destination's report after so many rounds of packets."""
    counts = {"packets": 10 * step, "failed": step, "bytes": 9000 * step, "snr_db": 12.5}
    health = {"seq": step, "sent_us": time.time_ns() // 1000, "late_frames": 0}
    delivered = dict.fromkeys("ac", counts)
    return {"v": 1, "type": "report", "node": "dest", "links": [], "delivered": delivered, **health}


def radio_session(requests):
    """A session with what 0.2.0 added: a lease, a rate table, weights, totals, health and marks."""
    metrics = free_address()
    keys = {
        "mode": "hybrid",
        "nodes": {"a": {"weight": 2}},
        "relay_backoff_db": 30,
        "target_loss": 0.2,
        **REAL_RADIO,
    }
    with daemon(metrics=metrics, stale_ms=600_000, **keys) as site:
        for request in requests["setup"]:
            ask(site.control, request)
        seen = {"broadcast": broadcast(site.broadcast, _is_settled)}
        seen["mark --json"] = relayd_json("mark", "-c", site.config, "trial")
        until = time.monotonic() + PATIENCE_S
        for step in itertools.count():  # rates are given only while totals keep coming
            assert time.monotonic() < until, "no rates of delivery came"
            ask(site.control, totals(step) | {"following": seen["broadcast"]["seq"]})
            seen["metrics"] = _metrics(metrics)
            seen["status --json"] = status = _sorted(relayd_json("status", "-c", site.config))
            rates = [user["packet_error_rate"] for name, user in status["delivered"].items() if name != "b"]
            if (
                step > 1
                and rates
                and None not in rates
                and "relayd_user_packet_error_ratio" in seen["metrics"]
            ):
                break
        seen["later"] = [ask(site.control, request) for request in requests["later, from 0.2.0"]]
        seen["set --json"] = relayd_json("set", "-c", site.config, "--unset", "forecast", "--weight", "b=3")
        seen["last status"] = ask(site.control, {"v": 1, "type": "status"})
    return seen


def flowgraph(folder):
    """What comes out of each block, in a user's flowgraph under a real bridge and daemon."""
    blocks = installed_blocks(folder)
    ends = {name: f"ipc://{folder}/{name}" for name in ("reports", "schedules")}
    options = [f"--{name}={end}" for name, end in ends.items()]
    with (
        daemon(stale_ms=600_000, lead_frames=11, rates="cqi") as site,
        running("bridge", "--node", "a", "--ahead", "10", "-c", site.config, *options),
    ):
        for request in requests()["setup"]:
            ask(site.control, request)
        command = [GNURADIO_PYTHON, "-I", HERE / "flowgraph.py", folder, *ends.values()]
        given = json.dumps(blocks)
        done = subprocess.run(command, input=given, capture_output=True, text=True, timeout=2 * PATIENCE_S)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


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
