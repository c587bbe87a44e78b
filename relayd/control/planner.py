"""The plan on the air: quick answers at once, and the worker's when they are better."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from relayd.control.admission import Admission, admit
from relayd.control.estimates import Snrs
from relayd.control.settings import Settings
from relayd.model.network import Network, Turn
from relayd.solver.api import quick_plan, solve
from relayd.solver.plan import TOLERANCE, Plan
from relayd.solver.progress import BETTER


class SolveRequest(NamedTuple):
    """What the loop has no time for."""

    network: Network
    mode: str
    solver: str
    time_limit: float
    max_slots: int | None
    previous: Sequence[Turn]

    def run(self) -> Plan:
        return solve(*self[:5], previous=self.previous)

    def run_counted(self) -> Plan:
        """For simulated time: a long search in place of the timed stages, so that a rerun gives the same."""
        return quick_plan(self.network, self.mode, self.max_slots, self.previous, 30_000)


class Planner:
    def __init__(self, settings: Settings) -> None:
        self.turns: Sequence[Turn] = ()
        self.plan = Plan((), (), 0, {}, 0.0, 0.0, "bound")
        self.solve({}, settings)

    def solve(self, snrs: Snrs, settings: Settings) -> None:
        self._settings, on_air = settings, self.plan.rates_bps
        self.admission: Admission = admit(
            snrs, settings.mode, settings.min_snr_db, settings.bandwidth_hz, on_air
        )
        network, mode = self.admission[:2]
        effort = min(150 + 10 * len(network.users), 900)  # a millisecond or so; the rest is the worker's
        self._adopt(quick_plan(network, mode, settings.max_slots, self.turns, effort))
        # Without a relay the order does not matter, and the sharing of slots is exact.
        open_question = not self.plan.optimal or settings.solver != "auto"
        self._wanted = open_question and mode != "direct" and bool(network.users)

    def take_job(self) -> SolveRequest | None:
        if not self._wanted:
            return None
        self._wanted = False
        settings, (network, mode, _, _) = self._settings, self.admission
        return SolveRequest(
            network, mode, settings.solver, settings.time_limit_ms / 1000, settings.max_slots, self.turns
        )

    def retry(self, job: SolveRequest) -> None:
        self._wanted |= job.network is self.admission.network

    def merge(self, job: SolveRequest, found: Plan) -> bool:
        """Take what is of use in the worker's answer. Returns whether the plan has changed."""
        before, (network, mode, _, _) = self.plan, self.admission
        if job.network is not network:
            # Its proof was for other gains, but its order may still be the better one.
            rescored = quick_plan(network, mode, self._settings.max_slots, found.turns, 0)
            found = replace(rescored, bound_bps=before.bound_bps, solver=before.solver)
        if found.min_rate_bps > before.min_rate_bps * BETTER:
            best = found
        elif found.min_rate_bps >= before.min_rate_bps * (1 - TOLERANCE):
            best = before
        else:
            return False
        tighter = found.bound_bps < before.bound_bps
        bound_bps = max(min(found.bound_bps, before.bound_bps), best.min_rate_bps)
        solver = found.solver if tighter or found.solver == self._settings.solver else before.solver
        self._adopt(replace(best, bound_bps=bound_bps, solver=solver))
        return self.plan != before

    def _adopt(self, plan: Plan) -> None:
        self.plan, self.turns = plan, plan.turns or self.turns
