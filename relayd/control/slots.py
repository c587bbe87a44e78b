"""A plan's assignments as a schedule's slots, and back."""

from collections.abc import Sequence

from relayd.model import frame
from relayd.model.frame import NOBODY, PAUSE, Step
from relayd.model.network import Assignment, Turn, from_db, to_db
from relayd.model.options import Options
from relayd.protocol.messages import Forward, Slot
from relayd.solver.plan import Plan


def slots_of(plan: Plan, options: Options) -> list[Slot]:
    """The slots that radios are to follow.

    `snr_db` is before `margin_db`. With Shannon rates a radio picks its own modulation from it, so there it
    is less the user's own margin, which would otherwise have no effect on the air.
    """
    assignments = plan.assignments
    users = list(dict.fromkeys(assignment.user for assignment in assignments))
    steps = frame.steps_of(users, assignments)
    steps += [PAUSE] * (frame.slot_count(steps) - len(steps))
    own_margins_db = {} if options.rates else options.user_margins_db
    turns = zip(assignments, plan.snrs, strict=True)
    slots, forward = [], None
    for step in steps:
        if step.user == NOBODY:
            slots.append(Slot(None, forward))
        else:
            turn, snr = next(turns)
            slots.append(Slot(turn.user, forward, to_db(snr) - own_margins_db.get(turn.user, 0), turn.mcs))
        if step.action == "direct":
            forward = None
        else:
            forward = Forward(users[step.user], step.action, to_db(step.power) if step.power < 1 else None)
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


def turns_of(slots: Sequence[Slot]) -> list[Turn]:
    """Who sends, in order, and what the relay does with each signal."""
    return [Turn(assignment.user, assignment.action) for assignment in assignments_of(slots)]
