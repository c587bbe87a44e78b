"""Each user's sums over a recording: what it was promised, and what arrived."""

from collections import defaultdict
from dataclasses import dataclass

from relayd.analysis.results import UserSummary
from relayd.control.health.delivery import NOTHING, Totals
from relayd.plot.history import History
from relayd.protocol.messages import Delivered, Report, Schedule

SHORTEST_OUTAGE_S = 1.0
"""Less than this is a fade, or the wait for a first schedule."""
_LATE_COPIES_S = 2.0
"""A daemon that has just started cannot know that a report was overtaken in the run before."""


@dataclass(slots=True)
class _Span:
    """A length of time, and the bits that were promised in it."""

    seconds: float = 0.0
    promised_bits: float = 0.0


class _Account:
    def __init__(self) -> None:
        self.known = _Span()
        """The selected time in which the daemon knew of the user."""
        self.measured = _Span()
        """The part of it that the destination's totals cover."""
        self.unreported = _Span()
        """The part since the destination's last totals."""
        self.first_s: float | None = None
        self.last_s = self.on_air_s = self.silent_s = self.dry_s = 0.0
        self.packets = self.failed = self.bytes = self.measured_bytes = 0
        self.weight = 1.0
        self.has_totals = False

    def measure(self, span: _Span, bytes_: int) -> None:
        self.measured.seconds += span.seconds
        self.measured.promised_bits += span.promised_bits
        self.measured_bytes += bytes_
        if bytes_:
            self.end_dry_spell()
        elif span.promised_bits:
            self.dry_s += span.seconds

    def end_dry_spell(self) -> None:
        if self.dry_s >= SHORTEST_OUTAGE_S:
            self.silent_s += self.dry_s
        self.dry_s = 0.0

    def summary(self) -> UserSummary:
        self.end_dry_spell()
        measured_s = self.measured.seconds
        span = self.measured if measured_s else self.known
        lifetime_s = 0.0 if self.first_s is None else self.last_s - self.first_s
        return UserSummary(
            predicted_rate_bps=span.promised_bits / span.seconds if span.seconds else 0.0,
            goodput_bps=8 * self.measured_bytes / measured_s if measured_s else None,
            packet_error_rate=min(self.failed / self.packets, 1.0) if self.packets else None,
            packets=self.packets,
            failed=self.failed,
            bytes=self.bytes,
            seconds=round(self.known.seconds, 6),
            measured_s=round(measured_s, 6),
            off_air_s=round(max(lifetime_s - self.on_air_s, 0.0), 6),
            silent_s=round(self.silent_s, 6),
            weight=self.weight,
        )


class Accounts:
    """Times are seconds on one steady clock. `history`, if there is one, is told each delivery."""

    def __init__(self, history: History | None) -> None:
        self._history = history
        self._accounts: defaultdict[str, _Account] = defaultdict(_Account)
        self._unreported: set[str] = set()
        self._left: set[str] = set()
        """Under a lease they keep their slots for a while, but they have asked for nothing more."""
        self._totals = Totals()
        self._reported_s: float | None = None
        self._seq: int | None = None
        self._wary_until_s = 0.0

    def pass_time(
        self, start_s: float, end_s: float, schedule: Schedule, on_air: bool, selected: bool
    ) -> None:
        """Count a time in which the daemon knew of the users that `schedule` has in it or leaves out."""
        seconds = end_s - start_s
        known = {*schedule.users, *schedule.excluded} - self._left
        self._unreported |= known
        for user in known:
            account, share = self._accounts[user], schedule.users.get(user)
            promised_bits = seconds * share.rate_bps if share and on_air else 0.0
            account.unreported.seconds += seconds
            account.unreported.promised_bits += promised_bits
            if not selected:
                continue
            account.known.seconds += seconds
            account.known.promised_bits += promised_bits
            if account.first_s is None:
                account.first_s = start_s
            account.last_s = end_s
            if share and promised_bits:
                account.on_air_s += seconds
                account.weight = share.weight

    def leave(self, node: str) -> None:
        """A node has left. Nothing counts for it until its links are reported again."""
        if node in self._accounts:
            self._left.add(node)

    def hear(self, report: Report) -> None:
        """Take a report's links."""
        if self._left:
            self._left.difference_update(link.tx for link in report.links)

    def restart(self, now_s: float, bridged: bool) -> None:
        """The daemon is back. Unless the time between was counted, the totals across it give no rate."""
        self._wary_until_s = now_s + _LATE_COPIES_S
        if not bridged:
            self._reported_s = None

    def report(self, report: Report, now_s: float, selected: bool) -> None:
        """Take the destination's totals. They count in the selection that the report is in, and no other."""
        if now_s < self._wary_until_s and report.seq and self._seq and 1 < report.seq <= self._seq:
            return
        news = self._totals.news(report, now_s)
        if news is None:
            return
        last_s, self._reported_s, self._seq = self._reported_s, now_s, report.seq
        # A known user of whom the destination says nothing has had nothing.
        for user in self._unreported.union(news):
            account, new = self._accounts[user], news.get(user, NOTHING)
            span, account.unreported = account.unreported, _Span()
            is_starting_point = user in news and not account.has_totals
            account.has_totals |= user in news
            if not selected or (user in self._left and not span.seconds and not new.bytes):
                continue
            account.packets += new.packets
            account.failed += new.failed
            account.bytes += new.bytes
            if last_s is not None and not is_starting_point:
                self._measure(user, span, new, last_s, now_s)
        self._unreported.clear()

    def summaries(self) -> dict[str, UserSummary]:
        """For each user who appears in the selection."""
        accounts = sorted(self._accounts.items())
        return {
            user: each.summary()
            for user, each in accounts
            if each.known.seconds or each.packets or each.bytes
        }

    def _measure(self, user: str, span: _Span, new: Delivered, last_s: float, now_s: float) -> None:
        if not span.seconds and new.bytes:  # it sends, though no schedule knows of it
            span.seconds = now_s - last_s
        self._accounts[user].measure(span, new.bytes)
        if self._history and span.seconds:
            shown_s = min(span.seconds, now_s - self._history.start_s)  # the span may begin in the lead-in
            self._history.delivered(user, now_s - shown_s, now_s, new.bytes * shown_s / span.seconds)
