"""When each plan goes on the air, and the lease that keeps two orders from ever overlapping.

With a lease, every broadcast says until which frame it may be followed. A plan with another *layout* (who
sends when) starts only when every lease given so far has run out. Until then the old layout stays on the air,
and its rates are kept fresh. Without a lease, each plan simply replaces the last after `lead_frames`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from msgspec import structs

from relayd.control.clock import Now
from relayd.control.encode import Draft
from relayd.control.settings.types import Settings
from relayd.protocol import on_air
from relayd.protocol.messages import Schedule
from relayd.protocol.on_air import OnAir
from relayd.solver.plan import Plan

REPEAT_S = 1.0
_RENEWALS = 8
"""Repeats within one lease. A lost packet stalls TCP for about 200 ms, which 300 ms then outlasts."""
_MAX_PERIODS = 3
"""The layout on the air, and two that wait. Each costs a broadcast whenever the rates change."""


@dataclass(slots=True)
class _Period:
    """One layout's time on the air."""

    start_us: int
    draft: Draft
    sent: Schedule | None = None
    """Its last broadcast."""
    is_news: bool = True
    """The draft has changed since then."""
    end_us: int | None = None
    """Where the next period starts, if there is one."""


class Timetable:
    """Turns drafts into broadcasts: numbered, with notice, repeated, and within the lease."""

    def __init__(self, first: Draft, now: Now, settings: Settings) -> None:
        start_frame = _earliest_us(now, settings.frame_us, settings) // settings.frame_us
        self.newest = structs.replace(first.schedule, start_frame=start_frame)
        """The last broadcast of the highest `seq`, which is 0 until there has been one."""
        self.due_s = inf
        """When `take_due` next has something."""
        # Even if nothing was saved, the run before this one may have had the same lease.
        self.leased_until_us = now.unix_us + settings.lease_us()
        """No lease that has been given out runs past this."""
        self._periods: list[_Period] = []
        self._silence = self.newest
        self._air: OnAir[Schedule] = OnAir()

    def respect(self, until_us: int) -> None:
        """Let nothing start before `until_us`, to which an earlier run may have given a lease."""
        self.leased_until_us = max(self.leased_until_us, until_us)

    def step_clock(self, step_us: int) -> None:
        """The wall clock has stepped. Radios also time a lease on their steady clocks, so it moves along."""
        self.leased_until_us += step_us
        self._periods.clear()
        self._air = OnAir()

    def is_settled(self, now: Now) -> bool:
        """Whether no layout is waiting for its start."""
        return not self._periods or self._periods[-1].start_us <= now.unix_us

    def offer(
        self, draft: Draft, now: Now, settings: Settings, retune: Callable[[Plan], Draft | None]
    ) -> bool:
        """Take the newest draft. Returns False if it has to be offered again once `is_settled`.

        `retune` gives fresh rates to a layout that has to stay on the air, if it can.
        """
        self.due_s = now.s
        self._drop_ended(now)
        periods = self._periods
        if periods and periods[-1].sent is None:  # nobody has been promised it
            periods.pop()
            if periods:
                periods[-1].end_us = None
        earliest_us = _earliest_us(now, settings.frame_us, settings)
        last_frame_us = periods[-1].draft.schedule.frame_us if periods else settings.frame_us
        if last_frame_us != settings.frame_us:  # radios are still preparing frames of the old length
            earliest_us = max(earliest_us, _earliest_us(now, last_frame_us, settings))
        if not settings.lease_ms and self.leased_until_us <= earliest_us:
            start_us = max(earliest_us, periods[-1].start_us) if periods else earliest_us
            self._periods = [_Period(start_us, draft)]
            return True

        taken = True
        if periods and _layout(periods[-1].draft.schedule) == _layout(draft.schedule):
            periods[-1].draft, periods[-1].is_news = draft, True
        elif self.is_settled(now) or self._is_urgent(draft.schedule):
            start_us = max(earliest_us, self.leased_until_us)
            if periods:
                periods[-1].end_us = start_us
            periods.append(_Period(start_us, draft))
        else:
            taken = False
        # A new seq for one period needs a newer one for each after it, so either all are retuned or none.
        if all(_timing(period.draft.schedule) == _timing(draft.schedule) for period in periods):
            for period in periods:
                if period.draft is not draft and (period.end_us is None or earliest_us < period.end_us):
                    retuned = retune(period.draft.plan)
                    if retuned and _layout(retuned.schedule) == _layout(period.draft.schedule):
                        period.draft = retuned
                    period.is_news = True
        return taken

    def take_due(self, now: Now, settings: Settings) -> list[Schedule]:
        """What to broadcast now, in order: new schedules, and repeats that renew their leases."""
        if now.s < self.due_s:
            return []
        lease_us = settings.lease_us()
        repeat_s = max(lease_us / _RENEWALS, settings.frame_us) / 1e6 if lease_us else REPEAT_S
        self.due_s = now.s + min(repeat_s, REPEAT_S)
        self._drop_ended(now)
        due = []
        for period in self._periods:
            frame_us, end_us = period.draft.schedule.frame_us, period.end_us
            if period.sent and not period.is_news:
                schedule = period.sent
                seq, start_frame = schedule.seq, schedule.start_frame
            else:
                schedule, seq = period.draft.schedule, self.newest.seq + 1
                start_frame = _next_frame(
                    max(period.start_us, _earliest_us(now, frame_us, settings)), frame_us
                )
            until_us = end_us
            if lease_us:
                until_us = now.unix_us + lease_us if end_us is None else min(now.unix_us + lease_us, end_us)
            until_frame = None if until_us is None else until_us // frame_us
            if until_frame is not None and until_frame <= start_frame:
                # No lease is longer than lease_ms, or a restart could not know how long to wait.
                wait_us = (start_frame + 1) * frame_us - lease_us - now.unix_us
                if wait_us > 0:
                    self.due_s = min(self.due_s, now.s + wait_us / 1e6)
                continue
            schedule = structs.replace(schedule, seq=seq, start_frame=start_frame, until_frame=until_frame)
            self._note(period, schedule, now)
            due.append(schedule)
        return due

    def broadcasts(self) -> list[Schedule]:
        """The last broadcast of each period, for a radio that has just subscribed."""
        return [period.sent for period in self._periods if period.sent]

    def in_force(self, now: Now) -> Schedule:
        """The schedule that every radio should follow, with a frame's grace for its report to arrive.

        While all should be silent, it is an empty one whose `seq` is 0.
        """
        return self._air.at(now.unix_us - self.newest.frame_us) or self._silence

    def _note(self, period: _Period, schedule: Schedule, now: Now) -> None:
        period.sent, period.is_news = schedule, False
        if schedule.until_frame is not None:
            self.respect(schedule.until_frame * schedule.frame_us)
        self.in_force(now)  # forgets those that have ended
        self._air.add(schedule, on_air.start_us(schedule), on_air.until_us(schedule), rank=(0, schedule.seq))
        if schedule.seq >= self.newest.seq:
            self.newest = schedule

    def _is_urgent(self, schedule: Schedule) -> bool:
        """A better order can wait its turn. A user who joins or leaves, or a new frame length, should not."""
        last = self._periods[-1].draft.schedule
        changed = last.users.keys() != schedule.users.keys() or _timing(last) != _timing(schedule)
        return changed and len(self._periods) < _MAX_PERIODS

    def _drop_ended(self, now: Now) -> None:
        while len(self._periods) > 1 and self._periods[1].start_us <= now.unix_us:
            del self._periods[0]


def _next_frame(time_us: int, frame_us: int) -> int:
    """The first frame that starts at or after `time_us`."""
    return -(-time_us // frame_us)


def _earliest_us(now: Now, frame_us: int, settings: Settings) -> int:
    """The first start that gives the radios their whole frames of notice."""
    return (_next_frame(now.unix_us, frame_us) + settings.lead_frames) * frame_us


def _timing(schedule: Schedule) -> tuple[int, int, int]:
    return schedule.frame_us, schedule.guard_us, schedule.reserved_us


def _layout(schedule: Schedule) -> object:
    """Who sends when. Two schedules with equal layouts can be mixed without a collision."""
    return _timing(schedule), [slot.tx for slot in schedule.slots]
