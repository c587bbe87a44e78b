"""Beam search by dynamic programming over sets of placed turns, a layer at a time, in numpy.

For each set only the ways that leave the least noise, or the least power, are kept. A potential rules out
hopeless ways and ranks the others. When a layer is too wide its worst are dropped, and then finding nothing
proves nothing.
"""

from time import monotonic
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relayd.model.terms import RELAY_ACTIONS
from relayd.solver.ordering.potential import MARGIN, Potential, fit
from relayd.solver.ordering.problem import Answer, Placement, Problem, Verdict
from relayd.solver.power import vector
from relayd.solver.power.moves import FRESH
from relayd.solver.power.vector import Flags, Floats, Indices

_EXACT_KEYS = 62
"""A set's key has a bit for each turn. With more turns it is a hash, and finding nothing proves nothing."""
_MAX_CELLS = 2_000_000
"""Ways times rules in a layer. It caps the memory, and the time between two looks at the clock."""
_BACKOFF_CELLS = 4
"""A cell with back-off costs this many without."""


class _Layer(NamedTuple):
    """The ways to fill the first few slots, one to a row."""

    free: Flags
    """For each turn, whether it is still to be placed."""
    keys: NDArray[np.int64]
    """The set of placed turns, as an even number."""
    t: Floats
    power: Floats
    paid: Floats
    """The placed turns' costs in the potential."""


def decide(problem: Problem, width: int, until: float) -> Answer:
    """A frame that meets the problem's targets, or why there is none, from layers of at most `width`."""
    potential = fit(problem, until)
    if potential is None:
        return Verdict.SPENT
    if potential.slack < -MARGIN:
        return Verdict.IMPOSSIBLE
    with np.errstate(over="ignore"):
        return _Sweep(problem, potential, width).run(until)


class _Sweep:
    def __init__(self, problem: Problem, potential: Potential, width: int) -> None:
        self.problem, self.potential = problem, potential
        self.rules = rules = problem.rules()
        turns, count = problem.turns, len(problem.turns)
        self.earliest = np.array([rule.earliest for rule in rules])
        self.latest = np.array([rule.latest for rule in rules])
        self.slopes = np.array([rule.slope for rule in rules])
        self.offsets = np.array([rule.offset for rule in rules])
        self.actions = np.array([rule.placement.action for rule in rules], dtype=str)
        self.owners = np.array([rule.placement.turn for rule in rules], dtype=np.intp)
        self.links = np.array([(turn.sd, turn.sr, turn.target) for turn in turns])
        self.twins = np.array([i for i in range(1, count) if turns[i] is turns[i - 1]], dtype=np.intp)
        cells = max(len(rules), 1) * (_BACKOFF_CELLS if problem.backs_off else 1)
        self.width = min(width, max(_MAX_CELLS // cells, 1))
        self.complete = count <= _EXACT_KEYS
        marks = (
            1 << np.arange(count) if self.complete else np.random.default_rng(0).integers(2**62, size=count)
        )
        self.turn_keys = 2 * marks
        self.trail: list[tuple[Indices, Indices]] = []
        """For each layer, each way's parent in the layer before and the rule that led to it."""

    def run(self, until: float) -> Answer:
        problem = self.problem
        free = np.ones((1, len(problem.turns)), bool)
        layer = _Layer(free, np.zeros(1, np.int64), np.full(1, FRESH), np.zeros(1), np.zeros(1))
        lap = monotonic()
        while len(layer.t):
            lap, previous = monotonic(), lap
            if lap + 2 * (lap - previous) > until:  # the next layer may take twice as long as the last
                return Verdict.SPENT
            layer = self._extend(layer)
            done = ~layer.free[:, : problem.required].any(axis=1)
            if problem.closed:
                done &= layer.t == FRESH
            if done.any():
                return problem.finish(self._trace_back(int(done.argmax())))
        return Verdict.IMPOSSIBLE if self.complete else Verdict.UNKNOWN

    def _extend(self, layer: _Layer) -> _Layer:
        """The next layer: each way, with each rule that applies to it."""
        problem, potential = self.problem, self.potential
        ready = layer.free
        if len(self.twins):  # like turns are placed in their order
            ready = ready.copy()
            ready[:, self.twins] &= ~layer.free[:, self.twins - 1]
        in_time = (self.earliest <= layer.t[:, None]) & (layer.t[:, None] <= self.latest)
        parent, rule = (ready[:, self.owners] & in_time).nonzero()
        before, turn = layer.t[parent], self.owners[rule]
        # A spare turn that lowers neither noise nor power can be taken out, and nobody is worse off.
        useful = (turn < problem.required) | (before == FRESH)
        if problem.backs_off:
            served, t, power = self._backed_off(rule, before, layer.power[parent])
            useful = served & (useful | (t < before) | (power < layer.power[parent]))
        else:
            t = self.offsets[rule] + self.slopes[rule] * np.where(self.slopes[rule] > 0, before, 0)
            power = np.zeros(len(t))  # it follows from t
            useful |= t < before
        keys, paid = layer.keys[parent] ^ self.turn_keys[turn], layer.paid[parent] + potential.costs[turn]
        waste = potential(t) - paid
        # Waste never falls along a frame, and a whole frame's is at most the slack.
        keep = np.flatnonzero(useful & (waste <= potential.slack + MARGIN))
        groups = keys[keep] | (t[keep] == FRESH)  # a fresh slot is not always better: see `moves`
        if problem.backs_off:
            keep = keep[_unbeaten(groups, t[keep], power[keep])]
        else:
            keep = keep[vector.least_of_each(groups, t[keep])]
        if len(keep) > self.width:
            keep = keep[np.argpartition(waste[keep], self.width)[: self.width]]
            self.complete = False
        free = layer.free[parent[keep]]
        free[np.arange(len(keep)), turn[keep]] = False
        self.trail.append((parent[keep], rule[keep]))
        return _Layer(free, keys[keep], t[keep], power[keep], paid[keep])

    def _backed_off(self, rule: Indices, t: Floats, power: Floats) -> vector.Moves:
        # A direct turn's rule is exact, and has been checked.
        moves = vector.Moves(np.ones(len(t), bool), np.full(len(t), FRESH), np.zeros(len(t)))
        for action in RELAY_ACTIONS:
            rows = (self.actions == action)[rule]
            sd, sr, target = self.links[self.owners[rule[rows]]].T
            relayed = vector.forward(self.problem.relay, action, sd, sr, target, t[rows], power[rows])
            moves.served[rows], moves.t[rows], moves.power[rows] = relayed
        return moves

    def _trace_back(self, way: int) -> list[Placement]:
        placed = []
        for parents, rules in reversed(self.trail):
            placed.append(self.rules[rules[way]].placement)
            way = parents[way]
        return placed[::-1]


def _unbeaten(keys: NDArray[np.int64], t: Floats, power: Floats) -> Indices:
    """The indices of the ways that no other with the same key equals or beats in both t and power."""
    order = np.lexsort((power, t, keys))
    group = np.cumsum(np.diff(keys[order], prepend=-1) != 0)
    # Powers as ranks, with each group's below all before it, so that one running minimum serves them all.
    ranks = np.unique(power[order], return_inverse=True)[1] - group * len(order)
    return order.compress(np.diff(np.minimum.accumulate(ranks), prepend=1) != 0)
