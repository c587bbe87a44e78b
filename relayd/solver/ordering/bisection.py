"""Bisection on the level. A frame that a search finds raises the best, and a refutation lowers the bound."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from time import monotonic

from relayd.model.scoring import RateModel
from relayd.solver.incumbent import BETTER, Bound, Incumbent
from relayd.solver.ordering.formulation import formulate
from relayd.solver.ordering.problem import Answer, Problem, Verdict
from relayd.solver.plan import TOLERANCE
from relayd.solver.schemes import Scheme

Decide = Callable[[Problem], Answer]
_STEP = TOLERANCE / 4
"""How near a target is put to the best level or the bound, so that an answer there settles the scheme."""
_LEAST_SHARE = 1e-9
"""The lowest target, as a share of the bound, for when the best frame gives somebody nothing."""
_NARROWEST_SIDE = 1 / 16
"""A side of the unanswered targets is not worth a search once it is this small a share of the gap."""


def bisect_scheme(best: Incumbent, stage: str, scheme: Scheme, decide: Decide, until: float) -> None:
    """Try levels between the best frame's and the bound of `scheme`, with one turn each.

    Args:
        best: It takes the frames that are found, and the bound that is proven.
        stage: The name under which that bound is kept.
        scheme: The kind of frame.
        decide: The search that is given each level.
        until: The monotonic time at which to stop.
    """
    high, counts = best.bounds[scheme].level_bps, [1] * len(best.model.users)
    unanswered: list[float] = []
    # Of the many schemes of mode hybrid few hold a better frame, so they skip the target at the bound.
    asked = 1 if scheme.pauses > 1 else 0
    while not best.reaches(high) and monotonic() < until:
        low = best.level_bps
        target = _next_target(low, high, asked, [each for each in unanswered if low < each < high])
        if target is None:
            break
        asked += 1
        verdict = try_level(best, scheme, counts, target, decide)
        if verdict is Verdict.SPENT:
            break
        if verdict is Verdict.IMPOSSIBLE:
            high = _highest_under(best.model, scheme, target)
        elif best.level_bps * BETTER < target or best.level_bps == low:
            unanswered.append(target)
            if not low < target < high:  # rates so small that floats cannot split them
                break
    best.tighten(scheme, Bound(high, stage))


def try_level(
    best: Incumbent, scheme: Scheme, counts: Sequence[int], target: float, decide: Decide
) -> Verdict | None:
    """Put one target to `decide`. A frame goes to `best`, and anything else is returned."""
    problem = formulate(best.model, scheme, counts, target)
    answer = decide(problem) if problem.required else problem.finish([])
    if isinstance(answer, Verdict):
        return answer
    if best.offer(answer) * BETTER < target and problem.backs_off:
        # The frame was too good to be true. The true moves may give another, but can prove nothing.
        problem = formulate(best.model, scheme, counts, target, optimistic=False)
        answer = decide(problem) if problem.required else problem.finish([])
        if isinstance(answer, Verdict):
            return Verdict.UNKNOWN
        best.offer(answer)
    return None


def _next_target(low: float, high: float, asked: int, unanswered: Sequence[float]) -> float | None:
    """The level to try next, between the best level and the bound, or None if none is worth it.

    The bound is often reached, and the best frame is often optimal, and either takes one target to show.
    So the bound comes first, and then a target just above the best level takes turns with the midpoint.
    Once some targets have gone unanswered, the wider of the stretches beside them is halved instead.
    """
    if unanswered:
        left, right = low, min(unanswered)
        if high - max(unanswered) > right - left:
            left, right = max(unanswered), high
        worthwhile = right - left >= max((high - low) * _NARROWEST_SIDE, high * _STEP)
        return (left + right) / 2 if worthwhile else None
    if asked == 0:
        return high * (1 - _STEP)
    if asked % 2 == 1:
        return max(low * (1 + _STEP), high * _LEAST_SHARE)
    return (low + high) / 2


def _highest_under(model: RateModel, scheme: Scheme, target: float) -> float:
    """The highest level that a frame can have if it misses `target`. A table leaves few to choose from."""
    if not model.table:
        return target
    slot_hz, levels = model.slot_hz(len(model.users) + scheme.pauses), model.table.levels
    highest = 0.0
    for user in model.users:
        row = bisect_left(levels, model.target_bps(user, target) / slot_hz) - 1
        highest = max(highest, model.level_bps(user, levels[max(row, 0)] * slot_hz))
    return min(highest, target)
