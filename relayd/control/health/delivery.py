"""What arrived at the destination in the last few seconds, beside what was promised."""

from collections import deque
from collections.abc import Container, Mapping

from relayd.control.health.totals import NOTHING, DeliverySums, Totals
from relayd.control.health.troubles import Finding
from relayd.protocol.messages import Delivered, DeliveryState, Report, TrafficState

WINDOW_S = 3.0
"""The rates in `status` are means over this time."""
_SPAN_S = 0.5
"""The window moves in steps of this length, which bounds its memory whatever the rate of reports."""
_SHORTEST_JUDGED_S = 1.0
_SILENCE_S = 10.0
"""With no totals for this long, what is known is too old to show."""
_SHORTFALL_WITH_TABLE, _SHORTFALL_WITH_SHANNON = 0.5, 0.25
"""A user who gets less than this share is named. No real radio comes near Shannon's rates."""
_RECOVERY_FACTOR = 1.2
"""The limits are this much stricter for a user who has been named, so that one on the edge does not flap."""
_NOTABLE_LOSS = 0.1
"""With a smaller share of failures, a user who gets little may simply have little to send."""
_BURST_S = 2.0
"""A burst that has just been offered looks like a shortfall for less than this."""


class _Account:
    """One user's sums: since it joined, and over the window."""

    def __init__(self, total: DeliverySums) -> None:
        self.total = total
        self.short_since_s: float | None = None
        self._spans: deque[DeliverySums] = deque()

    def add(self, sums: DeliverySums) -> None:
        self.total.add(sums)
        if self._spans and self._spans[-1].seconds < _SPAN_S:
            self._spans[-1].add(sums)
            return
        self._spans.append(sums)
        while sum(span.seconds for span in self._spans) - self._spans[0].seconds >= WINDOW_S - _SPAN_S:
            self._spans.popleft()

    def recent(self) -> DeliverySums:
        recent = DeliverySums()
        for span in self._spans:
            recent.add(span)
        return recent

    def seconds_under(self, share: float) -> float:
        """For how long, up to now and within the window, less than this share of the promise has arrived."""
        seconds = 0.0
        for span in self._spans:
            seconds = seconds + span.seconds if span.goodput_bps <= share * span.promised_bps else 0.0
        return seconds


class Delivery:
    """Each user's delivered and promised rate over the last few seconds."""

    def __init__(self) -> None:
        self.named: Container[str] = ()
        """The users whose shortfall is among the problems."""
        self._totals = Totals()
        self._accounts: dict[str, _Account] = {}
        self._reported_s: float | None = None

    def report(
        self, report: Report, made_s: float, promised_bps: Mapping[str, float], users: Container[str]
    ) -> dict[str, Delivered]:
        """Take in a report that was made at `made_s`, and return what is new in it.

        `promised_bps` has the mean promises since the last. Only the live `users` are owed anything: under a
        lease, one who has left keeps its slot for a while.
        """
        news = self._totals.news(report, made_s)
        if news is None:
            return {}
        seconds = 0.0 if self._reported_s is None else max(made_s - self._reported_s, 0.0)
        self._reported_s = made_s
        for user in {*promised_bps, *self._accounts}:
            if user not in users:
                continue
            new = news.get(user, NOTHING)  # a user of whom the destination says nothing has had nothing
            sums = DeliverySums(
                seconds, seconds * promised_bps.get(user, 0.0), new.packets, new.failed, new.bytes
            )
            if user in self._accounts:
                self._accounts[user].add(sums)
            else:  # it was not there for all the time that this report covers, so that gives no rate
                self._accounts[user] = _Account(sums)
        return news

    def forget(self, user: str) -> None:
        """Drop the sums of a user who has gone."""
        self._accounts.pop(user, None)

    def goodputs_bps(self, now_s: float) -> dict[str, float]:
        """Each user's delivered rate. Empty if the destination has reported no totals lately."""
        return {user: recent.goodput_bps for user, recent in self._recent(now_s).items()}

    def states(self, now_s: float) -> dict[str, DeliveryState]:
        """What `status` shows of each user. Empty if the destination has reported no totals lately."""
        states = {}
        for user, recent in self._recent(now_s).items():
            total = self._accounts[user].total
            states[user] = DeliveryState(
                goodput_bps=recent.goodput_bps,
                predicted_rate_bps=recent.promised_bps,
                packet_error_rate=recent.packet_error_rate,
                totals=Delivered(total.packets, total.failed, int(total.bytes)),
                short=user in self.named,
            )
        return states

    def shortfalls(
        self,
        now_s: float,
        has_table: bool,
        target_loss: float | None,
        traffic: Mapping[str, TrafficState],
    ) -> dict[str, Finding]:
        """The users who get far less than they were promised, and not for want of anything to send.

        That takes failing packets, or a queue report which shows that far more was offered.
        """
        findings = {}
        for user, recent in self._recent(now_s).items():
            account, queue = self._accounts[user], traffic.get(user)
            factor = _RECOVERY_FACTOR if user in self.named else 1.0
            limit = factor * (_SHORTFALL_WITH_TABLE if has_table else _SHORTFALL_WITH_SHANNON)
            is_failing = (recent.packet_error_rate or 0) >= max(
                _NOTABLE_LOSS, 2 * (target_loss or 0)
            ) / factor
            wanted_bps = min(recent.promised_bps, queue.offered_bps) if queue else recent.promised_bps
            is_short = recent.goodput_bps < limit * wanted_bps and (is_failing or queue is not None)
            if not is_short or recent.seconds < _SHORTEST_JUDGED_S:
                account.short_since_s = None
                continue
            if account.short_since_s is None:
                account.short_since_s = now_s
            if queue is None or now_s - account.short_since_s >= _BURST_S:
                what = "it is promised" if wanted_bps == recent.promised_bps else "it offers"
                share = recent.goodput_bps / wanted_bps
                sentence = f"{user} gets {share:.0%} of the {wanted_bps / 1e6:.3g} Mb/s that {what}"
                findings[user] = Finding(sentence, now_s - account.seconds_under(limit))
        return findings

    def _recent(self, now_s: float) -> dict[str, DeliverySums]:
        if self._reported_s is None or now_s - self._reported_s > _SILENCE_S:
            return {}
        recents = {user: account.recent() for user, account in self._accounts.items()}
        return {user: recent for user, recent in recents.items() if recent.seconds}
