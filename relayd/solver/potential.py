"""A bound for networks in which everybody has a deadline.

Take any rising function φ of the noise, 0 in a fresh slot and at most 1. Along a frame the changes in φ
add up to its last value. If the least change that each job can make adds up to more, no frame exists.
A linear programme picks a piecewise-linear φ; the proof is then checked exactly, without it.
"""

from itertools import pairwise
from math import inf
from time import monotonic
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.linear_solver import pywraplp

from relayd.solver.problem import FRESH, Job, Problem

Floats = NDArray[np.float64]
MARGIN = 1e-9
_LOUDEST = 1e12


class Potential(NamedTuple):
    knots: Floats
    values: Floats
    costs: Floats
    """The least change in φ that each job can make."""
    slack: float
    """How much a whole frame may exceed those costs. Below -MARGIN, there is no frame."""

    def __call__(self, t: Floats) -> Floats:
        return np.interp(t, self.knots, self.values)


def fit(problem: Problem, until: float) -> Potential | None:
    """The best potential for a problem, or None if the time runs out."""
    knots = _knots(problem)
    lp = pywraplp.Solver.CreateSolver("GLOP")
    heights = [lp.NumVar(0, float(i > 0), "") for i in range(len(knots))]
    heights[-1].SetLb(1)
    for lower, upper in pairwise(heights):
        lp.Add(lower <= upper)
    for job in problem.jobs:
        if monotonic() > until:
            return None
        cost = lp.NumVar(-1, float(job.required), "")
        lp.Objective().SetCoefficient(cost, 1)
        before, after = _transitions(job, knots, exact=False)
        rows = (_weights(before, knots) - _weights(after, knots)).round(6)  # dust would upset the LP
        for weights in rows if job.required else rows[after < before]:
            row = lp.Constraint(-inf, 0)
            row.SetCoefficient(cost, 1)
            for knot in weights.nonzero()[0].tolist():
                row.SetCoefficient(heights[knot], weights[knot])
    lp.Objective().SetMaximization()
    lp.SetSolverSpecificParametersAsString("use_preprocessing: false")
    lp.SetTimeLimit(max(1, int(1000 * min(until - monotonic(), 60))))
    if lp.Solve() != lp.OPTIMAL:
        return checked(problem, knots, np.linspace(0, 1, len(knots))) if monotonic() < until else None
    values = np.maximum.accumulate(np.clip([height.solution_value() for height in heights], 0, 1))
    values[0] = 0
    return checked(problem, knots, values)


def checked(problem: Problem, knots: Floats, values: Floats) -> Potential:
    """The exact costs of any rising φ, so that no tolerance of the LP enters a proof."""
    costs = []
    for job in problem.jobs:
        before, after = _transitions(job, knots, exact=True)
        change = np.interp(after, knots, values) - np.interp(before, knots, values)
        costs.append(change.min(initial=2.0 if job.required else 0.0))  # a spare job may stay out
    return Potential(knots, values, np.array(costs), float((not problem.closed) - sum(costs)))


def _knots(problem: Problem) -> Floats:
    """A fresh slot, then a grid from the lowest t to the highest that matters.

    A good φ jumps at the tightest deadlines and bends where the best helpers stop helping.
    """
    floor = min(problem.floor(), _LOUDEST)
    outputs = [t for job in problem.jobs if job.deadline < inf for t, _ in job.moves(job.deadline)]
    top = min(max([2 * floor, *outputs]), 2 * _LOUDEST)
    deadlines = np.array([job.deadline for job in problem.jobs if floor < job.deadline < top][:5])
    bends = sorted(t for t in problem.fixed_points() if t < top)[:6]
    grid = np.geomspace(floor, top, 16)
    return np.unique(np.concatenate([[FRESH], grid, deadlines, deadlines * (1 + 1e-7), bends]))


def _transitions(job: Job, knots: Floats, exact: bool) -> tuple[Floats, Floats]:
    """Pairs of t before and after a job.

    The change in φ is piecewise linear in t, so its least value lies at the deadline, at a knot, or (with
    `exact`) where the next t is a knot. Past the last knot φ is flat, and the change can only grow.
    """
    before = [np.full(len(job.fresh), FRESH)]
    after = [np.array([t for t, _ in job.fresh])]
    for deadline, slope, offset, _ in job.busy:
        if deadline < knots[1]:
            continue
        last = min(deadline, knots[-1])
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
