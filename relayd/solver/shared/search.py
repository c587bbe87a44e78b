"""Shared slots: which schemes are searched, in what order, and for how long."""

from collections.abc import Sequence
from math import inf
from time import monotonic

from relayd.model.frame import Step
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.schemes import AF, ANY_CLOSED, DF, Scheme, widest_schemes
from relayd.solver.shared.scheme_search import SharedSearch
from relayd.solver.timing import share_of_time

_FIRST_EFFORT_A_SLOT, _LEAST_FIRST_EFFORT = 1100, 10_000
"""The first pass of a timed solve, which then takes up to 40 ms with 64 slots."""
_HOPELESS = 0.7
"""Searching has not been seen to make up for plain frames that are further behind the best than this."""
_CONTENDER = 0.95
"""A search whose first pass is further behind the best than this is not carried on."""
_RIVAL_TIME = 0.1
"""The share of the time that the first pass of each narrower mode may take."""


class Sharing:
    """All the searches of one solve. Their frames go to `best`, and with `search` their bounds too."""

    def __init__(self, best: Incumbent, max_slots: int, earlier: Sequence[Step]) -> None:
        self.best, self.max_slots = best, max_slots
        options = best.model.options
        self.searches = self._started(widest_schemes(options), options.half_duplex, earlier)
        """The one with the best plain frame first."""
        self._rivals: list[SharedSearch] = []

    def search(self, effort: int | None = None, until: float = inf) -> None:
        """Take the bounds and make a first pass, with `effort` in all or else with what suits the frame."""
        for done, search in enumerate(self.searches):
            self.best.bounds[search.scheme] = Bound(search.bound_bps)
            if not self.best.reaches(search.bound_bps):
                share = self._first_effort() if effort is None else effort // len(self.searches)
                search.first_pass(
                    share, share_of_time(1 / (len(self.searches) - done), until), self.best.level_bps
                )
                self._collect(search)

    def carry_on(self, until: float) -> None:
        """Go on while there is progress and time.

        Mode hybrid also makes the very searches that the other modes would, so as not to end up behind them.
        """
        best = self.best
        if best.model.options.half_duplex and best.unproven() and monotonic() < until:
            self._rivals = self._started((AF, DF, ANY_CLOSED), may_pause=False, earlier=())
        for rival in self._rivals:
            if rival.best.level_bps >= best.level_bps * _HOPELESS and not best.reaches(rival.bound_bps):
                rival.first_pass(self._first_effort(), share_of_time(_RIVAL_TIME, until), rival_bps=0.0)
                self._collect(rival)
        contenders = [
            search
            for search in self._rivals + self.searches
            if search.may_pause or search.best.level_bps >= best.level_bps * _CONTENDER
        ]
        for done, search in enumerate(contenders):
            if not best.reaches(search.bound_bps):
                if search.may_pause:
                    search.adopt(best.steps)
                search.carry_on(share_of_time(1 / (len(contenders) - done), until), best.level_bps)
                self._collect(search)

    def close(self) -> None:
        """Free the searches' memory."""
        for search in self._rivals + self.searches:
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
        return sorted(searches, key=lambda search: search.best.level_bps, reverse=True)

    def _first_effort(self) -> int:
        return max(_FIRST_EFFORT_A_SLOT * self.max_slots, _LEAST_FIRST_EFFORT)

    def _collect(self, search: SharedSearch) -> None:
        if search.best.level_bps > self.best.level_bps:
            self.best.offer(search.best.steps)
