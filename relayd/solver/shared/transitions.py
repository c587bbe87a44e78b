"""A memoised transition table for the annealing: from a slot's state and use, its bits and next state.

A local search meets the same few chains again and again, so each of their slots is worked out only once.
"""

from bisect import bisect_right
from collections.abc import Sequence
from math import inf

from msgspec import Struct

from relayd.model.frame import NOBODY, PAUSE, Step, slots_for
from relayd.model.network import from_db
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.model.terms import Action
from relayd.solver.incumbent import BETTER
from relayd.solver.power.moves import RESET, Move
from relayd.solver.power.tuning import TurnTuner, step_of
from relayd.solver.schemes import Scheme

_DROWNED = 300
"""A higher t counts as infinite. Long chains then soon meet in the same states."""
_LADDER_STEP_DB, _LADDER_STEPS = 1.0, 14
"""With back-off and Shannon rates, a turn aims at its user's best SNR less some of these steps."""


class Aim(Struct, frozen=True, eq=False):
    """What a slot is used for: a user with an action, or with a target SNR for the least power to reach."""

    user: int
    rank: int
    """Its place among its user's aims."""
    action: Action | None
    target: float = 0.0


class State(Struct, eq=False):
    """A slot, and what each aim that has been tried in it gives."""

    before: Move
    outcomes: dict[Aim, "Transition"]


class Transition(Struct, frozen=True, eq=False):
    """A filled slot."""

    aim: Aim
    step: Step
    bits: float
    after: State


class TransitionTable:
    """The aims that a scheme allows each user, and the states that they have led to so far."""

    def __init__(self, model: RateModel, scheme: Scheme) -> None:
        self.model, self.tuner = model, TurnTuner(model, scheme)
        self.backs_off = scheme.least_power < 1
        self.fresh = State(RESET, {})
        self.pause = Aim(NOBODY, 0, "direct")
        self.worked_out = 0
        """How many outcomes could not simply be looked up."""
        self._states: dict[tuple[float, float], State] = {}
        self.aims: list[list[Aim]] = []
        """By user. With back-off they are the direct turn, and then the targets in rising order."""
        for user, top in enumerate(best_snrs(model.network, scheme.actions)):
            if self.backs_off:
                aims = [Aim(user, rank, None, snr) for rank, snr in enumerate(self._targets(user, top), 1)]
                self.aims.append([Aim(user, 0, "direct"), *aims])
            else:
                self.aims.append([Aim(user, rank, action) for rank, action in enumerate(scheme.actions)])

    def aim_of(self, step: Step, snr: float) -> Aim:
        """The aim that comes nearest to a step of a real frame."""
        if step.user == NOBODY:
            return self.pause
        aims = self.aims[step.user]
        if self.backs_off and step.action != "direct":
            return aims[bisect_right(aims, snr * BETTER, key=lambda aim: aim.target) - 1]
        return next(aim for aim in aims if aim.action == step.action)

    def work_out(self, state: State, aim: Aim) -> Transition:
        """What `aim` gives in `state`. A target that is out of reach gives what the next lower aim does."""
        self.worked_out += 1
        tuner, user, before = self.tuner, aim.user, state.before
        move = (
            tuner.play(user, aim.action, 1.0, before)[1]
            if aim.action
            else tuner.serve(user, aim.target, before)
        )
        if user == NOBODY:
            outcome = Transition(aim, PAUSE, 0.0, self.fresh)
        elif move:
            outcome = Transition(
                aim, step_of(user, move), tuner.bits(user, move, before), self._state_after(move)
            )
        else:
            lower_aim = self.aims[user][aim.rank - 1]
            lower = state.outcomes.get(lower_aim) or self.work_out(state, lower_aim)
            outcome = Transition(aim, lower.step, lower.bits, lower.after)
        state.outcomes[aim] = outcome
        return outcome

    def _targets(self, user: int, top: float) -> list[float]:
        model = self.model
        if model.table:
            targets = [model.least_snr(user, bits) for bits in model.table.levels[1:]]
            return [target for target in targets if target <= top]
        return [top / BETTER / from_db(_LADDER_STEP_DB * down) for down in reversed(range(_LADDER_STEPS))]

    def _state_after(self, move: Move) -> State:
        if move.action == "direct":
            return self.fresh
        t = move.t if move.t < _DROWNED else inf
        power = move.power if self.model.network.self_interference else 1.0
        if (t, power) not in self._states:
            self._states[t, power] = State(Move(t, power, move.action), {})
        return self._states[t, power]


class Walk:
    """A frame as a path through the table: each slot's outcome, and each user's bits."""

    def __init__(self, table: TransitionTable, aims: Sequence[Aim]) -> None:
        self.table = table
        self.outcomes: list[Transition] = []
        self.bits = [0.0] * (len(table.aims) + 1)  # the last is NOBODY's
        self.walked = 0
        """How many slots have been filled again because an earlier one changed."""
        self.splice(0, 0, aims)

    def slots(self) -> int:
        """The frame's length."""
        return slots_for(len(self.outcomes), self.outcomes[-1].step) if self.outcomes else 0

    def splice(self, start: int, stop: int, aims: Sequence[Aim]) -> None:
        """Put `aims` in place of the slots from `start` to `stop`, and walk on until nothing changes."""
        table, outcomes, bits = self.table, self.outcomes, self.bits
        state = outcomes[start - 1].after if start else table.fresh
        old_state = outcomes[stop - 1].after if stop else table.fresh
        for old in outcomes[start:stop]:
            bits[old.aim.user] -= old.bits
        changed = []
        for aim in aims:
            new = state.outcomes.get(aim) or table.work_out(state, aim)
            bits[aim.user] += new.bits
            changed.append(new)
            state = new.after
        while state is not old_state and stop < len(outcomes):
            old = outcomes[stop]
            new = state.outcomes.get(old.aim) or table.work_out(state, old.aim)
            bits[old.aim.user] += new.bits - old.bits
            changed.append(new)
            state, old_state = new.after, old.after
            stop += 1
        self.walked += len(changed)
        outcomes[start:stop] = changed
