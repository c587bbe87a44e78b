"""The search for the max-min frame: a quick plan in the loop, and the worker's when it is better."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from relayd.model.network import Assignment, Network, Turn
from relayd.model.options import Options
from relayd.solver import pipeline
from relayd.solver.incumbent import BETTER
from relayd.solver.plan import TOLERANCE, Plan

_BRIEF_S = 0.015
"""A search among shared slots goes on for as long as it is allowed to, and the worker is deaf meanwhile. So
once the estimates have overtaken an answer, it gets this long, and twice as long each time that they hold."""
_REST_FACTOR, _LONGEST_REST_S = 30, 0.5
"""After such an answer the worker rests for this many times its limit. On a channel that keeps moving, the
loop carries a good order along, and searching without a break gains about a percent for most of a core."""
_MORE_FOR_OTHERS = 1.005
"""With the same minimum, a plan must carry this much more in all to be worth a new schedule."""


class SolveRequest(NamedTuple):
    """A job for the worker: the search that the loop has no time for."""

    network: Network
    options: Options
    time_limit: float
    previous: Sequence[Assignment | Turn]
    repeated: bool = False
    """The same network has been solved before, with a shorter limit."""

    def run(self) -> Plan:
        """Solve it, within the time limit."""
        return pipeline.solve(self.network, self.options, self.time_limit, self.previous)

    def run_counted(self) -> Plan:
        """For simulated time: a long search in place of the timed stages, so that a rerun gives the same."""
        effort = 0 if self.repeated else pipeline.COUNTED_EFFORT
        return pipeline.counted_plan(self.network, self.options, self.previous, effort)


class MaxMinSearch:
    """Hands the worker the question that a quick plan has left open, and weighs its answers."""

    def __init__(self) -> None:
        self._question: SolveRequest | None = None
        self._wanted = False
        self._patience_s = inf
        self._rest_until_s = -inf

    def due_s(self, now_s: float) -> float:
        """When the worker's rest ends, if there is a question waiting for that."""
        return self._rest_until_s if self._wanted and now_s < self._rest_until_s else inf

    def start(self, network: Network, options: Options, quick: Plan, time_limit_s: float) -> None:
        """Take a new question, to which `quick` is the best answer so far."""
        self._question = SolveRequest(network, options, time_limit_s, ())
        # With back-off there is a surplus to spend, even once the minimum is proven.
        is_open = not quick.optimal or options.solver != "auto" or options.backs_off
        # Without a relay the order does not matter, and the sharing of slots is exact.
        self._wanted = is_open and not options.direct_only and bool(network.users)

    def stop(self) -> None:
        """Drop the question, and any answer that is on its way."""
        self._question, self._wanted = None, False

    def take_job(self, previous: Sequence[Assignment | Turn], now_s: float = inf) -> SolveRequest | None:
        """The next piece of work for the worker, if there is one."""
        question = self._question
        if not (self._wanted and question) or now_s < self._rest_until_s:
            return None
        self._wanted = False
        limit_s = question.time_limit
        if _is_paced(question.options):
            limit_s = min(limit_s, self._patience_s)
        return question._replace(time_limit=limit_s, previous=previous)

    def retry(self, job: SolveRequest) -> None:
        """The worker has failed. Ask again, unless the estimates have moved on."""
        if self._question and job.network is self._question.network:
            self._wanted = True

    def merged(self, before: Plan, job: SolveRequest, found: Plan, now_s: float = 0.0) -> Plan:
        """The plan `before`, with what is of use in the worker's answer."""
        if not self._question:
            return before
        network, options = self._question.network, self._question.options
        if job.network is not network:
            self._patience_s = _BRIEF_S
            if _is_paced(options):
                self._rest_until_s = now_s + min(_REST_FACTOR * job.time_limit, _LONGEST_REST_S)
            # Its proof was for other gains, but its order may still be the better one.
            rescored = pipeline.counted_plan(network, options, found.assignments, effort=0)
            found = replace(rescored, bound_bps=before.bound_bps, solver=before.solver)
        elif job.time_limit < self._question.time_limit and not found.optimal:
            self._patience_s = 2 * job.time_limit
            self._question, self._wanted = self._question._replace(repeated=True), True
        if _is_better(found, before, options):
            best = found
        elif found.min_rate_bps >= before.min_rate_bps * (1 - TOLERANCE):
            best = before
        else:
            return before
        tighter = found.bound_bps < before.bound_bps
        bound_bps = max(min(found.bound_bps, before.bound_bps), best.min_rate_bps)
        solver = found.solver if tighter or found.solver == options.solver else before.solver
        return replace(best, bound_bps=bound_bps, solver=solver)


def _is_paced(options: Options) -> bool:
    """Whether the worker's search has no end of its own in sight, and so is cut short and given rests."""
    return bool(options.max_slots) and options.solver == "auto"


def _is_better(found: Plan, before: Plan, options: Options) -> bool:
    if len(found.excluded) != len(before.excluded):
        return len(found.excluded) < len(before.excluded)
    if found.min_rate_bps > before.min_rate_bps * BETTER:
        return True
    if not options.backs_off or found.min_rate_bps * BETTER < before.min_rate_bps:
        return False
    # The loop has had little time to spend on the others what the minimum leaves.
    return sum(found.rates_bps.values()) > sum(before.rates_bps.values()) * _MORE_FOR_OTHERS
