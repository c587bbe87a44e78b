"""The search among frames in which users may have several turns: its stages, and when each is run."""

from functools import cached_property
from time import monotonic

from relayd.model.baselines import fair_shares
from relayd.model.frame import slot_count
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.schemes import Scheme, slot_limit, widest_schemes
from relayd.solver.shared import allocation, constructive
from relayd.solver.shared.annealing import Annealer
from relayd.solver.shared.exhaustive import ExhaustiveSearch
from relayd.solver.timing import share_of_time

MIN_EFFORT_PER_SLOT = 20
"""The first pass is skipped below this budget."""
_WIDE_GAP = 0.06
"""Under this, most of a gap is the bound's own slack, and a long search seldom finds more."""
_NARROW_GAP_EFFORT = 3000
"""The most that the first round of annealing takes when the gap is not wide."""
_PROGRESS = 1.003
"""A round of annealing that gains less than this factor has stalled."""
_REHEAT_SLOTS = 64
"""A stall makes the next round hotter: much so in a frame shorter than this, where any change is big."""
_MAX_ENUMERATED, _MAX_ENUMERATED_SLOTS = 1e9, 32
"""Frames are searched exhaustively if they can be filled in at most so many ways, and are no longer."""


class SharedSearch:
    """Improves `best` with the shared frames of one scheme, and keeps their bound in it.

    It begins by offering the frames that need no search.
    """

    def __init__(self, best: Incumbent, scheme: Scheme, max_slots: int) -> None:
        model = best.model
        self.best, self.scheme, self.max_slots = best, scheme._replace(shared=True), max_slots
        _, *each = fair_shares(model, model.fresh_bits(scheme.actions), max_slots, scheme.pauses)
        self.bounds_bps = {shares.slots: shares.level_bps for shares in each}
        """By frame length. No turn beats a fresh slot, so a fair share of such turns bounds every frame."""
        best.bounds[self.scheme] = Bound(max(self.bounds_bps.values()))
        self._effort = self._stalls = 0
        choices, self._sure_bits = constructive.choices(model, scheme)
        for turns in choices:
            if (
                self.is_open()
                and slot_count(steps := constructive.frame_of(model, turns, max_slots)) <= max_slots
            ):
                best.offer(steps)

    def is_open(self) -> bool:
        """Whether a frame of this scheme may still beat the best."""
        return not self.best.reaches(self.best.bounds[self.scheme].level_bps)

    def is_gap_wide(self) -> bool:
        """Whether the best frame is far enough under this scheme's bound for a long search to pay."""
        return self.best.level_bps < self.best.bounds[self.scheme].level_bps * (1 - _WIDE_GAP)

    def first_pass(self, effort: int, until: float) -> None:
        """Allocations and then a round of annealing, each with up to half of `effort` and of the time."""
        if effort >= MIN_EFFORT_PER_SLOT * self.max_slots and self.is_open():
            halfway = share_of_time(1 / 2, until)
            allocation.improve(self.best, self.scheme, self.max_slots, self._sure_bits, effort // 2, halfway)
            self._effort = effort // 2 if self.is_gap_wide() else min(effort // 2, _NARROW_GAP_EFFORT)
            self._anneal(until)

    def enumerate(self, effort: int, until: float) -> None:
        """Search short frames exhaustively, the shortest first. Without back-off, that proves their bound."""
        ways = len(self.best.model.users) * len(self.scheme.actions)
        if self.max_slots > _MAX_ENUMERATED_SLOTS or ways ** (self.max_slots - 1) > _MAX_ENUMERATED:
            return
        search = ExhaustiveSearch(self.best, self.scheme, effort, until)
        proven = {slots: search.bound_bps(slots, known_bps) for slots, known_bps in self.bounds_bps.items()}
        if self.scheme.least_power == 1:
            self.bounds_bps = proven
            self.best.tighten(self.scheme, Bound(max(proven.values()), "search"))

    def carry_on(self, until: float) -> None:
        """Rounds of annealing, each twice as long as the last, until one stalls, or with a wide gap two."""
        while self._effort and self._stalls < (2 if self.is_gap_wide() else 1):
            self._effort *= 2
            self._anneal(until)

    @cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self.best, self.scheme, self.max_slots)

    def _anneal(self, until: float) -> None:
        """One round, which counts as a stall if the best frame is of another scheme."""
        best, before_bps = self.best, self.best.level_bps
        is_ours = all(step.action in self.scheme.actions for step in best.steps)
        if is_ours and self.is_open() and monotonic() < until:
            self._annealer.run(self._effort, until, reheat=1 + self._stalls * _REHEAT_SLOTS / self.max_slots)
        self._stalls = 0 if best.level_bps > before_bps * _PROGRESS else self._stalls + 1


def started_searches(best: Incumbent) -> list[SharedSearch]:
    """A search for each scheme that has a slot to share."""
    options, users = best.model.options, len(best.model.users)
    limit = slot_limit(options, users) or 0
    return [
        SharedSearch(best, scheme, limit)
        for scheme in widest_schemes(options)
        if 0 < users < limit - scheme.pauses
    ]
