"""The command that compares settings and schedulers."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Argument, Exit, Option

from relayd.cli import common
from relayd.cli.common import Control, Json, KeyFile
from relayd.cli.link_options import LinkOptions, read_links, with_link_options, without_file
from relayd.cli.plot_options import PlotWidth, check_plot
from relayd.cli.settings import levels_of
from relayd.config import given_settings
from relayd.errors import InputError

if TYPE_CHECKING:
    from relayd.experiments.compare.comparison import Comparison
    from relayd.experiments.compare.results import Results
    from relayd.experiments.compare.simulated import SimulatedComparison

_INTERRUPTED = 130
_SCENARIO_SUFFIXES = ("", ".yaml", ".yml", ".json")


class _Outputs(NamedTuple):
    """Where the results go."""

    json: bool
    csv: Path | None
    plot: Path | None
    plot_width_in: float | None

    def check(self) -> None:
        """Raise now what would stop the results from being written after the trials."""
        from relayd.plot import check_writable

        if self.csv:
            if self.csv.suffix.lower() != ".csv":
                raise InputError(f"--output: {self.csv} must end in .csv; --json prints JSON")
            check_writable(self.csv)
        check_plot(self.plot, self.plot_width_in)


@with_link_options
def compare(
    links: LinkOptions,
    file: Annotated[
        Path, Argument(help="The arms: see compare.yaml from `relayd examples`.", show_default=False)
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE.csv", help="Write a row for each trial and user.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw the arms, to a .png, .svg or .pdf file.")] = None,
    plot_width: PlotWidth = None,
    jobs: Annotated[
        int | None, Option(min=1, max=1024, metavar="N", help="Trials at a time. Default: one for each core.")
    ] = None,
    dask: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the trials on the Dask cluster at this address.")
    ] = None,
    live: Annotated[bool, Option("--live", help="Use the running daemon and its radios.")] = False,
    config: Annotated[
        Path | None,
        Option("--config", "-c", help="The daemon's YAML file, whose settings every arm starts from."),
    ] = None,
    control: Control = None,
    key: KeyFile = None,
    json: Json = False,
) -> None:
    """Compare settings or schedulers over repeated trials, with 95% intervals."""
    from relayd.experiments.compare.comparison import load_comparison
    from relayd.experiments.compare.live import LiveComparison
    from relayd.experiments.jobs import cluster, processes

    if [live, dask is not None, jobs is not None].count(True) > 1:
        raise InputError("give only one of --live, --dask and --jobs")
    if control and not live:
        raise InputError("--control has no effect without --live")
    comparison = load_comparison(file)
    outputs = _Outputs(json, output, plot, plot_width)
    outputs.check()
    if live:
        without_file(links)
        named = os.environ.get("RELAYD_CONFIG")
        with common.clients(config or (Path(named) if named else None), control, None, key)() as client:
            on_air = LiveComparison(file, comparison, client)
            with _reporting(on_air.results, on_air.warnings(), outputs) as stop:
                on_air.run(stop)
        return
    simulated = _simulated(file, comparison, links, config)
    with (
        _reporting(simulated.results, simulated.warnings(), outputs) as stop,
        processes(jobs) if dask is None else cluster(dask) as executor,
    ):
        simulated.run(executor, stop)


def _simulated(
    file: Path, comparison: "Comparison", links: LinkOptions, config: Path | None
) -> "SimulatedComparison":
    from relayd.experiments.compare.comparison import checking, given
    from relayd.experiments.compare.simulated import SimulatedComparison
    from relayd.mock.setup import load_scenario, scenario_path

    base = given_settings(config) if config else {}
    name = os.path.expanduser(comparison.scenario or "paper")
    path = scenario_path(name, file.parent)
    if not path.exists():
        with checking(file, "scenario"):
            raise InputError(f"no scenario of that name is shipped, and there is no file {path}")
    if path.is_file() and path.suffix.lower() in _SCENARIO_SUFFIXES:
        without_file(links)
        return SimulatedComparison(file, comparison, load_scenario(name, file.parent), base)
    levels = levels_of(base | given(comparison.settings))
    return SimulatedComparison(file, comparison, read_links(path, links, levels), base)


@contextmanager
def _reporting(results: "Results", warnings: list[str], outputs: _Outputs) -> Iterator[Event]:
    """Gives the event that Ctrl-C sets. However the block ends, the trials that it finished are reported."""
    from relayd.cli.views import comparison as view

    for warning in warnings:
        common.complain(warning)
    stop = common.until_interrupted()
    common.end_on_hangup()
    try:
        yield stop
    finally:
        if results.trials:
            try:  # the files come first, since the terminal may be gone
                if outputs.csv:
                    results.write_csv(outputs.csv)
                if outputs.plot:
                    from relayd.experiments.compare.plot import save

                    save(results, outputs.plot, outputs.plot_width_in)
            finally:
                if outputs.json:
                    common.print_json(results.as_json())
                else:
                    view.show(results)
    if len(results.trials) < results.planned:
        common.complain(f"interrupted after {len(results.trials)} of {results.planned} trials")
        raise Exit(_INTERRUPTED)


COMMANDS = (compare,)
