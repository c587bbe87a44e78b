"""A plan's assignments as a schedule's slots, and back."""

from collections.abc import Sequence

from relayd.model import frame
from relayd.model.frame import PAUSE, Step
from relayd.model.network import Assignment, from_db, to_db
from relayd.model.options import Options
from relayd.protocol.messages import Forward, Slot
from relayd.solver.plan import Plan


def slots_of(plan: Plan, options: Options) -> list[Slot]:
    """The slots that radios are to follow.

    `snr_db` is before `margin_db`. With Shannon rates a radio picks its own modulation from it, so there it
    is less the user's own margin, which would otherwise have no effect on the air.
    """
    own_margins_db = {} if options.rates else options.user_margins_db
    slots: list[Slot] = []
    forward = None
    power_db, half_duplex, mcs = None, False, None  # as for every turn of a plan without details
    for index, (user, action) in enumerate(plan.turns):
        if plan.details:
            turn = plan.details[index]
            power_db, half_duplex, mcs = (
                to_db(turn.power) if turn.power < 1 else None,
                turn.half_duplex,
                turn.mcs,
            )
        snr_db = to_db(plan.snrs[index])
        if own_margins_db:
            snr_db -= own_margins_db.get(user, 0)
        slots.append(Slot(user, forward, snr_db, mcs))
        forward = None if action == "direct" else Forward(user, action, power_db)
        if half_duplex and forward:
            slots.append(Slot(None, forward))
            forward = None
    if forward:
        slots.append(Slot(None, forward))
    return slots


def assignments_of(slots: Sequence[Slot]) -> list[Assignment]:
    """The reverse of `slots_of`."""
    users = list(dict.fromkeys(slot.tx for slot in slots if slot.tx is not None))
    index = {name: user for user, name in enumerate(users)}
    forwards = [*(slot.relay for slot in slots[1:]), None]
    steps = []
    for slot, forward in zip(slots, forwards, strict=False):
        if slot.tx is None:
            steps.append(PAUSE)
        elif forward is None:
            steps.append(Step(index[slot.tx], "direct"))
        else:
            steps.append(Step(index[slot.tx], forward.action, from_db(forward.power_db or 0)))
    return list(frame.assignments_of(users, steps, [slot.mcs for slot in slots]))
