"""Shared slots: the bound, and the order of the searches for a frame in which users have several turns."""

from collections.abc import Sequence
from math import inf
from random import Random
from time import monotonic

from relayd.model.baselines import fair_shares
from relayd.model.frame import PAUSE, Step, slot_count
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.solver import plain
from relayd.solver.allocation import Allocator
from relayd.solver.annealing import Annealer
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.schemes import AF, ANY_CLOSED, DF, Scheme, is_hybrid, widest_schemes

WIDE_GAP = 0.06
"""Under this, most of a gap is the bound's own slack, and a search that has stalled seldom finds more."""
_FIRST_EFFORT_A_SLOT, _LEAST_FIRST_EFFORT = 400, 8000
_LEAST_EFFORT_A_SLOT = 20
"""Less would not pay for setting a search up."""
_PROGRESS = 1.003
"""A round of annealing that gains less than this has stalled."""
_CONTENDER = 0.95
"""A search whose first pass is further behind the best than this is not carried on."""
_HOPELESS = 0.7
"""Searching has not been seen to make up for plain frames that are further behind than this."""
_RIVAL_TIME = 0.1
"""The share of the time that the first pass of each narrower mode may take."""


class SharedSearch:
    """The search among the frames of one scheme. It keeps a best frame of its own to go on from."""

    def __init__(self, model: RateModel, scheme: Scheme, max_slots: int, may_pause: bool) -> None:
        self.scheme, self.max_slots, self.may_pause = scheme._replace(shared=True), max_slots, may_pause
        self.best = Incumbent(model)
        self.fresh_bits = model.weighted_bits(best_snrs(model.network, scheme.actions))
        self.bounds_bps = {
            turns + scheme.pauses: lowest * model.slot_hz(turns + scheme.pauses)
            for turns, lowest, _ in fair_shares(self.fresh_bits, max_slots - scheme.pauses)
            if turns > len(self.fresh_bits)
        }
        """By frame length. No turn beats a fresh slot, so a fair share of such turns bounds every frame."""
        self.bound_bps = max(self.bounds_bps.values(), default=0.0)
        self._sure_bits: list[float] = []
        self._rng = Random(0)
        self._annealer: Annealer | None = None
        self._stalls = 0
        self._effort = 0

    def adopt(self, steps: Sequence[Step]) -> None:
        """Go on from `steps`, if they are of this scheme and better."""
        scheme = self.scheme
        fits = all(step.action in scheme.actions and step.power >= scheme.least_power for step in steps)
        if steps and fits and (self.may_pause or PAUSE not in steps) and slot_count(steps) <= self.max_slots:
            self.best.offer(steps)

    def start(self) -> None:
        """Try the plain frames, which include the baselines that the scheme allows."""
        model, scheme = self.best.model, self.scheme
        choices = []
        if scheme.actions != ("direct",):
            choices.append(plain.chained_turns(model, scheme))
        if "direct" in scheme.actions:
            direct = plain.direct_turns(model)
            choices = [direct, *[plain.better_of(direct, chained) for chained in choices]]
        self._sure_bits = [turn.bits for turn in choices[-1]]
        if self.may_pause:
            half_duplex = plain.half_duplex_turns(model)
            choices += [plain.better_of(choices[0], half_duplex), plain.better_of(choices[-1], half_duplex)]
        elif "direct" not in scheme.actions:  # with a weak relay, the direct copies are most of the SNR
            choices.append(
                [turn._replace(bits=bits) for turn, bits in zip(choices[0], self.fresh_bits, strict=True)]
            )
        for number, turns in enumerate(choices):
            if turns not in choices[:number]:
                self.adopt(plain.frame_of(model, turns, self.max_slots))

    def first_pass(self, effort: int, until: float) -> None:
        """Allocations, and then a round of annealing, with half of the effort and of the time for each."""
        if effort < _LEAST_EFFORT_A_SLOT * self.max_slots or not self._is_open():
            return
        max_pauses = self.max_slots - len(self.fresh_bits) if self.may_pause else 1
        allocator = Allocator(self.best, self.scheme, self.max_slots, max_pauses, self._sure_bits)
        allocator.run(effort // 2, share_of_time(1 / 2, until), self._rng)
        self._effort = effort // 2
        self._anneal(until)

    def carry_on(self, until: float) -> None:
        """Rounds of annealing, each twice as long as the last, until the search has stalled."""
        while self._effort and self._is_open() and monotonic() < until:
            patience = 3 if self.best.rate_bps < self.bound_bps * (1 - WIDE_GAP) else 1
            if self._stalls >= patience:
                break
            self._effort *= 2
            self._anneal(until)

    def close(self) -> None:
        """Free the search's memory."""
        if self._annealer:
            self._annealer.automaton.forget()

    def _is_open(self) -> bool:
        return bool(self.best.steps) and not self.best.reaches(self.bound_bps)

    def _anneal(self, until: float) -> None:
        if not self._is_open() or monotonic() >= until:
            return
        if not self._annealer:
            self._annealer = Annealer(self.best, self.scheme, self.max_slots, self.may_pause, self._rng)
        before_bps = self.best.rate_bps
        self._annealer.run(self._effort, until)
        self._stalls = 0 if self.best.rate_bps > before_bps * _PROGRESS else self._stalls + 1


class Sharing:
    """All the searches of one solve. Their frames go to `best`, and with `search` their bounds too."""

    def __init__(self, best: Incumbent, max_slots: int, earlier: Sequence[Step]) -> None:
        self.best, self.max_slots = best, max_slots
        schemes, hybrid = widest_schemes(best.model.options), is_hybrid(best.model.options)
        self.searches = self._started(schemes, hybrid, earlier)
        self.rivals: list[SharedSearch] = []

    def search(self, effort: int | None = None, until: float = inf) -> None:
        """Take the bounds and make a first pass, with `effort` in all or else with what suits the frame."""
        for done, search in enumerate(self.searches):
            self.best.bounds[search.scheme] = Bound(search.bound_bps)
            if not self.best.reaches(search.bound_bps):
                share = self._first_effort() if effort is None else effort // len(self.searches)
                search.first_pass(share, share_of_time(1 / (len(self.searches) - done), until))
                self._collect(search)

    def carry_on(self, until: float) -> None:
        """Go on while there is progress and time.

        Mode hybrid also makes the very searches that the other modes would, so as not to end up behind them.
        """
        if is_hybrid(self.best.model.options) and self.best.unproven():
            self.rivals = self._started((AF, DF, ANY_CLOSED), False, ())
        for rival in self.rivals:
            if rival.best.rate_bps > self.best.rate_bps * _HOPELESS and not self.best.reaches(
                rival.bound_bps
            ):
                rival.first_pass(self._first_effort(), share_of_time(_RIVAL_TIME, until))
                self._collect(rival)
        contenders = [
            search
            for search in self.rivals + self.searches
            if search.best.rate_bps >= self.best.rate_bps * _CONTENDER or search.may_pause
        ]
        for done, search in enumerate(contenders):
            if not self.best.reaches(search.bound_bps):
                if search.may_pause:
                    search.adopt(self.best.steps)
                search.carry_on(share_of_time(1 / (len(contenders) - done), until))
                self._collect(search)

    def close(self) -> None:
        """Free the searches' memory."""
        for search in self.rivals + self.searches:
            search.close()

    def _started(
        self, schemes: Sequence[Scheme], may_pause: bool, earlier: Sequence[Step]
    ) -> list[SharedSearch]:
        searches = [SharedSearch(self.best.model, scheme, self.max_slots, may_pause) for scheme in schemes]
        searches = [search for search in searches if search.bounds_bps]  # the others have no slot to share
        for search in searches:
            search.adopt(earlier)
            search.start()
            self._collect(search)
        return searches

    def _first_effort(self) -> int:
        return max(_FIRST_EFFORT_A_SLOT * self.max_slots, _LEAST_FIRST_EFFORT)

    def _collect(self, search: SharedSearch) -> None:
        if search.best.rate_bps > self.best.rate_bps:
            self.best.offer(search.best.steps)


def share_of_time(share: float, until: float) -> float:
    """The monotonic time at which `share` of the time from now to `until` will have passed."""
    now = monotonic()
    return now + (until - now) * share
