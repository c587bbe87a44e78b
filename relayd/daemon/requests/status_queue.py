"""Rations the loop's time for `status`, however many pages, terminals and scrapes ask for it."""

from collections import deque
from collections.abc import Callable
from math import inf
from time import monotonic, thread_time
from typing import NamedTuple

from relayd.control.clock import Now
from relayd.protocol.messages import Status

_REST_FACTOR = 19
"""The rest after each answer, over the time that it took. So answers take a twentieth of the loop at most."""
_LONGEST_REST_S = 0.5
"""Well within a client's timeout."""


class Snapshot(NamedTuple):
    """The daemon at one moment. The loop makes it and never touches it again, so any thread may read it."""

    status: Status
    counts: dict[str, int]
    """Running totals that `status` lacks, by name."""


Receiver = Callable[[Snapshot], None]


class StatusQueue:
    """Answers all who wait with one snapshot. It is made after they asked, so it is never out of date."""

    def __init__(self, take: Callable[[Now], Snapshot]) -> None:
        self._take = take
        self._waiting: deque[Receiver] = deque()
        self._rested_s = 0.0

    def ask(self, receiver: Receiver) -> None:
        """Have the loop call `receiver`. Any thread may ask, and must then wake the loop."""
        self._waiting.append(receiver)

    @property
    def due_s(self) -> float:
        """When `answer` should be called."""
        return self._rested_s if self._waiting else inf

    def answer(self, now: Now) -> None:
        """Answer all who wait."""
        began_s, count = thread_time(), len(self._waiting)
        snapshot = self._take(now)
        for _ in range(count):
            self._waiting.popleft()(snapshot)
        self._rested_s = monotonic() + min(_REST_FACTOR * (thread_time() - began_s), _LONGEST_REST_S)
