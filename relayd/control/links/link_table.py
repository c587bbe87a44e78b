"""The newest estimate of each link, until it expires."""

from collections import OrderedDict
from math import inf

from relayd.model.nodes import DEST, RELAY, Pair

Snrs = dict[Pair, float]
"""Linear SNRs, by link."""


class LinkTable:
    """Live estimates, and when each was made. Times are seconds on any one steady clock."""

    def __init__(self) -> None:
        self.snrs: Snrs = {}
        self.times_s: OrderedDict[Pair, float] = OrderedDict()  # oldest first, so that expiry never scans
        self._newest_s = -inf
        self._in_order = True

    def store(self, snrs: Snrs, made_s: float) -> Snrs:
        """Store estimates that were made at `made_s`, unless a link has a newer one. Returns those stored."""
        times_s = self.times_s
        if made_s < self._newest_s:
            snrs = {pair: snr for pair, snr in snrs.items() if times_s.get(pair, -inf) <= made_s}
            self._in_order = False
        self._newest_s = max(self._newest_s, made_s)
        self.snrs.update(snrs)
        for pair in snrs:
            times_s[pair] = made_s
            times_s.move_to_end(pair)
        return snrs

    def oldest_s(self) -> float:
        """When the oldest estimate was made, or infinity if there is none."""
        if not self._in_order:
            self.times_s = OrderedDict(sorted(self.times_s.items(), key=lambda item: item[1]))
            self._in_order = True
        return next(iter(self.times_s.values()), inf)

    def drop_expired(self, now_s: float, stale_s: float) -> dict[Pair, float]:
        """Drop the estimates that are `stale_s` old or more. Returns when each expired, earliest first."""
        expired = {}
        while self.oldest_s() + stale_s <= now_s:
            pair, made_s = self.times_s.popitem(last=False)
            del self.snrs[pair]
            expired[pair] = made_s + stale_s
        return expired

    def drop_node(self, node: str) -> list[Pair]:
        """Drop every link that `node` is an end of. Returns those links."""
        candidates = list(self.snrs) if node in (RELAY, DEST) else [(node, RELAY), (node, DEST)]
        pairs = [pair for pair in candidates if node in pair and pair in self.snrs]
        for pair in pairs:
            del self.snrs[pair], self.times_s[pair]
        return pairs
