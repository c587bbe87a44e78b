"""The plan on the air: quick answers at once, and the worker's when they are better."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from relayd.control.links.admission import Admission, admit
from relayd.control.links.estimates import Snrs
from relayd.control.settings.types import Settings
from relayd.control.slots import slots_of
from relayd.model.network import Assignment, Network, Turn, without
from relayd.model.options import Options
from relayd.protocol.messages import Slot
from relayd.solver import pipeline
from relayd.solver.incumbent import BETTER, Bound
from relayd.solver.plan import TOLERANCE, Plan
from relayd.solver.power.retuning import retuned

_QUICK_EFFORT, _QUICK_EFFORT_A_USER, _MAX_QUICK_EFFORT = 150, 10, 900
"""A millisecond or so of search in the daemon's loop. The rest is the worker's."""
_BRIEF_S = 0.015
"""A search among shared slots goes on for as long as it is allowed to, and the worker is deaf meanwhile. So
once the estimates have overtaken an answer, it gets this long, and twice as long each time that they hold."""
_MORE_FOR_OTHERS = 1.005
"""With the same minimum, a plan must carry this much more in all to be worth a new schedule."""


class SolveRequest(NamedTuple):
    """What the loop has no time for."""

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


class Planner:
    """Keeps the best `plan` for the newest estimates, and the `admission` that it was made for."""

    def __init__(self, settings: Settings) -> None:
        self.turns: Sequence[Turn] = ()
        """The last frame that had any users. A search starts from it when the plan is empty."""
        self.plan = Plan((), (), 0, {}, 0.0, 0.0, "bound")
        self._settings, self._options = settings, settings.options()
        self._patience_s = inf
        self.solve({}, settings)

    def solve(
        self, snrs: Snrs, settings: Settings, user_margins_db: Mapping[str, float] | None = None
    ) -> None:
        """Make a quick plan, and note whether the worker could do better."""
        if settings is not self._settings:
            self._settings, self._options = settings, settings.options()
        options = self._options
        if user_margins_db:
            options = replace(options, user_margins_db=user_margins_db)
        on_air = self.plan.rates_bps
        self.admission: Admission = admit(snrs, options, settings.min_snr_db, settings.bandwidth_hz, on_air)
        network, options = self.admission.network, self.admission.options
        self._adopt(pipeline.counted_plan(network, options, self._previous(), _quick_effort(network)))
        # With back-off there is a surplus to spend, even once the minimum is proven.
        open_question = not self.plan.optimal or options.solver != "auto" or options.backs_off
        # Without a relay the order does not matter, and the sharing of slots is exact.
        self._wanted = open_question and not options.direct_only and bool(network.users)
        self._repeated = False

    def retune(self, plan: Plan) -> Plan | None:
        """`plan` with the same senders in the same slots, and all else chosen for the newest estimates.

        Its bound is for any frame of its users. There is no such plan if one of them is no longer admitted,
        or if it has a slot for the relay alone and the relay has gone.
        """
        network, options = self.admission.network, self.admission.options
        if not plan.rates_bps.keys() <= self.plan.rates_bps.keys():
            return None
        if options.direct_only and plan.slots > len(plan.turns):
            return None
        newcomers = self.plan.rates_bps.keys() - plan.rates_bps.keys()
        free = self.plan
        if newcomers:
            network = without(network, newcomers)
            free = pipeline.counted_plan(network, options, effort=0)
        return retuned(network, options, plan, Bound(free.bound_bps, free.solver), _quick_effort(network))

    def slots(self, plan: Plan) -> list[Slot]:
        """The slots of `self.plan`, or of a plan that `retune` has just given."""
        return slots_of(plan, self.admission.options)

    def take_job(self) -> SolveRequest | None:
        """The next piece of work for the worker, if there is one."""
        if not self._wanted:
            return None
        self._wanted = False
        network, options = self.admission.network, self.admission.options
        limit_s = self._time_limit_s()
        if options.max_slots and options.solver == "auto":
            limit_s = min(limit_s, self._patience_s)
        return SolveRequest(network, options, limit_s, self._previous(), self._repeated)

    def retry(self, job: SolveRequest) -> None:
        """The worker has failed. Ask again, unless the estimates have moved on."""
        if job.network is self.admission.network:
            self._wanted = True

    def merge(self, job: SolveRequest, found: Plan) -> bool:
        """Take what is of use in the worker's answer. Returns whether the plan has changed."""
        before, network, options = self.plan, self.admission.network, self.admission.options
        if job.network is not network:
            self._patience_s = _BRIEF_S
            # Its proof was for other gains, but its order may still be the better one.
            rescored = pipeline.counted_plan(network, options, found.assignments, effort=0)
            found = replace(rescored, bound_bps=before.bound_bps, solver=before.solver)
        elif job.time_limit < self._time_limit_s() and not found.optimal:
            self._patience_s = 2 * job.time_limit
            self._wanted = self._repeated = True
        if _is_better(found, before, options):
            best = found
        elif found.min_rate_bps >= before.min_rate_bps * (1 - TOLERANCE):
            best = before
        else:
            return False
        tighter = found.bound_bps < before.bound_bps
        bound_bps = max(min(found.bound_bps, before.bound_bps), best.min_rate_bps)
        solver = found.solver if tighter or found.solver == options.solver else before.solver
        self._adopt(replace(best, bound_bps=bound_bps, solver=solver))
        return self.plan != before

    def _time_limit_s(self) -> float:
        return self._settings.time_limit_ms / 1000

    def _adopt(self, plan: Plan) -> None:
        self.plan = plan
        if plan.turns:
            self.turns = plan.turns

    def _previous(self) -> Sequence[Assignment | Turn]:
        return self.plan.details or self.turns


def _is_better(found: Plan, before: Plan, options: Options) -> bool:
    if found.min_rate_bps > before.min_rate_bps * BETTER:
        return True
    if not options.backs_off or found.min_rate_bps * BETTER < before.min_rate_bps:
        return False
    # The loop has had little time to spend on the others what the minimum leaves.
    return sum(found.rates_bps.values()) > sum(before.rates_bps.values()) * _MORE_FOR_OTHERS


def _quick_effort(network: Network) -> int:
    return min(_QUICK_EFFORT + _QUICK_EFFORT_A_USER * len(network.users), _MAX_QUICK_EFFORT)
