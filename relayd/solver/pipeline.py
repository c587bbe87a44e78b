"""The stages of a solve, in order. Those that need OR-Tools are loaded only when there is work for them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from math import inf
from time import monotonic

from relayd.model.frame import NOBODY, PAUSE, Step, tidied
from relayd.model.network import Assignment, Network, Turn, without
from relayd.model.options import Options
from relayd.model.scoring import RateModel
from relayd.solver import initial
from relayd.solver.incumbent import Incumbent
from relayd.solver.notes import note_on, unreachable
from relayd.solver.plan import Plan
from relayd.solver.power import leximin
from relayd.solver.power.retuning import with_new_powers
from relayd.solver.schemes import slot_limit
from relayd.solver.shared.scheme_search import WIDE_GAP
from relayd.solver.shared.search import Sharing
from relayd.solver.timing import share_of_time

log = logging.getLogger(__name__)
Frame = Sequence[Assignment | Turn]

COUNTED_EFFORT = 30_000
"""About 10 ms of search, which is what simulated time can afford for each change."""
_SEARCH_EFFORT, _SEARCH_EFFORT_A_USER = 20_000, 200
"""The search settles most networks with this much, and the others are better left to the deeper stages."""
_SHARING_TIME = 0.6
"""The share of the time that is kept for shared slots, if frames with one turn each are still in question."""
_FLOW_TIME = 0.3
"""The share of the time that their bound may take."""
_LEAST_SHARING_SECONDS = 0.06
"""With less time left, OR-Tools would do less for shared slots than the annealing."""
_SURPLUS_EFFORT, _FINISHING_SECONDS = 30_000, 0.005
"""Enough to spend the surplus of a frame of some hundred slots, and the time that is kept for it."""
_LONGEST_RETUNED = 128
"""New powers for a longer frame would hold the daemon's loop up for over three milliseconds."""
_LEAST_DEEP_SECONDS = 0.01
"""With less time left, OR-Tools could not even build a model."""


def solve(
    network: Network, options: Options, time_limit: float = 1.0, previous: Frame = (), epsilon: float = 0.01
) -> Plan:
    """The best plan that `time_limit` seconds allow. `relayd.solve` explains the arguments."""
    until = monotonic() + time_limit
    if idle := _idle(network, options):
        return _with_idle(
            solve(without(network, idle), options, time_limit, previous, epsilon), network, idle
        )
    excluded = options.rates and unreachable(network, options)
    if excluded:
        plan = solve(without(network, excluded), options, time_limit, previous, epsilon)
        return replace(plan, excluded=excluded)
    if options.direct_only:  # the order does not matter, and the sharing of slots is exact
        return counted_plan(network, options, previous, effort=0)
    best, earlier = _start(RateModel(network, options), previous)
    if options.solver == "auto" and _is_settled(best):
        return best.plan(None, note_on(best))
    solving = _Solve(best, earlier, until)
    if options.solver == "paper" and solving.load("paper"):
        from relayd.solver import paper

        return paper.solve(network, options, epsilon, solving.until)[0]
    name = solving.one_turn_each()
    if solving.sharing:
        solving.shared_slots(solving.sharing)
    return solving.finish(_SURPLUS_EFFORT, name)


def counted_plan(
    network: Network, options: Options, previous: Frame = (), effort: int = COUNTED_EFFORT
) -> Plan:
    """A plan from a counted amount of work, without OR-Tools or a clock, so that a rerun gives the same."""
    if idle := _idle(network, options):
        return _with_idle(counted_plan(without(network, idle), options, previous, effort), network, idle)
    best, earlier = _start(RateModel(network, options), previous)
    if _is_settled(best):
        return best.plan(None, note_on(best))
    solving = _Solve(best, earlier, inf)
    if effort:
        initial.search(best, effort)
    if solving.sharing:
        solving.sharing.search(effort)
    return solving.finish(effort, None)


def _idle(network: Network, options: Options) -> set[str]:
    return {user for user, demand in options.demands_bps.items() if not demand and user in network.users}


def _with_idle(plan: Plan, network: Network, idle: set[str]) -> Plan:
    users = [user for user in network.users if user in idle or user in plan.rates_bps]
    return replace(plan, rates_bps={user: plan.rates_bps.get(user, 0.0) for user in users})


