"""The deeper search: a programme over sets of placed jobs, a layer at a time, in numpy.

Only the lowest noise is kept for each set. A potential rules out hopeless sets and ranks the others. When
a layer is too wide its worst sets are dropped, and then finding nothing proves nothing.
"""

from time import monotonic

import numpy as np
from numpy.typing import NDArray

from relayd.solver.potential import MARGIN, Floats, Potential, fit
from relayd.solver.problem import FRESH, Problem
from relayd.solver.progress import Answer, Verdict

_EXACT_KEYS = 62
"""A set's key has a bit for each job. With more jobs it is a hash, and finding nothing proves nothing."""
_MOST_CELLS = 2_000_000
"""Sets times rules in a layer. It caps the memory, and the time between two looks at the clock."""


def decide(problem: Problem, width: int, until: float) -> Answer:
    potential = fit(problem, until)
    if potential is None:
        return Verdict.SPENT
    if potential.slack < -MARGIN:
        return Verdict.IMPOSSIBLE
    with np.errstate(over="ignore"):
        return _sweep(problem, potential, width, until)


def _sweep(problem: Problem, potential: Potential, width: int, until: float) -> Answer:
    rules, count = problem.rules(), len(problem.jobs)
    earliest, latest, slopes, offsets = np.array([rule[:4] for rule in rules]).reshape(-1, 4).T
    owners = np.array([rule.job for rule in rules], dtype=np.int64)
    required = np.array([job.required for job in problem.jobs])
    width = min(width, _MOST_CELLS // max(len(rules), 1))
    complete = count <= _EXACT_KEYS
    job_keys = 2 * (
        1 << np.arange(count) if complete else np.random.default_rng(0).integers(2**62, size=count)
    )

    free, keys, t, paid = np.ones((1, count), bool), np.zeros(1, np.int64), np.full(1, FRESH), np.zeros(1)
    trail = []
    lap = monotonic()
    while len(t):
        lap, previous = monotonic(), lap
        if lap + 2 * (lap - previous) > until:
            return Verdict.SPENT
        parent, rule = (free[:, owners] & (earliest <= t[:, None]) & (t[:, None] <= latest)).nonzero()
        before, job = t[parent], owners[rule]
        t = offsets[rule] + slopes[rule] * np.where(slopes[rule] > 0, before, 0)
        keys, paid = keys[parent] ^ job_keys[job], paid[parent] + potential.costs[job]
        waste = potential(t) - paid
        # A spare job that does not lower t can be taken out, and nobody is worse off.
        useful = required[job] | (t < before) | (before == FRESH)
        # Waste never falls along a frame, and a whole frame's is at most the slack.
        keep = np.flatnonzero(useful & (waste <= potential.slack + MARGIN))
        keep = keep[_quietest(keys[keep] | (t[keep] == FRESH), t[keep])]
        if len(keep) > width:
            keep, complete = keep[np.argpartition(waste[keep], width)[:width]], False

        free, keys, t, paid = free[parent[keep]], keys[keep], t[keep], paid[keep]
        free[np.arange(len(keep)), job[keep]] = False
        trail.append((parent[keep], rule[keep]))
        done = np.flatnonzero(~free[:, required].any(axis=1) & ((t == FRESH) | (not problem.closed)))
        if len(done):
            placed, state = [], done[0]
            for parents, taken in reversed(trail):
                placed.append(rules[taken[state]][4:])
                state = parents[state]
            return problem.finish(placed[::-1])
    return Verdict.IMPOSSIBLE if complete else Verdict.UNKNOWN


def _quietest(keys: NDArray[np.int64], t: Floats) -> NDArray[np.intp]:
    """For each distinct key, the index of its lowest t."""
    order = np.argsort(keys)
    first = np.diff(keys[order], prepend=-1) != 0
    group = np.cumsum(first) - 1
    best = np.flatnonzero(t[order] == np.minimum.reduceat(t[order], np.flatnonzero(first))[group])
    return order.take(best.compress(np.diff(group[best], prepend=-1) != 0))
