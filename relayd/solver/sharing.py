"""Several turns a user: choose how many, and let the one search order them."""

from collections.abc import Sequence
from math import inf
from time import monotonic

from relayd.model.baselines import fair_shares
from relayd.model.network import Step
from relayd.model.rates import bits, slot_count
from relayd.solver.problem import Scheme
from relayd.solver.progress import Progress
from relayd.solver.quick import best_snrs
from relayd.solver.search import Search

_Share = tuple[float, Scheme, tuple[int, ...]]
"""The rate that an allocation is hoped to give, its scheme, and its turns by user."""


def share(progress: Progress, max_slots: int, previous: Sequence[Step], effort: int, until: float) -> None:
    """Go on from the best frame with one turn each, and replace its bounds with ones for this problem."""
    network = progress.network
    count = len(network.users)
    if len(previous) > count and slot_count(previous) <= max_slots:
        progress.offer(previous)

    best_bits, queue = {}, []
    for scheme in progress.bounds:
        if max_slots - (not scheme.closed) > count:  # else only one turn each fits, and that bound stands
            best_bits[scheme] = [bits(snr) for snr in best_snrs(network, scheme.actions)]
            # No turn beats a fresh slot, so the best allocation of such turns bounds every frame.
            shares = _shares(progress, scheme, best_bits[scheme], max_slots, keep=4)
            progress.bounds[scheme] = shares[0][0], "bound"
            queue += shares
            # Even when no effort is left to search, the best allocation is worth a look in a plain order.
            progress.offer(_plain(scheme, shares[0][2]))

    tried = set()
    while queue and effort > 0 and progress.unproven() and monotonic() < until:
        queue.sort()
        hope, scheme, counts = queue.pop()
        if progress.reaches(hope) or effort < sum(counts):  # a long frame is not for the daemon's loop
            break
        if (scheme, counts) in tried:
            continue
        tried.add((scheme, counts))
        # A search of its own finds what this allocation can give, even if that is not the best so far.
        trial = Progress(network)
        trial.offer(_plain(scheme, counts))
        budget = min(effort, 250 * sum(counts))
        search = Search(budget, budget // 8, until)
        trial.bisect(scheme, counts, hope, search, until)
        effort -= budget - search.effort + sum(counts)
        progress.offer(trial.steps)
        # Those who got no more than the minimum were held back by noise: allocate again, expecting that.
        scale = slot_count(trial.steps) / network.bandwidth_hz
        got = [rate * scale / turns for rate, turns in zip(trial.rates_bps, counts, strict=True)]
        expected = [
            real if rate < trial.rate_bps * 1.02 else (real + best) / 2
            for real, best, rate in zip(got, best_bits[scheme], trial.rates_bps, strict=True)
        ]
        queue += _shares(progress, scheme, expected, max_slots, keep=2)


def _plain(scheme: Scheme, counts: Sequence[int]) -> list[Step]:
    """Users with few turns first, since each of their turns must carry the most."""
    action = scheme.actions[-1] if scheme.closed else scheme.actions[0]
    order = sorted(range(len(counts)), key=counts.__getitem__)
    return [(user, action) for user in order for _ in range(counts[user])]


def _shares(progress: Progress, scheme: Scheme, each: list[float], max_slots: int, keep: int) -> list[_Share]:
    """The best few allocations, best first, if user i got each[i] bits a turn."""
    extra = not scheme.closed
    best: list[_Share] = []
    worst = -inf
    for turns, lowest, counts in fair_shares(each, max_slots - extra):
        if (rate_bps := progress.network.bandwidth_hz * lowest / (turns + extra)) > worst:
            best = sorted([*best, (rate_bps, scheme, tuple(counts))], reverse=True)[:keep]
            worst = best[-1][0] if len(best) == keep else -inf
    return best
