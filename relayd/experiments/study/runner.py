"""Runs experiments on all cores, and writes their results."""

import csv
import multiprocessing
import operator
import os
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from relayd.errors import InputError, shown
from relayd.experiments.study import experiments
from relayd.experiments.study.experiments import Experiment
from relayd.experiments.study.study import Row, Study
from relayd.formatting import listed
from relayd.model.options import OptionError

EXPERIMENTS = {
    "order": experiments.order,
    "users": experiments.users,
    "relay": experiments.relay,
    "interference": experiments.interference,
    "solvers": experiments.solvers,
}
_LEAST_CHUNKS = 200  # so that the progress bar moves, and no core waits long for the last one
_LARGEST_CHUNK = 50  # beyond this, passing work to a process costs next to nothing
_DOTS_PER_INCH = 100


def choose(study: Study, only: Sequence[str] | None, warn: Callable[[str], None]) -> dict[str, Experiment]:
    """The experiments named in `only`, or else all that can be done with the study's settings."""
    chosen = {}
    for name in only or EXPERIMENTS:
        if name not in EXPERIMENTS:
            raise InputError(f"--only takes {', '.join(EXPERIMENTS)}, not {shown(name)}")
        try:
            chosen[name] = EXPERIMENTS[name](study)
        except OptionError as error:
            cause = str(error).partition(";")[0]
            if only:
                raise InputError(f"the experiment {name} cannot be done, since {cause}") from None
            warn(f"the experiment {name} is left out, since {cause}")
    if study.options.mode != "auto" and not study.extra:
        warn(f"mode {study.options.mode} has no effect, since a study always has both af and df")
    strangers = study.strangers()
    if strangers:
        warn(f"a study's users are ue1, ue2 and so on, so what is set for {listed(strangers)} has no effect")
    return chosen


def run(study: Study, chosen: Mapping[str, Experiment], folder: Path, plots: bool) -> dict[str, list[Row]]:
    """Each experiment's rows, which also go to a CSV file in `folder`, with a plot if `plots`."""
    folder.mkdir(parents=True, exist_ok=True)
    results = {}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    # Ctrl-C reaches the workers too. They ignore it, and this process ends them.
    pool = multiprocessing.get_context("spawn").Pool(
        cores, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    with pool, Progress(console=Console(stderr=True)) as progress:
        for name, experiment in chosen.items():
            pieces = len(experiment.work)
            chunk = max(1, min(_LARGEST_CHUNK, pieces // _LEAST_CHUNKS))
            done: Iterator[Row] = pool.imap(operator.call, experiment.work, chunk)
            rows = experiment.finish(list(progress.track(done, pieces, description=name)))
            _write(rows, folder / f"{name}.csv")
            if plots:
                from relayd.experiments.study.plots import PLOTS

                PLOTS[name](study, rows).savefig(folder / f"{name}.png", dpi=_DOTS_PER_INCH)
            results[name] = rows
    return results


def _write(rows: list[Row], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
