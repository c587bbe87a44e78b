"""The solver's parts of the benchmark on the ideal radio. hybrid.py has those on a real one."""

import multiprocessing
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from random import Random
from statistics import fmean, median
from time import perf_counter, process_time
from typing import Any, NamedTuple

from relayd import Network, Plan, solve
from relayd.model.baselines import direct_bps
from relayd.model.geometry import FAMILIES, family
from relayd.model.options import Options
from relayd.model.ratetable import BUILT_IN
from relayd.model.terms import MODES
from tests import oracle
from tests.solver.cases import read_optima

Rows = Iterator[Sequence[object]]
REAL_RADIO: dict[str, Any] = {"mode": "hybrid", "relay_backoff_db": 30, "rates": "cqi"}
SELF_INTERFERENCE = 10.0
"""10 dB, as linear cancellation leaves."""
_HEAD = ("networks", "median ms", "99th ms", "proven", "median gap", "worst gap", "proved by")


class Run(NamedTuple):
    """One timed solve."""

    seconds: float
    plan: Plan


def percentile(values: Sequence[float], share: float) -> float:
    """The value that `share` of the others lie under."""
    return sorted(values)[min(int(share * len(values)), len(values) - 1)]


def networks_of(args: Namespace, name: str, users: int, slow: bool = False, si: float = 0.0) -> list[Network]:
    """Seeded networks of one family: a fifth as many for a `slow` row."""
    count = max(1, args.networks // 5) if slow else args.networks
    drawn = [family(name, users, Random(f"{args.seed}/{name}/{users}/{number}")) for number in range(count)]
    return [replace(network, self_interference=si) for network in drawn]


def timed(networks: Sequence[Network], *options: Any, **more: Any) -> list[Run]:
    """Solve each network with those arguments."""
    for solver in ("cpsat", "paper"):  # so that no import is timed
        solve(Network("ab", [1, 2], [3, 4], 5), solver=solver)
    runs = []
    for network in networks:
        began = perf_counter()
        plan = solve(network, *options, **more)
        runs.append(Run(perf_counter() - began, plan))
    return runs


def ms(seconds: float) -> str:
    """Milliseconds, to three figures."""
    return f"{1000 * seconds:.3g}" if seconds < 0.1 else f"{1000 * seconds:.0f}"


def _summary(runs: Sequence[Run]) -> list[object]:
    seconds, gaps = [run.seconds for run in runs], [run.plan.gap for run in runs]
    stages = Counter(run.plan.solver for run in runs if run.plan.optimal)
    return [
        len(runs),
        ms(median(seconds)),
        ms(percentile(seconds, 0.99)),
        f"{stages.total() / len(runs):.0%}",
        f"{median(gaps):.2%}",
        f"{max(gaps):.2%}",
        ", ".join(f"{name} {count}" for name, count in stages.most_common()),
    ]


def solvers(args: Namespace) -> Rows:
    """All three on each family, with 15 users and a limit of 2 s."""
    yield "family", "mode", "solver", *_HEAD
    for name, mode, solver in product(FAMILIES, ("af", "df"), ("auto", "cpsat", "paper")):
        yield name, mode, solver, *_summary(timed(networks_of(args, name, 15, slow=True), mode, solver, 2))


def rival(args: Namespace) -> Rows:
    """Auto beside the paper's algorithm at epsilon 0.01: the paper family, 15 users, a limit of 5 s."""
    misses_head = ("paper misses", "by over 1%", "worst miss")
    yield "mode", "auto ms", "paper ms", "ratio of medians", *misses_head, "timed out"
    for mode in ("af", "df", "auto"):
        ours, theirs = (timed(networks_of(args, "paper", 15), mode, name, 5) for name in ("auto", "paper"))
        fast, slow = (median(run.seconds for run in runs) for runs in (ours, theirs))
        misses = [1 - b.plan.min_rate_bps / a.plan.min_rate_bps for a, b in zip(ours, theirs, strict=True)]
        shares = (f"{fmean(miss > limit for miss in misses):.0%}" for limit in (1e-4, 0.01))
        late = fmean(run.seconds > 4.9 for run in theirs)
        yield mode, ms(fast), ms(slow), f"{slow / fast:.0f}", *shares, f"{max(misses):.1%}", f"{late:.0%}"


def sizes(args: Namespace) -> Rows:
    """Solver auto as the network grows."""
    yield "family", "users", "mode", "limit s", *_HEAD
    work = [(name, 18, 2) for name in FAMILIES] + [(name, 50, 1) for name in ("paper", "faded", "far")]
    work += [("paper", 200, 1), ("paper", 1000, 1), ("tight", 30, 2), ("tight", 50, 2)]
    rows = [(*each, mode) for each in work for mode in ("af", "df")]
    rows += [(name, 14, 2, "mixed") for name in FAMILIES]
    for name, users, limit_s, mode in rows:
        networks = networks_of(args, name, users, slow=name == "tight" or users > 50)
        yield name, users, mode, limit_s, *_summary(timed(networks, mode, "auto", limit_s))


def _peak_mb(args: Namespace) -> float:
    for users, mode in product((200, 1000), ("af", "df")):
        timed(networks_of(args, "paper", users, slow=True), mode)
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def limits(args: Namespace) -> Rows:
    """The latest return over every family and 15 to 1,024 users, with and without 2,048 shared slots."""
    yield "solver", "limit ms", "worst overshoot ms", "where"
    for solver, limit_s in product(("auto", "cpsat", "paper"), (0, 0.05, 0.5)):
        kinds: list[dict[str, Any]] = [{"mode": "auto"}]
        if solver != "paper":
            kinds += [
                kind | {"max_slots": slots}
                for kind in ({"mode": "mixed"}, REAL_RADIO)
                for slots in (None, 2048)
            ]
        worst_s, where = 0.0, ""
        for name, users, kind in product(FAMILIES, (15, 50, 200, 1024), kinds):
            si = SELF_INTERFERENCE if "rates" in kind else 0.0
            (run,) = timed(
                networks_of(args, name, users, True, si)[:1], solver=solver, time_limit=limit_s, **kind
            )
            if run.seconds > worst_s:
                worst_s, where = run.seconds, f"{name}, {users}, {kind['mode']}, {kind.get('max_slots')}"
        yield solver, ms(limit_s), f"{1000 * (worst_s - limit_s):.0f}", where
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        peak_mb = pool.apply(_peak_mb, (args,))
    yield "auto", 1000, "", f"paper, 200 and 1,000 users: a peak of {peak_mb:.0f} MB"


def sharing(args: Namespace) -> Rows:
    """The paper family with 10 users and a limit of 0.2 s."""
    yield "scheme", "mean Mb/s", "times auto", "mean gap", "median ms", "slowest ms"
    networks = networks_of(args, "paper", 10)
    base = fmean(solve(network).min_rate_bps for network in networks)
    for slots in (None, 64):
        shared = f", {slots} slots" if slots else ""
        rate = fmean(direct_bps(network, Options(max_slots=slots)) for network in networks)
        yield f"direct TDMA{shared}", f"{rate / 1e6:.2f}", f"{rate / base:.2f}", "exact", "", ""
        for mode in ("auto", "mixed"):
            runs = timed(networks, mode, "auto", 0.2, slots)
            rate, seconds = fmean(run.plan.min_rate_bps for run in runs), [run.seconds for run in runs]
            rates = f"{rate / 1e6:.2f}", f"{rate / base:.2f}", f"{fmean(run.plan.gap for run in runs):.1%}"
            yield mode + shared, *rates, ms(median(seconds)), ms(max(seconds))


def optima(args: Namespace) -> Rows:
    """Networks whose optima were computed independently (--cases), with a limit of 2 s."""
    yield "solver", "mode", "cases", "worst miss", "bound holds", "proven", "by CP-SAT", "slowest ms"
    cases = read_optima(args.cases)
    for solver, key in product(("auto", "cpsat"), cases[0].optimum):
        mode, _, backoff_db = key.partition("_backoff_")
        runs = timed([case.network for case in cases], mode, solver, 2, relay_backoff_db=int(backoff_db or 0))
        pairs = [(run.plan, case.optimum[key]) for run, case in zip(runs, cases, strict=True)]
        yield (
            solver,
            key,
            len(cases),
            f"{max(abs(plan.min_rate_bps / best - 1) for plan, best in pairs if best):.4%}",
            sum(plan.bound_bps >= best * (1 - 1e-7) for plan, best in pairs),  # the optima have 8 figures
            sum(run.plan.optimal for run in runs),
            sum(run.plan.solver == "cpsat" for run in runs),
            ms(max(run.seconds for run in runs)),
        )


def exact(args: Namespace) -> Rows:
    """Three users in six slots against enumeration, with a limit of 0.3 s and SNRs from -40 to 90 dB."""
    yield "mode", "rates", "networks", "optimal", "proven", "median CPU ms", "slowest"
    rng = Random(args.seed)
    for mode, rates in product(MODES[2:], (None, BUILT_IN["cqi"])):
        options = Options(mode=mode, max_slots=6, rates=rates)
        results: list[tuple[bool, bool, float]] = []
        while len(results) < args.networks:
            low_db, high_db = rng.choice([(-40, 90), (-10, 30), (0, 15), (-20, 5)])
            snrs = [10 ** (rng.uniform(low_db, high_db) / 10) for _ in range(7)]
            network = Network("abc", snrs[:3], snrs[3:6], snrs[6], rng.choice([0, 10 ** rng.uniform(-1, 3)]))
            if best_bps := oracle.best_shared(network, options):  # type: ignore[no-untyped-call]
                began = process_time()
                plan = solve(network, mode, "auto", 0.3, 6, rates=rates)
                is_best = (
                    abs(plan.min_rate_bps / best_bps - 1) < 1e-4 and plan.bound_bps * (1 + 1e-9) >= best_bps
                )
                results.append((is_best, plan.optimal, process_time() - began))
        optimal, proven, times_s = zip(*results, strict=True)
        counts = len(results), sum(optimal), sum(proven)
        yield mode, rates.name if rates else "shannon", *counts, ms(median(times_s)), ms(max(times_s))


PARTS = {part.__name__: part for part in (solvers, rival, sizes, limits, sharing, optima, exact)}
