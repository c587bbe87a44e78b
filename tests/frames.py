"""Frames that tests make by hand, or read back from the wire."""

from collections.abc import Sequence
from math import inf

from relayd.control.slots import assignments_of
from relayd.model.network import Assignment, Network, Turn
from relayd.model.options import Options
from relayd.model.scoring import score
from relayd.protocol import Slot
from relayd.solver.plan import Plan


def plan_of(network: Network, frame: Sequence[Assignment | Turn], options: Options) -> Plan:
    """A frame that was made by hand, with its rates. Nothing is known about its bound."""
    details = tuple(turn if isinstance(turn, Assignment) else Assignment(*turn) for turn in frame)
    turns = tuple(Turn(turn.user, turn.action) for turn in details)
    scored = score(network, details, options)
    return Plan(
        turns, scored.snrs, scored.slots, scored.rates_bps, scored.min_rate_bps, inf, "", details=details
    )


def turns_of(slots: Sequence[Slot]) -> list[Turn]:
    """Who sends, in order, and what the relay does with each signal."""
    return [Turn(assignment.user, assignment.action) for assignment in assignments_of(slots)]
