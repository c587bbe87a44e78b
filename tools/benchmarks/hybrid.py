"""The solver's parts of the benchmark on a real radio, on a moving channel, and beside the first release."""

import json
import os
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import product
from pathlib import Path
from random import Random
from statistics import fmean, median
from typing import Any, NamedTuple

from benchmarks.solver import REAL_RADIO, SELF_INTERFERENCE, Rows, ms, networks_of, percentile, timed
from relayd import Network, Turn, solve
from relayd.control.planner import Planner
from relayd.control.settings.types import Settings
from relayd.control.slots import assignments_of
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.scoring import score
from relayd.protocol import Client, Link
from tests.harness import daemon
from tests.release.released import released
from tests.solver.cases import drifted, estimates_of

_ROOT = Path(__file__).parents[2]
_DRIFT_STEP_S, _DRIFT_STEPS = 0.05, 20
_SOLVE_ON_REQUEST = """
import json, sys, time
from relayd import Network, solve
solve(Network("ab", [1, 2], [3, 4], 5), solver="cpsat")
for network, arguments in map(json.loads, sys.stdin):
    began = time.perf_counter()
    plan = solve(Network(**network), **arguments)
    print(json.dumps([time.perf_counter() - began, plan.min_rate_bps, plan.turns]), flush=True)
"""


def hybrid(args: Namespace) -> Rows:
    """The paper family with 10 dB of self-interference and the table cqi, and a limit of 0.5 s."""
    head = ("minimum Mb/s", "mean user's Mb/s", "mean gap", "worst gap", "median ms", "slowest ms")
    yield "users", "max_slots", "scheme", *head
    others = {name: {"mode": name, "rates": "cqi"} for name in ("auto", "mixed", "hybrid")}
    for users, slots in ((10, 64), (10, None), (50, None), (50, 64), (50, 256), (200, None), (200, 1024)):
        networks = networks_of(args, "paper", users, slow=True, si=SELF_INTERFERENCE)
        schemes = {"hybrid, 30 dB of back-off": REAL_RADIO}
        if users == 10:
            schemes = others | schemes
            options = Settings(max_slots=slots, **REAL_RADIO).options()
            for name, baseline in (("direct TDMA", direct_bps), ("half duplex", half_duplex_bps)):
                rate_bps = fmean(baseline(network, options) for network in networks)
                yield users, slots, name, f"{rate_bps / 1e6:.3g}", "", "exact", "", "", ""
        for name, arguments in schemes.items():
            runs = timed(networks, time_limit=0.5, max_slots=slots, **arguments)
            seconds, plans = [run.seconds for run in runs], [run.plan for run in runs]
            lowest_bps = fmean(plan.min_rate_bps for plan in plans)
            mean_bps = fmean(fmean(plan.rates_bps.values()) for plan in plans)
            rates = f"{lowest_bps / 1e6:.3g}", f"{mean_bps / 1e6:.3g}"
            gaps = f"{fmean(plan.gap for plan in plans):.1%}", f"{max(plan.gap for plan in plans):.1%}"
            yield users, slots, name, *rates, *gaps, ms(median(seconds)), ms(max(seconds))


def quick(args: Namespace) -> Rows:
    """What the loop and simulated time get under drift, as shares of an offline solve of 0.5 s."""
    yield "settings", "users", "loop ms", "99th ms", "its share", "counted ms", "its share", "retune ms"
    for name, users, si, given in (
        ("mixed, 64 slots", 10, 0.0, {"mode": "mixed", "max_slots": 64}),
        ("real radio", 10, SELF_INTERFERENCE, REAL_RADIO),
        ("real radio, 64 slots", 10, SELF_INTERFERENCE, REAL_RADIO | {"max_slots": 64}),
        ("real radio, 256 slots", 50, SELF_INTERFERENCE, REAL_RADIO | {"max_slots": 256}),
    ):
        settings, rng = Settings(min_snr_db=-200, **given), Random(args.seed)
        loop_s, counted_s, retune_s, loop_shares, counted_shares = [], [], [], [], []
        for network in networks_of(args, "paper", users, slow=True, si=si):
            planner = Planner(settings)
            for _ in range(4):
                network, before = drifted(network, rng), planner.plan
                began = time.process_time()
                planner.solve(estimates_of(network), settings)
                solved, loop_bps = time.process_time(), planner.plan.min_rate_bps
                planner.retune(before)
                retuned, job = time.process_time(), planner.take_job()
                if job:
                    planner.merge(job, job.run_counted())
                loop_s.append(solved - began)
                retune_s.append(retuned - solved)
                counted_s.append(time.process_time() - retuned)
            offline_bps = solve(network, time_limit=0.5, **given).min_rate_bps
            loop_shares.append(loop_bps / offline_bps)
            counted_shares.append(planner.plan.min_rate_bps / offline_bps)
        loop = ms(median(loop_s)), ms(percentile(loop_s, 0.99)), f"{fmean(loop_shares):.1%}"
        yield name, users, *loop, ms(median(counted_s)), f"{fmean(counted_shares):.1%}", ms(median(retune_s))


