"""When each plan goes on the air, and the lease that keeps two layouts from ever overlapping.

With a lease, every broadcast says until which frame it may be followed. A plan with another *layout* (who
sends when) starts when every lease given so far has run out, or sooner after a handover. Until then the old
layout stays on the air with fresh rates. Without a lease, each plan replaces the last after `lead_frames`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from msgspec import structs

from relayd.control.clock import Now
from relayd.control.encode import Draft
from relayd.control.handover import Handover
from relayd.control.settings.types import Settings
from relayd.model.nodes import RELAY
from relayd.protocol import on_air
from relayd.protocol.messages import Confirmed, Schedule
from relayd.solver.plan import Plan

REPEAT_S = 1.0
_RENEWALS = 8
"""Repeats within one lease. A lost packet stalls TCP for about 200 ms, which 300 ms then outlasts."""
_MAX_PERIODS = 3
"""The layout on the air, and two that wait. Each costs a broadcast whenever the rates change."""


class _Layout(NamedTuple):
    """Who sends when. Two schedules with equal layouts can be mixed without a collision."""

    timing: tuple[int, int, int]
    """The frame's length, the guard and the reserve."""
    users: list[str | None]

    @classmethod
    def of(cls, draft: Draft) -> "_Layout":
        schedule = draft.schedule
        timing = schedule.frame_us, schedule.guard_us, schedule.reserved_us
        return cls(timing, [slot.tx for slot in schedule.slots])

    def covers(self, other: "_Layout") -> bool:
        """Whether `other` is the same, but for slots that it leaves empty."""
        if (other.timing, len(other.users)) != (self.timing, len(self.users)):
            return False
        return all(new in (None, old) for old, new in zip(self.users, other.users, strict=True))


@dataclass(slots=True)
class _Period:
    """One layout's time on the air."""

    start_us: int
    layout: _Layout
    draft: Draft
    end_us: int | None = None
    """No lease runs past this. It is set once another layout is wanted."""
    sent: Schedule | None = None
    """Its last broadcast."""
    needs_seq: bool = True
    """Its next broadcast must be a new schedule, and not a repeat."""
    senders: set[str] = field(default_factory=set)
    """The nodes that any of its broadcasts lets send."""

    def take_rates(self, retuned: Draft | None) -> None:
        """Go on with a retuned draft, if it fits the layout. It still names the layout's scheduler."""
        if retuned and self.layout.covers(_Layout.of(retuned)):
            schedule = structs.replace(retuned.schedule, scheduler=self.draft.schedule.scheduler)
            self.draft, self.needs_seq = Draft(retuned.plan, schedule), True


