"""CP-SAT puts a frame together from the chains that the annealing has met.

A chain starts and ends in a fresh slot, so it carries the same wherever it stands and however often. What
remains is to choose how many copies of each to take, which is an integer programme.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from math import floor
from time import monotonic

from ortools.sat.python import cp_model
from ortools.sat.python.cp_model import LinearExpr

from relayd.model.frame import NOBODY, slot_count, tidied
from relayd.solver.incumbent import Incumbent
from relayd.solver.ortools_runner import is_solved, new_solver, run
from relayd.solver.shared.transitions import Chain

_UNITS = 10_000
"""The bits that the best frame gives its poorest user, in the model's whole numbers."""
_TURNS_A_SECOND, _MAX_TURNS = 15_000, 8000
"""In all chains together. A larger model could not be searched in time."""


def recombine(
    best: Incumbent, chains: Sequence[Chain], max_slots: int, may_pause: bool, until: float
) -> None:
    """Offer `best` a better frame of those chains if one is found by `until`. The likeliest come first."""
    most_turns = min(_TURNS_A_SECOND * (until - monotonic()), _MAX_TURNS)
    chains = chains[: bisect_right(list(accumulate(map(len, chains))), most_turns)]
    if not chains or not best.level_bps:
        return
    model = cp_model.CpModel()
    copies = [model.new_int_var(0, max_slots // len(chain), "") for chain in chains]
    slots = model.new_int_var(1, max_slots, "")
    model.add(LinearExpr.weighted_sum(copies, list(map(len, chains))) == slots)
    if not may_pause:
        paused = [count for count, chain in zip(copies, chains, strict=True) if _ends_in_pause(chain)]
        model.add(LinearExpr.sum(paused) <= 1)

    # To match the best rate takes more bits in a longer frame. The poorest user's excess is maximised.
    slots_now, slot_hz, plenty = slot_count(best.steps), best.model.slot_hz, _UNITS * max_slots
    needs = [
        min(round(_UNITS * slot_hz(slots_now) / slot_hz(length)), plenty) if slot_hz(length) else plenty
        for length in range(max_slots + 1)
    ]
    need, lowest = model.new_int_var(0, plenty, ""), model.new_int_var(0, plenty, "")
    model.add_element(slots, needs, need)
    if not best.model.options.guard_us:
        model.add((need + 1) * slots_now >= _UNITS * slots)  # implied, but CP-SAT's LP needs to be told
    for user, bits in enumerate(_bits_by_user(best, chains)):
        target_bps = best.model.target_bps(user, best.level_bps)
        units = [floor(min(each * slot_hz(slots_now) / target_bps * _UNITS, plenty)) for each in bits]
        model.add(LinearExpr.weighted_sum(copies, units) >= lowest)
    model.add(lowest > need)
    model.maximize(lowest - need)

    solver = new_solver()
    solver.parameters.cp_model_presolve = True  # nothing is proven here, and it halves the time
    if is_solved(run(solver, model, until)):
        taken = [
            chain for chain, count in zip(chains, copies, strict=True) for _ in range(solver.value(count))
        ]
        best.offer(tidied([outcome.step for chain in sorted(taken, key=_ends_in_pause) for outcome in chain]))


def _ends_in_pause(chain: Chain) -> bool:
    return chain[-1].aim.user == NOBODY


def _bits_by_user(best: Incumbent, chains: Sequence[Chain]) -> list[list[float]]:
    totals = [[0.0] * len(chains) for _ in best.rates_bps]
    for index, chain in enumerate(chains):
        for outcome in chain:
            if outcome.aim.user != NOBODY:
                totals[outcome.aim.user][index] += outcome.bits
    return totals
