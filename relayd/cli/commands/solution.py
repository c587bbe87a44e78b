"""What `solve` does with a link file: admit its users as the daemon would, plan, and show the plan."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from relayd.cli.views import terminal
from relayd.control.advice import advice
from relayd.control.links.admission import admit
from relayd.control.links.link_table import Snrs
from relayd.control.settings.types import Settings
from relayd.control.slots import slots_of
from relayd.errors import InputError, printable
from relayd.formatting import listed
from relayd.inputs.links.traces import Trace
from relayd.model import baselines
from relayd.model.fairness import DEMAND_MET
from relayd.model.network import Network, to_db
from relayd.model.nodes import Pair
from relayd.model.options import OptionError, Options
from relayd.protocol.settings import DEFAULT_SCHEDULER
from relayd.schedulers.builtin import BUILT_IN
from relayd.schedulers.call import SchedulerCall
from relayd.schedulers.frames import plan_of
from relayd.schedulers.interface import Situation
from relayd.solver import pipeline
from relayd.solver.plan import Plan
from relayd.wording import minimum, sentences

_SCHEDULER_SPARE_S = 10.0
"""A scheduler of one's own gets this much more than the time limit, which it may hand to `relayd.solve`."""


class Solution(NamedTuple):
    """A plan, with what it was made for and what it is compared with."""

    snrs: Snrs
    network: Network
    options: Options
    scheduler: str
    plan: Plan
    """Its `excluded` has everybody in the file who cannot be given a turn."""
    direct_bps: float
    half_duplex_bps: float

    def advice(self) -> list[str]:
        """The settings that would help, if a baseline beats the default scheduler's plan."""
        if self.scheduler != DEFAULT_SCHEDULER or self.all_demands_met():
            return []
        return advice(self.plan.min_rate_bps, self.direct_bps, self.half_duplex_bps, self.options)

    def all_demands_met(self) -> bool:
        """Whether every user has a demand, and gets it."""
        rates, demands = self.plan.rates_bps, self.options.demands_bps
        return bool(rates) and all(
            user in demands and rate >= DEMAND_MET * demands[user] for user, rate in rates.items()
        )


def solve(
    trace: Trace,
    at_s: float,
    settings: Settings,
    demands_bps: Mapping[str, float],
    time_limit: float,
    epsilon: float,
) -> Solution:
    """The scheduler's plan for the moment `at_s` of a trace. A fault raises `InputError`."""
    snrs = trace.at(at_s)
    try:
        wanted = replace(settings.options(), demands_bps=demands_bps)
    except OptionError as error:
        raise InputError(str(error)) from None
    admitted = admit(snrs, wanted, settings.min_snr_db, settings.bandwidth_hz)
    network, options = admitted.network, admitted.options
    if settings.scheduler == DEFAULT_SCHEDULER or not network.users:
        plan = pipeline.solve(network, options, time_limit, epsilon=epsilon)
    else:
        situation = Situation(network, at_s, demands_bps=options.demands_bps, options=options)
        plan = _scheduled(situation, settings, time_limit + _SCHEDULER_SPARE_S)
    excluded = admitted.excluded | plan.excluded
    known = {*network.users, *excluded}
    excluded |= {user: "no measurement" for user in trace.users if user not in known}
    excluded |= dict.fromkeys(trace.left_out, "the relay never hears it")
    note = "; ".join(filter(None, (admitted.note, plan.note))) or None
    return Solution(
        snrs,
        network,
        options,
        settings.scheduler,
        replace(plan, excluded=excluded, note=note),
        baselines.direct_bps(network, options),
        baselines.half_duplex_bps(network, options),
    )


def _scheduled(situation: Situation, settings: Settings, limit_s: float) -> Plan:
    """The plan of a scheduler other than the default. What it prints goes to standard error."""
    name = settings.scheduler
    if name in BUILT_IN:
        frame = BUILT_IN[name](situation)
    else:
        outcome = SchedulerCall(settings.schedulers[name], "solve", situation, limit_s, limit_s).run()
        for line in outcome.printed.splitlines():
            print(printable(line), file=sys.stderr)
        if outcome.unprinted:
            print(f"(and {outcome.unprinted:,} more characters)", file=sys.stderr)
        if outcome.failure:
            raise InputError(f"the scheduler {name} {outcome.failure}")
        frame = outcome.frame
    try:
        return plan_of(frame, situation.network, situation.options)
    except ValueError as error:
        raise InputError(f"the scheduler {name} has no frame here: {error}") from None


def warnings(solution: Solution, daemon_min_snr_db: float) -> Iterator[str]:
    """Where a daemon would do otherwise, and which weights and demands are nobody's."""
    network, options = solution.network, solution.options
    by_daemon = admit(solution.snrs, options, daemon_min_snr_db, network.bandwidth_hz)
    dropped = [user for user in network.users if user in by_daemon.excluded]
    if dropped:
        yield (
            f"the daemon would leave out {listed(dropped)}, since its min_snr_db is {daemon_min_snr_db:g}; "
            f"--min-snr-db {daemon_min_snr_db:g} does the same here"
        )
    known = {*network.users, *solution.plan.excluded}
    for what, by_user in (("weight", options.weights), ("demand", options.demands_bps)):
        strangers = [printable(user) for user in by_user if user not in known]
        if strangers:
            yield f"the {what} of {listed(strangers)} has no effect, since the file has no such user"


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
        "scheduler": solution.scheduler,
    }


def show(solution: Solution) -> None:
    """Print the frame, each user's rate, and how the plan compares."""
    plan = solution.plan
    slots = slots_of(plan, solution.options)
    links_db = {(tx, rx): to_db(snr) for (tx, rx), snr in solution.snrs.items() if tx in plan.rates_bps}
    interference = solution.network.self_interference
    terminal.show(
        terminal.timeline(slots),
        terminal.user_table(slots, plan.rates_bps, links_db, solution.options.weights),
        terminal.lines(
            *_verdict(solution, links_db),
            *terminal.warnings(solution.advice()),
            f"The relay's self-interference is {to_db(interference):.1f} dB" if interference else None,
            *sentences.left_out(plan.excluded),
            plan.note,
        ),
    )


def _verdict(solution: Solution, links_db: Mapping[Pair, float]) -> list[str]:
    """The minimum rate, and its gain over the baselines."""
    plan, options = solution.plan, solution.options
    if solution.all_demands_met():
        return [minimum.ALL_MET]
    scope = [minimum.WEIGHTED] if plan.rates_bps.keys() & options.weights else []
    if plan.rates_bps.keys() & options.demands_bps:
        scope.append(minimum.BUSY)
    proof = minimum.proof(plan.min_rate_bps, plan.bound_bps, plan.optimal, solution.scheduler)
    sentence = minimum.Minimum(plan.min_rate_bps, " ".join(scope), proof).sentence()
    if options.direct_only:
        return [sentence, f"  {minimum.NO_RELAY}"]
    baselines_bps = solution.direct_bps, solution.half_duplex_bps
    return [sentence, *terminal.comparison(plan.min_rate_bps, *baselines_bps, links_db)]
