"""Shares the time among the stages that need OR-Tools, for what the quick stages have left open."""

from collections.abc import Sequence
from functools import partial
from time import monotonic

from relayd.solver import initial
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.ordering import beam, cpsat
from relayd.solver.ordering.bisection import bisect_scheme
from relayd.solver.shared import lp_bound
from relayd.solver.shared.search import SharedSearch
from relayd.solver.timing import share_of_time, time_slices

_BEAM_WIDTHS = (150, 1500, 60_000)
"""A narrow beam finds good frames early. The widest is exact up to about 18 users."""
_FIRST_TRY_SHARE, _FIRST_TRY_S = 1 / 6, 0.25
"""What CP-SAT proves at all, it mostly proves within a quarter of a second."""
_HYBRID_EFFORT_PER_USER = 10_000
_MAX_SHARES = 5
"""A smaller share of the time would not last for one target."""
_ROOM_FOR_PROOF = 1.001
"""A bound that a frame already reaches is raised by this, or there would be nothing for CP-SAT to prove."""


def close_gap(best: Incumbent, until: float) -> None:
    """With one turn each: CP-SAT gets the first try, then the beam search, and CP-SAT whatever is left."""
    if best.model.options.half_duplex:  # its many schemes are cheaper to refute than to build models for
        effort = _HYBRID_EFFORT_PER_USER * len(best.model.users)
        initial.search_hybrid(best, effort, share_of_time(1 / 2, until))
    _cpsat(best, min(share_of_time(_FIRST_TRY_SHARE, until), monotonic() + _FIRST_TRY_S))
    _beam(best, until)
    _cpsat(best, until)


def prove_afresh(best: Incumbent, until: float) -> str | None:
    """CP-SAT proves the best frame with one turn each. Returns "cpsat" if its proof is complete.

    The other stages give it a start, and a bound in case its time runs out.
    """
    _beam(best, share_of_time(1 / 2, until))
    known, model = best.bounds, best.model
    best.bounds = afresh = {
        scheme: Bound(
            model.fresh_level_bps(scheme.actions, len(model.users) + scheme.pauses) * _ROOM_FOR_PROOF
        )
        for scheme in known
    }
    _cpsat(best, until)
    name = None if best.unproven() else "cpsat"
    best.bounds = {
        scheme: bound if scheme.shared else min(bound, afresh[scheme]) for scheme, bound in known.items()
    }
    return name


def bound_shared(searches: Sequence[SharedSearch], until: float) -> None:
    """Tighten the bounds on shared slots with a linear programme."""
    for search, stop in time_slices(searches, until):
        bound_bps = lp_bound.bound_bps(search.best.model, search.scheme, search.bounds_bps, stop)
        search.best.tighten(search.scheme, Bound(bound_bps, "flow"))


def _cpsat(best: Incumbent, until: float) -> None:
    for scheme in best.unproven():
        bisect_scheme(best, "cpsat", scheme, partial(cpsat.decide, until=until), until)


def _beam(best: Incumbent, until: float) -> None:
    for width in _BEAM_WIDTHS:
        # The plan's bound is the highest of any scheme, so none may take all the time. But the widest
        # pass is the one that ends in proofs, and half a proof is worth nothing.
        for scheme, stop in time_slices(
            best.unproven(), until, 1 if width == _BEAM_WIDTHS[-1] else _MAX_SHARES
        ):
            bisect_scheme(best, "subsets", scheme, partial(beam.decide, width=width, until=stop), stop)
