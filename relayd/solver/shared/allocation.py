"""Several turns a user: choose how many, and let the depth-first search order them.

A turn carries something between what it is sure of anywhere and what it would in a fresh slot. The slots are
shared out fairly on several guesses between the two, and each such *allocation* is tried against the best
frame. This pays most where users have few turns each, so that the order matters as with one turn each.
"""

import heapq
from collections.abc import Iterator, Sequence
from itertools import product
from time import monotonic

from relayd.model.baselines import Shares, fair_shares
from relayd.solver.incumbent import BETTER, Incumbent
from relayd.solver.ordering.bisection import try_level
from relayd.solver.ordering.dfs import DepthFirstSearch
from relayd.solver.schemes import Scheme

_GUESSES = (1.0, 0.75, 0.5, 0.25)
"""What a turn is expected to carry, from 0 for what it is sure of to 1 for a fresh slot."""
_LENGTHS = 4
"""How many of the frame lengths that suit a guess best are tried."""
_WORTHWHILE, _FINE_ENOUGH = 1.002, 1.01
"""The least gain that is looked for, and how closely an allocation's level is found."""
_TARGET_EFFORT_PER_SLOT, _GUESS_EFFORT_PER_SLOT = 40, 3
"""What the search for one target may take, and what sharing out the slots does."""


def improve(
    best: Incumbent, scheme: Scheme, max_slots: int, sure_bits: Sequence[float], effort: int, until: float
) -> None:
    """Offer `best` frames of `scheme` within `max_slots`, until `effort` is spent or `until` has come."""
    model, fresh_bits = best.model, best.model.fresh_bits(scheme.actions)
    search = DepthFirstSearch(effort, _TARGET_EFFORT_PER_SLOT * max_slots, until)
    for kind, shares in _allocations(best, scheme, max_slots, sure_bits, search):
        turns = zip(shares.counts, fresh_bits, strict=True)
        high = model.lowest_level_bps([model.slot_hz(shares.slots) * count * bits for count, bits in turns])
        before_bps = best.level_bps
        target = before_bps * _WORTHWHILE or high / 2
        while search.effort > 0:
            try_level(best, kind, shares.counts, target, search)
            if best.level_bps * BETTER < target:
                high = target
            if best.level_bps == before_bps or high < best.level_bps * _FINE_ENOUGH:
                break
            target = (best.level_bps + high) / 2


def _allocations(
    best: Incumbent, scheme: Scheme, max_slots: int, sure_bits: Sequence[float], search: DepthFirstSearch
) -> Iterator[tuple[Scheme, Shares]]:
    """Each allocation that is expected to beat the best frame, once, for as long as `search` has effort."""
    pairs, tried = list(zip(sure_bits, best.model.fresh_bits(scheme.actions), strict=True)), set()
    for pauses, guess in product(range(1, scheme.pauses - 1, -1), _GUESSES):
        search.effort -= _GUESS_EFFORT_PER_SLOT * max_slots
        if search.effort <= 0 or monotonic() > search.until:
            return
        each = fair_shares(
            best.model, [sure + guess * (fresh - sure) for sure, fresh in pairs], max_slots, pauses
        )
        for shares in heapq.nlargest(_LENGTHS, each, key=lambda shares: (shares.level_bps, -shares.slots)):
            if shares.level_bps > best.level_bps * _WORTHWHILE and (pauses, shares.counts) not in tried:
                tried.add((pauses, shares.counts))
                yield scheme._replace(pauses=pauses), shares
