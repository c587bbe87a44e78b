"""The controller's one way into this package: it takes reports in, expires links, and names trouble.

Silence is measured up to the moment until which the daemon has read all that came, and not up to the present.
So a daemon that is behind expires and blames nobody for reports that it has yet to read.
"""

from collections import defaultdict
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from relayd.control.clock import Now
from relayd.control.health.delivery import Delivery
from relayd.control.health.departures import Departures
from relayd.control.health.diagnosis import Diagnosis
from relayd.control.health.lag import HOLD_UP_S, LagMeter
from relayd.control.health.nodes import Nodes
from relayd.control.health.notices import Notices
from relayd.control.health.troubles import NODE_KINDS, Finding, Trouble
from relayd.control.links.estimates import Estimates, link_snr
from relayd.control.links.link_adaptation import LinkAdaptation, users_on_top_row
from relayd.control.scheduling.promises import PromiseMeter
from relayd.control.settings.types import Settings
from relayd.protocol.messages import Delivered, NodeState, Report, Schedule, TrafficState

_CHECK_S = 0.25
"""The time between two looks for trouble."""
_FRESH_S = 0.02
"""A report that is younger than this has met only the usual delays, and counts as new."""
_SMALL_STEP_US, _CLOCK_STEP_US = 2000, 250_000
"""After the smaller step of the wall clock the nodes' clocks are measured afresh. The larger is recorded."""
_STALL_S, _STALL_SHARE_OF_LEASE = 0.5, 0.75
"""A standstill is recorded if it is longer than this, or long enough to let a lease run out."""


class Receipt(NamedTuple):
    """What an accepted report has brought."""

    made_s: float
    """When the node made it, on the daemon's steady clock."""
    news: dict[str, Delivered]
    """What each user has delivered since the destination's last totals. Empty if the report has none."""
    promised_bits: dict[str, float]
    """What each user has been promised since then."""


