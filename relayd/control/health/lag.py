"""How far the daemon is behind, from when its loop runs and when it finds its socket empty.

An empty socket usually means that all has been read. After a hold-up it does not: what came meanwhile is
still in the kernel's buffers, and ZeroMQ's own thread hands it over bit by bit. So the daemon then counts as
having read up to a moment only once it has run on for a while since, and no older report has turned up.
"""

from collections import deque
from math import inf
from typing import NamedTuple

LONGEST_SLEEP_S = 0.02
"""While there are nodes the loop must wake this often, since a stall within a sleep goes unseen."""
HOLD_UP_S = 0.05
"""A longer time between two sights of an empty socket is a hold-up."""
_SETTLE_S = 0.05
"""The running time after a hold-up in which ZeroMQ's thread is sure to have had its turn."""
_BACKLOG_SETTLE_S = 2 * _SETTLE_S
"""The same after a report that has lain in a queue, since that thread may still be working through one."""
_RECONNECT_S = 1.0
"""The running time after a restart in which the nodes are sure to have connected again."""
_OLD_REPORT_S = 0.1
"""A report of this age has lain in a queue."""
_CATCH_UP_S = 0.25
"""After a hold-up of this length, reports that have been superseded are skipped."""
_HARMFUL_S = 0.08
"""Shorter hold-ups, such as the decisions for a large network, do not count towards being behind."""
_WINDOW_S = 1.5
"""The lag is that of the hold-ups within this time."""
_BEHIND_S, _RECOVERED_S = 1.0, 0.3
"""Hold-ups of this length in all, within the window, make the daemon behind, and let it recover."""


class _HoldUp(NamedTuple):
    began_s: float
    ended_s: float


class _Doubt(NamedTuple):
    since_s: float
    """Requests from then on may be unread, though the socket is empty."""
    until_running_s: float
    """The daemon's running time at which that is no longer so."""


