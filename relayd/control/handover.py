"""The handover: a layout ends before its leases do, once the nodes that send in it have confirmed that.

The layout is broadcast under a new `seq` with a lease of a few frames, which outranks the longer ones. A node
that confirms that `seq` is bound by the short lease. Until all have, the short lease is renewed a few frames
at a time, so that nobody falls silent while one node is waited for.
"""

from collections.abc import Set

from relayd.control.settings.types import Settings
from relayd.model.nodes import MAX_NODES, RELAY


class Handover:
    """What each node has confirmed, and the one handover that may be under way."""

    def __init__(self) -> None:
        self.is_open = False
        self.awaited: set[str] = set()
        """The nodes whose confirmation the open handover still needs."""
        self._seq = self._opened_us = 0
        self._confirmed: dict[str, int] = {}
        """The highest `seq` that each node has confirmed. The node that was heard last comes last."""
        self._failed_seq = 1
        """The `seq` of the last handover that failed. A node that is behind it is not likely to answer."""

    def hear(self, node: str, seq: int) -> None:
        """A node has reported, and confirms this `seq`, or 0 for none."""
        self._confirmed[node] = max(seq, self._confirmed.pop(node, 0))
        if len(self._confirmed) > MAX_NODES:
            del self._confirmed[next(iter(self._confirmed))]
        if seq >= self._seq:
            self.awaited.discard(node)

    def is_promising(self, senders: Set[str]) -> bool:
        """Whether all of these are likely to confirm. If not, short leases would be a risk for nothing."""
        return all(self._confirmed.get(node, 0) >= self._failed_seq for node in self._to_ask(senders))

    def open(self, senders: Set[str], seq: int, now_us: int) -> None:
        """Wait for these nodes to confirm `seq` or a higher one. From `seq` on, every lease must be short."""
        self.is_open, self.awaited = True, self._to_ask(senders)
        self._seq, self._opened_us = seq, now_us

    def end_us(self, now_us: int, frame_us: int, settings: Settings) -> int:
        """How far the short lease should reach, if it is renewed in the middle of each frame.

        That is one frame beyond the notice, and half of the time waited, so a slow network gets more slack.
        """
        nearest_frame = (now_us + frame_us // 2) // frame_us
        slack_frames = 1 + (now_us - self._opened_us) // frame_us // 2
        return (nearest_frame + settings.lead_frames + slack_frames) * frame_us

    def give_up(self) -> None:
        """The long leases are about to end anyway. A node that is still awaited must first catch up."""
        self._failed_seq = self._seq
        self.close()

    def close(self) -> None:
        """End the open handover, if there is one."""
        self.is_open, self.awaited = False, set()

    def _to_ask(self, senders: Set[str]) -> set[str]:
        """A relay that has never reported has no way to confirm, and a bench need not have one."""
        return {node for node in senders if node != RELAY or RELAY in self._confirmed}
