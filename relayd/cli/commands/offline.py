"""Commands that need no daemon."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from msgspec import structs
from typer import Argument, Option

from relayd.cli import common
from relayd.cli.common import Json, number, print_json
from relayd.cli.link_options import LinkOptions, level, read_moment, with_link_options
from relayd.cli.settings import SOLVING, Given, SettingsFile, settings_from, with_settings
from relayd.config import given_settings, load_config
from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.extras import need_extra
from relayd.inputs.text import parse_number
from relayd.model.nodes import LOWEST_DB

if TYPE_CHECKING:
    from relayd.experiments.study.study import Study

_EPSILON = 0.01


@with_settings(*SOLVING, "bandwidth_hz", "min_snr_db", "scheduler")
@with_link_options
def solve(
    given: Given,
    links: LinkOptions,
    file: Annotated[
        Path,
        Argument(help="A link table (tx,rx,snr_db), a trace, a matrix or a journal.", show_default=False),
    ],
    config: SettingsFile = None,
    time_limit: Annotated[float | None, number(0, 1e6, "Seconds. Default: 1.")] = None,
    epsilon: Annotated[
        float, number(1e-9, 0.999, "The gap to the optimum at which solver paper stops.")
    ] = _EPSILON,
    at_s: Annotated[float, number(0, 1e12, "For a trace: seconds after its start.")] = 0,
    mean: Annotated[
        bool, Option("--mean", help="For a trace: each link's mean power over all of it.")
    ] = False,
    demand: Annotated[
        list[str] | None,
        Option(metavar="USER=BPS", help="The most that a user wants, in bit/s; 0 is idle. May be repeated."),
    ] = None,
    json: Json = False,
) -> None:
    """Solve one network from a file of measured links."""
    from relayd.cli.commands import solution

    # Unlike the daemon, it leaves out nobody who is heard at all, unless it is told to.
    settings = settings_from(given, config, min_snr_db=LOWEST_DB)
    if epsilon != _EPSILON and settings.solver != "paper":
        common.complain("--epsilon has no effect, since the solver is not paper")
    if time_limit is None:
        time_limit = settings.time_limit_ms / 1000
    if settings.fairness_ms:
        common.complain("fairness_ms has no effect, since solve plans a single frame")
    if settings.follow_demand and not demand:
        common.complain("follow_demand has no effect without --demand")
    if mean and at_s:
        raise InputError("give either --mean or --at-s")
    demands_bps = dict(map(_demand, demand or []))
    trace = read_moment(file, links, settings, None if mean else at_s)
    solved = solution.solve(trace, at_s, settings, demands_bps, time_limit, epsilon)
    for warning in solution.warnings(solved, load_config(config).min_snr_db):
        common.complain(warning)
    if json:
        print_json(solution.as_json(solved))
    else:
        solution.show(solved)


def _demand(pair: str) -> tuple[str, float]:
    user, _, text = pair.rpartition("=")
    try:
        if user and (demand_bps := parse_number(text)) >= 0:
            return user, demand_bps
        raise ValueError("write it like camera=2e6, in bits a second")
    except ValueError as error:
        raise InputError(f"the demand {shown(pair)}: {error}") from None


@with_settings(*SOLVING, "bandwidth_hz", "min_snr_db")
def study(
    given: Given,
    out: Annotated[Path, Option(help="The folder for the CSV files and plots.")] = Path("study-results"),
    geometry: Annotated[
        Path | None, Option(help="Your own site: see study.yaml from `relayd examples`.")
    ] = None,
    config: SettingsFile = None,
    networks: Annotated[
        int, Option(min=2, max=10**6, metavar="N", help="Random networks for each point.")
    ] = 1000,
    seed: Annotated[int, Option(metavar="N", help="The seed of the random networks.")] = 1,
    only: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="order, users, relay, interference or solvers. May be repeated."),
    ] = None,
    time_limit: Annotated[
        float | None, number(0, 1e6, "Seconds for each solve. Default: 5, or 0.5 in `interference`.")
    ] = None,
    tx_power_dbm: Annotated[float | None, level("Every node's power, if not the site's.")] = None,
    noise_dbm: Annotated[float | None, level("Every receiver's noise, if not the site's.")] = None,
    plots: Annotated[bool, Option(help="Draw each experiment too.")] = True,
    json: Json = False,
) -> None:
    """Rerun the paper's experiments for your radio, or find a place for your relay."""
    from relayd.cli.views import terminal
    from relayd.experiments.study import runner
    from relayd.experiments.study.findings import findings

    if plots:
        need_extra("plot")
    levels = {"tx_power_dbm": tx_power_dbm, "noise_dbm": noise_dbm}
    given |= {key: value for key, value in levels.items() if value is not None}
    wanted = _study(given, config, geometry)._replace(networks=networks, seed=seed)
    if time_limit is not None:
        wanted = wanted._replace(time_limit_s=time_limit)
    results = runner.run(wanted, runner.choose(wanted, only, common.complain), out, plots)
    if json:
        print_json(results)
    else:
        terminal.show(terminal.lines(*findings(wanted, results)), terminal.lines(f"The results are in {out}"))


def _study(given: Given, config: Path | None, geometry: Path | None) -> "Study":
    """For levels and the bandwidth, an option beats the geometry, and that the configuration."""
    from relayd.experiments.study.site import SHARED_KEYS, Site, load_site
    from relayd.experiments.study.study import Study

    site = Site()
    defaults = {key: getattr(site, key) for key in SHARED_KEYS}
    if "relay_backoff_db" in given:  # only that mode has a use for it
        defaults["mode"] = "hybrid"
    settings = settings_from(given, config, min_snr_db=LOWEST_DB, **defaults)
    for key in ("scheduler", "fairness_ms", "follow_demand"):
        if getattr(settings, key) != getattr(Settings(), key):
            common.complain(f"{key} has no effect in a study, which solves single frames; try relayd compare")
    site = structs.replace(site, **{key: getattr(settings, key) for key in SHARED_KEYS})
    if geometry:
        site = load_site(geometry, site)
    site = structs.replace(site, **{key: given[key] for key in SHARED_KEYS if key in given})
    settings = overrides.apply(settings, {"bandwidth_hz": site.bandwidth_hz})  # for a rate table in Mb/s
    has_time_limit = config and "time_limit_ms" in given_settings(config)
    return Study(
        site,
        options=settings.options(),
        time_limit_s=settings.time_limit_ms / 1000 if has_time_limit else None,
        min_snr_db=settings.min_snr_db,
        nodes=settings.nodes,
    )


COMMANDS = (solve, study)
