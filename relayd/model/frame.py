"""A frame as the model walks through it: steps, with users by their index in the network."""

from collections.abc import Iterable, Sequence

from msgspec import Struct

from relayd.model.network import Assignment, Turn
from relayd.model.terms import Action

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
    """A slot for each step, and one more if the relay still has the last one to forward."""
    if steps and steps[-1].action != "direct":
        return len(steps) + 1
    return len(steps)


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
    """The steps of a frame. The slot of somebody who is not among `users` stays, as a pause."""
    index = {name: user for user, name in enumerate(users)}
    steps: list[Step] = []
    for given in assignments:
        turn = given if isinstance(given, Assignment) else Assignment(*given)
        if turn.empty_before:
            steps += [PAUSE] * turn.empty_before
        steps.append(Step(index[turn.user], turn.action, turn.power) if turn.user in index else PAUSE)
        if turn.half_duplex and turn.action != "direct":
            steps.append(PAUSE)
        if turn.empty_after:
            steps += [PAUSE] * turn.empty_after
    return steps


def assignments_of(
    users: Sequence[str], steps: Sequence[Step], rows: Sequence[str | None]
) -> tuple[Assignment, ...]:
    """The reverse of `steps_of`. `rows` has each step's `mcs`."""
    starts = [slot for slot, step in enumerate(steps) if step.user != NOBODY]
    assignments: list[Assignment] = []
    for slot, following in zip(starts, [*starts[1:], len(steps)], strict=False):
        step, pauses = steps[slot], following - slot - 1
        half_duplex = step.action != "direct" and pauses > 0
        empty_after = pauses - 1 if half_duplex else pauses
        if following == len(steps) and not empty_after:
            half_duplex = False  # the last turn's relay slot goes without saying
        empty_before = 0 if assignments else slot
        assignments.append(
            Assignment(
                users[step.user], step.action, step.power, half_duplex, rows[slot], empty_before, empty_after
            )
        )
    return tuple(assignments)
