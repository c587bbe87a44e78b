"""A bounded queue with Controlled Delay (CoDel, RFC 8289), which drops packets that stand too long."""

from collections import deque
from math import inf, sqrt
from typing import NamedTuple

MAX_PACKETS = 1000
_TARGETS_AN_INTERVAL = 5
"""The delay must stay over its target for this many times as long before a packet is dropped."""
_MEMORY_INTERVALS = 16
"""If dropping begins again within this time, it begins at the rate that last worked."""


class Offered(NamedTuple):
    """A packet, and when it was handed to the radio."""

    time_s: float
    data: bytes


class CoDelQueue:
    """First in, first out, for at most `MAX_PACKETS`. Times are on any clock that never steps."""

    def __init__(self) -> None:
        self.waiting_bytes = self.dropped_bytes = 0
        self._packets: deque[Offered] = deque()
        self._above_since_s = inf
        self._dropping = False
        self._next_drop_s = -inf
        self._drops = self._drops_at_start = 0

    def put(self, packet: Offered) -> None:
        """Add a packet. A full queue drops its oldest."""
        if len(self._packets) == MAX_PACKETS:
            self.dropped_bytes += len(self._pop().data)
        self._packets.append(packet)
        self.waiting_bytes += len(packet.data)

    def take(self, now_s: float, target_s: float) -> Offered | None:
        """The next packet to send, or None if there is none. `target_s` is the delay to keep to."""
        interval_s = _TARGETS_AN_INTERVAL * target_s
        while self._packets:
            packet = self._pop()
            if now_s - packet.time_s < target_s or not self._packets:
                self._above_since_s, self._dropping = inf, False
                return packet
            self._above_since_s = min(self._above_since_s, now_s)
            if now_s - self._above_since_s < interval_s or not self._drop_is_due(now_s, interval_s):
                return packet
            self.dropped_bytes += len(packet.data)
        return None

    def _drop_is_due(self, now_s: float, interval_s: float) -> bool:
        """The control law: the time between drops is the interval over the root of their number."""
        if not self._dropping:
            is_recent = now_s - self._next_drop_s < _MEMORY_INTERVALS * interval_s
            self._drops = max(self._drops - self._drops_at_start, 1) if is_recent else 1
            self._drops_at_start, self._dropping, self._next_drop_s = self._drops, True, now_s
        elif now_s < self._next_drop_s:
            return False
        else:
            self._drops += 1
        self._next_drop_s += interval_s / sqrt(self._drops)
        return True

    def _pop(self) -> Offered:
        packet = self._packets.popleft()
        self.waiting_bytes -= len(packet.data)
        return packet
