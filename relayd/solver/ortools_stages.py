"""Shares the time among the stages that need OR-Tools, for what the quick stages have left open."""

from functools import partial
from time import monotonic

from relayd.solver import initial
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.ordering import beam, cpsat
from relayd.solver.ordering.bisection import narrow
from relayd.solver.shared import lp_bound, recombination
from relayd.solver.shared.search import Sharing
from relayd.solver.timing import share_of_time

_BEAM_WIDTHS = (150, 1500, 60_000)
"""A narrow beam finds good frames early. The widest is exact up to about 18 users."""
_FIRST_TRY_SHARE = 1 / 6
_FIRST_TRY_SECONDS, _FIRST_TRY_GROWTH = 0.25, 1 / 500
"""What CP-SAT proves at all it mostly proves within a quarter of a second, so a long limit adds little."""
_HYBRID_SEARCH_SHARE, _HYBRID_EFFORT_A_USER = 1 / 2, 10_000
_MAX_RIVALS = 5
"""A smaller share of the time would not last for one question."""
_RECOMBINING_SECONDS, _RECOMBINING_GROWTH = 0.5, 1 / 50
"""What it finds it finds early, and the proof that there is no more is of no use."""
_ROOM_FOR_PROOF = 1.001
"""A bound that a frame already reaches is raised by this, or there would be nothing for CP-SAT to prove."""


def deepen(best: Incumbent, until: float) -> None:
    """CP-SAT gets the first try at what is unproven, and then whatever time the subset search leaves."""
    if best.model.options.half_duplex:  # its many schemes are cheaper to refute than to build models for
        stop = share_of_time(_HYBRID_SEARCH_SHARE, until)
        initial.search_hybrid(best, _HYBRID_EFFORT_A_USER * len(best.model.weights), stop)
    left_s = until - monotonic()
    first_try_s = min(left_s * _FIRST_TRY_SHARE, _FIRST_TRY_SECONDS + left_s * _FIRST_TRY_GROWTH)
    _cpsat(best, monotonic() + first_try_s)
    _subsets(best, until)
    _cpsat(best, until)


def by_cpsat(best: Incumbent, effort: int, until: float) -> str | None:
    """CP-SAT proves the plan afresh. The other stages give it a start, and a bound if its time runs out.

    Returns "cpsat" if the proof is complete.
    """
    afresh = {scheme: Bound(bound.level_bps * _ROOM_FOR_PROOF, "") for scheme, bound in best.bounds.items()}
    halfway = share_of_time(1 / 2, until)
    initial.search(best, effort, halfway)
    _subsets(best, halfway)
    known, best.bounds = best.bounds, afresh
    _cpsat(best, until)
    name = None if best.unproven() else "cpsat"
    best.bounds = {scheme: min(bound, afresh[scheme]) for scheme, bound in known.items()}
    return name


def bound_sharing(sharing: Sharing, until: float) -> None:
    """Tighten the bounds on shared slots."""
    best = sharing.best
    searches = [search for search in sharing.searches if not best.reaches(search.bound_bps)]
    for done, search in enumerate(searches):
        stop = share_of_time(1 / (len(searches) - done), until)
        search.bound_bps = lp_bound.bound_bps(best.model, search.scheme, search.bounds_bps, stop)
        best.tighten(search.scheme, Bound(search.bound_bps, "flow"))


def recombine(sharing: Sharing, until: float) -> None:
    """Let CP-SAT recombine what the leading search among shared slots has met."""
    leader = max(sharing.searches, key=lambda search: search.best.level_bps)
    left_s = until - monotonic()
    stop = min(until, monotonic() + _RECOMBINING_SECONDS + left_s * _RECOMBINING_GROWTH)
    recombination.recombine(sharing.best, leader.chains(), leader.max_slots, leader.may_pause, stop)


def _cpsat(best: Incumbent, until: float) -> None:
    for scheme in best.unproven():
        narrow(best, "cpsat", scheme, partial(cpsat.decide, until=until), until)


def _subsets(best: Incumbent, until: float) -> None:
    for width in _BEAM_WIDTHS:
        schemes = best.unproven()
        for done, scheme in enumerate(schemes):
            # The plan's bound is the highest of any scheme, so none may take all the time. The widest
            # pass is the one that ends in proofs, and half a proof is worth nothing.
            rivals = 1 if width == _BEAM_WIDTHS[-1] else min(len(schemes) - done, _MAX_RIVALS)
            stop = share_of_time(1 / rivals, until)
            narrow(best, "subsets", scheme, partial(beam.decide, width=width, until=stop), stop)