def _start(model: RateModel, previous: Frame) -> tuple[Incumbent, list[Step]]:
    """The first frame and bounds, and the previous frame as far as it still fits."""
    earlier = initial.carry_over(model, previous) if previous else []
    if earlier and model.options.backs_off and len(earlier) <= _LONGEST_RETUNED:
        earlier = with_new_powers(model, earlier)
    return initial.start(model, earlier), earlier


def _is_settled(best: Incumbent) -> bool:
    """Whether the first stage has left nothing to do, as it does for most networks."""
    options = best.model.options
    return not (options.max_slots or options.backs_off or best.unproven())


def _silence_idle_turns(best: Incumbent) -> None:
    """A spare direct turn that reaches no row only ends a chain, which a slot without a sender does too."""
    steps = list(best.steps)
    for slot, (step, snr) in enumerate(zip(best.steps, best.snrs, strict=True)):
        is_direct = step.user != NOBODY and step.action == "direct"
        if is_direct and best.rates_bps[step.user] and not best.model.bits(step.user, snr):
            steps[slot] = PAUSE
    if steps != best.steps:
        best.take(tidied(steps))


class _Solve:
    """The stages after the first. `until` moves on by the time that imports take."""

    def __init__(self, best: Incumbent, earlier: Sequence[Step], until: float) -> None:
        self.best, self.model, self.until = best, best.model, until
        users = len(best.model.weights)
        limit = slot_limit(best.model.options, users)
        self.sharing = Sharing(best, limit, earlier) if limit and users else None
        self.trouble: str | None = None

    def one_turn_each(self) -> str | None:
        """Returns the name of the solver that was asked for, if it has proven the plan."""
        best = self.best
        by_cpsat = self.model.options.solver == "cpsat" and self.load("ortools_stages")
        if not (by_cpsat or best.unproven()):
            return None
        effort, kept_s = _SEARCH_EFFORT + _SEARCH_EFFORT_A_USER * len(self.model.weights), 0.0
        if self.sharing and self.sharing.searches:
            kept_s = (self.until - monotonic()) * _SHARING_TIME
        if not by_cpsat:
            initial.search(best, effort, self.until - kept_s)
            if not (best.unproven() and self._has_time(kept_s) and self.load("ortools_stages")):
                return None
        from relayd.solver import ortools_stages

        if by_cpsat:
            return ortools_stages.by_cpsat(best, effort, self.until - kept_s)
        ortools_stages.deepen(best, self.until - kept_s)
        return None

    def shared_slots(self, sharing: Sharing) -> None:
        """A first pass, OR-Tools' bound, more annealing, and CP-SAT for the time that is left."""
        self.until -= _FINISHING_SECONDS
        sharing.search(until=self.until)
        if self._needs_or_tools(sharing):
            from relayd.solver import ortools_stages

            ortools_stages.bound_sharing(sharing, share_of_time(_FLOW_TIME, self.until))
        by_cpsat = self.model.options.solver == "cpsat"
        sharing.carry_on(share_of_time(1 / 2, self.until) if by_cpsat else self.until)
        if self._needs_or_tools(sharing):
            from relayd.solver import ortools_stages

            ortools_stages.recombine(sharing, self.until)

    def _needs_or_tools(self, sharing: Sharing) -> bool:
        wanted_bps = max(
            [self.best.bounds[search.scheme].level_bps for search in sharing.searches], default=0.0
        )
        if self.model.options.solver != "cpsat":
            wanted_bps *= 1 - WIDE_GAP
        return (
            not self.best.reaches(wanted_bps)
            and self._has_time(_LEAST_SHARING_SECONDS)
            and self.load("ortools_stages")
        )

    def finish(self, effort: int, name: str | None) -> Plan:
        best = self.best
        if self.sharing:
            self.sharing.close()
            if self.model.table and self.model.options.half_duplex:
                _silence_idle_turns(best)
        if self.model.options.backs_off:
            leximin.spend(best, effort, self.until)
            best.offer(tidied(best.steps))
        return best.plan(name, note_on(best, self.trouble))

    def load(self, module: str) -> bool:
        """Import a stage that needs OR-Tools. Returns whether it can be used."""
        if self.trouble:
            return False
        began = monotonic()
        try:
            import_module(f"relayd.solver.{module}")
        except (ImportError, OSError) as error:
            self.trouble = (
                f"OR-Tools cannot be imported ({error}), so this plan is from the quick stages alone"
            )
            log.warning("%s", self.trouble)
        self.until += monotonic() - began
        return not self.trouble

    def _has_time(self, kept_s: float) -> bool:
        return self.until - kept_s - monotonic() > _LEAST_DEEP_SECONDS
