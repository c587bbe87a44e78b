"""A recording's time, and which of its schedules was on the air when."""

from collections import deque
from math import inf
from typing import Generic, NamedTuple, TypeVar

from relayd.journal.reader import Entry
from relayd.protocol.messages import Schedule

T = TypeVar("T")


def elapsed_us(last: Entry, entry: Entry) -> int:
    """The time between two events. Within a run, it is right even if the wall clock was set."""
    if entry.run == last.run:
        return max(entry.uptime_us - last.uptime_us, 0)
    return max(entry.unix_us - last.unix_us, 0)


def wait_us(schedule: Schedule, unix_us: int) -> int:
    """How long a schedule that is broadcast at `unix_us` waits for its `start_frame`."""
    return max(schedule.start_frame * schedule.frame_us - unix_us, 0)


class _Waiting(NamedTuple, Generic[T]):
    start_us: int
    item: T | None


class OnAir(Generic[T]):
    """Follows schedules as a radio does: of those that have started, the one that was broadcast last.

    It holds whatever the caller wants to keep of a schedule, and None for silence.
    """

    def __init__(self) -> None:
        self.current: T | None = None
        self._waiting: deque[_Waiting[T]] = deque()

    @property
    def next_us(self) -> float:
        """When the next one starts."""
        return self._waiting[0].start_us if self._waiting else inf

    def add(self, item: T | None, start_us: int) -> None:
        """Take a new schedule. It outranks those that would start with it or later."""
        while self._waiting and self._waiting[-1].start_us >= start_us:
            self._waiting.pop()
        self._waiting.append(_Waiting(start_us, item))

    def at(self, time_us: float) -> T | None:
        """Move on to this time, and return what is then on the air."""
        while self.next_us <= time_us:
            self.current = self._waiting.popleft().item
        return self.current

    def in_force(self) -> list[T]:
        """What is on the air, and what waits."""
        items = [self.current, *(waiting.item for waiting in self._waiting)]
        return [item for item in items if item is not None]
