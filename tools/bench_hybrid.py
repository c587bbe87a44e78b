"""The solver's parts of the benchmark on a real radio, on a moving channel, and beside the first release."""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from random import Random
from statistics import fmean, median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from bench_solver import REAL_RADIO, SELF_INTERFERENCE, Rows, ms, networks_of, percentile, timed
from relayd import Network, Turn, solve
from relayd.control.planner import Planner
from relayd.control.settings import Settings
from relayd.control.slots import assignments_of
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.scoring import score
from relayd.protocol import Client, Link
from tests.harness import daemon
from tests.solver.cases import drifted, estimates_of

_ROOT = Path(__file__).parents[1]
_RELEASE = "de8ae2e"
_DRIFT_STEP_S, _DRIFT_STEPS = 0.05, 20
_SOLVE_ON_REQUEST = """
import json, sys, time
from relayd import Network, solve
solve(Network("ab", [1, 2], [3, 4], 5), solver="cpsat")
for network, arguments in map(json.loads, sys.stdin):
    network, times = Network(**network), []
    while sum(times) < 0.002:
        began = time.perf_counter()
        plan = solve(network, **arguments)
        times.append(time.perf_counter() - began)
    print(json.dumps([min(times), plan.min_rate_bps, plan.turns]), flush=True)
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
    """Solver auto and that of the first release, in turn on each network. It needs the git history."""
    yield "networks", "settings", "then ms", "now ms", "ratio of medians", "mean rate over then", "lowest"
    archive = subprocess.run(
        ["git", "archive", _RELEASE, "relayd"], cwd=_ROOT, capture_output=True, check=True
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder)
        then, now = (stack.enter_context(_solver_in(each)) for each in (folder, _ROOT))
        rows: list[tuple[str, int, str, int | None]] = [
            ("paper", 15, mode, None) for mode in ("af", "df", "auto", "mixed")
        ]
        rows += [("faded", 18, "af", None), ("far", 18, "af", None), ("tight", 15, "df", None)]
        rows += [("paper", 200, "af", None), ("paper", 1000, "df", None)]
        rows += [("paper", 10, "auto", 64), ("paper", 10, "mixed", 64)]
        for name, users, mode, slots in rows:
            arguments = {"mode": mode, "max_slots": slots, "time_limit": 0.2 if slots else 2}
            networks = networks_of(args, name, users, slow=name == "tight" or users > 50)
            pairs = [(then(network, **arguments), now(network, **arguments)) for network in networks]
            old_s, new_s = (median(answer.seconds for answer in side) for side in zip(*pairs, strict=True))
            gains = [new.min_rate_bps / old.min_rate_bps for old, new in pairs]
            times = ms(old_s), ms(new_s), f"{new_s / old_s:.2f}"
            yield f"{name}, {users}", f"{mode}, {slots}", *times, f"{fmean(gains):.4f}", f"{min(gains):.4f}"

        # The release plans for Shannon rates. The best of its plans counts, with each turn at its best row.
        options, old_bps, new_bps = replace(Settings(**REAL_RADIO).options(), max_slots=64), [], []
        for network in networks_of(args, "paper", 10, slow=True, si=SELF_INTERFERENCE):
            plans = [
                then(network, mode=mode, max_slots=slots)
                for mode in ("auto", "mixed")
                for slots in (None, 64)
            ]
            old_bps.append(max(score(network, plan.turns, options).min_rate_bps for plan in plans))
            new_bps.append(now(network, time_limit=0.5, max_slots=64, **REAL_RADIO).min_rate_bps)
        lowest = min(new / old for old, new in zip(old_bps, new_bps, strict=True))
        yield (
            "paper, 10, 10 dB",
            "real radio, 64",
            "",
            "",
            "",
            f"{sum(new_bps) / sum(old_bps):.4f}",
            f"{lowest:.4f}",
        )


PARTS = {part.__name__: part for part in (hybrid, quick, drift, then_and_now)}
