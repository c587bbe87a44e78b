"""The solver's parts of the benchmark on a real radio, and on a moving channel."""

import time
from argparse import Namespace
from random import Random
from statistics import fmean, median

from benchmarks.solver import REAL_RADIO, SELF_INTERFERENCE, Rows, ms, networks_of, percentile, timed
from relayd import solve
from relayd.control.planner import Planner
from relayd.control.settings.types import Settings
from relayd.model.baselines import direct_bps, half_duplex_bps
from tests.solver.cases import drifted, estimates_of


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


PARTS = {part.__name__: part for part in (hybrid, quick)}
