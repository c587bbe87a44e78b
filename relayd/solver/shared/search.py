"""The search among frames in which users may have several turns: its stages, and when each is run."""

from collections.abc import Sequence
from time import monotonic

from relayd.model.baselines import fair_shares
from relayd.model.frame import PAUSE, Step, slot_count
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.schemes import Scheme, slot_limit, widest_schemes
from relayd.solver.shared import allocation, constructive
from relayd.solver.shared.annealing import Annealer
from relayd.solver.shared.exhaustive import ExhaustiveSearch
from relayd.solver.timing import share_of_time

_WIDE_GAP = 0.06
"""Under this, most of a gap is the bound's own slack, and a long search seldom finds more."""
_MIN_EFFORT_PER_SLOT = 20
"""The search is skipped below this budget."""
_NARROW_GAP_EFFORT = 3000
"""The most that the first round of annealing takes when the gap is not wide."""
_PROGRESS = 1.003
"""A round of annealing that gains less than this factor has stalled."""
_REHEAT_SLOTS = 64
"""Each stall makes the next round hotter: much so in a frame shorter than this, where any change is big."""
_WIDE_GAP_STALLS = 2
"""While the gap is wide, so many stalls in a row end the search. Otherwise one does."""
_CONTENDER = 0.95
"""A search whose own frame is under this share of the best one is not carried on."""
_MAX_ENUMERATED = 1e9
"""A frame length is searched exhaustively if its slots can be filled in at most so many ways."""


class SharedSearch:
    """Improves `best` with the shared frames of one scheme, and keeps their bound in it.

    It goes on from a frame of its own, since the best one may be of another scheme.
    """

    def __init__(self, best: Incumbent, scheme: Scheme, max_slots: int) -> None:
        model = best.model
        self.best, self.scheme, self.max_slots = best, scheme._replace(shared=True), max_slots
        each = fair_shares(model, model.fresh_bits(scheme.actions), max_slots, scheme.pauses)
        self.bounds_bps = {shares.slots: shares.level_bps for shares in list(each)[1:]}
        """By frame length. No turn beats a fresh slot, so a fair share of such turns bounds every frame."""
        best.bounds[self.scheme] = Bound(max(self.bounds_bps.values(), default=0.0))
        self._own = Incumbent(model)
        self._sure_bits: list[float] = []
        self._effort = self._stalls = 0

    def is_open(self) -> bool:
        """Whether a frame of this scheme may still beat the best."""
        return not self.best.reaches(self.best.bounds[self.scheme].level_bps)

    def is_gap_wide(self) -> bool:
        """Whether the best frame is far enough under this scheme's bound for a long search to pay."""
        return self.best.level_bps < self.best.bounds[self.scheme].level_bps * (1 - _WIDE_GAP)

    def start(self, earlier: Sequence[Step]) -> None:
        """Take the best of an `earlier` frame and those that need no search."""
        self._adopt(earlier)
        choices, self._sure_bits = constructive.choices(self.best.model, self.scheme)
        for turns in choices:
            self._adopt(constructive.frame_of(self.best.model, turns, self.max_slots))

    def first_pass(self, effort: int, until: float) -> None:
        """Allocations and then a round of annealing, each with up to half of `effort` and of the time."""
        if effort < _MIN_EFFORT_PER_SLOT * self.max_slots or not (self.is_open() and self._own.steps):
            return
        self._adopt(self.best.steps)
        self._annealer = Annealer(self._own, self.scheme, self.max_slots)
        halfway = share_of_time(1 / 2, until)
        allocation.improve(self._own, self.scheme, self.max_slots, self._sure_bits, effort // 2, halfway)
        self._share()
        self._effort = effort // 2 if self.is_gap_wide() else min(effort // 2, _NARROW_GAP_EFFORT)
        self._anneal(until)

    def enumerate(self, effort: float, until: float) -> None:
        """Search the short frames exhaustively, shortest first. Without back-off, that proves their bound."""
        best = self.best
        ways = len(best.model.users) * len(self.scheme.actions)
        search = ExhaustiveSearch(best, self.scheme, effort, until)
        if self.max_slots > 32 or ways ** (self.max_slots - 1) > _MAX_ENUMERATED:
            return
        for slots, bound_bps in self.bounds_bps.items():
            proven_bps = search.bound_bps(slots, bound_bps)
            if self.scheme.least_power == 1:
                self.bounds_bps[slots] = proven_bps
        best.tighten(self.scheme, Bound(max(self.bounds_bps.values()), "search"))

    def carry_on(self, until: float) -> None:
        """Rounds of annealing, each twice as long as the last, until they have stalled."""
        self._adopt(self.best.steps)
        if not self._effort or self._own.level_bps < self.best.level_bps * _CONTENDER:
            return
        while self.is_open() and monotonic() < until:
            if self._stalls >= (_WIDE_GAP_STALLS if self.is_gap_wide() else 1):
                break
            self._effort *= 2
            self._anneal(until)

    def _adopt(self, steps: Sequence[Step]) -> None:
        """Go on from `steps`, if they are of this scheme and better."""
        fits = all(step.action in self.scheme.actions for step in steps)
        may_pause = self.best.model.options.half_duplex
        if steps and fits and (may_pause or PAUSE not in steps) and slot_count(steps) <= self.max_slots:
            self._own.offer(steps)
            self._share()

    def _share(self) -> None:
        if self._own.level_bps > self.best.level_bps:
            self.best.offer(self._own.steps)

    def _anneal(self, until: float) -> None:
        if self.is_open() and monotonic() < until:
            before_bps = self._own.level_bps
            self._annealer.run(self._effort, until, reheat=1 + self._stalls * _REHEAT_SLOTS / self.max_slots)
            self._stalls = 0 if self._own.level_bps > before_bps * _PROGRESS else self._stalls + 1
            self._share()


def started_searches(best: Incumbent, earlier: Sequence[Step]) -> list[SharedSearch]:
    """A search for each scheme that has a slot to share, with its first frames offered to `best`."""
    options, users = best.model.options, len(best.model.users)
    limit = slot_limit(options, users) or 0
    searches = [
        SharedSearch(best, scheme, limit)
        for scheme in widest_schemes(options)
        if 0 < users < limit - scheme.pauses
    ]
    for search in searches:
        search.start(earlier)
    return sorted(searches, key=lambda search: search._own.level_bps, reverse=True)
