"""Simulated annealing on a frame with shared slots.

It finds what the allocations miss: turns of one user that carry unlike parts, and half-duplex slots that pay
for themselves. The lowest rate alone would give it no slope to climb. So each user has a penalty that grows
exponentially with the turns that it lacks to match the best frame, and their sum is what is lowered.
"""

from collections.abc import Callable
from math import exp, inf, log
from random import Random
from time import monotonic

from relayd.model.frame import NOBODY, tidied
from relayd.solver.incumbent import BETTER, Incumbent
from relayd.solver.schemes import Scheme
from relayd.solver.shared.transitions import Aim, TransitionTable, Walk

_STEEPNESS = (4.0, 10.0)
"""The exponent for each turn that a user lacks, at the start and at the end of a round."""
_HEAT = (0.1, 0.04)
"""The rise that is usually let through, as a share of one user's penalty, at the start and at the end."""
_MAX_EXPONENT = 200
_TRIALS_PER_HEAT = 64
_TRIAL_EFFORT, _OUTCOME_EFFORT, _USERS_PER_EFFORT = 10, 8, 4
"""The effort of a trial and of a new transition, and how many users' penalties take one unit."""
_LONGEST_RUN = 4
"""Chains that end in a direct turn are seldom longer."""
_NEW_PAUSE, _NEW_DIRECT = 0.15, 0.25
"""The chances that a new slot is a pause, and that a new turn with back-off is direct."""
_TOP_TARGETS = 5
"""A new turn with back-off takes one of its user's highest targets."""


class Annealer:
    """Improves the frame of `best`, which must be of `scheme`, within `max_slots`."""

    def __init__(self, best: Incumbent, scheme: Scheme, max_slots: int) -> None:
        model = best.model
        self.best, self.may_pause = best, model.options.half_duplex
        self.rng = Random(0)  # so that a rerun gives the same
        self.random = self.rng.random
        self.table = TransitionTable(model, scheme)
        self.walk = Walk(self.table, ())
        self.bits_a_turn = model.fresh_bits(scheme.actions)
        self.slot_hz = {slots: hz for slots in range(1, max_slots + 1) if (hz := model.slot_hz(slots))}
        self.penalties: list[float] = []
        self.changes: dict[Callable[[int], None], int] = {
            self._give_away: 20,
            self._aim_otherwise: 25,
            self._insert: 7,
            self._remove: 7,
            self._swap: 15,
            self._move_run: 20,
        }
        """Each kind of change at a slot, and its share of the trials."""

    def run(self, effort: int, until: float, reheat: float) -> None:
        """Cool down once, from the best frame, over `effort` or until `until`, whichever ends first.

        It starts `reheat` times as hot as usual.
        """
        best, table = self.best, self.table
        self.walk = Walk(table, list(map(table.aim_of, best.steps, best.snrs)))
        record_bps, began, worked_out = self._level_bps(), monotonic(), table.worked_out
        step_effort = _TRIALS_PER_HEAT * (_TRIAL_EFFORT + len(self.bits_a_turn) // _USERS_PER_EFFORT)
        spent = 0
        while (now := monotonic()) < until:
            done = (
                spent + self.walk.walked // 2 + (table.worked_out - worked_out) * _OUTCOME_EFFORT
            ) / effort
            if done >= 1:
                break
            done = max(done, (now - began) / (until - began))
            heat = _between(*_HEAT, done) * _between(reheat, 1.0, done)
            record_bps = self._trials(record_bps, _between(*_STEEPNESS, done), heat)
            spent += step_effort

    def _level_bps(self) -> float:
        slot_hz = self.slot_hz.get(self.walk.slots(), 0.0)
        return self.best.model.lowest_level_bps([slot_hz * bits for bits in self.walk.bits])

    def _trials(self, record_bps: float, steepness: float, heat: float) -> float:
        """Some trials at one heat. Returns the highest level of any walk so far."""
        walk, random, users = self.walk, self.random, len(self.bits_a_turn)
        model, record = self.best.model, None
        targets = [model.target_bps(user, record_bps) for user in model.users]
        turn_hz = self.slot_hz.get(walk.slots(), 1.0)
        # A demand that is met is all or nothing, however small a part of a turn it takes.
        slopes = [
            steepness / min(bits, demand / turn_hz)
            for bits, demand in zip(self.bits_a_turn, model.demands, strict=True)
        ]

        def penalties() -> list[float]:
            slot_hz = self.slot_hz.get(walk.slots())
            if not slot_hz:
                return [inf] * users
            triples = zip(slopes, targets, walk.bits, strict=False)
            lacks = [slope * (target / slot_hz - bits) for slope, target, bits in triples]
            return list(map(exp, lacks)) if max(lacks) < _MAX_EXPONENT else [inf] * users

        self.penalties = penalties()
        total = sum(self.penalties)
        for change in self.rng.choices(list(self.changes), list(self.changes.values()), k=_TRIALS_PER_HEAT):
            if not 0 < total < inf:  # the rates have moved by many orders of magnitude
                break
            outcomes, bits = walk.outcomes, walk.bits
            walk.outcomes, walk.bits = outcomes.copy(), bits.copy()
            change(int(random() * len(outcomes)))
            tried = penalties()
            if not sum(tried) < total * (1 - heat / users * log(1 - random())):
                walk.outcomes, walk.bits = outcomes, bits
                continue
            self.penalties, total = tried, sum(tried)
            if max(tried) <= 1 and (level_bps := self._level_bps()) > record_bps * BETTER:
                record_bps, record = level_bps, walk.outcomes
        if record:
            self.best.offer(tidied([outcome.step for outcome in record]))
        return record_bps

    def _give_away(self, slot: int) -> None:
        self.walk.splice(slot, slot + 1, [self._new_aim()])

    def _aim_otherwise(self, slot: int) -> None:
        aim = self.walk.outcomes[slot].aim
        if aim.user != NOBODY:
            own = self.table.aims[aim.user]
            rank = aim.rank + 1 if self.random() < 0.5 else aim.rank - 1
            self.walk.splice(slot, slot + 1, [own[rank % len(own)]])

    def _insert(self, slot: int) -> None:
        pause = self.may_pause and self.random() < _NEW_PAUSE
        self.walk.splice(slot, slot, [self.table.pause if pause else self._new_aim()])

    def _remove(self, slot: int) -> None:
        self.walk.splice(slot, slot + 1, ())

    def _swap(self, slot: int) -> None:
        outcomes = self.walk.outcomes
        other = int(self.random() * len(outcomes))
        first, second = outcomes[slot].aim, outcomes[other].aim
        self.walk.splice(slot, slot + 1, [second])
        self.walk.splice(other, other + 1, [first])

    def _move_run(self, slot: int) -> None:
        length = 1 + int(self.random() * self.random() * _LONGEST_RUN)  # short runs most often
        run = [outcome.aim for outcome in self.walk.outcomes[slot : slot + length]]
        self.walk.splice(slot, slot + len(run), ())
        place = int(self.random() * (len(self.walk.outcomes) + 1))
        self.walk.splice(place, place, run)

    def _new_aim(self) -> Aim:
        """A turn for a user who is picked in proportion to its penalty."""
        random = self.random
        (own,) = self.rng.choices(self.table.aims, self.penalties)
        if self.table.backs_off:
            own = own[:1] if random() < _NEW_DIRECT else own[-_TOP_TARGETS:]
        return own[int(random() * len(own))]


def _between(first: float, last: float, done: float) -> float:
    return first * exp(log(last / first) * done)
