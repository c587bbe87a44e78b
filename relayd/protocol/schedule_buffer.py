"""The schedules that a radio has heard: `OnAir`, with the order of runs and the limits on a steady clock."""

from collections import deque
from dataclasses import dataclass
from math import inf

from relayd.protocol.messages import Schedule
from relayd.protocol.on_air import OnAir, start_us, until_us

_MAX_PAST_RUNS = 16
_RUN_SILENCE_S = 1.5
"""A daemon repeats itself every second, so a run that has been silent for this long has ended."""


@dataclass(slots=True)
class _Entry:
    schedule: Schedule
    lease_ends_s: float
    """On the steady clock, so that a wall clock that steps back cannot lengthen the lease."""
    lapsed: bool = False
    """A silence of `hold_ms` has come since it was last heard, so something else may have replaced it."""


class ScheduleBuffer:
    """Takes schedules lost, repeated or out of order.

    Each `time_us` is the Unix time of the frame that is being prepared, and `now_s` the present on a clock
    that never steps.
    """

    def __init__(self) -> None:
        self._air: OnAir[_Entry] = OnAir()
        self._run: str | None = None
        self._runs_before = 0
        self._past_runs: deque[str] = deque(maxlen=_MAX_PAST_RUNS)
        self._heard_s = self._hold_ends_s = -inf
        self._since_us = inf
        """A lease that was sent before this may have been given up in a handover that is not remembered."""

    def add(self, schedule: Schedule, now_s: float, time_us: int = 0) -> bool:
        """Take a broadcast that has just been heard. Returns False if it is outdated, and so ignored."""
        self._since_us = min(self._since_us, time_us)
        if not self._follow_run(schedule.run, now_s, time_us):
            return False
        if schedule.sent_us is not None and schedule.sent_us < self._since_us:
            return False
        if now_s >= self._hold_ends_s:
            for entry in self._air.in_force():
                entry.lapsed = True
        self._heard_s, self._hold_ends_s = now_s, now_s + schedule.hold_ms / 1000
        rank = (self._runs_before, schedule.seq)
        known = self._air.get(rank)
        if known and not _renews(schedule, known.schedule):
            known.lapsed = False
            return True
        entry = _Entry(schedule, now_s + (until_us(schedule) - time_us) / 1e6)
        self._air.add(entry, start_us(schedule), until_us(schedule), rank=rank)
        return True

    def at(self, time_us: int, now_s: float) -> Schedule | None:
        """The schedule of the frame that holds `time_us`, or None for silence."""
        self._since_us = min(self._since_us, time_us)
        entry = self._air.at(time_us)
        for known in self._air.in_force():
            if time_us >= until_us(known.schedule):
                known.lease_ends_s = -inf
        if entry is None or entry.lapsed or now_s >= min(self._hold_ends_s, entry.lease_ends_s):
            return None
        if entry.schedule.until_frame is not None and time_us < start_us(entry.schedule):
            return None  # the wall clock has stepped back, to frames that the lease does not cover
        return entry.schedule

    @property
    def next_start_us(self) -> float:
        """When the next schedule starts, after the last call of `at`. Infinity if none waits."""
        return self._air.next_start_us

    def _follow_run(self, run: str, now_s: float, time_us: int) -> bool:
        """Whether `run` is the newest, which it becomes unless it is known to be past."""
        if run == self._run:
            return True
        # Runs have no order of their own. If the one taken for the newest is silent, it was the older.
        if run in self._past_runs:
            if now_s - self._heard_s < _RUN_SILENCE_S:
                return False
            self._since_us = time_us
        if self._run is not None:
            self._past_runs.append(self._run)
        self._run = run
        self._runs_before += 1
        return True


def _renews(repeat: Schedule, known: Schedule) -> bool:
    """Whether a repeat lengthens the lease. One that first gives a lease, or takes it away, counts too."""
    if repeat.until_frame is None or known.until_frame is None:
        return repeat.until_frame != known.until_frame
    return repeat.until_frame > known.until_frame
