"""Sharing out the time until a deadline. Deadlines are monotonic times, and may be infinite."""

from collections.abc import Iterator, Sequence
from math import inf
from time import monotonic
from typing import TypeVar

Task = TypeVar("Task")


def share_of_time(share: float, until: float) -> float:
    """The time at which `share` of the time from now to `until` will have passed."""
    now = monotonic()
    return now + (until - now) * share


def time_slices(tasks: Sequence[Task], until: float, max_shares: float = inf) -> Iterator[tuple[Task, float]]:
    """Each task with its deadline: an equal share of the time that is left when its turn comes."""
    for done, task in enumerate(tasks):
        yield task, share_of_time(1 / min(len(tasks) - done, max_shares), until)
