"""Several turns a user: choose how many, and let the one search order them."""

from collections.abc import Sequence
from math import inf
from time import monotonic
from typing import NamedTuple

from relayd.model.baselines import fair_shares
from relayd.model.frame import Step, slot_count
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.solver.bisection import bisect
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.schemes import Scheme
from relayd.solver.search import Search


class _Allocation(NamedTuple):
    hope_bps: float
    scheme: Scheme
    counts: tuple[int, ...]


def share(best: Incumbent, max_slots: int, effort: int, until: float) -> None:
    """Go on from the best frame with one turn each, and replace its bounds with ones for this problem."""
    model = best.model
    best_bits, queue = {}, []
    for scheme in best.bounds:
        # Otherwise only one turn each fits, and that bound stands.
        if max_slots - scheme.pauses > len(model.weights) and scheme.pauses < 2:
            best_bits[scheme] = model.weighted_bits(best_snrs(model.network, scheme.actions))
            # No turn beats a fresh slot, so the best allocation of such turns bounds every frame.
            shares = _shares(model, scheme, best_bits[scheme], max_slots, keep=4)
            best.bounds[scheme] = Bound(shares[0].hope_bps)
            queue += shares
            # Even when no effort is left to search, the best allocation is worth a look in a plain order.
            best.offer(_plain(scheme, shares[0].counts))

    tried = set()
    while queue and effort > 0 and best.unproven() and monotonic() < until:
        queue.sort()
        hope, scheme, counts = queue.pop()
        if best.reaches(hope) or effort < sum(counts):  # a long frame is not for the daemon's loop
            break
        if (scheme, counts) in tried:
            continue
        tried.add((scheme, counts))
        # A search of its own finds what this allocation can give, even if that is not the best so far.
        trial = Incumbent(model)
        trial.offer(_plain(scheme, counts))
        budget = min(effort, 250 * sum(counts))
        search = Search(budget, budget // 8, until)
        bisect(trial, scheme, counts, hope, search, until)
        effort -= budget - search.effort + sum(counts)
        best.offer(trial.steps)
        # Those who got no more than the minimum were held back by noise: allocate again, expecting that.
        slot_hz = model.slot_hz(slot_count(trial.steps))
        rates = [rate / weight for rate, weight in zip(trial.rates_bps, model.weights, strict=True)]
        got = [rate / slot_hz / turns for rate, turns in zip(rates, counts, strict=True)]
        expected = [
            real if rate < trial.rate_bps * 1.02 else (real + most) / 2
            for real, most, rate in zip(got, best_bits[scheme], rates, strict=True)
        ]
        queue += _shares(model, scheme, expected, max_slots, keep=2)


def _plain(scheme: Scheme, counts: Sequence[int]) -> list[Step]:
    """Users with few turns first, since each of their turns must carry the most."""
    action = scheme.actions[0] if scheme.pauses else "direct"
    order = sorted(range(len(counts)), key=counts.__getitem__)
    return [Step(user, action) for user in order for _ in range(counts[user])]


def _shares(
    model: RateModel, scheme: Scheme, each: list[float], max_slots: int, keep: int
) -> list[_Allocation]:
    """The best few allocations, best first, if each user got each[user] bits a turn."""
    best: list[_Allocation] = []
    worst = -inf
    for turns, lowest, counts in fair_shares(each, max_slots - scheme.pauses):
        rate_bps = lowest * model.slot_hz(turns + scheme.pauses)
        if rate_bps > worst:
            best = sorted([*best, _Allocation(rate_bps, scheme, tuple(counts))], reverse=True)[:keep]
            worst = best[-1].hope_bps if len(best) == keep else -inf
    return best
