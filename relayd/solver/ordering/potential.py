"""A potential-function bound, for problems in which every turn has a deadline.

Take any rising function φ of the noise, 0 in a fresh slot and at most 1. Along a frame the changes in φ
add up to its last value. If the least change that each turn can make adds up to more, no frame exists.
A linear programme picks a piecewise-linear φ; the proof is then checked exactly, without it.
"""

from itertools import pairwise
from math import inf
from time import monotonic
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import pywraplp

from relayd.solver.ordering.problem import PendingTurn, Problem
from relayd.solver.ortools_runner import solve_lp
from relayd.solver.power.moves import FRESH
from relayd.solver.power.vector import Floats

MARGIN = 1e-9
"""More than the rounding error in a sum of costs, so that it cannot pass for a proof."""
_LOUDEST = 1e12
"""No knot is needed above this t, and the LP could not tell such numbers apart."""
_GRID_KNOTS, _BEND_KNOTS = 16, 6
"""More knots slow the LP and CP-SAT down more than they tighten the bound."""
_LP_DIGITS = 6
"""Smaller coefficients upset the LP."""
_NO_PLACE_COST = 2.0
"""More than φ can ever change, for a required turn that has no move at all."""


class Potential(NamedTuple):
    """The function φ, as its `values` at some `knots`, and what it proves."""

    knots: Floats
    values: Floats
    costs: Floats
    """The least change in φ that each turn can make."""
    slack: float
    """How much a whole frame may exceed those costs. Below -MARGIN, there is no frame."""

    def __call__(self, t: Floats) -> Floats:
        """φ(t)."""
        return np.interp(t, self.knots, self.values)


def fit(problem: Problem, until: float) -> Potential | None:
    """The best potential for a problem, or None if the time runs out."""
    knots = _knots(problem)
    lp = pywraplp.Solver.CreateSolver("GLOP")
    heights = [lp.NumVar(0, 1, "") for _ in knots]
    heights[0].SetUb(0)
    heights[-1].SetLb(1)
    for lower, upper in pairwise(heights):
        lp.Add(lower <= upper)
    for turn in problem.turns:
        if monotonic() > until:
            return None
        cost = lp.NumVar(-1, 0 if turn.spare else 1, "")
        lp.Objective().SetCoefficient(cost, 1)
        before, after = _transitions(turn, knots, exact=False)
        rows = (_weights(before, knots) - _weights(after, knots)).round(_LP_DIGITS)
        for weights in rows[after < before] if turn.spare else rows:
            row = lp.Constraint(-inf, 0)
            row.SetCoefficient(cost, 1)
            for knot in weights.nonzero()[0].tolist():
                row.SetCoefficient(heights[knot], weights[knot])
    lp.Objective().SetMaximization()
    lp.SetSolverSpecificParametersAsString("use_preprocessing: false")
    if not solve_lp(lp, until):
        return checked(problem, knots, np.linspace(0, 1, len(knots))) if monotonic() < until else None
    values = np.maximum.accumulate(np.clip([height.solution_value() for height in heights], 0, 1))
    values[0] = 0
    return checked(problem, knots, values)


def checked(problem: Problem, knots: Floats, values: Floats) -> Potential:
    """The exact costs of any rising φ, so that no tolerance of the LP enters a proof."""
    costs = []
    for turn in problem.turns:
        before, after = _transitions(turn, knots, exact=True)
        change = np.interp(after, knots, values) - np.interp(before, knots, values)
        costs.append(change.min(initial=0.0 if turn.spare else _NO_PLACE_COST))  # a spare turn may stay out
    last_value = 0.0 if problem.closed else 1.0
    return Potential(knots, values, np.array(costs), float(last_value - sum(costs)))


def _knots(problem: Problem) -> Floats:
    """A fresh slot, then a grid from the lowest t to the highest that matters.

    A good φ bends where the best helpers stop helping.
    """
    floor = min(problem.floor(), _LOUDEST)
    outputs = [
        move.t for turn in problem.turns if turn.deadline < inf for move in turn.moves_at(turn.deadline)
    ]
    top = min(max([2 * floor, *outputs]), 2 * _LOUDEST)
    bends = sorted(t for t in problem.fixed_points() if t < top)[:_BEND_KNOTS]
    grid = np.geomspace(floor, top, _GRID_KNOTS)
    return np.unique(np.concatenate([[FRESH], grid, bends]))


def _transitions(turn: PendingTurn, knots: Floats, exact: bool) -> tuple[Floats, Floats]:
    """Pairs of t before and after a turn.

    The change in φ is piecewise linear in t, so its least value lies at the deadline, at a knot, or (with
    `exact`) where the next t is a knot. Past the last knot φ is flat, and the change can only grow.
    """
    before = [np.full(len(turn.fresh), FRESH)]
    after = [np.array([move.t for move in turn.fresh])]
    for line in turn.lines:
        if line.deadline < knots[1]:
            continue
        last, slope, offset = min(line.deadline, knots[-1]), line.slope, line.offset
        with np.errstate(over="ignore"):
            points = np.append(knots, (knots - offset) / slope) if exact and slope else knots
            before.append(np.append(points[(knots[1] <= points) & (points < last)], last))
            after.append(offset + slope * before[-1])
    return np.concatenate(before), np.concatenate(after)


def _weights(t: Floats, knots: Floats) -> Floats:
    """For each t, the mix of the knots' heights that gives φ(t)."""
    grid = np.arange(len(knots), dtype=float)
    weights: Floats = 1 - np.abs(np.interp(t, knots, grid)[:, None] - grid)
    return weights.clip(min=0)
