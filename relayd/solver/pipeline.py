"""The stages of a solve, in order. Those that need OR-Tools are loaded only when there is work for them.

Work is limited by the clock or by *effort*, which is counted. One unit is about half a microsecond.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from importlib import import_module
from math import inf
from time import monotonic

from relayd.model.frame import NOBODY, PAUSE, Frame, steps_of, tidied
from relayd.model.network import Network, without
from relayd.model.options import Options
from relayd.model.scoring import RateModel
from relayd.solver import exclusion, initial
from relayd.solver.notes import NO_ROOM, held_back, left_out, note_on, unreachable
from relayd.solver.plan import Plan
from relayd.solver.power import leximin
from relayd.solver.power.retuning import with_new_powers
from relayd.solver.shared.search import MIN_EFFORT_PER_SLOT, started_searches
from relayd.solver.timing import share_of_time, time_slices

log = logging.getLogger(__name__)
_counted = ContextVar("counted", default=False)

COUNTED_EFFORT = 30_000
"""About 15 ms of search, which is what simulated time can afford for each change."""
_SEARCH_EFFORT, _SEARCH_EFFORT_PER_USER = 20_000, 200
"""For the depth-first search with one turn each. What that leaves open is better left to OR-Tools."""
_FIRST_EFFORT_PER_SLOT, _MIN_FIRST_EFFORT = 1100, 40_000
"""For the first pass over shared slots."""
_EXHAUSTIVE_EFFORT = 200_000
"""For the exhaustive search of short frames. Three users in six slots take less than half of it."""
_ONE_TURN_TIME, _FLOW_TIME = 0.4, 0.3
"""With shared slots: the shares of the time left for frames with one turn each, and for the LP's bound."""
_MIN_ORDERING_S, _MIN_FLOW_S = 0.01, 0.06
"""OR-Tools is not called with less time left than this, for one turn each and for the LP's bound."""
_SURPLUS_EFFORT, _FINISHING_S = 30_000, 0.005
"""Enough to spend the surplus of a frame of some hundred slots, and the time that is kept for it."""
_EXCLUSION_EFFORT_PER_S, _MAX_EXCLUSION_EFFORT = 100_000, 1_000_000
"""For each of the dozen searches that choose whom to leave out, by the time limit."""
_LONGEST_RETUNED = 128
"""New powers for a longer frame would hold the daemon's loop up for over three milliseconds."""


def solve(
    network: Network, options: Options, time_limit: float = 1.0, previous: Frame = (), epsilon: float = 0.01
) -> Plan:
    """The best plan that `time_limit` seconds allow. `relayd.solve` explains the arguments."""
    if options.direct_only:  # the order does not matter, and the sharing of slots is exact
        return counted_plan(network, options, previous, effort=0)
    if _counted.get() and options.solver == "auto":
        return counted_plan(network, options, previous, COUNTED_EFFORT if time_limit else 0)
    effort = int(min(_EXCLUSION_EFFORT_PER_S * time_limit, _MAX_EXCLUSION_EFFORT))
    run = _Pipeline(network, options, previous, effort, monotonic() + time_limit)
    if options.solver == "paper" and run.load("paper"):
        from relayd.solver import paper

        return paper.solve(network, options, epsilon, run.until)[0]
    name = run.search_in_time()
    return run.finish(_SURPLUS_EFFORT, name)


