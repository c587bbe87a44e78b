"""Depth-first search through every frame of one length, at full power. It is exact, and for short frames.

A branch ends when the turns that the users still need, even if all were fresh, outnumber the slots left, or
when an earlier branch had come as far with no more noise and no more bits missing.
"""

from math import ceil, inf
from operator import le
from time import monotonic

from relayd.model.frame import PAUSE, Step, tidied
from relayd.solver.incumbent import Incumbent
from relayd.solver.ordering.problem import Answer, Verdict
from relayd.solver.power.moves import RESET, Move
from relayd.solver.power.tuning import TurnTuner
from relayd.solver.schemes import Scheme

_GAIN = 1 + 1e-6
"""Only frames that beat the best by this factor are looked for, so a search proves no less."""
_LEAST_SHARE = 1e-9
"""The level that is looked for while the best frame has none, as a share of the bound."""
_TURN_EFFORT, _OUTCOME_EFFORT = 4, 5
"""The effort of trying a turn in a slot, and of working out what it carries there."""


class ExhaustiveSearch:
    """Offers `best` the better frames of `scheme`, until `effort` is spent or `until` has come."""

    def __init__(self, best: Incumbent, scheme: Scheme, effort: float, until: float) -> None:
        self.best, self.model, self.scheme, self.effort, self.until = best, best.model, scheme, effort, until
        self._tuner = TurnTuner(best.model, scheme)
        self._fresh_bits = best.model.fresh_bits(scheme.actions)
        self._outcomes: dict[Move, list[list[tuple[Move, float]]]] = {}
        self._failed: dict[tuple[int, bool], list[tuple[float, ...]]] = {}
        """By the slots left and whether the next is fresh: the noise and each user's missing bits."""

    def bound_bps(self, slots: int, known_bps: float) -> float:
        """Search the frames of `slots` slots. Returns a bound on them, which is `known_bps` at worst."""
        level_bps = known_bps * _LEAST_SHARE
        while (level_bps := max(level_bps, self.best.level_bps) * _GAIN) < known_bps:
            slot_hz = self.model.slot_hz(slots)
            missing = [self.model.target_bps(user, level_bps) / slot_hz for user in self.model.users]
            answer = self._fill(slots, RESET, missing)
            if isinstance(answer, Verdict):
                return level_bps if answer is Verdict.IMPOSSIBLE else known_bps
            self.best.offer(tidied(answer))
        return known_bps

    def _fill(self, left: int, before: Move, missing: list[float]) -> Answer:
        """Steps for at most `left` slots after `before` that carry each user's `missing` bits."""
        needed = [ceil(bits / most - 1e-9) for bits, most in zip(missing, self._fresh_bits, strict=True)]
        if not any(missing):
            return []
        spare = left - self.scheme.pauses - sum(needed)
        failed, state = self._failed.setdefault((left, before is RESET), []), (before.t, *missing)
        if spare < 0 or not left or any(all(map(le, other, state)) for other in reversed(failed)):
            return Verdict.IMPOSSIBLE
        self.effort -= len(failed)
        if self.effort < 0 or monotonic() > self.until:
            return Verdict.SPENT
        branches = [(PAUSE, RESET, missing)] if before is not RESET and self.model.options.half_duplex else []
        for user, outcomes in enumerate(self._outcomes.get(before) or self._work_out(before)):
            for after, bits in outcomes:
                self.effort -= _TURN_EFFORT
                lack = max(missing[user] - bits, 0.0)
                if lack <= (needed[user] + spare - 1 + 1e-9) * self._fresh_bits[user] and (
                    left > 1 or after is RESET
                ):
                    branches.append(
                        (Step(user, after.action), after, [*missing[:user], lack, *missing[user + 1 :]])
                    )
        for step, after, rest in branches:
            answer = self._fill(left - 1, after, rest)
            if answer is not Verdict.IMPOSSIBLE:
                return answer if isinstance(answer, Verdict) else [step, *answer]
        failed.append(state)
        return Verdict.IMPOSSIBLE

    def _work_out(self, before: Move) -> list[list[tuple[Move, float]]]:
        """Each user's moves after `before` with their bits, but for those that a quieter move equals."""
        self._outcomes[before] = outcomes = []
        for user in self.model.users:
            played = [self._tuner.play(user, action, 1.0, before) for action in self.scheme.actions]
            self.effort -= _OUTCOME_EFFORT * len(played)
            kept, most = [], -inf
            for snr, after in sorted(played, key=lambda outcome: outcome[1]):
                if (bits := self.model.bits(user, snr)) > most:
                    kept.append((after, bits))
                    # With self-interference a fresh slot is not always better: see `moves`.
                    if after is not RESET or not self.model.network.self_interference:
                        most = bits
            outcomes.append(kept)
        return outcomes
