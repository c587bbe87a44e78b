"""Each user's sums over a recording: what it was promised, what it offered, and what arrived."""

from collections import defaultdict
from dataclasses import dataclass, field

from relayd.analysis.results import UserSummary
from relayd.control.health.totals import NOTHING, DeliverySums, Totals
from relayd.control.scheduling.demand import NOTABLE_DROPS, UserQueue
from relayd.plot.history import History
from relayd.protocol.messages import Delivered, Queue, Report, Schedule

SHORTEST_OUTAGE_S = 1.0
"""Less than this is a fade, or the wait for a first schedule."""
_LATE_COPIES_S = 2.0
"""A daemon that has just started cannot know that a report was overtaken in the run before."""
_CHARTED_OFFER_S = 1.0
"""The charts show the mean of what a user offers over this time."""


def is_satisfied(offered_bytes: int, missing_bytes: int, backlogged_share: float) -> bool:
    """Whether a user got all that it offered over some time.

    Args:
        offered_bytes: What it handed to its radio.
        missing_bytes: What was dropped, and what waits at the end in a queue that has not drained for long.
        backlogged_share: The share of the time in which its queue did not drain. A sender that slows down to
            what it gets, as TCP does, misses nothing and still wants more.
    """
    return backlogged_share <= 0.5 and missing_bytes <= NOTABLE_DROPS * offered_bytes


@dataclass(slots=True)
class UserSums:
    """One user's sums over some selected time.

    Attributes:
        known: The time in which the daemon knew of the user, with all its packets and bytes.
        measured: The part of that which the destination's totals cover.
        on_air_s: The time in which a schedule on the air had a rate for it, or had it wait for a turn.
        queue_s: The time that its queue's totals cover.
        backlogged_s: The part of that in which its queue did not drain.
    """

    known: DeliverySums = field(default_factory=DeliverySums)
    measured: DeliverySums = field(default_factory=DeliverySums)
    on_air_s: float = 0.0
    queue_s: float = 0.0
    backlogged_s: float = 0.0
    offered_bytes: int = 0
    dropped_bytes: int = 0
    weight: float = 1.0

    def add(self, later: "UserSums") -> None:
        """Add the sums of the time that follows."""
        self.known.add(later.known)
        self.measured.add(later.measured)
        self.on_air_s += later.on_air_s
        self.queue_s += later.queue_s
        self.backlogged_s += later.backlogged_s
        self.offered_bytes += later.offered_bytes
        self.dropped_bytes += later.dropped_bytes
        self.weight = later.weight

    @property
    def is_empty(self) -> bool:
        """Whether nothing is known of the user in this time."""
        return not (self.known.seconds or self.measured.seconds or self.known.packets or self.known.bytes)

    @property
    def promised_bps(self) -> float:
        """The mean promise, over the same time as `goodput_bps` if there is one."""
        return (self.measured if self.measured.seconds else self.known).promised_bps

    @property
    def goodput_bps(self) -> float | None:
        """The mean of what arrived, or None without totals."""
        return self.measured.goodput_bps if self.measured.seconds else None

    @property
    def offered_bps(self) -> float | None:
        """The mean of what it offered, or None if it reported no queue."""
        return 8 * self.offered_bytes / self.queue_s if self.queue_s else None


class _Account:
    def __init__(self) -> None:
        self.earlier, self.recent = UserSums(), UserSums()
        """The sums before and since the last `Accounts.close_interval`."""
        self.unreported = DeliverySums()
        """The time and the promises since the destination's last totals."""
        self.queue: UserQueue | None = None
        self.first_s: float | None = None
        self.last_s = self.silent_s = self._dry_s = 0.0
        self.has_totals = False

    def measure(self, sums: DeliverySums, is_counted: bool) -> None:
        """Take one report's news. `is_counted` is whether the destination named the user at all."""
        self.recent.measured.add(sums)
        if sums.bytes:
            self._end_dry_spell()
        elif sums.promised_bits and self._has_data(sums, is_counted):
            self._dry_s += sums.seconds

    def summary(self) -> UserSummary:
        self._end_dry_spell()
        sums = self.earlier
        lifetime_s = 0.0 if self.first_s is None else self.last_s - self.first_s
        return UserSummary(
            predicted_rate_bps=sums.promised_bps,
            goodput_bps=sums.goodput_bps,
            packet_error_rate=sums.known.packet_error_rate,
            packets=sums.known.packets,
            failed=sums.known.failed,
            bytes=int(sums.known.bytes),
            seconds=round(sums.known.seconds, 6),
            measured_s=round(sums.measured.seconds, 6),
            off_air_s=round(max(lifetime_s - sums.on_air_s, 0.0), 6),
            silent_s=round(self.silent_s, 6),
            weight=sums.weight,
            offered_bps=sums.offered_bps,
            dropped_bytes=sums.dropped_bytes if sums.queue_s else None,
            satisfied=self._is_satisfied(),
        )

    def _has_data(self, sums: DeliverySums, is_counted: bool) -> bool:
        """Whether the user had anything to send. Without a queue, only failed packets show that."""
        if self.queue:
            return self.queue.last.waiting_bytes > 0
        return sums.failed > 0 or not is_counted

    def _is_satisfied(self) -> bool:
        sums, queue = self.earlier, self.queue
        if not (queue and sums.queue_s):
            return False
        missing_bytes = sums.dropped_bytes + queue.stuck_bytes()
        return is_satisfied(sums.offered_bytes, missing_bytes, sums.backlogged_s / sums.queue_s)

    def _end_dry_spell(self) -> None:
        if self._dry_s >= SHORTEST_OUTAGE_S:
            self.silent_s += self._dry_s
        self._dry_s = 0.0


