"""Today's speed beside that of the first release, which is unpacked from the history."""

import json
import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from statistics import median

from benchmarks.daemon import latencies_s
from benchmarks.solver import Rows
from tests.release.released import COMMIT, released

_ROUNDS = 5
_CASES = [("paper", 15, "af"), ("paper", 15, "df"), ("paper", 15, "auto"), ("faded", 18, "af")]
_CASES += [("paper", 14, "mixed"), ("paper", 200, "af"), ("paper", 1000, "df")]
# It runs under both releases, so it uses only what both have.
_TIME_SOLVES = """
import json, statistics, sys, time
from random import Random
from relayd import solve
from relayd.model.geometry import family

def best_s(network, mode):
    times = []
    for _ in range(3):
        began = time.perf_counter()
        solve(network, mode, time_limit=0.02)
        times.append(time.perf_counter() - began)
    return min(times)

cases, seed, count = json.loads(sys.argv[1])
print([
    statistics.median(best_s(family(name, users, Random(f"{seed}/{n}")), mode) for n in range(count))
    for name, users, mode in cases
])
"""


def release(args: Namespace) -> Rows:
    """Median solve times and the daemon's latency, with the two releases taking turns."""
    folders = {COMMIT: released().folder, "today": Path(__file__).parents[2]}
    command = [sys.executable, "-P", "-c", _TIME_SOLVES, json.dumps([_CASES, args.seed, args.networks // 2])]
    rounds: dict[str, list[list[float]]] = {name: [] for name in folders}
    for _ in range(_ROUNDS):
        for name, folder in folders.items():
            said = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(folder)})
            rounds[name].append(json.loads(said))
    yield "", f"{COMMIT} us", "today us", "ratio"
    for index, (family, users, mode) in enumerate(_CASES):
        old_s, new_s = (min(times[index] for times in rounds[name]) for name in folders)
        yield _row(f"solving {family}, {users} users, {mode}", old_s, new_s)
    times_s = latencies_s(args, {name: {"PYTHONPATH": str(folder)} for name, folder in folders.items()})
    yield _row("report to schedule", median(times_s[COMMIT]), median(times_s["today"]))


def _row(name: str, old_s: float, new_s: float) -> tuple[str, ...]:
    return name, f"{1e6 * old_s:.0f}", f"{1e6 * new_s:.0f}", f"{new_s / old_s:.2f}"


PARTS = {"release": release}
