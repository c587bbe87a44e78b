"""Which schedule is on the air: the one rule that radios, the daemon and readers of a journal all follow.

Of the schedules that have started, the one of the highest rank holds. When its lease ends there is silence,
and no lower one returns.
"""

from bisect import bisect_left
from dataclasses import dataclass
from math import inf
from typing import Generic, TypeVar

from relayd.protocol.messages import Schedule

T = TypeVar("T")
Rank = tuple[int, int]
"""How many runs came before a schedule's, and its `seq`."""
_MAX_ENTRIES = 1024
"""Schedules pile up only where the clock is far behind."""


def start_us(schedule: Schedule) -> int:
    """The Unix time at which a schedule starts."""
    return schedule.start_frame * schedule.frame_us


def until_us(schedule: Schedule) -> float:
    """The Unix time at which a schedule's lease ends, or infinity if it has none."""
    return inf if schedule.until_frame is None else schedule.until_frame * schedule.frame_us


@dataclass(slots=True)
class _Entry(Generic[T]):
    rank: Rank
    item: T
    start_us: float
    until_us: float
    lease_us: float
    """How far ahead `until_us` lay when the schedule was broadcast."""


class OnAir(Generic[T]):
    """Follows schedules through time. An item is whatever the caller keeps of one.

    All times are microseconds on any one clock.
    """

    def __init__(self) -> None:
        self._entries: list[_Entry[T]] = []
        """By rising rank and rising start. Only the first may have started."""
        self._has_started = False
        self._time_us = -inf

    @property
    def current(self) -> T | None:
        """What was on the air at the last call of `at`, or None for silence."""
        if self._has_started and self._time_us < self._entries[0].until_us:
            return self._entries[0].item
        return None

    @property
    def next_start_us(self) -> float:
        """When the next schedule starts, or infinity if none waits."""
        waiting = int(self._has_started)
        return self._entries[waiting].start_us if waiting < len(self._entries) else inf

    @property
    def next_us(self) -> float:
        """When `current` next changes: at a start, or at the end of its lease."""
        ends_us = inf if self.current is None else self._entries[0].until_us
        return min(ends_us, self.next_start_us)

    def add(
        self, item: T, start_us: float, until_us: float = inf, *, rank: Rank | None = None, sent_us: float = 0
    ) -> None:
        """Take a schedule.

        Args:
            item: What `at` returns while the schedule is on the air.
            start_us: When it starts.
            until_us: When its lease ends.
            rank: By default it is above all so far. A schedule of a known rank replaces the known one.
            sent_us: When it was broadcast. Only `renew` needs this.
        """
        entries = self._entries
        if rank is None:
            rank = (entries[-1].rank[0] + 1 if entries else 0, 0)
        entry = _Entry(rank, item, start_us, until_us, until_us - sent_us)
        place = bisect_left(entries, rank, key=lambda each: each.rank)
        if place < len(entries) and entries[place].rank == rank:
            entries[place] = entry
            return
        waiting = int(self._has_started)
        if place < waiting or (place < len(entries) and entries[place].start_us <= start_us):
            return  # outranked from its start
        first_outranked = bisect_left(entries, start_us, waiting, place, key=lambda each: each.start_us)
        entries[first_outranked:place] = [entry]
        if len(entries) > _MAX_ENTRIES:
            del entries[waiting]

    def renew(self, sent_us: float) -> None:
        """Give each schedule the lease that a repeat at `sent_us` would: as long as its first.

        A journal has no repeats, so its reader calls this with each time up to which the daemon was running.
        """
        for entry in self._entries:
            entry.until_us = max(entry.until_us, sent_us + entry.lease_us)

    def at(self, time_us: float) -> T | None:
        """Move on to this time, and return what is then on the air. A start is never taken back."""
        self._time_us = time_us
        while len(self._entries) > self._has_started and self.next_start_us <= time_us:
            if self._has_started:
                del self._entries[0]
            self._has_started = True
        return self.current

    def in_force(self) -> list[T]:
        """The schedule that started last, even if its lease has ended, and those that wait."""
        return [entry.item for entry in self._entries]

    def get(self, rank: Rank) -> T | None:
        """The schedule of this rank, if it is among those `in_force`."""
        return next((entry.item for entry in reversed(self._entries) if entry.rank == rank), None)
