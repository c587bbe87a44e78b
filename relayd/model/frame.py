"""A frame as the model walks through it: steps, with users by their index in the network."""

from collections.abc import Iterable, Sequence

from msgspec import Struct

from relayd.model.network import Assignment, Turn
from relayd.model.terms import Action

Frame = Sequence[Assignment | Turn]
"""A frame as it is given from outside, with users by name."""
NOBODY = -1
"""Stands for the user in a slot in which no user sends."""


class Step(Struct, frozen=True, gc=False):
    """A slot's sender, what the relay does with its signal, and at what share of full power."""

    user: int
    action: Action
    power: float = 1.0


PAUSE = Step(NOBODY, "direct")
"""A slot without a sender. Like a direct turn it leaves nothing to forward, so the next slot is fresh."""


def slot_count(steps: Sequence[Step]) -> int:
    """A frame's length."""
    return slots_for(len(steps), steps[-1]) if steps else 0


def slots_for(steps: int, last: Step) -> int:
    """A slot for each step, and one more if the relay still has the last one to forward."""
    return steps if last.action == "direct" else steps + 1


def tidied(steps: Iterable[Step]) -> list[Step]:
    """A frame without the pauses in which the relay has nothing to forward, or that go without saying."""
    kept: list[Step] = []
    for step in steps:
        if step.user != NOBODY or (kept and kept[-1].action != "direct"):
            kept.append(step)
    if kept and kept[-1].user == NOBODY:
        kept.pop()
    return kept


def steps_of(users: Sequence[str], assignments: Iterable[Assignment | Turn]) -> list[Step]:
    """The steps of a frame, without the turns of anybody who is not among `users`."""
    index = {name: user for user, name in enumerate(users)}
    steps: list[Step] = []
    for turn in assignments:
        if not isinstance(turn, Assignment):
            name, action = turn
            if name in index:
                steps.append(Step(index[name], action))
        elif turn.user in index:
            steps.append(Step(index[turn.user], turn.action, turn.power))
            if turn.half_duplex and turn.action != "direct":
                steps.append(PAUSE)
    return steps


def assignments_of(
    users: Sequence[str], steps: Sequence[Step], rows: Sequence[str | None]
) -> tuple[Assignment, ...]:
    """The reverse of `steps_of`. `rows` has each step's `mcs`."""
    assignments = []
    for slot, step in enumerate(steps):
        if step.user != NOBODY:
            # The relay's slot at the frame's end goes without saying.
            half_duplex = slot + 2 < len(steps) and steps[slot + 1].user == NOBODY
            assignments.append(Assignment(users[step.user], step.action, step.power, half_duplex, rows[slot]))
    return tuple(assignments)
