"""Greedy leximin: with the order and the minimum fixed, the relay's spare power goes to the other users.

The searches give each turn the least power that meets its target, which would hold everybody to the minimum.
Here the poorest user's turns are raised a little at a time, for as long as every later turn keeps its own
target. With a table, what is left after that becomes headroom over the rows' thresholds.
"""

import heapq
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from math import inf
from time import monotonic

from relayd.model.frame import NOBODY, PAUSE, Step, slot_count
from relayd.model.network import from_db
from relayd.model.terms import ACTIONS
from relayd.solver.incumbent import BETTER, Incumbent
from relayd.solver.power.moves import RESET, Move
from relayd.solver.power.tuning import TurnTuner, step_of
from relayd.solver.schemes import Scheme

_FIRST_STEP_DB, _LAST_STEP_DB = 2.0, 0.05
"""With Shannon rates a turn is raised by the first, which is halved at each failure down to the last."""
_HEADROOM_STEPS_DB = (0.001, 0.25, 0.75)
"""The first gets every turn off its row's very edge, before any takes more."""
_LONG_FRAME_SLOTS = 128
"""With no effort left, a longer frame gets the first of those steps alone."""
_SERVE_EFFORT = 4
_LATE_EFFORT = 6000
"""What is spent even when the time is up, since the others would otherwise be held to the minimum."""


def raise_others(best: Incumbent, effort: int, until: float = inf) -> None:
    """Replace the best frame with one in the same order that is better for the others, if one is found."""
    model = best.model
    if best.level_bps <= 0:
        return
    frame = _Promises(best, effort if monotonic() < until else min(effort, _LATE_EFFORT))
    frame.raise_rates()
    if model.table:
        frame.add_headroom()
    trial = Incumbent(model)
    trial.offer(frame.steps())
    if _no_worse(_levels(trial), _levels(best)):
        best.take(trial.steps)


def _levels(best: Incumbent) -> list[float]:
    """The users' levels, lowest first. Then come their rates, for those whose demands are met."""
    return sorted(map(best.model.level_bps, best.model.users, best.rates_bps)) + sorted(best.rates_bps)


def _no_worse(new: Sequence[float], old: Sequence[float]) -> bool:
    """Compare two frames by their poorest users, then by their next poorest, and so on."""
    for ours, theirs in zip(new, old, strict=True):
        if ours > theirs * BETTER or theirs > ours * (1 + 1e-12):
            return ours > theirs
    return True


class _Promises:
    """For each slot: its sender, the SNR that is promised to it, and its move."""

    def __init__(self, best: Incumbent, effort: int) -> None:
        self.model, self.effort = best.model, effort
        model = self.model
        self.tuner = TurnTuner(model, Scheme(ACTIONS, 0, model.options.least_power))
        self.senders = [step.user for step in best.steps]
        self.targets = [0.0] * slot_count(best.steps)
        self.moves = [RESET] * len(best.steps)
        for slot, step in enumerate(best.steps):
            _, self.moves[slot] = self.tuner.play(step.user, step.action, step.power, self._before(slot))
        self.slots_of: list[list[int]] = [[] for _ in model.weights]
        for slot, (user, snr) in enumerate(zip(self.senders, best.snrs, strict=True)):
            if user != NOBODY:
                # At first a user is promised the minimum rate and no more.
                share = model.target_bps(user, best.level_bps) / (best.rates_bps[user] or inf)
                self.targets[slot] = min(snr, model.least_snr(user, model.bits(user, snr) * min(share, 1.0)))
                self.slots_of[user].append(slot)

    def steps(self) -> list[Step]:
        pairs = zip(self.senders, self.moves, strict=True)
        steps = [PAUSE if user == NOBODY else step_of(user, move) for user, move in pairs]
        return steps + [PAUSE] * (len(self.targets) - slot_count(steps))

    def raise_rates(self) -> None:
        steps_db = [_FIRST_STEP_DB] * len(self.senders)
        rising = [slots.copy() for slots in self.slots_of]
        poorest = sorted((self._promised(user), user) for user, slots in enumerate(rising) if slots)
        while poorest and self.effort > 0:
            _, user = heapq.heappop(poorest)
            slot = rising[user].pop(0)
            if self._try(slot, [self._next_target(user, self.targets[slot], steps_db[slot])]):
                rising[user].append(slot)
            elif not self.model.table and steps_db[slot] > _LAST_STEP_DB:
                steps_db[slot] /= 2
                rising[user].append(slot)
            if rising[user]:
                heapq.heappush(poorest, (self._promised(user), user))

    def add_headroom(self) -> None:
        """Lift whole chains, which is cheap enough to be done whatever the effort, or else single turns."""
        ends = [slot for slot, move in enumerate(self.moves, 1) if move is RESET]
        hurried = self.effort <= 0 and len(self.moves) > _LONG_FRAME_SLOTS
        for step_db in _HEADROOM_STEPS_DB[:1] if hurried else _HEADROOM_STEPS_DB:
            for start, stop in pairwise([0, *ends, len(self.moves)]):
                lifted = [target * from_db(step_db) for target in self.targets[start:stop]]
                if lifted and not self._try(start, lifted):
                    for slot, target in enumerate(lifted, start):
                        if self.effort > 0:
                            self._try(slot, [target])

    def _before(self, slot: int) -> Move:
        return self.moves[slot - 1] if slot else RESET

    def _promised(self, user: int) -> float:
        self.effort -= 1 + len(self.slots_of[user]) // 4
        bits = sum([self.model.bits(user, self.targets[slot]) for slot in self.slots_of[user]])
        return self.model.level_bps(user, bits * self.model.slot_hz(len(self.targets)))

    def _next_target(self, user: int, target: float, step_db: float) -> float:
        model = self.model
        if not model.table:
            return target * from_db(step_db) if target else inf
        level = bisect_right(model.table.levels, model.bits(user, target))
        return model.least_snr(user, model.table.levels[level]) if level < len(model.table.levels) else inf

    def _try(self, start: int, raised: list[float]) -> bool:
        """Promise more to the slots from `start` on, if they and the turns after them can keep to it."""
        before, changed = self._before(start), []
        for slot in range(start, len(self.senders)):
            target = raised[slot - start] if slot - start < len(raised) else self.targets[slot]
            self.effort -= _SERVE_EFFORT
            user = self.senders[slot]
            move = RESET if user == NOBODY else self.tuner.serve(user, target, before)
            is_last = slot == len(self.targets) - 1  # no slot is left in which to forward it
            if move is None or (is_last and move is not RESET):
                return False
            changed.append(move)
            if move == self.moves[slot] and len(changed) >= len(raised):
                break
            before = move
        self.moves[start : start + len(changed)] = changed
        self.targets[start : start + len(raised)] = raised
        return True
