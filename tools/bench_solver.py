"""The solver's parts of the benchmark."""

import multiprocessing
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from random import Random
from statistics import fmean, median
from time import perf_counter
from typing import Any, NamedTuple

from relayd import Network, Plan, solve
from relayd.model.baselines import direct_bps
from relayd.model.geometry import FAMILIES, family
from relayd.model.options import Options
from tests.solver.cases import read_optima

Rows = Iterator[Sequence[object]]
_HEAD = ("networks", "median ms", "99th ms", "proven", "median gap", "worst gap", "proved by")


class Run(NamedTuple):
    seconds: float
    plan: Plan


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(int(share * len(values)), len(values) - 1)]


def _networks(args: Namespace, name: str, users: int, slow: bool = False) -> list[Network]:
    count = max(1, args.networks // 5) if slow else args.networks
    return [family(name, users, Random(f"{args.seed}/{name}/{users}/{number}")) for number in range(count)]


def _time(networks: Sequence[Network], *options: Any, **more: Any) -> list[Run]:
    for solver in ("cpsat", "paper"):  # so that no import is timed
        solve(Network("ab", [1, 2], [3, 4], 5), solver=solver)
    runs = []
    for network in networks:
        began = perf_counter()
        plan = solve(network, *options, **more)
        runs.append(Run(perf_counter() - began, plan))
    return runs


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.3g}" if seconds < 0.1 else f"{1000 * seconds:.0f}"


def _summary(runs: Sequence[Run]) -> list[object]:
    seconds, gaps = [run.seconds for run in runs], [run.plan.gap for run in runs]
    stages = Counter(run.plan.solver for run in runs if run.plan.optimal)
    return [
        *(
            len(runs),
            _ms(median(seconds)),
            _ms(percentile(seconds, 0.99)),
            f"{stages.total() / len(runs):.0%}",
        ),
        *(
            f"{median(gaps):.2%}",
            f"{max(gaps):.2%}",
            ", ".join(f"{name} {n}" for name, n in stages.most_common()),
        ),
    ]


def solvers(args: Namespace) -> Rows:
    """All three on each family, with 15 users and a limit of 2 s."""
    yield "family", "mode", "solver", *_HEAD
    for name, mode, solver in product(FAMILIES, ("af", "df"), ("auto", "cpsat", "paper")):
        yield name, mode, solver, *_summary(_time(_networks(args, name, 15, slow=True), mode, solver, 2))


def rival(args: Namespace) -> Rows:
    """Auto beside the paper's algorithm at epsilon 0.01: the paper family, 15 users, a limit of 5 s."""
    yield (
        "mode",
        "auto ms",
        "paper ms",
        "ratio of medians",
        "paper misses",
        "by over 1%",
        "worst miss",
        "timed out",
    )
    for mode in ("af", "df", "auto"):
        ours, theirs = (_time(_networks(args, "paper", 15), mode, solver, 5) for solver in ("auto", "paper"))
        fast, slow = (median(run.seconds for run in runs) for runs in (ours, theirs))
        misses = [1 - b.plan.min_rate_bps / a.plan.min_rate_bps for a, b in zip(ours, theirs, strict=True)]
        shares = (f"{fmean(miss > limit for miss in misses):.0%}" for limit in (1e-4, 0.01))
        late = fmean(run.seconds > 4.9 for run in theirs)
        yield mode, _ms(fast), _ms(slow), f"{slow / fast:.0f}", *shares, f"{max(misses):.1%}", f"{late:.0%}"


def sizes(args: Namespace) -> Rows:
    """Solver auto as the network grows."""
    yield "family", "users", "mode", "limit s", *_HEAD
    work = [(name, 18, 2) for name in FAMILIES] + [(name, 50, 1) for name in FAMILIES[:3]]
    work += [("paper", 200, 1), ("paper", 1000, 1), ("tight", 30, 2), ("tight", 50, 2)]
    rows = [(*each, mode) for each in work for mode in ("af", "df")] + [
        (name, 14, 2, "mixed") for name in FAMILIES
    ]
    for name, users, limit_s, mode in rows:
        networks = _networks(args, name, users, slow=name == "tight" or users > 50)
        yield name, users, mode, limit_s, *_summary(_time(networks, mode, "auto", limit_s))


def _peak_mb(args: Namespace) -> float:
    for users, mode in product((200, 1000), ("af", "df")):
        _time(_networks(args, "paper", users, slow=True), mode)
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def limits(args: Namespace) -> Rows:
    """The latest return over every family, 15 to 1,024 users, and auto, mixed and mixed with 2,048 slots."""
    yield "solver", "limit ms", "worst overshoot ms", "where"
    for solver, limit_s in product(("auto", "cpsat", "paper"), (0, 0.05, 0.5)):
        kinds = [("auto", None)] + [("mixed", None), ("mixed", 2048)] * (solver != "paper")
        seconds, where = max(
            (
                _time(_networks(args, name, users, True)[:1], mode, solver, limit_s, slots)[0].seconds,
                f"{name}, {users}, {mode}, {slots}",
            )
            for name, users, (mode, slots) in product(FAMILIES, (15, 50, 200, 1024), kinds)
        )
        yield solver, _ms(limit_s), f"{1000 * (seconds - limit_s):.0f}", where
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield (
            "auto",
            1000,
            "",
            f"paper, 200 and 1,000 users: a peak of {pool.apply(_peak_mb, (args,)):.0f} MB",
        )


def sharing(args: Namespace) -> Rows:
    """The paper family with 10 users and a limit of 0.2 s."""
    yield "scheme", "mean Mb/s", "times auto", "mean gap", "median ms", "slowest ms"
    networks = _networks(args, "paper", 10)
    base = fmean(solve(network).min_rate_bps for network in networks)
    for slots in (None, 64):
        shared = f", {slots} slots" if slots else ""
        rate = fmean(direct_bps(network, Options(max_slots=slots)) for network in networks)
        yield f"direct TDMA{shared}", f"{rate / 1e6:.2f}", f"{rate / base:.2f}", "exact", "", ""
        for mode in ("auto", "mixed"):
            runs = _time(networks, mode, "auto", 0.2, slots)
            rate, seconds = fmean(run.plan.min_rate_bps for run in runs), [run.seconds for run in runs]
            gap = f"{fmean(run.plan.gap for run in runs):.1%}"
            yield (
                mode + shared,
                f"{rate / 1e6:.2f}",
                f"{rate / base:.2f}",
                gap,
                _ms(median(seconds)),
                _ms(max(seconds)),
            )


def optima(args: Namespace) -> Rows:
    """Networks whose optima were computed independently (--cases), with a limit of 10 s."""
    yield "solver", "mode", "cases", "within 1e-4", "bound holds", "proven", "by CP-SAT", "slowest ms"
    cases = read_optima(args.cases)
    for solver, mode in product(("auto", "cpsat"), ("af", "df", "mixed")):
        runs = _time([network for network, _ in cases], mode, solver, 10)
        pairs = [(run.plan, best[mode]) for run, (_, best) in zip(runs, cases, strict=True)]
        checks = [
            (
                abs(plan.min_rate_bps - best) <= 1e-4 * best,
                plan.bound_bps >= best * (1 - 1e-8),
                plan.optimal,
                plan.solver == "cpsat",
            )
            for plan, best in pairs
        ]
        yield (
            solver,
            mode,
            len(cases),
            *map(sum, zip(*checks, strict=True)),
            _ms(max(run.seconds for run in runs)),
        )
