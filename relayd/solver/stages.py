"""The stages of a solve, in order. Those that need OR-Tools are loaded only when there is work for them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from math import inf
from time import monotonic

from relayd.model.frame import tidied
from relayd.model.network import Assignment, Network, Turn, without
from relayd.model.options import Options
from relayd.model.scoring import RateModel
from relayd.solver import quick, surplus
from relayd.solver.notes import note_on, unreachable
from relayd.solver.plan import Plan
from relayd.solver.retuning import with_new_powers
from relayd.solver.schemes import backs_off, slot_limit
from relayd.solver.sharing import WIDE_GAP, Sharing, share_of_time

log = logging.getLogger(__name__)
Frame = Sequence[Assignment | Turn]

COUNTED_EFFORT = 30_000
"""About 10 ms of search, which is what simulated time can afford for each change."""
_SEARCH_EFFORT, _SEARCH_EFFORT_A_USER = 20_000, 200
"""The search settles most networks with this much, and the others are better left to the deeper stages."""
_SHARING_TIME = 0.6
"""The share of the time that is kept for shared slots, if frames with one turn each are still in question."""
_FLOW_TIME, _LEAST_FLOW_SECONDS = 0.25, 0.08
"""The share of the time that their bound may take, and the time under which it could not be had."""
_SURPLUS_EFFORT, _SURPLUS_SECONDS = 30_000, 0.005
_LONGEST_RETUNED = 128
"""New powers for a longer frame would hold the daemon's loop up for over three milliseconds."""
_LEAST_DEEP_SECONDS = 0.01
"""With less time left, OR-Tools could not even build a model."""


def solve(
    network: Network, options: Options, time_limit: float = 1.0, previous: Frame = (), epsilon: float = 0.01
) -> Plan:
    """The best plan that `time_limit` seconds allow. `relayd.solve` explains the arguments."""
    until = monotonic() + time_limit
    excluded = options.rates and unreachable(network, options)
    if excluded:
        plan = solve(without(network, excluded), options, time_limit, previous, epsilon)
        return replace(plan, excluded=excluded)
    if options.direct_only:  # the order does not matter, and the sharing of slots is exact
        return counted_plan(network, options, previous, effort=0)
    solving = _Solve(RateModel(network, options), until)
    if options.solver == "paper" and solving.load("paper"):
        from relayd.solver import paper

        return paper.solve(network, options, epsilon, solving.until)[0]
    solving.start(previous)
    name = solving.one_turn_each()
    if solving.sharing:
        solving.shared_slots(solving.sharing)
    return solving.finish(_SURPLUS_EFFORT, name)


def counted_plan(
    network: Network, options: Options, previous: Frame = (), effort: int = COUNTED_EFFORT
) -> Plan:
    """A plan from a counted amount of work, without OR-Tools or a clock, so that a rerun gives the same."""
    solving = _Solve(RateModel(network, options), inf)
    solving.start(previous)
    if effort:
        quick.search(solving.best, effort)
    if solving.sharing:
        solving.sharing.search(effort)
    return solving.finish(effort, None)


class _Solve:
    """One solve, stage by stage. `until` moves on by the time that imports take."""

    __slots__ = ("best", "model", "sharing", "trouble", "until")

    def __init__(self, model: RateModel, until: float) -> None:
        self.model, self.until = model, until
        self.sharing: Sharing | None = None
        self.trouble: str | None = None

    def start(self, previous: Frame) -> None:
        model = self.model
        earlier = quick.carry_over(model, previous) if previous else []
        if earlier and backs_off(model.options) and len(earlier) <= _LONGEST_RETUNED:
            earlier = with_new_powers(model, earlier)
        self.best = quick.start(model, earlier)
        limit = slot_limit(model.options, len(model.weights))
        if limit and model.weights:
            self.sharing = Sharing(self.best, limit, earlier)

    def one_turn_each(self) -> str | None:
        """Returns the name of the solver that was asked for, if it has proven the plan."""
        best, effort = self.best, _SEARCH_EFFORT + _SEARCH_EFFORT_A_USER * len(self.model.weights)
        by_cpsat = self.model.options.solver == "cpsat" and self.load("deep")
        if not (by_cpsat or best.unproven()):
            return None
        kept_s = 0.0
        if self.sharing and self.sharing.searches:
            kept_s = (self.until - monotonic()) * _SHARING_TIME
        if not by_cpsat:
            quick.search(best, effort, self.until - kept_s)
            if not (best.unproven() and self._has_time(kept_s) and self.load("deep")):
                return None
        from relayd.solver import deep

        if by_cpsat:
            return deep.by_cpsat(best, effort, self.until - kept_s)
        deep.deepen(best, self.until - kept_s)
        return None

    def shared_slots(self, sharing: Sharing) -> None:
        best = self.best
        sharing.search(until=self.until)
        wide = best.rate_bps < max(best.bounds.values()).rate_bps * (1 - WIDE_GAP)
        if (
            (wide or self.model.options.solver == "cpsat")
            and self._has_time(_LEAST_FLOW_SECONDS)
            and self.load("deep")
        ):
            from relayd.solver import deep

            deep.bound_sharing(sharing, share_of_time(_FLOW_TIME, self.until))
        sharing.carry_on(self.until - _SURPLUS_SECONDS)

    def finish(self, effort: int, name: str | None) -> Plan:
        best = self.best
        if self.sharing:
            self.sharing.close()
        if backs_off(self.model.options):
            surplus.spend(best, effort, self.until)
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