class Accounts:
    """The accounts of all users. Times are seconds on one steady clock. A `history` is given the rates."""

    def __init__(self, history: History | None) -> None:
        self.selected = False
        """Until this is set, events only give the starting points."""
        self._history = history
        self._accounts: defaultdict[str, _Account] = defaultdict(_Account)
        self._unreported: set[str] = set()
        self._left: set[str] = set()
        """Under a lease they keep their slots for a while, but they have asked for nothing more."""
        self._totals = Totals()
        self._reported_s: float | None = None
        self._seq: int | None = None
        self._wary_until_s = 0.0

    def pass_time(self, start_s: float, end_s: float, schedule: Schedule, on_air: bool) -> None:
        """Count a time in which the daemon knew of the users that `schedule` has in it or leaves out."""
        seconds = end_s - start_s
        known = {*schedule.users, *schedule.excluded} - self._left
        senders = {slot.tx for slot in schedule.slots}
        self._unreported |= known
        for user in known:
            account, share = self._accounts[user], schedule.users.get(user)
            promised_bits = seconds * share.rate_bps if share and on_air else 0.0
            account.unreported.seconds += seconds
            account.unreported.promised_bits += promised_bits
            if not self.selected:
                continue
            sums = account.recent
            sums.known.seconds += seconds
            sums.known.promised_bits += promised_bits
            if account.first_s is None:
                account.first_s = start_s
            account.last_s = end_s
            if share:
                sums.weight = share.weight
                if on_air and (share.rate_bps or user not in senders):
                    sums.on_air_s += seconds

    def leave(self, node: str) -> None:
        """A node has left. Nothing counts for it until its links are reported again."""
        if node in self._accounts:
            self._left.add(node)

    def take_links(self, report: Report) -> None:
        """A user who has left is back if the report has a link of it."""
        if self._left:
            self._left.difference_update(link.tx for link in report.links)

    def restart(self, now_s: float, bridged: bool, clock_went_back: bool) -> None:
        """The daemon is back. Unless the time between was counted, the totals across it give no rate."""
        if clock_went_back:  # the destination's may have too, and its new totals would look like late copies
            self._totals = Totals()
        self._wary_until_s = now_s + _LATE_COPIES_S
        if not bridged:
            self._reported_s = None
            for account in self._accounts.values():
                account.queue = None
                account.has_totals &= not clock_went_back

    def take_queue(self, user: str, queue: Queue, now_s: float, frame_s: float) -> None:
        """Take a user's queue. Its first totals are only the starting point."""
        account = self._accounts[user]
        state = account.queue = account.queue or UserQueue(queue, now_s)
        before = state.totals
        state.add(queue, now_s, frame_s)
        if not self.selected:
            return
        sums, new = account.recent, state.totals.since(before)
        sums.queue_s += new.time_s
        sums.offered_bytes += new.offered
        sums.dropped_bytes += new.dropped
        if state.is_backlogged():
            sums.backlogged_s += new.time_s
        if self._history:
            recent = state.over(_CHARTED_OFFER_S)
            self._history.traffic(now_s, user, 8 * recent.offered / recent.time_s, not state.is_backlogged())

    def take_totals(self, report: Report, now_s: float) -> None:
        """Take the destination's totals. They count in the selection that the report is in, and no other."""
        is_doubtful = now_s < self._wary_until_s and report.sent_us is None
        if is_doubtful and report.seq and self._seq and 1 < report.seq <= self._seq:
            return
        news = self._totals.news(report, now_s)
        if news is None:
            return
        last_s, self._reported_s, self._seq = self._reported_s, now_s, report.seq
        # A known user of whom the destination says nothing has had nothing.
        for user in self._unreported.union(news):
            account, new = self._accounts[user], news.get(user, NOTHING)
            span, account.unreported = account.unreported, DeliverySums()
            is_starting_point = user in news and not account.has_totals
            account.has_totals |= user in news
            if not self.selected or (user in self._left and not span.seconds and not new.bytes):
                continue
            account.recent.known.add(DeliverySums(0.0, 0.0, new.packets, new.failed, new.bytes))
            if last_s is not None and not is_starting_point:
                self._measure(user, span, news.get(user), last_s, now_s)
        self._unreported.clear()

    def close_interval(self) -> dict[str, UserSums]:
        """The sums since the last call, of each user who appears in that time."""
        closed = {}
        for user, account in sorted(self._accounts.items()):
            if not account.recent.is_empty:
                closed[user], account.recent = account.recent, UserSums(weight=account.recent.weight)
                account.earlier.add(closed[user])
        return closed

    def summaries(self) -> dict[str, UserSummary]:
        """For each user who appears in the selection."""
        self.close_interval()
        accounts = sorted(self._accounts.items())
        return {user: account.summary() for user, account in accounts if not account.earlier.is_empty}

    def _measure(
        self, user: str, span: DeliverySums, new: Delivered | None, last_s: float, now_s: float
    ) -> None:
        if new:
            span.failed, span.bytes = new.failed, new.bytes
        if not span.seconds and span.bytes:  # it sends, though no schedule knows of it
            span.seconds = now_s - last_s
        self._accounts[user].measure(span, is_counted=new is not None)
        if self._history and span.seconds:
            shown_s = min(span.seconds, now_s - self._history.start_s)  # the span may begin in the lead-in
            self._history.delivered(user, now_s - shown_s, now_s, span.bytes * shown_s / span.seconds)