def counted_plan(
    network: Network, options: Options, previous: Frame = (), effort: int = COUNTED_EFFORT
) -> Plan:
    """A plan from a counted amount of work, without OR-Tools or a clock, so that a rerun gives the same.

    Args:
        network: The users and their links.
        options: Which frames are allowed, and what they carry.
        previous: An earlier frame. It is kept unless another is better.
        effort: About what each stage may spend. With 0, only the frames that need no search are tried.
    """
    run = _Pipeline(network, options, previous, effort, inf)
    slots = options.max_slots or 0
    # With two slots for each user, one turn each seldom wins, and is not worth the only search that fits.
    if slots < 2 * len(network.users) or effort >= MIN_EFFORT_PER_SLOT * slots:
        initial.search(run.best, effort)
    for search in run.searches:
        search.first_pass(effort // len(run.searches), inf)
        search.enumerate(effort // len(run.searches), inf)
    return run.finish(effort, None)


@contextmanager
def counted_solves() -> Iterator[None]:
    """Within it, `solve` with solver "auto" gives the counted plan, so that it is quick and repeats."""
    token = _counted.set(True)
    try:
        yield
    finally:
        _counted.reset(token)


class _Pipeline:
    """One solve. It starts by settling who is served, and with the frames and bounds that need no search."""

    def __init__(
        self, network: Network, options: Options, previous: Frame, effort: int, until: float
    ) -> None:
        self.until = until
        """When the time is up. Imports are not counted, and move it on."""
        self._trouble: str | None = None
        self._users = network.users
        self._excluded: dict[str, str] = {}
        idle = {user for user, demand in options.demands_bps.items() if not demand}
        self._start(without(network, idle) if idle else network, options, previous)
        if not self.best.level_bps:
            self._leave_out(unreachable(self.best.model.network, options), previous)
        if not self.best.level_bps and exclusion.is_crowded(self.best.model):
            self._make_room(previous, effort)

    def _make_room(self, previous: Frame, effort: int) -> None:
        """Find a frame that serves everybody, or else leave out as few users as possible."""
        for search in self.searches:
            search.enumerate(effort, self.until)
        while not self.best.level_bps and (
            frame := exclusion.frame_for_most(self.best.model, previous, effort)
        ):
            users, senders = self.best.model.network.users, {turn.user for turn in frame}
            self._leave_out({user: NO_ROOM for user in users if user not in senders}, previous)
            model = self.best.model
            self.best.offer(initial.carry_over(model, frame))
            if len(model.users) == len(users):  # otherwise max_slots may only now be enough to apply
                break

    def _start(self, network: Network, options: Options, previous: Frame) -> None:
        model = RateModel(network, options)
        earlier = initial.carry_over(model, previous)
        if earlier and options.backs_off and len(earlier) <= _LONGEST_RETUNED:
            earlier = with_new_powers(model, earlier)
        self.best = initial.start(model, earlier)
        self.searches = started_searches(self.best)

    def _leave_out(self, reasons: dict[str, str], previous: Frame) -> None:
        if reasons:
            self._excluded |= reasons
            self._start(without(self.best.model.network, reasons), self.best.model.options, previous)

    def search_in_time(self) -> str | None:
        """Run the stages that have work to do. Returns "cpsat" if that was asked for, and has its proof."""
        best, name = self.best, None
        by_cpsat = best.model.options.solver == "cpsat" and self.load("ortools_stages")
        one_turn_time = _ONE_TURN_TIME if self.searches else 1.0
        effort = _SEARCH_EFFORT + _SEARCH_EFFORT_PER_USER * len(best.model.users)
        self.until -= _FINISHING_S if self.searches else 0.0
        initial.search(best, effort, share_of_time(one_turn_time / (2 if by_cpsat else 1), self.until))
        for search, stop in time_slices(self.searches, self.until):
            search.first_pass(max(_FIRST_EFFORT_PER_SLOT * search.max_slots, _MIN_FIRST_EFFORT), stop)
            search.enumerate(_EXHAUSTIVE_EFFORT, share_of_time(2 / 3, stop))
        if by_cpsat or (best.unproven() and self._can_use_or_tools(_MIN_ORDERING_S / one_turn_time)):
            from relayd.solver import ortools_stages

            stage = ortools_stages.prove_afresh if by_cpsat else ortools_stages.close_gap
            name = stage(best, share_of_time(one_turn_time, self.until))
        loose = [each for each in self.searches if (each.is_open() if by_cpsat else each.is_gap_wide())]
        if loose and self._can_use_or_tools(_MIN_FLOW_S):
            from relayd.solver import ortools_stages

            ortools_stages.bound_shared(loose, share_of_time(_FLOW_TIME, self.until))
        for search, stop in time_slices(self.searches, self.until):
            search.carry_on(stop)
            if search.is_open() and best.model.options.half_duplex and not best.model.options.backs_off:
                self._match_mixed()
        return name

    def _match_mixed(self) -> None:
        """Where half-duplex turns have gained nothing, the search of mode mixed may be the luckier one."""
        model, left_s = self.best.model, self.until - monotonic()
        if left_s > 0 and PAUSE not in self.best.steps:
            plan = solve(model.network, replace(model.options, mode="mixed"), left_s)
            self.best.offer(steps_of(model.network.users, plan.assignments))

    def finish(self, effort: int, name: str | None) -> Plan:
        """Spend up to `effort` on what the minimum leaves. `name` replaces the stage that gave the bound."""
        best = self.best
        if self.searches and best.model.table:
            self._drop_empty_turns()
        if best.model.options.backs_off:
            leximin.raise_others(best, effort, self.until)
            best.offer(tidied(best.steps))
        notes = self._trouble, left_out(self._excluded, best.model.options), held_back(best, effort)
        plan = best.plan(name, note_on(best, *notes))
        if len(plan.rates_bps) == len(self._users):
            return plan
        rates = {user: plan.rates_bps.get(user, 0.0) for user in self._users if user not in self._excluded}
        return replace(plan, rates_bps=rates, excluded=self._excluded)

    def _drop_empty_turns(self) -> None:
        """Take out the spare turns that reach no row. In mode hybrid, pauses may take their place."""
        best = self.best
        empty = {
            slot
            for slot, (step, snr) in enumerate(zip(best.steps, best.snrs, strict=True))
            if step.user != NOBODY and best.rates_bps[step.user] and not best.model.bits(step.user, snr)
        }
        if empty:
            paused = [PAUSE if slot in empty else step for slot, step in enumerate(best.steps)]
            removed = [step for slot, step in enumerate(best.steps) if slot not in empty]
            for steps in (paused, removed) if best.model.options.half_duplex else (removed,):
                best.offer(tidied(steps), ties=True)

    def load(self, module: str) -> bool:
        """Import a stage that needs OR-Tools. Returns whether it can be used."""
        if self._trouble:
            return False
        began = monotonic()
        try:
            import_module(f"relayd.solver.{module}")
        except (ImportError, OSError) as error:
            self._trouble = (
                f"OR-Tools cannot be imported ({error}), so this plan may be further from the optimum"
            )
            log.warning("%s", self._trouble)
        self.until += monotonic() - began
        return not self._trouble

    def _can_use_or_tools(self, least_s: float) -> bool:
        return self.until - monotonic() > least_s and self.load("ortools_stages")
