"""What arrived at the destination, beside what was promised."""

from collections import deque
from collections.abc import Mapping

from relayd.control.health.totals import NOTHING, DeliverySums, Totals
from relayd.control.health.troubles import Trouble
from relayd.protocol.messages import Delivered, DeliveryState, Report, Share

__all__ = ["NOTHING", "Delivery", "Totals"]

_WINDOW_S = 3.0
"""The rates in `status` are means over this time."""
_SPAN_S = 0.5
"""The window moves in steps of this length, which bounds its memory whatever the rate of reports."""
_SHORTEST_JUDGED_S = 1.0
_SILENCE_S = 10.0
"""With no totals for this long, what is known is too old to show."""
_SHORTFALL_WITH_TABLE, _SHORTFALL_WITH_SHANNON = 0.5, 0.25
"""A user who gets less than this share is named. No real radio comes near Shannon's rates."""
_RECOVERY_FACTOR = 1.2
"""A user who was named must get this much more than that share, so that one on the edge does not flap."""


class _Account:
    """One user's sums: since the start, and over the window."""

    def __init__(self, total: DeliverySums) -> None:
        self.total = total
        self._spans: deque[DeliverySums] = deque()

    def add(self, sums: DeliverySums) -> None:
        self.total.add(sums)
        if self._spans and self._spans[-1].seconds < _SPAN_S:
            self._spans[-1].add(sums)
            return
        self._spans.append(sums)
        while sum(span.seconds for span in self._spans) - self._spans[0].seconds >= _WINDOW_S - _SPAN_S:
            self._spans.popleft()

    def recent(self) -> DeliverySums:
        recent = DeliverySums()
        for span in self._spans:
            recent.add(span)
        return recent


class Delivery:
    """Each user's delivered and promised rate over the last few seconds."""

    def __init__(self) -> None:
        self._totals = Totals()
        self._accounts: dict[str, _Account] = {}
        self._reported_s: float | None = None
        self._short: set[str] = set()

    def report(self, report: Report, made_s: float, promises: Mapping[str, Share]) -> dict[str, Delivered]:
        """Take in a report that was made at `made_s`, under `promises`. Returns what is new in it."""
        news = self._totals.news(report, made_s)
        if news is None:
            return {}
        seconds = 0.0 if self._reported_s is None else max(made_s - self._reported_s, 0.0)
        self._reported_s = made_s
        # A scheduled user of whom the destination says nothing has had nothing.
        for user in {*promises, *self._accounts}:
            new = news.get(user, NOTHING)
            promised_bits = seconds * promises[user].rate_bps if user in promises else 0.0
            sums = DeliverySums(seconds, promised_bits, new.packets, new.failed, new.bytes)
            if user in self._accounts:
                self._accounts[user].add(sums)
            else:  # it was not there for all the time that this report covers, so that gives no rate
                self._accounts[user] = _Account(sums)
        return news

    def forget(self, user: str) -> None:
        """For a user who has gone."""
        self._accounts.pop(user, None)

    def states(self, now_s: float) -> dict[str, DeliveryState]:
        """By user. Empty if the destination has reported no totals lately."""
        states = {}
        for user, recent in self._recent(now_s).items():
            total = self._accounts[user].total
            states[user] = DeliveryState(
                goodput_bps=recent.goodput_bps,
                predicted_rate_bps=recent.promised_bps,
                packet_error_rate=recent.packet_error_rate,
                totals=Delivered(total.packets, total.failed, int(total.bytes)),
                short=user in self._short,
            )
        return states

    def troubles(self, now_s: float, has_table: bool) -> dict[Trouble, str]:
        """The users who get far less than they were promised."""
        limit = _SHORTFALL_WITH_TABLE if has_table else _SHORTFALL_WITH_SHANNON
        troubles = {}
        for user, recent in self._recent(now_s).items():
            if recent.seconds < _SHORTEST_JUDGED_S or not recent.promised_bits:
                continue
            share = 8 * recent.bytes / recent.promised_bits
            if share < (limit * _RECOVERY_FACTOR if user in self._short else limit):
                promised_mbps = recent.promised_bps / 1e6
                sentence = f"{user} gets {share:.0%} of the {promised_mbps:.3g} Mb/s that it is promised"
                troubles[Trouble(user, "delivery")] = sentence
        self._short = {trouble.node for trouble in troubles if trouble.node}
        return troubles

    def _recent(self, now_s: float) -> dict[str, DeliverySums]:
        if self._reported_s is None or now_s - self._reported_s > _SILENCE_S:
            return {}
        recents = {user: account.recent() for user, account in self._accounts.items()}
        return {user: recent for user, recent in recents.items() if recent.seconds}
