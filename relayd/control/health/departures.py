"""The nodes that have just left. Reports that were on their way must not bring them back."""

from typing import NamedTuple

from relayd.control.clock import Now
from relayd.control.links.link_table import Snrs
from relayd.protocol.messages import Report

_GRACE_S = 0.5
"""For this long after a node has left, what others report of it counts as measured before."""
_REMEMBERED_S = 30.0
_DELAYED_S = 0.005
"""A report that took this much longer than its node's quickest was held up, and may have been overtaken."""


class _Departure(NamedTuple):
    at_s: float
    offset_us: int | None
    """The node's clock less the daemon's, if that was known."""


class Departures:
    """Remembers each `leave` until the node itself reports again, or for half a minute.

    When the relay and the destination leave, the users are *stranded*: they have lost their links. If the
    whole testbed is shutting down they are about to leave too, so they count as dropped only a moment later.
    """

    def __init__(self) -> None:
        self._nodes: dict[str, _Departure] = {}
        self._stranded_s: dict[str, float] = {}

    def add(self, node: str, now_s: float, offset_us: int | None) -> None:
        """Note that a node has left."""
        self._nodes[node] = _Departure(now_s, offset_us)

    def strand(self, user: str, now_s: float) -> None:
        """Note that a user has lost its last link, because another node has left."""
        self._stranded_s[user] = now_s

    def take_stranded(self, user: str) -> bool:
        """Whether the user was stranded. It no longer is."""
        return self._stranded_s.pop(user, None) is not None

    def expire(self, now_s: float) -> list[str]:
        """Forget those who left long ago. Returns the stranded users who have not left in time."""
        self._nodes = {node: left for node, left in self._nodes.items() if now_s - left.at_s < _REMEMBERED_S}
        dropped = [user for user, at_s in self._stranded_s.items() if now_s - at_s >= _GRACE_S]
        for user in dropped:
            del self._stranded_s[user]
        return dropped

    def was_sent_before_leaving(self, report: Report, now: Now, waited_s: float) -> bool:
        """Whether its node's `leave` has overtaken this report. If not, the node is back."""
        left = self._nodes.get(report.node)
        if left is None:
            return False
        if report.sent_us is not None and left.offset_us is not None and report.seq != 0:
            age_s = (now.unix_us + left.offset_us - report.sent_us) / 1e6
            if age_s > max(now.s - left.at_s - _DELAYED_S, waited_s + _DELAYED_S):
                return True
        del self._nodes[report.node]
        return False

    def without_departed(self, snrs: Snrs, made_s: float) -> Snrs:
        """The estimates of a report that was made at `made_s`, less those of nodes that have left."""
        if not self._nodes:
            return snrs
        return {
            pair: snr
            for pair, snr in snrs.items()
            if not any(end in self._nodes and made_s < self._nodes[end].at_s + _GRACE_S for end in pair)
        }
