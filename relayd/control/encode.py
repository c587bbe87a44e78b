"""A plan in the words of the protocol."""

from typing import NamedTuple

from relayd.control.planner import Planner
from relayd.control.settings.types import Settings
from relayd.protocol.messages import Schedule, Share
from relayd.solver.plan import Plan


class Draft(NamedTuple):
    """A plan, and its schedule with no `seq`, `start_frame` or `until_frame` yet."""

    plan: Plan
    schedule: Schedule


def draft(plan: Plan, planner: Planner, settings: Settings, run: str) -> Draft:
    """The schedule of the planner's plan, or of one that it has retuned."""
    admission, rates_bps, slots = planner.admission, plan.rates_bps, planner.slots(plan)
    weights, table = admission.options.weights, admission.options.rates
    note = plan.note
    if admission.note and plan.turns:
        note = f"{admission.note}; {note}" if note else admission.note
    rows = {slot.mcs: table.by_name[slot.mcs].bits_per_hz for slot in slots if slot.mcs} if table else {}
    schedule = Schedule(
        v=1,
        run=run,
        seq=0,
        start_frame=0,
        frame_us=settings.frame_us,
        hold_ms=settings.hold_ms,
        slots=slots,
        users={user: Share(rate_bps, weights.get(user, 1.0)) for user, rate_bps in rates_bps.items()},
        excluded={user: why for user, why in admission.excluded.items() if user not in rates_bps},
        min_rate_bps=plan.min_rate_bps,
        bound_bps=plan.bound_bps,
        optimal=plan.optimal,
        solver=plan.solver,
        bandwidth_hz=settings.bandwidth_hz,
        note=note,
        guard_us=settings.guard_us,
        reserved_us=settings.reserved_us,
        mcs_bits_per_hz=rows,
        margin_db=settings.margin_db,
    )
    return Draft(plan, schedule)