class Timetable:
    """Turns drafts into broadcasts: numbered, with notice, repeated, and within the lease."""

    def __init__(self, first: Draft, now: Now, settings: Settings) -> None:
        start_frame = _earliest_us(now, settings.frame_us, settings) // settings.frame_us
        self.newest = self._silence = structs.replace(first.schedule, start_frame=start_frame)
        """The last broadcast of the highest `seq`, which is 0 until there has been one."""
        self.due_s = inf
        """When `take_due` next has something."""
        # Even if nothing was saved, the run before this one may have had the same lease.
        self.leased_until_us = now.unix_us + settings.lease_us()
        """No lease that has been given out runs past this."""
        self._periods: list[_Period] = []
        self._wanted: Draft | None = None
        """The newest draft, while its layout has no period. A newer one can still take its place."""
        self._handover = Handover()
        self._air: on_air.OnAir[Schedule] = on_air.OnAir()

    def respect(self, until_us: int) -> None:
        """Let nothing start before `until_us`, to which an earlier run may have given a lease."""
        self.leased_until_us = max(self.leased_until_us, until_us)

    def step_clock(self, step_us: int) -> None:
        """The wall clock has stepped. Radios also time a lease on their steady clocks, so it moves along."""
        self.leased_until_us += step_us
        self._periods, self._air = [], on_air.OnAir()

    def offer(
        self, draft: Draft, now: Now, settings: Settings, retune: Callable[[Plan], Draft | None]
    ) -> None:
        """Take the newest draft. `retune` gives fresh rates to a layout that stays on the air, if it can."""
        self.due_s = now.s
        self._drop_ended(now)
        periods, layout, earliest_us = self._periods, _Layout.of(draft), self._first_start_us(now, settings)
        if not settings.lease_ms and self.leased_until_us <= earliest_us:
            start_us = max(earliest_us, periods[-1].start_us) if periods else earliest_us
            self._periods = [_Period(start_us, layout, draft)]
            self._stop_waiting()
        elif periods and periods[-1].layout == layout:
            periods[-1].draft, periods[-1].needs_seq, periods[-1].end_us = draft, True, None
            self._stop_waiting()
        else:
            self._wanted = draft
            self._place_wanted(now, settings)
        for period in self._periods:
            stays = period.end_us is None or earliest_us < period.end_us or self._is_handed_over(period)
            if stays and period.draft is not draft and period.layout.timing == layout.timing:
                period.take_rates(retune(period.draft.plan))

    def confirm(self, node: str, confirmed: Confirmed | None, now: Now) -> None:
        """Take what a node's report confirms. That it confirms nothing counts too."""
        handover, newest = self._handover, self.newest
        if confirmed and confirmed.run == newest.run and confirmed.seq <= newest.seq:
            handover.hear(node, confirmed.seq)
        else:
            handover.hear(node, 0)
        if handover.is_open and not handover.awaited:
            self.due_s = now.s

    def take_due(self, now: Now, settings: Settings) -> list[Schedule]:
        """What to broadcast now, in order: new schedules, and repeats that renew their leases."""
        if now.s < self.due_s:
            return []
        self._drop_ended(now)
        self._place_wanted(now, settings)
        self.due_s = now.s + self._pause_s(now, settings)
        self.in_force(now)  # forgets the schedules that have ended
        due, seq = [], self.newest.seq
        for period in self._periods:
            # A new seq outranks the periods after it, so they need newer ones.
            period.needs_seq |= self.newest.seq > seq
            schedule = self._next_broadcast(period, now, settings)
            if schedule:
                self._note(period, schedule)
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

    def _place_wanted(self, now: Now, settings: Settings) -> None:
        """Give the wanted draft a period, if its start is known by now and lies within a lease."""
        wanted = self._wanted
        if wanted is None:
            return
        free_us = self._end_last_period(wanted, now, settings) if self._periods else self.leased_until_us
        if free_us is None:
            return
        start_us = max(free_us, self._first_start_us(now, settings))
        frame_us = wanted.schedule.frame_us
        first_frame_ends_us = (_next_frame(start_us, frame_us) + 1) * frame_us
        # No lease is longer than lease_ms, or a restart could not know how long to wait.
        if settings.lease_ms and first_frame_ends_us > now.unix_us + settings.lease_us():
            return
        if self._periods:
            self._periods[-1].end_us = start_us
        self._periods.append(_Period(start_us, _Layout.of(wanted), wanted))
        self._stop_waiting()

    def _end_last_period(self, wanted: Draft, now: Now, settings: Settings) -> int | None:
        """Work towards the last period's end. Returns from when nobody can follow it, once that is known."""
        last, handover = self._periods[-1], self._handover
        frame_us = last.draft.schedule.frame_us
        earliest_us = _earliest_us(now, frame_us, settings)
        if last.end_us is None:
            hands_over = handover.is_promising(last.senders)
            if hands_over:
                may_end = last.start_us <= earliest_us
            else:
                may_end = last.start_us <= now.unix_us or _is_urgent(wanted, last)
            if not may_end or len(self._periods) >= _MAX_PERIODS:
                return None
            last.end_us = max(earliest_us, self.leased_until_us)
            if hands_over and earliest_us + frame_us < last.end_us:
                last.end_us, last.needs_seq = earliest_us + frame_us, True
                handover.open(last.senders, self.newest.seq + 1, now.unix_us)
        if handover.awaited:
            renewed_us = max(last.end_us, handover.end_us(now.unix_us, frame_us, settings))
            last.end_us = min(renewed_us, self.leased_until_us)
            if last.end_us < self.leased_until_us:
                return None
            handover.give_up()
        return last.end_us

    def _next_broadcast(self, period: _Period, now: Now, settings: Settings) -> Schedule | None:
        """A new schedule if the period needs one and has a frame left for it, and otherwise a repeat."""
        frame_us, until_us = period.draft.schedule.frame_us, period.end_us
        if settings.lease_ms:
            lease_ends_us = now.unix_us + settings.lease_us()
            until_us = lease_ends_us if until_us is None else min(until_us, lease_ends_us)
        until_frame = None if until_us is None else until_us // frame_us
        start_frame = _next_frame(max(period.start_us, _earliest_us(now, frame_us, settings)), frame_us)
        schedule = period.sent
        if period.needs_seq and (until_frame is None or start_frame < until_frame):
            schedule = structs.replace(
                period.draft.schedule, seq=self.newest.seq + 1, start_frame=start_frame
            )
        if schedule is None or (until_frame is not None and until_frame <= schedule.start_frame):
            return None
        return structs.replace(
            schedule,
            until_frame=until_frame,
            sent_us=None if until_frame is None else now.unix_us,
            handover=sorted(self._handover.awaited) if self._is_handed_over(period) else [],
        )

    def _note(self, period: _Period, schedule: Schedule) -> None:
        if schedule.seq > self.newest.seq:
            period.needs_seq = False
            period.senders.update(slot.tx for slot in schedule.slots if slot.tx)
            if any(slot.relay for slot in schedule.slots):
                period.senders.add(RELAY)
        if schedule.seq >= self.newest.seq:
            self.newest = schedule
        period.sent = schedule
        if schedule.until_frame is not None:
            self.respect(schedule.until_frame * schedule.frame_us)
        self._air.add(schedule, on_air.start_us(schedule), on_air.until_us(schedule), rank=(0, schedule.seq))

    def _pause_s(self, now: Now, settings: Settings) -> float:
        """The time until the next repeat. A handover is looked after in the middle of each frame."""
        if self._wanted and self._periods:
            last = self._periods[-1]
            if self._handover.is_open or (last.end_us is None and self._handover.is_promising(last.senders)):
                frame_us = last.draft.schedule.frame_us
                return min((frame_us - (now.unix_us - frame_us // 2) % frame_us) / 1e6, REPEAT_S)
        if settings.lease_ms:
            return min(max(settings.lease_us() / _RENEWALS, settings.frame_us) / 1e6, REPEAT_S)
        return REPEAT_S

    def _first_start_us(self, now: Now, settings: Settings) -> int:
        """The earliest start of a new layout. Radios may still be preparing frames of the old length."""
        last_frame_us = self._periods[-1].draft.schedule.frame_us if self._periods else settings.frame_us
        return max(_earliest_us(now, frame_us, settings) for frame_us in (settings.frame_us, last_frame_us))

    def _is_handed_over(self, period: _Period) -> bool:
        return self._handover.is_open and period is self._periods[-1]

    def _stop_waiting(self) -> None:
        self._wanted = None
        self._handover.close()

    def _drop_ended(self, now: Now) -> None:
        while len(self._periods) > 1 and self._periods[1].start_us <= now.unix_us:
            del self._periods[0]


def _next_frame(time_us: int, frame_us: int) -> int:
    """The first frame that starts at or after `time_us`."""
    return -(-time_us // frame_us)


def _earliest_us(now: Now, frame_us: int, settings: Settings) -> int:
    """The first start that gives the radios their whole frames of notice."""
    return (_next_frame(now.unix_us, frame_us) + settings.lead_frames) * frame_us


def _is_urgent(wanted: Draft, last: _Period) -> bool:
    """A better order can wait its turn. A user who joins or leaves, or a new frame length, should not."""
    same_users = wanted.schedule.users.keys() == last.draft.schedule.users.keys()
    return not same_users or _Layout.of(wanted).timing != last.layout.timing
