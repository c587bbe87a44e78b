"""The decision problem of every ordering search: is there an order that gives each turn its target SNR?

A target SNR gives a turn a *deadline*, the highest noise `t` that it can take, and each action maps `t` by a
rising straight line. With back-off those lines are only lower limits, which the bounds use, and
`Problem.moves` has the truth.
"""

from collections.abc import Sequence
from enum import Enum
from math import inf, log
from typing import NamedTuple

from msgspec import Struct

from relayd.model.frame import Step, tidied
from relayd.model.terms import Action
from relayd.solver.power.moves import FRESH, RESET, Move, Relay

_BEYOND_ANY_LOG = 1e3


class Verdict(Enum):
    """What a search says when it has no frame."""

    IMPOSSIBLE = "no frame meets the target"
    UNKNOWN = "no answer for this target"
    SPENT = "no time or effort is left for any target"


Answer = list[Step] | Verdict


class NoiseMap(Struct, frozen=True, order=True, gc=False):
    """In a slot that is not fresh, `action` serves while t <= deadline, and leaves offset + slope·t."""

    deadline: float
    slope: float
    offset: float
    action: Action


class PendingTurn(Struct, frozen=True):
    """A turn, or a pause, to be placed. It has only the actions that can meet its target."""

    user: int
    sd: float
    sr: float
    target: float
    deadline: float
    """The highest t that it can take: FRESH if it needs a fresh slot, below that if it fits nowhere."""
    fresh: list[Move]
    """Its moves from a fresh slot."""
    lines: list[NoiseMap]
    """Its moves from any other slot."""
    spare: Action | None
    """How it can be placed without harm to anybody: direct at the frame's start, or relayed at its end.
    A turn without such a way is *required*: the search must find it a place."""

    def moves_at(self, t: float) -> list[Move]:
        """What its lines give in a slot with noise `t`."""
        if t == FRESH:
            return self.fresh
        return [
            RESET
            if line.action == "direct"
            else Move(line.offset + line.slope * t if line.slope else line.offset, 1.0, line.action)
            for line in self.lines
            if t <= line.deadline
        ]


class Placement(Struct, frozen=True, gc=False):
    """A piece of a solution: the next slot goes to `Problem.turns[turn]`."""

    turn: int
    action: Action


class Rule(NamedTuple):
    """A placement is allowed when earliest <= t <= latest, and leaves offset + slope·t."""

    earliest: float
    latest: float
    slope: float
    offset: float
    placement: Placement


class Problem(Struct, frozen=True):
    """Place every required turn, and any of the spare ones, so that each meets its target."""

    turns: list[PendingTurn]
    """The required turns first, tightest deadline first. A user's like turns are one object, side by side."""
    required: int
    """How many of them are required."""
    idle: list[PendingTurn]
    """Spare turns that can help nobody."""
    closed: bool
    """The last turn must be direct."""
    relay: Relay
    skips: int = 0
    """So many required turns may be left out of the frame. Only the depth-first search takes this."""

    @property
    def backs_off(self) -> bool:
        """Whether the relay's power is to be chosen."""
        return self.relay.least_power < 1

    def moves(self, turn: PendingTurn, before: Move) -> list[Move]:
        """Each way in which `turn` meets its target in the slot that `before` has left."""
        if before.t != FRESH and self.relay.least_power < 1:
            return self.relay.moves(turn.sd, turn.sr, turn.target, before)
        return turn.moves_at(before.t)

    def finish(self, placed: Sequence[Placement]) -> list[Step]:
        """The whole frame from a solution, with the spare turns that it left out."""
        used = {placement.turn for placement in placed}
        rest = [turn for index, turn in enumerate(self.turns) if index not in used] + self.idle
        order: list[tuple[PendingTurn, Action]] = [
            (turn, "direct") for turn in rest if turn.spare == "direct"
        ]
        order += [(self.turns[placement.turn], placement.action) for placement in placed]
        order += [(turn, turn.spare) for turn in rest if turn.spare and turn.spare != "direct"]
        if not self.backs_off:
            return tidied([Step(turn.user, action) for turn, action in order])
        relay = Relay(self.relay.rd, self.relay.self_interference, self.relay.least_power)
        steps, before = [], RESET
        for turn, action in order:
            if action == "direct":
                steps.append(Step(turn.user, action))
                before = RESET
                continue
            # An optimistic solution may miss its target here. It is scored like any other frame.
            before = relay.forward(action, turn.sd, turn.sr, turn.target, before) or Move(inf, 1.0, action)
            steps.append(Step(turn.user, action, before.power))
        return tidied(steps)

    def rules(self) -> list[Rule]:
        """Every way to place a turn, as one table."""
        table = []
        for index, turn in enumerate(self.turns):
            for move in turn.fresh:
                table.append(Rule(FRESH, FRESH, 0.0, move.t, Placement(index, move.action)))
            for line in turn.lines:
                table.append(Rule(1.0, line.deadline, line.slope, line.offset, Placement(index, line.action)))
        return table

    def log_gains(self) -> list[float]:
        """Numbers, one a turn, whose sum is at most 0 if a closed frame exists.

        A relayed turn multiplies t by its slope or more, and each chain ends in a direct turn with t within
        that turn's deadline. So the slopes' product over those deadlines' product is at most 1.
        """
        gains = []
        for turn in self.turns:
            factors = [max(move.t, 1.0) for move in turn.fresh]
            factors += [1 / line.deadline if line.action == "direct" else line.slope for line in turn.lines]
            if turn.spare:
                factors.append(1.0)  # it may stay out
            gains.append(bounded_log(min(factors, default=inf)))
        return gains

    def fixed_points(self) -> list[float]:
        """For each line that can lower t, the t below which it no longer does."""
        return [
            line.offset / (1 - line.slope)
            for turn in self.turns
            for line in turn.lines
            if line.slope < 1 and line.offset != FRESH
        ]

    def floor(self) -> float:
        """No slot in which the relay transmits has a t below this.

        A chain starts from a fresh slot, and a line never takes t below both itself and its fixed point.
        """
        if self.backs_off:
            return 1.0
        starts = [move.t for turn in self.turns for move in turn.fresh if move.t != FRESH]
        return min(starts + self.fixed_points(), default=inf)


def bounded_log(value: float) -> float:
    """The logarithm, with 0 and infinity mapped beyond that of any float."""
    if value == 0:
        return -_BEYOND_ANY_LOG
    return log(value) if value < inf else _BEYOND_ANY_LOG
