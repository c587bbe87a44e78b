"""The controller's one way into this package: it takes reports in, expires links, and names trouble."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from relayd.control.clock import Now
from relayd.control.health.delivery import Delivery
from relayd.control.health.nodes import Nodes
from relayd.control.health.notices import Notices
from relayd.control.health.troubles import NODE_KINDS, Trouble
from relayd.control.links.estimates import Estimates, link_snr
from relayd.control.links.link_adaptation import LinkAdaptation
from relayd.control.settings.types import Settings
from relayd.model.ratetable import SHANNON
from relayd.protocol.messages import Delivered, NodeState, Report, Schedule, TrafficState

_CLOCK_STEP_US = 250_000
_CHECK_S = 0.25
_FROZEN_S = 1.0
_FRESH_S = 0.02


class Receipt(NamedTuple):
    """What an accepted report has brought."""

    made_s: float
    """When the node made it, on the daemon's steady clock."""
    news: dict[str, Delivered]
    """What each user has delivered since the destination's last totals. Empty if the report has none."""


class HealthMonitor:
    """Feeds `estimates` and `margins` from the reports. The controller keeps `settings` up to date."""

    def __init__(self, settings: Settings, estimates: Estimates, margins: LinkAdaptation, now: Now) -> None:
        self.settings, self._estimates, self._margins = settings, estimates, margins
        self.nodes, self.delivery, self.notices = Nodes(), Delivery(), Notices()
        self.check_s, self._skipped_check = now.s, False
        self._clocks_apart_us = now.unix_us - round(1e6 * now.s)

    def follow_clock(self, now: Now) -> int:
        """How far the wall clock has stepped since the last call, in microseconds. Usually 0."""
        apart_us = now.unix_us - round(1e6 * now.s)
        step_us, self._clocks_apart_us = apart_us - self._clocks_apart_us, apart_us
        if abs(step_us) <= _CLOCK_STEP_US:
            return 0
        self.nodes.forget_clocks()
        return step_us

    def report(
        self, report: Report, now: Now, peer: bytes, waited_s: float, in_force: Schedule, newest_seq: int
    ) -> Receipt | None:
        """Take a report in. Returns None if it was overtaken."""
        settings, stale_s = self.settings, self.settings.stale_ms / 1000
        snrs = {(link.tx, link.rx): link_snr(link, settings) for link in report.links}
        node = self.nodes.hear(report.node, peer, now.s)
        if node.is_overtaken(report, peer, now.s, stale_s):
            return None
        age_s = 0.0 if report.sent_us is None else node.clock.observe(report.sent_us, now, waited_s)
        made_s = now.s - age_s if age_s > _FRESH_S else now.s
        if snrs and now.s - made_s < stale_s:
            for user in self._estimates.update(snrs, made_s, settings.change_db):
                self.notices.add(now, "join", f"{user} joined", user)
        node.accept(report, peer, now.s)
        node.lags = report.following is not None and not in_force.seq <= report.following <= newest_seq
        if report.delivered is None:
            return Receipt(made_s, {})
        users = self._estimates.users
        promises = {user: share for user, share in in_force.users.items() if user in users}
        news = self.delivery.report(report, made_s, promises)
        if news and settings.target_loss:
            self._margins.learn(news, made_s, settings.target_loss, users, promises)
        return Receipt(made_s, news)

    def leave(self, node: str, now: Now) -> list[str]:
        """Forget a node and its links. Returns the users who are left with no link."""
        gone = self._estimates.forget(node)
        if self.nodes.by_name.pop(node, None) or node in gone:
            self.notices.add(now, "leave", f"{node} left", node)
        self.delivery.forget(node)
        self._margins.forget(node)
        self._drop([user for user in gone if user != node], now)
        return gone

    def tick(self, now: Now, in_force: Schedule) -> list[str]:
        """Expire the stale estimates. Returns the users who are left with no link."""
        gone = self._estimates.expire(now.s - self.settings.stale_ms / 1000)
        self._drop(gone, now)
        return gone

    def due_s(self) -> float:
        """When `tick` or `check` next has something to do."""
        return min(self.check_s, self._estimates.oldest_s() + self.settings.stale_ms / 1000)

    def check(self, now: Now, traffic: Mapping[str, TrafficState], found: Mapping[Trouble, str]) -> None:
        """Look for trouble, once `check_s` has come. `found` is what the controller has found itself."""
        self._skipped_check = now.s - self.check_s > _FROZEN_S and not self._skipped_check
        self.check_s = now.s + _CHECK_S
        if self._skipped_check:
            return
        settings = self.settings
        self.nodes.forget_absent(now.s, settings.stale_ms / 1000, self._estimates.users)
        troubles = self.nodes.troubles(now.s, settings) | dict(found)
        self.notices.set_troubles(troubles | self.delivery.troubles(now.s, settings.rates != SHANNON), now)

    def problems(self, now: Now) -> list[str]:
        """A sentence for each trouble."""
        return list(self.notices.troubles.values())

    def lag_ms(self, now: Now) -> int:
        """How far the daemon is behind."""
        return 0

    def lagging(self, now: Now) -> dict[str, int]:
        """The nodes that follow an old schedule, with its `seq`."""
        return {
            name: node.following or 0
            for name, node in self.nodes.by_name.items()
            if node.lags and now.s - node.heard_s < self.settings.stale_ms / 1000
        }

    def node_states(self, now: Now) -> dict[str, NodeState]:
        """The health of each node that reports, by name."""
        kinds = defaultdict(list)
        for trouble in self.notices.troubles:
            if trouble.kind in NODE_KINDS:
                kinds[trouble.node].append(trouble.kind)
        return {
            name: NodeState(
                heard_ms=int(1000 * (now.s - node.heard_s)),
                following=node.following,
                clock_offset_us=node.clock.offset_us,
                late_frames=node.late_frames,
                trouble=kinds[name],
            )
            for name, node in sorted(self.nodes.by_name.items())
        }

    def _drop(self, users: list[str], now: Now) -> None:
        for user in users:
            self.delivery.forget(user)
            self._margins.forget(user)
            self.notices.add(now, "expiry", f"{user} was dropped, since none of its links is reported", user)
