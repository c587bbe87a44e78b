"""What the schedules on the air have promised each user, added up over time."""

from collections import defaultdict
from collections.abc import Mapping

from relayd.protocol.messages import Share


class PromiseMeter:
    """Running totals. Schedules may change in every frame, so no single one stands for an interval."""

    def __init__(self, now_s: float) -> None:
        self._shares: Mapping[str, Share] = {}
        self._since_s = self._interval_s = now_s
        self._bits: defaultdict[str, float] = defaultdict(float)

    def follow(self, shares: Mapping[str, Share], now_s: float) -> None:
        """Note the shares that are on the air from now on."""
        if shares is not self._shares:
            self._add_up(now_s)
            self._shares = shares

    def take(self, now_s: float) -> tuple[float, dict[str, float]]:
        """The seconds since the last call, and the bits that each user was promised in them."""
        self._add_up(now_s)
        seconds, bits = now_s - self._interval_s, dict(self._bits)
        self._interval_s = now_s
        self._bits.clear()
        return seconds, bits

    def _add_up(self, now_s: float) -> None:
        for user, share in self._shares.items():
            self._bits[user] += share.rate_bps * (now_s - self._since_s)
        self._since_s = now_s
