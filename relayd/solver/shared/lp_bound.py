"""A flow relaxation: a bound for shared slots that counts the harm that turns do to each other.

Round each slot's noise and power *down* to a grid. A frame is then a walk through the grid's states, and each
turn an arc that carries some bits. Put a price on each user's bits and a value on each state, and take the
most that any one arc earns. No frame earns more than that for each of its slots, which bounds its rates.
A linear programme picks the prices and the values, and the bound is then worked out without it.
"""

from collections.abc import Mapping
from math import inf, log1p
from time import monotonic
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import pywraplp

from relayd.model.network import from_db
from relayd.model.rates import best_snrs
from relayd.model.scoring import LN2, RateModel
from relayd.solver.ortools_runner import solve_lp
from relayd.solver.power import vector
from relayd.solver.power.moves import Relay
from relayd.solver.power.vector import Floats, Indices
from relayd.solver.schemes import Scheme

_FRESH_STATE = 0
_CELLS_PER_S, _MAX_CELLS = 2_000_000, 600_000
"""States times users times ways to serve them: what can be worked out in time, and kept in memory."""
_MIN_STATES, _MAX_STATES, _STATES_PER_SLOT = 8, 80, 4
"""The LP's time grows with the square of the states, and a short frame gains little from many."""
_LADDER_STEP_DB, _LADDER_STEPS = 0.4, 30
"""With back-off and Shannon rates, a turn that reaches one step is granted the bits of the next."""
_POWER_LEVELS = 0.45
"""The levels of power are the states to this power: a few less than the levels of t."""
_CONVERGED = 1.003
"""Once no arc earns this much over a slot's worth, the bound cannot fall by more."""
_ROUNDING = 1 + 1e-9
"""More than any rounding error, always in the frame's favour."""
_LEAST_SCALE = 1e-100


class _Arcs(NamedTuple):
    """Every turn in every state, in the order of the states."""

    start: Indices
    end: Indices
    user: Indices
    bits: Floats


def bound_bps(model: RateModel, scheme: Scheme, known_bps: Mapping[int, float], until: float) -> float:
    """A bound on the frames of `scheme`. `known_bps` has one already for each length that they may have."""
    slots, bounds = np.array(list(known_bps)), np.array(list(known_bps.values()))
    targets, granted = _aims(model, scheme)
    cells = min(_CELLS_PER_S * (until - monotonic()), _MAX_CELLS)
    worthwhile = min(_MIN_STATES + _STATES_PER_SLOT * max(known_bps), _MAX_STATES)
    states = min(int(cells / targets.size / len(scheme.actions)), worthwhile)
    if states < _MIN_STATES or not bounds.any():
        return float(bounds.max())
    arcs = _arcs(model, scheme, *_grid(model, scheme, states), targets, granted)
    slot_hz = np.array([model.slot_hz(length) for length in known_bps])
    may_pause = model.options.half_duplex
    # Each user's target is a straight line between these levels.
    bends = [demand / weight for demand, weight in zip(model.demands, model.weights, strict=True)]
    levels = np.unique(np.minimum([0.0, *bends, inf], bounds.max()))
    targets_bps = np.array([[model.target_bps(user, level) for user in model.users] for level in levels])
    programme = _Programme(
        arcs, targets_bps[-1] / targets_bps[-1].max(), int(slots[bounds.argmax()]), scheme, may_pause
    )
    while duals := programme.solve(until):
        prices, values = duals
        # A frame starts and ends fresh, so the values along it cancel out.
        earnings = prices[arcs.user] * arcs.bits + values[arcs.end] - values[arcs.start]
        turn, pause = earnings.max(), -values.min()  # a pause leads to the fresh state, whose value is 0
        last_slot = pause if scheme.pauses else max(turn, pause)
        other_slot = max(turn, pause) if may_pause else turn
        earned = (slots - 1) * other_slot + last_slot
        bounds = np.fmin(bounds, np.interp(slot_hz * earned * _ROUNDING**2, targets_bps @ prices, levels))
        if not programme.add_best(earnings):
            break
    return float(bounds.max())


def _aims(model: RateModel, scheme: Scheme) -> tuple[Floats, Floats]:
    """For each user, target SNRs for the relay's power, and the most SNR that is granted with each."""
    users = len(model.users)
    if scheme.least_power == 1:
        return np.zeros((users, 1)), np.full((users, 1), inf)
    if model.table:
        targets = np.outer(model.margins, [0.0, *model.table.thresholds])
        return targets / _ROUNDING, targets * _ROUNDING
    steps = [from_db(-_LADDER_STEP_DB * down) for down in reversed(range(_LADDER_STEPS))]
    ladder = np.outer(best_snrs(model.network, scheme.actions), [0.0, *steps])
    return ladder[:, :-1], ladder[:, 1:]


