"""What `solve` does with a link file: admit its users as the daemon would, plan, and show the plan."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from relayd.cli.views import terminal
from relayd.control.advice import advice
from relayd.control.links.admission import admit
from relayd.control.links.estimates import Snrs
from relayd.control.settings.types import Settings
from relayd.control.slots import slots_of
from relayd.errors import printable
from relayd.formatting import listed
from relayd.inputs.links.traces import Trace
from relayd.model import baselines
from relayd.model.network import Network, to_db
from relayd.model.options import Options
from relayd.solver import pipeline
from relayd.solver.plan import Plan


class Solution(NamedTuple):
    """A plan, with what it was made for and what it is compared with."""

    snrs: Snrs
    network: Network
    options: Options
    plan: Plan
    """Its `excluded` has everybody in the file who has no turn."""
    direct_bps: float
    half_duplex_bps: float

    def advice(self) -> list[str]:
        """The settings that would help, if a baseline beats the plan."""
        return advice(self.plan.min_rate_bps, self.direct_bps, self.half_duplex_bps, self.options)


def solve(trace: Trace, at_s: float, settings: Settings, time_limit: float, epsilon: float) -> Solution:
    """The best plan for the moment `at_s` of a trace."""
    snrs = trace.at(at_s)
    admitted = admit(snrs, settings.options(), settings.min_snr_db, settings.bandwidth_hz)
    network, options = admitted.network, admitted.options
    plan = pipeline.solve(network, options, time_limit, epsilon=epsilon)
    excluded = admitted.excluded | plan.excluded
    known = {*network.users, *excluded}
    excluded |= {user: "no measurement" for user in trace.users if user not in known}
    excluded |= dict.fromkeys(trace.left_out, "the relay never hears it")
    note = "; ".join(filter(None, (admitted.note, plan.note))) or None
    return Solution(
        snrs,
        network,
        options,
        replace(plan, excluded=excluded, note=note),
        baselines.direct_bps(network, options),
        baselines.half_duplex_bps(network, options),
    )


def warnings(solution: Solution, daemon_min_snr_db: float) -> Iterator[str]:
    """Where a daemon would do otherwise, and which weights are nobody's."""
    network, options = solution.network, solution.options
    by_daemon = admit(solution.snrs, options, daemon_min_snr_db, network.bandwidth_hz)
    dropped = [user for user in network.users if user in by_daemon.excluded]
    if dropped:
        yield (
            f"the daemon would leave out {listed(dropped)}, since its min_snr_db is {daemon_min_snr_db:g}; "
            f"--min-snr-db {daemon_min_snr_db:g} does the same here"
        )
    known = {*network.users, *solution.plan.excluded}
    strangers = [printable(user) for user in options.weights if user not in known]
    if strangers:
        yield f"the weight of {listed(strangers)} has no effect, since the file has no such user"


def as_json(solution: Solution) -> dict[str, Any]:
    """What `--json` prints."""
    plan, interference = solution.plan, solution.network.self_interference
    fields = {name: value for name, value in vars(plan).items() if name != "details"}
    turns = zip(plan.turns, plan.snrs, strict=True)
    return fields | {
        "turns": [turn._asdict() | {"snr_db": to_db(snr)} for turn, snr in turns],
        "frame": slots_of(plan, solution.options),
        "optimal": plan.optimal,
        "gap": plan.gap,
        "direct_bps": solution.direct_bps,
        "half_duplex_bps": solution.half_duplex_bps,
        "self_interference_db": to_db(interference) if interference else None,
        "advice": solution.advice(),
    }


def show(solution: Solution) -> None:
    """Print the frame, each user's rate, and how the plan compares."""
    plan = solution.plan
    slots = slots_of(plan, solution.options)
    links_db = {(tx, rx): to_db(snr) for (tx, rx), snr in solution.snrs.items() if tx in plan.rates_bps}
    interference = solution.network.self_interference
    weights = solution.options.weights
    weighted = any(user in weights for user in plan.rates_bps)
    terminal.show(
        terminal.timeline(slots),
        terminal.user_table(slots, plan.rates_bps, links_db, weights),
        terminal.lines(
            terminal.verdict(plan.min_rate_bps, plan.bound_bps, plan.optimal, weighted=weighted),
            *terminal.comparison(plan.min_rate_bps, solution.direct_bps, solution.half_duplex_bps, links_db),
            *terminal.warnings(solution.advice()),
            f"The relay's self-interference is {to_db(interference):.1f} dB" if interference else None,
            *terminal.left_out(plan.excluded),
            plan.note,
        ),
    )
