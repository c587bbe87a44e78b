"""Which symptoms are named as trouble. One that another trouble explains is not blamed on its victim."""

from collections.abc import Collection, Mapping, Sequence
from math import inf
from statistics import median

from relayd.control.health.clocks import are_alike
from relayd.control.health.delivery import WINDOW_S, Delivery
from relayd.control.health.lag import LagMeter
from relayd.control.health.nodes import Nodes
from relayd.control.health.troubles import Finding, Trouble
from relayd.control.settings.types import Settings
from relayd.formatting import duration
from relayd.model.nodes import DEST, RELAY
from relayd.model.ratetable import SHANNON
from relayd.protocol.messages import Slot, TrafficState

Findings = dict[Trouble, Finding]
_TIMING_KINDS = ("daemon_clock", "twice", "clock", "late")
"""These are judged by when reports arrive, which tells nothing while the daemon is behind."""
_COLLIDING_KINDS = ("daemon_clock", "twice", "clock")
"""A node in such trouble sends in the others' slots."""
_EFFECT_KINDS = ("drops", "delivery")
_AFTERMATH_S = WINDOW_S + 0.5
"""For this long after a cause has ended, its effects still show in the users' rates."""


class Diagnosis:
    """Weighs what `nodes`, `delivery` and `lag` show. What was named before its excuse came stays named."""

    def __init__(self, nodes: Nodes, delivery: Delivery, lag: LagMeter) -> None:
        self.slots: Sequence[Slot] = ()
        """Those of the schedule in force."""
        self._nodes, self._delivery, self._lag = nodes, delivery, lag
        self._daemon_at_fault_s = -inf
        self._harmful_s: dict[str | None, float] = {}
        """When each node was last in trouble that costs the others packets."""

    def excuse_all(self, now_s: float) -> None:
        """Note trouble of the daemon's own, which explains what the radios show for a while."""
        self._daemon_at_fault_s = now_s

    def troubles(
        self,
        now_s: float,
        settings: Settings,
        traffic: Mapping[str, TrafficState],
        others: Findings,
        named: Mapping[Trouble, Finding],
    ) -> Findings:
        """All that is to be named now. `others` were found elsewhere, and `named` is the last result."""
        found = self._nodes.symptoms(now_s, self._lag.read_until_s, settings) | others
        found = self._with_daemons_clock(found)
        if self._lag.behind_since_s is not None:
            self.excuse_all(now_s)
            found[Trouble(None, "lag")] = Finding(self._lag_sentence(now_s), self._lag.behind_since_s)
        shortfalls = self._delivery.shortfalls(
            now_s, settings.rates != SHANNON, settings.target_loss, traffic
        )
        found |= {Trouble(user, "delivery"): finding for user, finding in shortfalls.items()}

        if now_s - self._daemon_at_fault_s < _AFTERMATH_S:
            unsure = (*_TIMING_KINDS, *_EFFECT_KINDS)
            found = {each: found[each] for each in found if each.kind not in unsure or each in named}
        culprits = self._culprits(found, now_s)
        found = {
            each: finding
            for each, finding in found.items()
            if each.kind not in _EFFECT_KINDS or each in named or culprits <= {each.node}
        }
        self._delivery.named = {each.node for each in found if each.node and each.kind == "delivery"}
        return found

    def cut_off(self, users: Collection[str], now_s: float) -> Collection[str]:
        """Those of `users` whose packets fail, if they do, because a node on their way is not working."""
        down = self._overdue(now_s)
        down.update(name for name, node in self._nodes.by_name.items() if node.is_off_air())
        return down if down.isdisjoint(self._receivers()) else users

    def _overdue(self, now_s: float) -> set[str]:
        read_until_s = min(now_s, self._lag.read_until_s)
        return {name for name, node in self._nodes.by_name.items() if node.is_overdue(read_until_s)}

    def _receivers(self) -> tuple[str, ...]:
        """The nodes that the users depend on. A relay that the schedule does without is not among them."""
        return (RELAY, DEST) if any(slot.relay for slot in self.slots) else (DEST,)

    def _culprits(self, found: Findings, now_s: float) -> set[str | None]:
        """The nodes whose trouble, now or a moment ago, would explain anybody's losses."""
        receivers = self._receivers()
        harmful = [each.node for each in found if each.kind in _COLLIDING_KINDS or each.node in receivers]
        harmful += self._overdue(now_s).intersection(receivers)
        self._harmful_s = {
            name: at_s for name, at_s in self._harmful_s.items() if now_s - at_s < _AFTERMATH_S
        }
        self._harmful_s |= dict.fromkeys(harmful, now_s)
        return set(self._harmful_s)

    def _with_daemons_clock(self, found: Findings) -> Findings:
        """If every node's clock is off by the same amount, one trouble of the daemon's replaces theirs."""
        began_s = [finding.began_s for each, finding in found.items() if each.kind == "clock"]
        if not began_s:
            return found
        offsets_us = [
            node.clock.offset_us
            for name, node in self._nodes.by_name.items()
            if node.clock.offset_us is not None and Trouble(name, "quiet") not in found
        ]
        if len(offsets_us) < 2 or not are_alike(offsets_us):
            return found
        offset_s = median(offsets_us) / 1e6
        way = "behind" if offset_s > 0 else "ahead of"
        sentence = f"the daemon's clock is {duration(abs(offset_s))} {way} every node's"
        if offset_s < 0:
            sentence += ", or all reports are delayed by that much"
        found = {each: finding for each, finding in found.items() if each.kind != "clock"}
        found[Trouble(None, "daemon_clock")] = Finding(f"{sentence}; check its host's time", min(began_s))
        return found

    def _lag_sentence(self, now_s: float) -> str:
        return (
            f"the daemon is behind: reports wait up to {duration(self._lag.lag_s(now_s))} to be read; "
            "give it more CPU time, or report less often"
        )