class LagMeter:
    """Follows the daemon's loop. Without one, as in simulated time, nothing is ever unread."""

    def __init__(self) -> None:
        self.read_until_s = inf
        """Every request that came before this has been read."""
        self.behind_since_s: float | None = None
        """When the daemon fell behind, while it is."""
        self.empty_s = inf
        """When the socket was last found empty."""
        self._ran_s = self._settled_s = inf
        self._hold_ups: deque[_HoldUp] = deque()
        self._held_up_s = -inf
        """When the last hold-up ended."""
        self._running_s = 0.0
        """For how long the daemon has surely been running."""
        self._doubts: deque[_Doubt] = deque()
        self._reconnected_running_s = 0.0
        self._backlog_s = inf
        """From when reports may be unread, to judge by the late ones since the socket was last empty."""
        self._long_hold_up_s = -inf
        self._ages_s = [0.0, 0.0]
        """The highest age of a report since the last `judge`, and between the two before."""

    def running(self, now_s: float) -> float:
        """Note that the loop runs. Returns the time since it last did."""
        if self._ran_s == inf:
            self.read_until_s = self._ran_s = self.empty_s = self._settled_s = now_s
        gap_s, self._ran_s = now_s - self._ran_s, now_s
        self.settle(now_s)
        return gap_s

    def expect_reconnections(self) -> None:
        """Note that nodes may have reports which they cannot send before they have connected again."""
        self._reconnected_running_s = _RECONNECT_S

    @property
    def awaits_reconnections(self) -> bool:
        """Whether an empty socket may only mean that the nodes are not yet back after a restart."""
        return self._ran_s < inf and self._running_s < self._reconnected_running_s

    def rested(self, until_s: float) -> None:
        """Note that the loop has slept on purpose up to `until_s`, with nothing in its socket."""
        self._ran_s = self.empty_s = until_s

    def found_empty(self, now_s: float) -> None:
        """Note that no request was waiting at `now_s`."""
        if now_s - self.empty_s > HOLD_UP_S:
            self._hold_ups.append(_HoldUp(self.empty_s, now_s))
            self._held_up_s = now_s
            if now_s - self.empty_s > _CATCH_UP_S:
                self._long_hold_up_s = now_s
        self.empty_s = now_s
        self.settle(now_s)
        if self._backlog_s < inf:
            self._doubts.append(_Doubt(self._backlog_s, self._running_s + _BACKLOG_SETTLE_S))
            self._backlog_s = inf
        if self.awaits_reconnections:
            return
        if self.read_until_s < self._held_up_s:
            self.read_until_s = max(self.read_until_s, min(doubt.since_s for doubt in self._doubts))
        if self.read_until_s >= self._held_up_s:
            self.read_until_s = now_s

    def settle(self, now_s: float) -> None:
        """Count the running time. A long step may have been spent stopped, so no single one is enough."""
        self._running_s += min(now_s - self._settled_s, _SETTLE_S / 2)
        while self._doubts and self._doubts[0].until_running_s <= self._running_s:
            self._doubts.popleft()
        if self.is_held_up(now_s):
            self._doubts.append(_Doubt(self._settled_s, self._running_s + _SETTLE_S))
        self._settled_s = now_s

    def saw_report(self, age_s: float, now_s: float) -> None:
        """Note the age of a report. One that a hold-up has made old has others behind it."""
        self._ages_s[0] = max(self._ages_s[0], age_s)
        if age_s > _OLD_REPORT_S and self.read_until_s <= now_s - age_s:
            # The deeper a backlog is, the further one connection may be behind the others in it.
            spread_s = max(age_s - _BEHIND_S, 0.0)
            self._backlog_s = min(self._backlog_s, now_s - age_s - spread_s)

    def waited_s(self, now_s: float) -> float:
        """The longest that a request which is read now may have waited."""
        return max(now_s - self.read_until_s, 0.0)

    def is_held_up(self, now_s: float) -> bool:
        """Whether requests are waiting because of a hold-up, or may be."""
        return self.waited_s(now_s) > HOLD_UP_S or self.read_until_s < self._held_up_s

    def must_catch_up(self, now_s: float) -> bool:
        """Whether so much may be waiting that superseded reports should be skipped."""
        is_long = now_s - self.empty_s > _CATCH_UP_S or self.read_until_s < self._long_hold_up_s
        return is_long or self.behind_since_s is not None

    def lag_s(self, now_s: float) -> float:
        """The longest that a request has waited lately, or 0 if there was no hold-up."""
        longest_s = max((ended_s - began_s for began_s, ended_s in self._recent(now_s)), default=0.0)
        oldest_s = max(self._ages_s)
        # A socket that has not been empty for an hour may hold only the last few seconds' reports.
        return min(longest_s, oldest_s) if oldest_s > _OLD_REPORT_S and self._is_backlogged() else longest_s

    def judge(self, now_s: float) -> None:
        """Bring `behind_since_s` up to date."""
        recent = [each for each in self._recent(now_s) if each.ended_s - each.began_s > _HARMFUL_S]
        held_up_s = sum(ended_s - max(began_s, now_s - _WINDOW_S) for began_s, ended_s in recent)
        if held_up_s < _RECOVERED_S:
            self.behind_since_s = None
        elif held_up_s >= _BEHIND_S and self.behind_since_s is None:
            self.behind_since_s = recent[0].began_s
        self._ages_s = [0.0, self._ages_s[0]]

    def _is_backlogged(self) -> bool:
        return self._ran_s - self.empty_s > _WINDOW_S

    def _recent(self, now_s: float) -> list[_HoldUp]:
        """The hold-ups that reach into the window, with the one that is going on."""
        while self._hold_ups and self._hold_ups[0].ended_s < now_s - _WINDOW_S:
            self._hold_ups.popleft()
        ongoing = [_HoldUp(self.empty_s, now_s)] if now_s - self.empty_s > HOLD_UP_S else []
        return [*self._hold_ups, *ongoing]
