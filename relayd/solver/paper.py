"""Li, Guo and Zhuang's own method, as a reference: Algorithms 1 to 3, on OR-Tools' LP solver.

Numbers in brackets are the paper's equations. Its noise terms are kept in units of the destination's noise,
which the LP's tolerances would otherwise swallow. Its relaxation is not a true bound, since the tangent (28)
lies below the curve; it steers the search, and the plan carries the weakest user's bound instead.
"""

import heapq
import itertools
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import NamedTuple

from ortools.linear_solver import pywraplp

from relayd.model.frame import Step, slot_count
from relayd.model.network import Network
from relayd.model.options import Options
from relayd.model.rates import effect, heard
from relayd.model.scoring import RateModel, shannon_bits
from relayd.model.terms import Action
from relayd.solver import initial
from relayd.solver.incumbent import Incumbent
from relayd.solver.ortools_runner import limit_lp
from relayd.solver.plan import Plan
from relayd.solver.timing import time_slices

Arc = tuple[int, int]
"""(i, j): user j sends right after user i. The paper's variable for that is u."""
Fixed = dict[Arc, int]
"""The arcs that a subproblem has set to 0 or 1."""

_BIG_M = 1e7
"""The most that M may be. The noise of a long order is far higher, but the LP then loses its accuracy."""
_MAX_SPCA_ITERATIONS = 50
_ARCS_PER_S = 6000
"""A larger LP could not be built and freed in time."""


@dataclass
class Convergence:
    """How a run went: the iterations of each call of Algorithm 1, and whether it finished in time."""

    spca_iterations: list[int] = field(default_factory=list)
    converged: bool = True


class _RelaxedOptimum(NamedTuple):
    bits: float
    """The relaxed optimum, in bit/s/Hz for one slot."""
    u: dict[Arc, float]


def solve(network: Network, options: Options, epsilon: float, until: float) -> tuple[Plan, Convergence]:
    """The paper's plan, to within the gap `epsilon` or until the monotonic time `until`."""
    model = RateModel(network, options)
    best, convergence = Incumbent(model), Convergence()
    best.bounds = initial.start(model).bounds
    actions = [scheme.actions[0] for scheme in best.bounds]
    for action, stop in time_slices(actions, until):
        best.offer([Step(user, action) for user in range(len(network.users))])  # in case no LP ends in time
        try:
            if len(network.users) > 1:
                _branch_and_bound(_Relaxation(network, action, epsilon, stop, convergence), best)
        except TimeoutError:
            convergence.converged = False
    return best.plan("paper", options.resting), convergence


def _branch_and_bound(relaxation: "_Relaxation", best: Incumbent) -> None:
    """Algorithm 2, with its bounds in bit/s so that epsilon is a gap in rate."""
    count, keep = relaxation.count, 1 - relaxation.epsilon
    tie = itertools.count()
    problems: list[tuple[float, int, Fixed, _RelaxedOptimum]] = []  # a heap, with the highest bound on top

    def consider(fixed: Fixed) -> None:
        solution = relaxation.solve(fixed)
        if solution:
            heapq.heappush(problems, (-solution.bits, next(tie), fixed, solution))

    consider({})
    while problems:
        _, _, fixed, (bits, u) = heapq.heappop(problems)
        steps = [Step(user, relaxation.action) for user in _round(count, fixed, u)]
        best.offer(steps)
        if best.level_bps >= keep * bits * best.model.slot_hz(slot_count(steps)):
            return
        unfixed = [arc for arc in u if arc not in fixed]
        if unfixed:
            arc = first, second = max(unfixed, key=u.__getitem__)
            consider(fixed | {arc: 0})
            # Algorithm 3, line 2: one successor and one predecessor each, (15) and (16).
            consider(fixed | {(i, j): 0 for i, j in u if i == first or j == second} | {arc: 1})


def _round(count: int, fixed: Fixed, u: dict[Arc, float]) -> list[int]:
    """From the virtual user, follow the largest u. A user with a fixed predecessor waits for it."""
    claimed = {j for (_, j), value in fixed.items() if value}
    order, left = [count], list(range(count))
    while left:
        last = order[-1]
        order.append(max(left, key=lambda j: (fixed.get((last, j)) == 1, j not in claimed, u[last, j])))
        left.remove(order[-1])
    return order[1:]