def drift(args: Namespace) -> Rows:
    """A real daemon with 10 users and 64 slots. Every link takes a Gaussian step of 1 dB each 50 ms."""
    yield "settings", "steps", "first answer", "at the step's end", "worst network", "worst step"
    for name, si, given in (("mixed", 0.0, {"mode": "mixed"}), ("real radio", SELF_INTERFERENCE, REAL_RADIO)):
        given = given | {"max_slots": 64}
        networks = networks_of(args, "paper", 10, si=si)[: max(1, args.networks // 10)]
        rng = Random(args.seed)
        with daemon(stale_ms=10**9, min_snr_db=-200, **given) as target, target.client() as client:
            time.sleep(3)  # for the worker's start
            walks = [list(_follow(client, network, rng, Settings(**given))) for network in networks]
        first, last = [], []
        for walk in walks:  # only now, so that the offline solves take no time from the daemon
            offline = [
                (step, solve(step.network, time_limit=0.5, **given).min_rate_bps) for step in walk[3::4]
            ]
            first += [step.first_bps / best_bps for step, best_bps in offline]
            last.append([step.last_bps / best_bps for step, best_bps in offline])
        shares = fmean(first), fmean(map(fmean, last)), min(map(fmean, last)), min(map(min, last))
        yield name, len(first), *(f"{share:.1%}" for share in shares)


class _Step(NamedTuple):
    """A state of the channel, and what the first and the last schedule during it carry on it."""

    network: Network
    first_bps: float
    last_bps: float


def _follow(client: Client, network: Network, rng: Random, settings: Settings) -> Iterator[_Step]:
    newest = client.get_schedule()
    for _ in range(_DRIFT_STEPS):
        network, until = drifted(network, rng), time.monotonic() + _DRIFT_STEP_S
        for node in ("dest", "relay"):
            links = [Link(tx, rx, snr=snr) for (tx, rx), snr in estimates_of(network).items() if rx == node]
            client.report(node, links)
        heard = []
        while time.monotonic() < until:
            heard += client.receive(max(until - time.monotonic(), 0))
        heard = heard or [newest]
        newest = heard[-1]
        rates = [
            score(network, assignments_of(each.slots), settings.options()).min_rate_bps for each in heard
        ]
        yield _Step(network, rates[0], rates[-1])


class _Answer(NamedTuple):
    seconds: float
    min_rate_bps: float
    turns: list[Turn]


@contextmanager
def _solver_in(folder: Path) -> Iterator[Callable[..., _Answer]]:
    command, env = [sys.executable, "-P", "-c", _SOLVE_ON_REQUEST], os.environ | {"PYTHONPATH": str(folder)}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, text=True
    ) as process:

        def ask(network: Network, **arguments: Any) -> _Answer:
            assert process.stdout
            print(json.dumps([asdict(network), arguments]), file=process.stdin, flush=True)
            return _Answer(*json.loads(process.stdout.readline()))

        yield ask


def then_and_now(args: Namespace) -> Rows:
    """Shared slots for 10 users beside the first release, in turn on each network. It needs the history."""
    yield "settings", "then ms", "now ms", "mean minimum rate over then", "on the worst network"
    with _solver_in(released().folder) as then, _solver_in(_ROOT) as now:
        for mode in ("auto", "mixed"):
            arguments = {"mode": mode, "max_slots": 64, "time_limit": 0.2}
            networks = networks_of(args, "paper", 10)
            pairs = [(then(network, **arguments), now(network, **arguments)) for network in networks]
            times = [ms(median(answer.seconds for answer in side)) for side in zip(*pairs, strict=True)]
            yield mode, *times, *_gains([(old.min_rate_bps, new.min_rate_bps) for old, new in pairs])

        # The release plans for Shannon rates. The best of its plans counts, with each turn at its best row.
        options, rates_bps = Settings(max_slots=64, **REAL_RADIO).options(), []
        for network in networks_of(args, "paper", 10, slow=True, si=SELF_INTERFERENCE):
            kinds = product(("auto", "mixed"), (None, 64))
            plans = [then(network, mode=mode, max_slots=slots) for mode, slots in kinds]
            old_bps = max(score(network, plan.turns, options).min_rate_bps for plan in plans)
            rates_bps.append((old_bps, now(network, time_limit=0.5, max_slots=64, **REAL_RADIO).min_rate_bps))
        yield "real radio", "", "", *_gains(rates_bps)


def _gains(rates_bps: list[tuple[float, float]]) -> tuple[str, str]:
    overall = sum(new for _, new in rates_bps) / sum(old for old, _ in rates_bps)
    return f"{overall:.3f}", f"{min(new / old for old, new in rates_bps):.3f}"


PARTS = {part.__name__: part for part in (hybrid, quick, drift, then_and_now)}
