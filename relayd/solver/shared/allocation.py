"""Several turns a user: choose how many, and let the one search order them.

A turn carries something between what it is sure of anywhere and what it would in a fresh slot. A user's
*optimism* is where between the two it is expected to land, from 0 to 1, and the slots are shared out fairly
on that expectation. Each trial changes the optimism of a few users, and asks whether the allocation that
follows can beat the best frame.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from random import Random
from time import monotonic
from typing import NamedTuple

from relayd.model.baselines import fair_shares
from relayd.model.frame import NOBODY, slot_count
from relayd.solver.incumbent import BETTER, Incumbent
from relayd.solver.ordering.bisection import ask, bisect
from relayd.solver.ordering.dfs import Search
from relayd.solver.ordering.problem import Verdict
from relayd.solver.schemes import Scheme

_FIRST_OPTIMISMS = (1.0, 0.75, 0.5, 0.25)
"""These are tried first, for all users alike."""
_CHANGED_USERS = 3
_HELD_BACK = 1.02
"""A user with no more than this over the minimum was held back by noise."""
_LENGTHS = 4
"""How many of the frame lengths that suit an expectation best are considered."""
_WORTHWHILE = 1.002
"""The least gain that is asked about. The winning allocation is tuned exactly at the end."""
_FINE_ENOUGH = 1.01
"""An allocation is tuned no finer than this before others have had their turn."""
_QUESTION_EFFORT, _TRIAL_EFFORT = 40, 3
"""For each slot: what one question may take, and what sharing out the slots does."""
_FINAL_SHARE = 0.2
_MAX_IDLE_TRIALS = 32
"""When so many trials in a row lead to no new question, few allocations are left that could win."""


class _Allocation(NamedTuple):
    expected_bps: float
    scheme: Scheme
    counts: tuple[int, ...]


class Allocator:
    """Improves the frame of `best` with frames of `scheme`, within `max_slots` and `max_pauses`."""

    def __init__(
        self, best: Incumbent, scheme: Scheme, max_slots: int, max_pauses: int, sure_bits: Sequence[float]
    ) -> None:
        self.best, self.scheme, self.max_slots, self.max_pauses = best, scheme, max_slots, max_pauses
        self.sure_bits = sure_bits
        self._tried: set[tuple[Scheme, tuple[int, ...]]] = set()
        self._next_trials = self._trials(Random(0))  # seeded, so that a rerun gives the same
        self.fresh_bits = best.model.fresh_bits(scheme.actions)

    def run(self, effort: int, until: float, rival_bps: float) -> None:
        """Try allocations that promise more than `rival_bps`, until `effort` is spent or `until` has come."""
        final_effort = int(effort * _FINAL_SHARE)
        search = Search(effort - final_effort, _QUESTION_EFFORT * self.max_slots, until)
        winner, idle_trials = None, 0
        for optimism, pauses in self._next_trials:
            search.effort -= _TRIAL_EFFORT * self.max_slots
            idle_trials += 1
            if search.effort <= 0 or idle_trials > _MAX_IDLE_TRIALS or monotonic() > until:
                break
            for allocation in self._allocations(optimism, self.scheme._replace(pauses=pauses)):
                key = allocation.scheme, allocation.counts
                wanted_bps = max(self.best.level_bps, rival_bps) * _WORTHWHILE
                if key not in self._tried and allocation.expected_bps > wanted_bps and search.effort > 0:
                    self._tried.add(key)
                    idle_trials = 0
                    if self._improves(allocation, wanted_bps, search):
                        winner = allocation
        if winner:
            search.effort += final_effort
            bisect(self.best, winner.scheme, winner.counts, self._ceiling_bps(winner), search, until)

    def _trials(self, rng: Random) -> Iterator[tuple[list[float], int]]:
        """Without end: each user's optimism, and the number of pauses."""
        users, fewest = len(self.sure_bits), self.scheme.pauses
        for pauses in range(1, fewest - 1, -1):
            for optimism in _FIRST_OPTIMISMS:
                yield [optimism] * users, pauses
        while True:
            optimisms, pauses = self._of_best_frame(hopeful=rng.random() < 0.5)
            for _ in range(rng.randint(0, _CHANGED_USERS)):
                optimisms[rng.randrange(users)] = rng.choice([0.0, 1.0, rng.random()])
            yield optimisms, min(max(pauses + rng.choice([-1, 0, 0, 1]), fewest), self.max_pauses)

    def _of_best_frame(self, hopeful: bool) -> tuple[list[float], int]:
        """The optimisms that the best frame bears out, and its pauses.

        If `hopeful`, users who have more than the minimum are taken not to have shown all that they can do.
        """
        best, slots = self.best, slot_count(self.best.steps)
        turns, slot_hz = Counter(step.user for step in best.steps), best.model.slot_hz(slots)
        optimisms = []
        for user, (sure, fresh) in enumerate(zip(self.sure_bits, self.fresh_bits, strict=True)):
            target_bps = best.model.target_bps(user, best.level_bps)
            rate_bps = best.rates_bps[user] if hopeful else target_bps
            bits = rate_bps / slot_hz / turns[user] if rate_bps else 0.0
            if rate_bps > target_bps * _HELD_BACK:
                bits = (bits + fresh) / 2
            optimisms.append(min(max((bits - sure) / (fresh - sure), 0.0), 1.0) if fresh > sure else 0.0)
        return optimisms, slots - len(best.steps) + turns[NOBODY]

    def _allocations(self, optimisms: Sequence[float], scheme: Scheme) -> list[_Allocation]:
        """The best few ways to share out the slots, best first."""
        triples = zip(self.sure_bits, self.fresh_bits, optimisms, strict=True)
        expected = [sure + optimism * (fresh - sure) for sure, fresh, optimism in triples]
        found: list[_Allocation] = []
        for slots, counts, level_bps in fair_shares(self.best.model, expected, self.max_slots, scheme.pauses):
            if level_bps > self.best.level_bps and slots <= self.max_slots:
                found.append(_Allocation(level_bps, scheme, counts))
        return heapq.nlargest(_LENGTHS, found)

    def _ceiling_bps(self, allocation: _Allocation) -> float:
        slot_hz = self.best.model.slot_hz(sum(allocation.counts) + allocation.scheme.pauses)
        pairs = zip(allocation.counts, self.fresh_bits, strict=True)
        return self.best.model.lowest_level_bps([slot_hz * count * bits for count, bits in pairs])

    def _improves(self, allocation: _Allocation, wanted_bps: float, search: Search) -> bool:
        """Ask for `wanted_bps`. If that can be had, halve the way to what cannot."""
        best, before_bps = self.best, self.best.level_bps
        high = self._ceiling_bps(allocation)
        target = wanted_bps or high / 2
        while True:
            verdict = ask(best, allocation.scheme, allocation.counts, target, search)
            if best.level_bps * BETTER < target:
                high = target
            if (
                best.level_bps == before_bps
                or verdict is Verdict.SPENT
                or high < best.level_bps * _FINE_ENOUGH
            ):
                return best.level_bps > before_bps
            target = (best.level_bps + high) / 2
