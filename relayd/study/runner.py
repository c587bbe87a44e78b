"""Runs experiments on all cores, and writes their results."""

import csv
import multiprocessing
import operator
import os
import signal
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

from rich.console import Console
from rich.progress import Progress

from relayd.study import experiments
from relayd.study.experiments import Row
from relayd.study.site import Study

EXPERIMENTS = {
    "order": experiments.order,
    "users": experiments.users,
    "relay": experiments.relay,
    "solvers": experiments.solvers,
}


def run(study: Study, names: Sequence[str], folder: Path, plots: bool) -> dict[str, list[Row]]:
    folder.mkdir(parents=True, exist_ok=True)
    results = {}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    with (
        multiprocessing.get_context("spawn").Pool(
            cores, signal.signal, (signal.SIGINT, signal.SIG_IGN)
        ) as pool,
        Progress(console=Console(stderr=True)) as progress,
    ):
        for name in names:
            work, finish = EXPERIMENTS[name](study)
            done = pool.imap(operator.call, work, chunksize=max(1, min(50, len(work) // 200)))
            results[name] = rows = finish(list(progress.track(done, len(work), description=name)))
            with (folder / f"{name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)
            if plots:
                from relayd.study.plots import PLOTS

                PLOTS[name](study, rows).savefig(folder / f"{name}.png", dpi=100)
    return results


def findings(study: Study, results: dict[str, list[Row]]) -> Iterator[str]:
    for row in results.get("users", []):
        yield (
            f"{row['users']:3} users: AF {row['af_bps'] / 1e6:5.2f} and DF {row['df_bps'] / 1e6:5.2f} Mb/s, "
            f"{row['af_over_half_duplex_af']:.2f} and {row['df_over_half_duplex_df']:.2f} times half duplex"
        )
        if study.extra:
            gain = f"{row['extra_over_auto']:.2f} times auto"
            yield f"{'':11}{study.extra}: {row['extra_bps'] / 1e6:.2f} Mb/s, {gain}"
    for scheme in ("af", "df", *["extra"] * bool(study.extra)) if "relay" in results else ():
        best = max(results["relay"], key=operator.itemgetter(f"{scheme}_bps"))
        yield (
            f"Best place for the relay with {study.extra if scheme == 'extra' else scheme.upper()}: "
            f"({best['relay_x_m']:g}, {best['relay_y_m']:g}), {best[f'{scheme}_bps'] / 1e6:.2f} Mb/s"
        )
    if races := results.get("solvers"):
        missed = fmean(race["paper_missed"] for race in races)
        yield f"The paper's algorithm missed the optimum in {missed:.0%} of {len(races)} networks"
