"""Depth-first search, in plain Python and with a counted effort, so that the daemon's loop can run it."""

from collections.abc import Iterator
from math import inf
from time import monotonic

from relayd.model.network import Action
from relayd.solver.problem import FRESH, Job, Problem
from relayd.solver.progress import Answer, Verdict

Branch = tuple[int, Action, float]
POSING = 4
"""The effort of posing a problem, for each of its jobs."""


class Search:
    """Decides problems within `effort` looks at a job in all, and `each` for any one of them."""

    def __init__(self, effort: int, each: int, until: float = inf) -> None:
        self.effort, self.each, self.until = effort, each, until

    def __call__(self, problem: Problem) -> Answer:
        if self.effort <= 0:
            return Verdict.SPENT
        self.effort -= POSING * (len(problem.jobs) + len(problem.idle))
        jobs = problem.jobs
        lowest = _lowest_outputs(problem)
        left = list(range(len(jobs)))
        if _unmatched(problem, lowest, left, FRESH) or (problem.closed and sum(problem.log_gains()) > 1e-9):
            return Verdict.IMPOSSIBLE

        stop = self.effort - self.each
        # Of two ways to place the same jobs, the one that leaves less noise is at least as good, since
        # every map rises with t. A fresh slot is kept apart: see `pose` on self-interference.
        failed: dict[tuple[int, bool], float] = {}
        placed: list[tuple[int, Action]] = []
        stack = [(self._branches(problem, lowest, left, FRESH), left, 0)]
        while stack:
            if self.effort < stop or monotonic() > self.until:
                return Verdict.UNKNOWN
            branches, left, used = stack[-1]
            branch = next(branches, None)
            del placed[len(stack) - 1 :]
            if branch is None:
                stack.pop()
                continue
            index, action, t = branch
            self.effort -= 2
            used |= 1 << index
            if (used, t == FRESH) in failed and failed[used, t == FRESH] <= t:
                continue
            failed[used, t == FRESH] = t
            placed.append((index, action))
            left = left.copy()
            left.remove(index)
            if not (left and jobs[left[0]].required) and (t == FRESH or not problem.closed):
                return problem.finish(placed)
            if left:
                stack.append((self._branches(problem, lowest, left, t), left, used))
        return Verdict.IMPOSSIBLE

    def _branches(self, problem: Problem, lowest: list[float], left: list[int], t: float) -> Iterator[Branch]:
        """Every useful next turn, the most likely first."""
        jobs = problem.jobs
        twin, due = None, FRESH  # with no required job left, the end of a closed frame is due
        if jobs[left[0]].required:
            twin, due = jobs[left[0]], jobs[left[0]].deadline
            for after, action in _best_moves(problem, twin, t):
                yield left[0], action, after
        self.effort -= 2 * len(left)
        if _unmatched(problem, lowest, left, t):
            return
        fits, others = [], []
        for index in left:
            job = jobs[index]
            if job is twin or job.deadline < t:  # a user's turns are alike, so only one is tried
                continue
            twin = job
            for after, action in _best_moves(problem, job, t):
                # A spare job that does not lower t can be taken out, and nobody is worse off.
                if job.spare and after >= t != FRESH:
                    continue
                if after <= due:
                    fits.append((after, index, action))
                else:
                    others.append((after, index, action))
        # The weakest helper that suffices for what is due saves the strong ones for later.
        for after, index, action in sorted(fits, reverse=True) + sorted(others):
            yield index, action, after


def _best_moves(problem: Problem, job: Job, t: float) -> list[tuple[float, Action]]:
    moves = job.moves(t)
    if len(moves) < 2:
        return moves
    moves = sorted(moves)
    # Less noise is never worse, except that with self-interference a fresh slot may not be best.
    return moves[: 2 if moves[0][0] == FRESH and problem.interference else 1]


def _lowest_outputs(problem: Problem) -> list[float]:
    """The least noise that each job can leave behind it, wherever it goes."""
    floor = problem.floor()
    return [min(job.fresh + job.moves(floor), default=(inf,))[0] for job in problem.jobs]


def _unmatched(problem: Problem, lowest: list[float], left: list[int], t: float) -> bool:
    """Whether some deadline must be missed.

    Each required job takes its noise from a different source: the current slot or another job. So does
    the end of a closed frame. The k-th tightest deadline must then admit the k-th quietest source.
    """
    jobs = problem.jobs
    deadlines = [jobs[index].deadline for index in left if not jobs[index].spare]
    if problem.closed:
        deadlines = sorted([FRESH, *deadlines])
    sources = sorted([t, *[lowest[index] for index in left]])
    return any(map(float.__gt__, sources, deadlines))
