"""Depth-first search, in plain Python and with a counted effort, so that the daemon's loop can run it."""

from collections.abc import Iterator
from math import inf
from time import monotonic

from relayd.solver.ordering.problem import Answer, PendingTurn, Placement, Problem, Verdict
from relayd.solver.power.moves import FRESH, RESET, Move

FORMULATION_EFFORT = 4
"""The effort of formulating a problem, for each of its turns."""
_LOOK_EFFORT = 2
"""The effort of considering one turn for one slot."""
_LOG_SLACK = 1e-9


class DepthFirstSearch:
    """Decides problems with `effort` in all, and at most `each` for any one of them."""

    def __init__(self, effort: int, each: int, until: float = inf) -> None:
        self.effort, self.each, self.until = effort, each, until

    def __call__(self, problem: Problem) -> Answer:
        """A frame that meets the problem's targets, or why there is none."""
        if problem.required <= problem.skips:
            return problem.finish([])
        if self.effort <= 0:
            return Verdict.SPENT
        self.effort -= FORMULATION_EFFORT * (len(problem.turns) + len(problem.idle))
        lowest = _lowest_outputs(problem)
        left = list(range(len(problem.turns)))
        if _unmatched(problem, lowest, left, FRESH):
            return Verdict.IMPOSSIBLE
        if problem.closed and not problem.skips and sum(problem.log_gains()) > _LOG_SLACK:
            return Verdict.IMPOSSIBLE

        stop = self.effort - self.each
        visited: dict[tuple[int, bool], list[Move]] = {}
        placed: list[tuple[int, Move]] = []
        stack = [(self._branches(problem, lowest, left, RESET), left, 0)]
        while stack:
            if self.effort < stop or monotonic() > self.until:
                return Verdict.UNKNOWN
            branches, left, used = stack[-1]  # `used` has a bit for each turn that is placed
            branch = next(branches, None)
            del placed[len(stack) - 1 :]
            if branch is None:
                stack.pop()
                continue
            index, move = branch
            self.effort -= _LOOK_EFFORT
            used |= 1 << index
            # A fresh slot is kept apart from the others, since it is not always better: see `moves`.
            if not _is_new(visited.setdefault((used, move.t == FRESH), []), move):
                continue
            placed.append(branch)
            left = left.copy()
            left.remove(index)
            if _next_due(problem, left) is None and (move.t == FRESH or not problem.closed):
                return problem.finish([Placement(index, move.action) for index, move in placed])
            if left:
                stack.append((self._branches(problem, lowest, left, move), left, used))
        return Verdict.IMPOSSIBLE

    def _branches(
        self, problem: Problem, lowest: list[float], left: list[int], before: Move
    ) -> Iterator[tuple[int, Move]]:
        """Every useful next turn with its move, the most likely first."""
        turns, t, backs_off = problem.turns, before.t, problem.backs_off
        last_tried, due = None, FRESH  # with no required turn left, the end of a closed frame is due
        if (urgent := _next_due(problem, left)) is not None:
            last_tried = turns[urgent]
            due = last_tried.deadline
            for move in _best_moves(problem, last_tried, before):
                yield urgent, move
        self.effort -= _LOOK_EFFORT * len(left)
        if _unmatched(problem, lowest, left, t):
            return
        sufficient, others = [], []
        for index in left:
            turn = turns[index]
            if turn is last_tried or turn.deadline < t:  # of a user's like turns only one is tried
                continue
            last_tried = turn
            for move in _best_moves(problem, turn, before):
                # A spare turn that lowers neither noise nor power can be taken out, and nobody is worse off.
                if turn.spare and t != FRESH and move.t >= t and move.power >= before.power:
                    continue
                if move.t <= due and (move.t == FRESH or not backs_off):
                    sufficient.append((move.t, index, move))
                else:
                    others.append((move.t, index, move))
        # The weakest helper that suffices for what is due saves the strong ones for later.
        for _, index, move in sorted(sufficient, reverse=True) + sorted(others):
            yield index, move


def _next_due(problem: Problem, left: list[int]) -> int | None:
    """The required turn with the tightest deadline, after as many as may be skipped."""
    return (
        left[problem.skips] if len(left) > problem.skips and left[problem.skips] < problem.required else None
    )


def _is_new(earlier: list[Move], move: Move) -> bool:
    """Note a way to place a set of turns, unless an earlier way left no more noise and no more power."""
    for other in earlier:
        if other.t <= move.t and other.power <= move.power:
            return False
    earlier.insert(0, move)  # the latest is the likeliest to rule out the next
    return True


def _best_moves(problem: Problem, turn: PendingTurn, before: Move) -> list[Move]:
    if problem.relay.least_power < 1:
        return problem.moves(turn, before)
    moves = turn.moves_at(before.t)
    if len(moves) < 2:
        return moves
    moves = sorted(moves)
    # Less noise is never worse, except that with self-interference a fresh slot may not be best.
    if moves[0].t == FRESH and problem.relay.self_interference:
        return moves[:2]
    return moves[:1]


def _lowest_outputs(problem: Problem) -> list[float]:
    """The least noise that each turn can leave behind it, wherever it goes."""
    quietest = Move(problem.floor(), problem.relay.least_power, "df")
    backs_off = problem.backs_off
    outputs, last, lowest = [], None, inf
    for turn in problem.turns:
        if turn is not last:
            moves = turn.fresh + (problem.moves(turn, quietest) if backs_off else turn.moves_at(quietest.t))
            last, lowest = turn, min(moves).t if moves else inf
        outputs.append(lowest)
    return outputs


def _unmatched(problem: Problem, lowest: list[float], left: list[int], t: float) -> bool:
    """Whether some deadline must be missed.

    Each required turn takes its noise from a different source: the current slot or another turn. So does
    the end of a closed frame. The k-th tightest deadline must then admit the k-th quietest source.
    """
    turns, required = problem.turns, problem.required
    deadlines = [turns[index].deadline for index in left if index < required][problem.skips :]
    if problem.closed:
        deadlines = sorted([FRESH, *deadlines])
    sources = sorted([t, *[lowest[index] for index in left]])
    return any(map(float.__gt__, sources, deadlines))
