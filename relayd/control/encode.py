"""A plan as a schedule message."""

from collections.abc import Set
from typing import NamedTuple

from relayd.control.planner import Planner
from relayd.control.settings.types import Settings
from relayd.control.slots import slots_of
from relayd.protocol.messages import Schedule, Share, Slot
from relayd.solver.plan import Plan


class Draft(NamedTuple):
    """A plan, and its schedule with no `seq`, `start_frame` or `until_frame` yet."""

    plan: Plan
    schedule: Schedule


def draft(plan: Plan, planner: Planner, settings: Settings, run: str) -> Draft:
    """The schedule of the planner's plan, or of one that it has retuned."""
    admission, options = planner.admission, planner.admission.options
    slots, table = slots_of(plan, options), options.rates
    gone = plan.rates_bps.keys() - admission.network.users
    if gone:  # under a lease their slots stay, empty
        slots = [_without(slot, gone) for slot in slots]
    note = plan.note
    if admission.note and plan.turns:
        note = f"{admission.note}; {note}" if note else admission.note
    rows = {slot.mcs: table.by_name[slot.mcs].bits_per_hz for slot in slots if slot.mcs} if table else {}
    excluded = admission.excluded | planner.plan.excluded
    window_bps = planner.fairness.window_bps() if planner.fairness else {}
    shares = {
        user: Share(
            rate_bps,
            weight=options.weights.get(user, 1.0),
            demand_bps=options.demands_bps.get(user),
            window_bps=window_bps.get(user),
            own_margin_db=options.user_margins_db.get(user, 0.0),
        )
        for user, rate_bps in plan.rates_bps.items()
        if user not in gone
    }
    schedule = Schedule(
        v=1,
        run=run,
        seq=0,
        start_frame=0,
        frame_us=settings.frame_us,
        hold_ms=settings.hold_ms,
        slots=slots,
        users=shares,
        excluded={user: why for user, why in excluded.items() if user not in shares},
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
        scheduler=planner.scheduler,
    )
    return Draft(plan, schedule)


def _without(slot: Slot, users: Set[str]) -> Slot:
    forward = None if slot.relay and slot.relay.user in users else slot.relay
    return Slot(None, forward) if slot.tx in users else Slot(slot.tx, forward, slot.snr_db, slot.mcs)
