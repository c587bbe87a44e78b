"""Runs experiments on all cores, and writes their results."""

import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from relayd.errors import InputError, shown
from relayd.experiments import jobs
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
    unknown = study.unknown_nodes()
    if unknown:
        warn(f"a study's users are ue1, ue2 and so on, so what is set for {listed(unknown)} has no effect")
    return chosen


def run(study: Study, chosen: Mapping[str, Experiment], folder: Path, plots: bool) -> dict[str, list[Row]]:
    """Each experiment's rows, which also go to a CSV file in `folder`, with a plot if `plots`."""
    folder.mkdir(parents=True, exist_ok=True)
    results = {}
    with jobs.processes() as executor:
        for name, experiment in chosen.items():
            by_index = dict(jobs.completed(executor, experiment.jobs, name))
            rows = experiment.to_rows([by_index[index] for index in sorted(by_index)])
            _write(rows, folder / f"{name}.csv")
            if plots:
                from relayd.experiments.study.plots import PLOTS
                from relayd.plot.figure import styled

                with styled():
                    PLOTS[name](study, rows).savefig(folder / f"{name}.png", dpi=_DOTS_PER_INCH)
            results[name] = rows
    return results


def _write(rows: list[Row], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
