"""From the users' queue reports to what each offers, drops and wants. docs/traffic.md has the method."""

from collections import deque
from math import inf
from typing import NamedTuple

from relayd.formatting import megabits
from relayd.protocol.messages import Queue, TrafficState

_SHOWN_S, _RECENT_S = 3.0, 0.25
"""`status` gives means over the first of these times, and a demand follows the mean over the second."""
_SAMPLE_GAP_S = 0.1
"""The totals are kept at this spacing, which bounds their memory whatever the rate of reports."""
_DRAIN_S = 0.1
"""A demand has room to clear what is waiting within this time."""
_HEADROOM = 1.25
"""A demand is this much more than is needed, so that random arrivals and failed turns build no queue."""
_SLACK = 2.0
"""A demand is lowered only once it is this many times too high."""
_BACKLOG_FRAMES, _BACKLOG_BYTES, _BACKLOG_S = 2, 3000, 0.1
"""A queue does not drain if it holds more than these frames' traffic and two packets, for this long."""
_STUCK_S, _STUCK_SHARE = 0.5, 0.1
"""A queue is stuck after this long without draining, or this share of its life. Sooner, a few turns may only
have to be sent again."""
NOTABLE_DROPS = 0.02
"""CoDel drops a smaller share than this to steer a healthy TCP flow."""


class _Totals(NamedTuple):
    """A user's bytes from the daemon's start to `time_s`."""

    time_s: float
    offered: int = 0
    dropped: int = 0
    oversize: int = 0

    def since(self, earlier: "_Totals") -> "_Totals":
        return _Totals(*(now - before for now, before in zip(self, earlier, strict=True)))  # type: ignore[arg-type]


def has_fallen(last: Queue, queue: Queue) -> bool:
    """Whether any running total is lower than in the `last` report."""
    return queue.offered_bytes < last.offered_bytes or queue.dropped_bytes < last.dropped_bytes


class UserQueue:
    """What one user's reports have shown."""

    def __init__(self, first: Queue, now_s: float) -> None:
        self.last = first
        self.totals = _Totals(now_s)
        self._samples = deque([self.totals])
        self._first_s = self._drained_s = now_s
        self._in_doubt = False

    def add(self, queue: Queue, now_s: float, frame_s: float) -> None:
        """Take a later report."""
        last, totals = self.last, self.totals
        if has_fallen(last, queue):
            if not self._in_doubt:  # a late report, unless the next shows that the user has restarted
                self._in_doubt = True
                return
            last = Queue(0, 0)
        self.last, self._in_doubt = queue, False
        self.totals = _Totals(
            max(now_s, totals.time_s),
            totals.offered + queue.offered_bytes - last.offered_bytes,
            totals.dropped + queue.dropped_bytes - last.dropped_bytes,
            totals.oversize + max(queue.oversize_bytes - last.oversize_bytes, 0),
        )
        if now_s - self._samples[-1].time_s >= _SAMPLE_GAP_S:
            self._samples.append(self.totals)
            while len(self._samples) > 2 and now_s - self._samples[1].time_s >= _SHOWN_S:
                self._samples.popleft()
        if queue.waiting_bytes <= _BACKLOG_BYTES + _BACKLOG_FRAMES * frame_s * self._sendable_bps() / 8:
            self._drained_s = now_s

    def over(self, seconds: float) -> _Totals:
        """What has been added in about the last `seconds`. Its `time_s` is the time that it covers."""
        start_s = self.totals.time_s - seconds
        first = next((each for each in reversed(self._samples) if each.time_s <= start_s), self._samples[0])
        added = self.totals.since(first)
        return added._replace(time_s=max(added.time_s, _SAMPLE_GAP_S))

    def is_backlogged(self) -> bool:
        """Whether the queue does not drain."""
        return self.totals.time_s - self._drained_s >= _BACKLOG_S

    def stuck_bytes(self) -> int:
        """What waits in the queue, if that has not drained for long."""
        now_s = self.totals.time_s
        is_long = now_s - self._drained_s >= min(_STUCK_S, _STUCK_SHARE * (now_s - self._first_s))
        return self.last.waiting_bytes if is_long and self.is_backlogged() else 0

    def needed_bps(self) -> float:
        """The rate that carries its traffic and clears its queue, or infinity if it is backlogged."""
        if self.is_backlogged():
            return inf
        return self._sendable_bps() + 8 * self.last.waiting_bytes / _DRAIN_S

    def _sendable_bps(self) -> float:
        recent = self.over(_RECENT_S)
        return 8 * max(recent.offered - recent.oversize, 0) / recent.time_s


class Demands:
    """The users who report a queue. `changed` is set when a demand has moved away from the one last taken."""

    def __init__(self) -> None:
        self.changed = False
        self._queues: dict[str, UserQueue] = {}
        self._demands_bps: dict[str, float] = {}

    def report(self, user: str, queue: Queue, made_s: float, frame_s: float) -> None:
        """Take a queue as it was at `made_s`."""
        if user not in self._queues:
            self._queues[user] = UserQueue(queue, made_s)
        self._queues[user].add(queue, made_s, frame_s)
        needed_bps, demand_bps = self._queues[user].needed_bps(), self._demands_bps.get(user, inf)
        if not needed_bps <= demand_bps <= _SLACK * _HEADROOM * needed_bps:
            self._demands_bps[user], self.changed = _HEADROOM * needed_bps, True

    def take(self) -> dict[str, float]:
        """The demands to solve for. A user who wants all that it can get has none."""
        self.changed = False
        return {user: demand_bps for user, demand_bps in self._demands_bps.items() if demand_bps < inf}

    def forget(self, user: str) -> None:
        """For a user who has gone, or no longer reports its queue."""
        self._queues.pop(user, None)
        if self._demands_bps.pop(user, inf) < inf:
            self.changed = True

    def expire(self, before_s: float) -> None:
        """Forget the queues that were last reported before this time."""
        for user in [user for user, queue in self._queues.items() if queue.totals.time_s < before_s]:
            self.forget(user)

    def states(self) -> dict[str, TrafficState]:
        """What `status` shows of each."""
        states = {}
        for user, queue in self._queues.items():
            recent = queue.over(_SHOWN_S)
            states[user] = TrafficState(
                offered_bps=8 * recent.offered / recent.time_s,
                waiting_bytes=queue.last.waiting_bytes,
                dropped_bps=8 * recent.dropped / recent.time_s,
                dropped_bytes=queue.totals.dropped,
                satisfied=not queue.is_backlogged() and recent.dropped <= NOTABLE_DROPS * recent.offered,
            )
        return states

    def drops(self) -> dict[str, str]:
        """For each user whose packets are being dropped, a sentence with the cause."""
        sentences = {}
        for user, queue in self._queues.items():
            recent = queue.over(_SHOWN_S)
            if recent.oversize:
                cause = "its packets are too large for its slots; send smaller ones, or raise frame_us"
            elif recent.dropped <= NOTABLE_DROPS * recent.offered:
                continue
            elif queue.is_backlogged():
                cause = "that is more than its turns can carry"
            else:
                cause = "it comes in bursts that overflow its queue, or its turns fail again and again"
            share = min(recent.dropped / max(recent.offered, 1), 1)
            offered = megabits(8 * recent.offered / recent.time_s)
            sentences[user] = f"{user} drops {share:.0%} of the {offered} Mb/s that it offers: {cause}"
        return sentences
