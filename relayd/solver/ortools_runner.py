"""Runs OR-Tools' solvers within a time limit, and CP-SAT so that Ctrl-C stops it."""

from concurrent.futures import Future, wait
from threading import Thread
from time import monotonic

from ortools.linear_solver import pywraplp
from ortools.sat.python import cp_model

_STOP_AGAIN_S = 0.02
_LONGEST_LP_S = 3600
"""GLOP takes its limit in whole milliseconds, so it cannot be infinite."""


def limit_lp(lp: pywraplp.Solver, until: float) -> None:
    """Make the next solve of a linear programme stop at the monotonic time `until`."""
    lp.SetTimeLimit(max(1, int(1000 * min(until - monotonic(), _LONGEST_LP_S))))


def solve_lp(lp: pywraplp.Solver, until: float) -> bool:
    """Solve a linear programme. Returns whether it has found the optimum by `until`."""
    limit_lp(lp, until)
    return bool(lp.Solve() == lp.OPTIMAL)


def new_solver() -> cp_model.CpSolver:
    """A solver on one thread, with the settings that every model of ours needs."""
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.catch_sigint_signal = False  # or Ctrl-C aborts, and Python's handler is lost
    solver.parameters.cp_model_presolve = False  # it has given false proofs (or-tools issue 5274)
    return solver


def run(solver: cp_model.CpSolver, model: cp_model.CpModel, until: float) -> cp_model.CpSolverStatus:
    """Solve until the monotonic time `until`.

    Python handles no signal while its main thread is inside OR-Tools, so the search gets a thread of its own.
    """
    solver.parameters.max_time_in_seconds = max(until - monotonic(), 0.0)
    search: Future[cp_model.CpSolverStatus] = Future()

    def work() -> None:
        if search.set_running_or_notify_cancel():
            try:
                search.set_result(solver.solve(model))
            except Exception as error:  # noqa: BLE001 - it is raised again in the caller's thread
                search.set_exception(error)

    try:  # Ctrl-C may come even while the thread starts
        Thread(target=work, name="cpsat").start()
        return search.result()
    finally:
        while not (search.cancel() or search.done()):  # a stop that comes before the search has begun is lost
            solver.stop_search()
            wait([search], _STOP_AGAIN_S)


def is_solved(status: cp_model.CpSolverStatus) -> bool:
    """Whether the solver has values to read. Otherwise it returns garbage without complaint."""
    return status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
