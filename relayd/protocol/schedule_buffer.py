"""Which of the schedules that a radio has heard it must follow."""

from collections import deque
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from relayd.protocol.messages import Schedule

_MAX_ENTRIES = 1024
"""Schedules pile up only on a radio whose clock is far behind."""
_MAX_PAST_RUNS = 16
_RUN_SILENCE_S = 1.5
"""A daemon repeats itself every second, so a run that has been silent for this long has ended."""


class _Rank(NamedTuple):
    """Of the schedules that have started, the one that ranks highest holds."""

    runs_before: int
    seq: int


@dataclass(slots=True)
class _Entry:
    schedule: Schedule
    lease_ends_s: float
    """On the steady clock, so that a wall clock that steps back cannot lengthen the lease."""
    lapsed: bool = False
    """A silence of `hold_ms` has come since it was last heard, so something else may have replaced it."""

    @property
    def start_us(self) -> int:
        return self.schedule.start_frame * self.schedule.frame_us


class ScheduleBuffer:
    """Takes schedules lost, repeated or out of order.

    Each `time_us` is the Unix time of the frame that is being prepared, and `now_s` the present on a clock
    that never steps.
    """

    def __init__(self) -> None:
        self._entries: dict[_Rank, _Entry] = {}
        self._current: _Rank | None = None
        self._run: str | None = None
        self._runs_before = 0
        self._past_runs: deque[str] = deque(maxlen=_MAX_PAST_RUNS)
        self._heard_s = self._hold_ends_s = -inf

    def add(self, schedule: Schedule, now_s: float, time_us: int = 0) -> None:
        """Take a broadcast that has just been heard."""
        if not self._follow_run(schedule.run, now_s):
            return
        if now_s >= self._hold_ends_s:
            for entry in self._entries.values():
                entry.lapsed = True
        self._heard_s, self._hold_ends_s = now_s, now_s + schedule.hold_ms / 1000
        rank = _Rank(self._runs_before, schedule.seq)
        if self._current and rank < self._current:
            return
        known = self._entries.get(rank)
        if known and not _renews(schedule, known.schedule):
            known.lapsed = False
            return
        self._entries[rank] = _Entry(schedule, now_s + (_until_us(schedule) - time_us) / 1e6)
        if len(self._entries) > _MAX_ENTRIES:
            del self._entries[min(rank for rank in self._entries if rank != self._current)]

    def at(self, time_us: int, now_s: float) -> Schedule | None:
        """The schedule of the frame that holds `time_us`, or None for silence."""
        started = [rank for rank, entry in self._entries.items() if entry.start_us <= time_us]
        if started and max(started) != self._current:
            self._current = max(started)
            self._entries = {rank: entry for rank, entry in self._entries.items() if rank >= self._current}
        if self._current is None:
            return None
        entry = self._entries[self._current]
        if time_us >= _until_us(entry.schedule):
            entry.lease_ends_s = -inf
        if entry.lapsed or now_s >= min(self._hold_ends_s, entry.lease_ends_s):
            return None
        if entry.schedule.until_frame is not None and time_us < entry.start_us:
            return None  # the wall clock has stepped back, to frames that the lease does not cover
        return entry.schedule

    def next_start_us(self, time_us: int) -> float:
        """When the next schedule that waits will start, after `time_us`. Infinity if none does."""
        starts_us = (entry.start_us for rank, entry in self._entries.items() if rank != self._current)
        return min((start_us for start_us in starts_us if start_us > time_us), default=inf)

    def _follow_run(self, run: str, now_s: float) -> bool:
        """Whether `run` is the newest, which it becomes unless it is known to be past."""
        if run == self._run:
            return True
        # Runs have no order of their own. If the one taken for the newest is silent, it was the older.
        if run in self._past_runs and now_s - self._heard_s < _RUN_SILENCE_S:
            return False
        if self._run is not None:
            self._past_runs.append(self._run)
        self._run = run
        self._runs_before += 1
        return True


def _until_us(schedule: Schedule) -> float:
    return inf if schedule.until_frame is None else schedule.until_frame * schedule.frame_us


def _renews(repeat: Schedule, known: Schedule) -> bool:
    """Whether a repeat lengthens the lease. One that first gives a lease, or takes it away, counts too."""
    if repeat.until_frame is None or known.until_frame is None:
        return repeat.until_frame != known.until_frame
    return repeat.until_frame > known.until_frame