class _Relaxation:
    """SAF_R or SDF''. One LP serves the whole tree, so that each solve starts from the last basis."""

    def __init__(
        self, network: Network, action: Action, epsilon: float, until: float, convergence: Convergence
    ) -> None:
        self.action, self.epsilon, self.until, self.convergence = action, epsilon, until, convergence
        self.count = n = len(network.users)
        if n * n > _ARCS_PER_S * (until - monotonic()):
            raise TimeoutError
        # The paper has no self-interference. Every slot but the first has it, so all are given it.
        srs = [heard(sr, 1.0, network.self_interference) for sr in network.snr_sr]
        self.sd = network.snr_sd
        effects = [effect(action, sd, sr, network.snr_rd) for sd, sr in zip(self.sd, srs, strict=True)]
        self.relayed, ceilings, slopes, self.offsets = zip(*effects, strict=True)
        self.ceiling = min(ceilings)  # (30)
        self.gamma = [min(max(slope, 1 / _BIG_M), _BIG_M**0.5) for slope in slopes]  # (7), (13)
        self.a = [sd * gamma for sd, gamma in zip(self.sd, self.gamma, strict=True)]  # (20)
        self._build()

    def _build(self) -> None:
        n, users = self.count, range(self.count)
        self.lp = lp = pywraplp.Solver.CreateSolver("GLOP")
        lp.SetSolverSpecificParametersAsString("use_preprocessing: false use_dual_simplex: true")
        big_m = 0.0
        for gamma, offset in sorted(zip(self.gamma, self.offsets, strict=True)):
            big_m = min(max(gamma, 1) * (big_m + max(offset, *self.offsets)), _BIG_M)

        self.u = u = {arc: lp.NumVar(0, 1, "") for arc in itertools.permutations(range(n + 1), 2)}
        self.sigma = sigma = [lp.NumVar(0, inf, "") for _ in users]
        position = [lp.NumVar(0, n - 1, "") for _ in users]  # (17)
        for i in range(n + 1):
            self._row(1, 1, *((u[i, j], 1) for j in range(n + 1) if j != i))  # (15)
            self._row(1, 1, *((u[j, i], 1) for j in range(n + 1) if j != i))  # (16)
        for j in users:
            noise = [(sigma[j], 1 / self.gamma[j])]
            for i in (i for i in users if i != j):
                v = lp.NumVar(0, inf, "")
                self._row(1 - n, inf, (position[j], 1), (position[i], -1), (u[i, j], -n))  # (18)
                self._row(-inf, n - 1, (position[j], 1), (position[i], -1), (u[i, j], n - 2))
                self._row(-inf, 0, (v, 1), (sigma[i], -1))  # (25)
                self._row(-inf, big_m, (sigma[i], 1), (v, -1), (u[i, j], big_m))  # (26)
                self._row(-inf, 0, (v, 1), (u[i, j], -big_m))
                noise += [(v, -1), (u[i, j], 1 - self.offsets[i])]
            self._row(1, 1, *noise)  # (24), (32)

        self.delta = lp.NumVar(-inf, inf, "")
        # (28), or (34) negated
        self.limits = [self._row(-inf, 0, (self.delta, 1), (each, 1)) for each in sigma]
        lp.Objective().SetCoefficient(self.delta, 1)
        lp.Objective().SetMaximization()

    def _row(self, low: float, high: float, *terms: tuple[pywraplp.Variable, float]) -> pywraplp.Constraint:
        row = self.lp.Constraint(low, high)
        for variable, coefficient in terms:
            row.SetCoefficient(variable, coefficient)
        return row

    def solve(self, fixed: Fixed) -> _RelaxedOptimum | None:
        """The relaxation of a subproblem, or None if it is infeasible."""
        for arc, variable in self.u.items():
            variable.SetBounds(fixed.get(arc, 0), fixed.get(arc, 1))
        snr = self._spca(fixed) if self.action == "af" else self._min_max()
        if snr is None:
            return None
        u = {arc: variable.solution_value() for arc, variable in self.u.items()}
        return _RelaxedOptimum(shannon_bits(max(snr, 0)), u)

    def _min_max(self) -> float | None:
        if not self._run():
            return None
        pairs = zip(self.a, self.sigma, strict=True)
        direct = min(a / max(sigma.solution_value(), 1 / _BIG_M) for a, sigma in pairs)
        return float(min(self.ceiling, direct + self.relayed[0]))

    def _spca(self, fixed: Fixed) -> float | None:
        """Algorithm 1. Lines 3 to 10 of Algorithm 3 make (28) exact along the fixed start of the order."""
        points = list(self.gamma)
        successor = {i: j for (i, j), value in fixed.items() if value}
        known, user, t = set(), successor.get(self.count), 1.0
        while user is not None and user != self.count:
            known.add(user)
            points[user] = min(self.gamma[user] * t, _BIG_M)
            t, user = self.offsets[user] + points[user], successor.get(user)

        delta = 0.0
        for iteration in range(1, _MAX_SPCA_ITERATIONS + 1):
            for i, row in enumerate(self.limits):
                row.SetCoefficient(self.sigma[i], 0 if i in known else self.a[i] / points[i] ** 2)
                row.SetUb(self.relayed[i] + (1 if i in known else 2) * self.a[i] / points[i])
            if not self._run():
                return None
            delta, before = self.delta.solution_value(), delta
            if abs(delta - before) <= self.epsilon or iteration == _MAX_SPCA_ITERATIONS:
                self.convergence.spca_iterations.append(iteration)
                break
            for i in set(range(self.count)) - known:
                points[i] = max(self.sigma[i].solution_value(), self.gamma[i])
        return delta

    def _run(self) -> bool:
        parameters = pywraplp.MPSolverParameters()
        for _ in range(2):
            if monotonic() >= self.until:
                raise TimeoutError
            limit_lp(self.lp, self.until)
            status = self.lp.Solve(parameters)
            if status in (self.lp.OPTIMAL, self.lp.INFEASIBLE):
                return bool(status == self.lp.OPTIMAL)
            # Numerical trouble: once more, from no basis.
            parameters.SetIntegerParam(parameters.INCREMENTALITY, parameters.INCREMENTALITY_OFF)
        if monotonic() >= self.until:
            raise TimeoutError
        return False