def _grid(model: RateModel, scheme: Scheme, states: int) -> tuple[Floats, Floats]:
    """Rising levels of t and of the power, with no more than `states` pairs of them."""
    residual = model.network.self_interference
    powers = np.array([scheme.least_power])
    if residual and scheme.least_power < 1:  # even in the decibels that the relay's listening loses
        losses = np.linspace(
            log1p(residual * scheme.least_power), log1p(residual), int(states**_POWER_LEVELS) + 1
        )
        powers = np.append(powers, np.sort(np.expm1(losses[1:-1]) / residual).clip(scheme.least_power, 1))
    # Even in t^(-1/4), so finest where t is low and matters most.
    return np.linspace(1, 0, states // len(powers), endpoint=False) ** -4, powers


def _arcs(
    model: RateModel, scheme: Scheme, noises: Floats, powers: Floats, targets: Floats, granted: Floats
) -> _Arcs:
    network = model.network
    relay = Relay(network.snr_rd, network.self_interference, scheme.least_power, optimistic=True)
    # The axes are the state, the user and the aim.
    t = np.append(1.0, np.repeat(noises, len(powers)))[:, None, None]
    power = np.append(0.0, np.tile(powers, len(noises)))[:, None, None]
    sd, sr = np.array(network.snr_sd)[:, None], np.array(network.snr_sr)[:, None]
    ends, snrs = [], []
    for action in scheme.actions:
        if action == "direct":
            snrs.append(sd / t)
            ends.append(np.full(snrs[-1].shape, _FRESH_STATE))
            continue
        moves = vector.forward(relay, action, sd, sr, targets, t, power)
        utmost = vector.full_power_snr(relay, action, sd, sr, t, power)
        snrs.append(np.where(moves.served, np.minimum(granted, utmost), -1.0))
        ends.append(1 + _level(noises, moves.t) * len(powers) + _level(powers, moves.power))
    snr, end = np.concatenate(snrs, axis=2), np.concatenate(ends, axis=2)
    useful = snr >= 0
    useful[:, :, :-1] &= (end[:, :, :-1] != end[:, :, 1:]) | (snr[:, :, :-1] > snr[:, :, 1:])
    start, user, _ = useful.nonzero()
    snr = snr[useful] * _ROUNDING / np.array(model.margins)[user]
    if model.table:
        bits = np.array(model.table.levels)[np.searchsorted(model.table.thresholds, snr, "right")]
    else:
        bits = np.log1p(snr) / LN2
    return _Arcs(start, end[useful], user, bits)


def _level(levels: Floats, values: Floats) -> Indices:
    """The highest level that is not above each value."""
    return np.maximum(np.searchsorted(levels, values, "right") - 1, 0)


class _Programme:
    """How often each arc is taken in a frame of `slots` slots. Arcs join it as they promise to pay."""

    def __init__(self, arcs: _Arcs, targets: Floats, slots: int, scheme: Scheme, may_pause: bool) -> None:
        self.arcs = arcs
        self.scale = 1 / max(arcs.bits.max(), _LEAST_SCALE)  # the LP's tolerances are absolute
        self.lp = lp = pywraplp.Solver.CreateSolver("GLOP")
        lp.SetSolverSpecificParametersAsString("use_preprocessing: false")
        lowest = lp.NumVar(0, inf, "")
        lp.Maximize(lowest)
        self.length = lp.Constraint(slots, slots)
        self.balances = [lp.Constraint(0, 0) for _ in range(max(arcs.start.max(), arcs.end.max()) + 1)]
        self.needs = [lp.Constraint(-inf, 0) for _ in targets]
        for need, target in zip(self.needs, targets, strict=True):
            need.SetCoefficient(lowest, target)
        pauses = lp.Constraint(scheme.pauses, inf if may_pause else 1)
        for state in range(len(self.balances)):
            pauses.SetCoefficient(self._column(state, _FRESH_STATE), 1)
        self.taken = np.zeros(len(arcs.start), bool)
        self._add(arcs.bits, -inf)

    def solve(self, until: float) -> tuple[Floats, Floats] | None:
        """The users' prices and the states' values, or None if the time has run out."""
        if monotonic() >= until or not solve_lp(self.lp, until):
            return None
        prices = np.array([need.dual_value() for need in self.needs]).clip(min=0)
        values = np.array([balance.dual_value() for balance in self.balances]) / self.scale
        return (prices, values - values[_FRESH_STATE]) if prices.any() else None

    def add_best(self, earnings: Floats) -> bool:
        """Add arcs that earn more than a slot is worth. Returns whether there were any."""
        return self._add(earnings, self.length.dual_value() / self.scale * _CONVERGED)

    def _add(self, earnings: Floats, worth: float) -> bool:
        """Add each state's and each user's best arc, of those that earn more than `worth`."""
        arcs = self.arcs
        paying = np.flatnonzero((earnings > worth) & ~self.taken)
        chosen = []
        for groups in (arcs.start[paying], arcs.user[paying]):
            chosen.append(paying[vector.least_of_each(groups, -earnings[paying])])
        for arc in np.unique(np.concatenate(chosen)).tolist():
            column = self._column(arcs.start[arc], arcs.end[arc])
            self.needs[arcs.user[arc]].SetCoefficient(column, -arcs.bits[arc] * self.scale)
            self.taken[arc] = True
        return len(paying) > 0

    def _column(self, start: int, end: int) -> pywraplp.Variable:
        column = self.lp.NumVar(0, inf, "")
        self.length.SetCoefficient(column, 1)
        if start != end:
            self.balances[start].SetCoefficient(column, 1)
            self.balances[end].SetCoefficient(column, -1)
        return column
