"""Commands that need no daemon."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relayd.cli import common
from relayd.cli.common import Json, number, print_json
from relayd.cli.linkfiles import LinkOptions, read_links, with_link_options
from relayd.cli.settings import SOLVING, Given, SettingsFile, settings_from, with_settings
from relayd.errors import InputError
from relayd.protocol.settings import LOWEST_DB

_EPSILON = 0.01


@with_settings(*SOLVING, "bandwidth_hz", "min_snr_db")
@with_link_options
def solve(
    given: Given,
    links: LinkOptions,
    file: Annotated[
        Path, Argument(help="A link table (tx,rx,snr_db), a trace or a matrix.", show_default=False)
    ],
    config: SettingsFile = None,
    time_limit: Annotated[float | None, number(0, 1e6, "Seconds. Default: 1.")] = None,
    epsilon: Annotated[float, number(1e-9, 0.999, "The gap at which solver paper stops.")] = _EPSILON,
    at_s: Annotated[float, number(0, 1e12, "For a trace: seconds after its start.")] = 0,
    json: Json = False,
) -> None:
    """Solve one network from a file of measured links."""
    from relayd.cli import solution

    # Unlike the daemon, it leaves out nobody who is heard at all, unless it is told to.
    settings = settings_from(given, config, min_snr_db=LOWEST_DB)
    if epsilon != _EPSILON and settings.solver != "paper":
        common.complain("--epsilon has no effect, since the solver is not paper")
    if time_limit is None:
        time_limit = settings.time_limit_ms / 1000
    trace = read_links(file, links, settings, at_s)
    solved = solution.solve(trace, at_s, settings, time_limit, epsilon)
    daemon_min_snr_db = settings_from({}, config).min_snr_db
    for warning in solution.warnings(solved, daemon_min_snr_db):
        common.complain(warning)
    if json:
        print_json(solution.as_json(solved))
    else:
        solution.show(solved)


@with_settings("mode", "max_slots")
def study(
    given: Given,
    out: Annotated[Path, Option(help="The folder for the CSV files and plots.")] = Path("study-results"),
    geometry: Annotated[
        Path | None, Option(help="Your own site: see study.yaml from `relayd examples`.")
    ] = None,
    networks: Annotated[
        int, Option(min=2, max=10**6, metavar="N", help="Random networks for each point.")
    ] = 1000,
    seed: int = 1,
    only: Annotated[list[str] | None, Option(metavar="NAME", help="order, users, relay or solvers.")] = None,
    plots: bool = True,
    json: Json = False,
) -> None:
    """Rerun the paper's experiments, or find a place for your relay."""
    from relayd.cli import views
    from relayd.study import runner
    from relayd.study.site import Site, Study, load_site

    if unknown := set(only or ()) - set(runner.EXPERIMENTS):
        raise InputError(f"--only takes {', '.join(runner.EXPERIMENTS)}, not {min(unknown)!r}")
    if plots:
        common.need_plots()
    settings = settings_from(given)
    wanted = Study(
        load_site(geometry) if geometry else Site(), networks, seed, settings.mode, settings.max_slots
    )
    results = runner.run(wanted, only or list(runner.EXPERIMENTS), out, plots)
    if json:
        print_json(results)
    else:
        views.show(views.lines(*runner.findings(wanted, results)), views.lines(f"The results are in {out}"))


COMMANDS = (solve, study)
