"""Commands that need no daemon."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relayd.cli import common
from relayd.cli.common import Json, number, print_json
from relayd.cli.linkfiles import LinkOptions, read_links, with_link_options
from relayd.cli.settings import Given, settings_from, with_settings
from relayd.errors import InputError


@with_settings("mode", "solver", "max_slots", "bandwidth_hz", "min_snr_db")
@with_link_options
def solve(
    given: Given,
    links: LinkOptions,
    file: Annotated[Path, Argument(help="A link table (tx,rx,snr_db), or a trace.", show_default=False)],
    time_limit: Annotated[float, number(0, 1e6, "Seconds.")] = 1.0,
    epsilon: Annotated[float, number(1e-9, 0.999, "The gap at which solver paper stops.")] = 0.01,
    at_s: Annotated[float, number(0, 1e12, "For a trace: seconds after its start.")] = 0,
    json: Json = False,
) -> None:
    """Solve one network from a link table."""
    from dataclasses import replace

    from relayd.cli import views
    from relayd.control.admission import admit
    from relayd.control.slots import slots_of
    from relayd.model.baselines import direct_bps, half_duplex_bps
    from relayd.model.network import to_db
    from relayd.solver import api

    settings = settings_from(given, min_snr_db=-200)
    mode, solver, max_slots = settings.mode, settings.solver, settings.max_slots
    trace = read_links(file, links, settings)
    snrs = trace.at(at_s)
    network, usable_mode, excluded, note = admit(snrs, mode, settings.min_snr_db, settings.bandwidth_hz)
    known = {*network.users, *excluded}
    excluded |= {user: "no measurement" for user in trace.users if user not in known}
    if note:
        plan = replace(api.quick_plan(network, usable_mode, max_slots, (), 0), note=note)
    else:
        plan = api.solve(network, mode, solver, time_limit, max_slots, epsilon=epsilon)
    baselines = {
        "direct_bps": direct_bps(network, max_slots),
        "half_duplex_bps": half_duplex_bps(network, mode, max_slots),
    }
    if json:
        turns = [
            turn._asdict() | {"snr_db": to_db(snr)} for turn, snr in zip(plan.turns, plan.snrs, strict=True)
        ]
        print_json(
            vars(plan)
            | {"turns": turns, "optimal": plan.optimal, "gap": plan.gap, "excluded": excluded}
            | baselines
        )
        return
    slots = slots_of(plan.turns, plan.snrs)
    views.show(
        views.timeline(slots),
        views.user_table(slots, plan.rates_bps, {link: to_db(snr) for link, snr in snrs.items()}),
        views.lines(
            views.verdict(plan.min_rate_bps, plan.bound_bps, plan.optimal, plan.solver),
            *views.comparison(plan.min_rate_bps, **baselines),
            *views.left_out(excluded),
            plan.note,
        ),
    )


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