class HealthMonitor:
    """Feeds `estimates` and `margins` from the reports. The controller keeps `settings` up to date."""

    def __init__(self, settings: Settings, estimates: Estimates, margins: LinkAdaptation, now: Now) -> None:
        self.settings, self._estimates, self._margins = settings, estimates, margins
        self.nodes, self.delivery, self.notices, self.lag = Nodes(), Delivery(), Notices(), LagMeter()
        self.check_s = now.s
        """When `check` is due."""
        self._departures, self._promises = Departures(), PromiseMeter(now.s)
        self._diagnosis = Diagnosis(self.nodes, self.delivery, self.lag)
        self._clocks_apart_us = now.unix_us - round(1e6 * now.s)

    def follow_loop(self, now: Now) -> None:
        """Note that the daemon's loop runs, and record it if it has stood still."""
        gap_s = self.lag.running(now.s)
        lease_s = self.settings.lease_us() / 1e6 or inf
        if gap_s > max(min(_STALL_S, _STALL_SHARE_OF_LEASE * lease_s), HOLD_UP_S):
            self.notices.add_stall(now, gap_s)
            self._diagnosis.excuse_all(now.s)

    def follow_clock(self, now: Now) -> int:
        """How far the wall clock has stepped since the last call, in microseconds. A small step gives 0."""
        apart_us = now.unix_us - round(1e6 * now.s)
        step_us, self._clocks_apart_us = apart_us - self._clocks_apart_us, apart_us
        if abs(step_us) > _SMALL_STEP_US:
            for node in self.nodes.by_name.values():
                node.clock.start_afresh(step_us)
        if abs(step_us) <= _CLOCK_STEP_US:
            return 0
        self.notices.add_clock_step(now, step_us)
        self._diagnosis.excuse_all(now.s)
        return step_us

    def report(
        self, report: Report, now: Now, peer: bytes, waited_s: float, in_force: Schedule, newest_seq: int
    ) -> Receipt | None:
        """Take a report that came on the connection `peer`, and may have waited `waited_s` in the daemon.

        Returns None if a later report or a `leave` of its node has overtaken it. Raises `Refusal`.
        """
        settings, stale_s = self.settings, self.settings.stale_ms / 1000
        snrs = {(link.tx, link.rx): link_snr(link, settings) for link in report.links}
        if self._departures.was_sent_before_leaving(report, now, waited_s):
            return None
        node = self.nodes.hear(report.node, peer, now.s)
        if node.is_overtaken(report, peer, now.s, stale_s):
            return None
        age_s = node.age_s(report, peer, now, waited_s)
        self.lag.saw_report(age_s, now.s)
        made_s = now.s - age_s if age_s > _FRESH_S else now.s
        snrs = self._departures.without_departed(snrs, made_s)
        if snrs and made_s + stale_s > self._read_until_s(now):
            for user in self._estimates.update(snrs, made_s, settings.change_db):
                if self._departures.take_stranded(user):
                    self._note_dropped(user, now)
                self.notices.add(now, "join", f"{user} joined", user)
        node.accept(report, peer, now.s)
        is_current = report.following is None or in_force.seq <= report.following <= newest_seq
        node.lags = not is_current and not self.lag.is_held_up(now.s)
        if report.delivered is None:
            return Receipt(made_s, {}, {})
        return self._take_totals(report, made_s, now, in_force)

    def leave(self, name: str, now: Now) -> None:
        """Forget a node and its links."""
        gone, node = self._estimates.forget(name), self.nodes.by_name.pop(name, None)
        was_stranded = self._departures.take_stranded(name)
        if node or was_stranded or name in gone:
            self.notices.add(now, "leave", f"{name} left", name)
            self._departures.add(name, now.s, node.clock.offset_us if node else None)
        for user in gone:
            self._forget(user)
            if user != name:
                self._departures.strand(user, now.s)

    def tick(self, now: Now, in_force: Schedule) -> None:
        """Follow the schedule in force, and expire estimates."""
        self._follow(in_force, now)
        gone = self._estimates.expire(self._read_until_s(now), self.settings.stale_ms / 1000)
        for user in gone:
            self._forget(user)
            self._note_dropped(user, now)

    def due_s(self) -> float:
        """When `tick` or `check` next has something to do. The daemon's loop ticks often enough by itself."""
        if self.lag.read_until_s < inf:
            return self.check_s
        return min(self.check_s, self._estimates.oldest_s() + self.settings.stale_ms / 1000)

    def check(self, now: Now, traffic: Mapping[str, TrafficState], found: Mapping[Trouble, str]) -> None:
        """Look for trouble, once `check_s` has come. `found` is what the controller has found itself."""
        self.check_s = now.s + _CHECK_S
        read_until_s, users = self._read_until_s(now), self._estimates.users
        for user in self._departures.expire(read_until_s):
            self._note_dropped(user, now)
        self.nodes.forget_absent(read_until_s, self.settings.stale_ms / 1000, users)
        self.lag.judge(now.s)
        findings = {trouble: Finding(text, now.s) for trouble, text in found.items()}
        troubles = self._diagnosis.troubles(now.s, self.settings, traffic, findings, self.notices.troubles)
        self.notices.set_troubles(troubles, now, present={*users, *self.nodes.by_name})

    def problems(self, now: Now) -> list[str]:
        """A sentence for each trouble, with its length so far. Causes come first."""
        return self.notices.problems(now)

    def lag_ms(self, now: Now) -> int:
        """The longest that a request has lately waited for the daemon."""
        return round(1000 * self.lag.lag_s(now.s))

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

    def _read_until_s(self, now: Now) -> float:
        return min(self.lag.read_until_s, now.s)

    def _take_totals(self, report: Report, made_s: float, now: Now, in_force: Schedule) -> Receipt:
        users, settings = self._estimates.users, self.settings
        self._follow(in_force, now)
        # Reports that waited are read closer together than they were made, so only mean rates carry over.
        seconds, promised_bits = self._promises.take(now.s)
        promised_bps = {user: share.rate_bps for user, share in in_force.users.items()}
        if seconds:
            promised_bps = {user: bits / seconds for user, bits in promised_bits.items()}
        news = self.delivery.report(report, made_s, promised_bps, users)
        if news and settings.target_loss:
            self._margins.learn(
                news,
                made_s,
                settings.target_loss,
                users,
                cut_off=self._diagnosis.cut_off(users, now.s),
                left_out=in_force.excluded,
                on_top_row=users_on_top_row(in_force, settings.options().rates),
            )
        return Receipt(made_s, news, promised_bits)

    def _follow(self, in_force: Schedule, now: Now) -> None:
        self._promises.follow(in_force.users, now.s)
        self._diagnosis.slots = in_force.slots

    def _forget(self, user: str) -> None:
        self.delivery.forget(user)
        self._margins.forget(user)

    def _note_dropped(self, user: str, now: Now) -> None:
        self.notices.add(now, "expiry", f"{user} was dropped, since none of its links is reported", user)
