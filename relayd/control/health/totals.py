"""The destination's running totals: what is new in each report, and the rates that sums of them give."""

from collections import OrderedDict
from dataclasses import dataclass

from relayd.model.nodes import MAX_NODES
from relayd.protocol.messages import Delivered, Report

NOTHING = Delivered(packets=0, failed=0, bytes=0)
_REBOOT_S = 2.0
"""Reports with an earlier date are late copies, unless no other comes for this long: a clock has stepped."""
_NEAR_SEQS = 64
"""An earlier date with a `seq` that is higher by at most this shows a step at once. A `seq` that is further
ahead may be from before a restart."""


@dataclass(slots=True)
class DeliverySums:
    """What one user was promised over some time, and what arrived."""

    seconds: float = 0.0
    promised_bits: float = 0.0
    packets: int = 0
    failed: int = 0
    bytes: float = 0

    def add(self, other: "DeliverySums") -> None:
        """Add the sums of another stretch of time."""
        self.seconds += other.seconds
        self.promised_bits += other.promised_bits
        self.packets += other.packets
        self.failed += other.failed
        self.bytes += other.bytes

    @property
    def goodput_bps(self) -> float:
        """The mean rate of the payload that arrived, or 0 over no time."""
        return 8 * self.bytes / self.seconds if self.seconds else 0.0

    @property
    def promised_bps(self) -> float:
        """The mean rate that was promised, or 0 over no time."""
        return self.promised_bits / self.seconds if self.seconds else 0.0

    @property
    def packet_error_rate(self) -> float | None:
        """The share of the packets that failed, or None if there was no packet."""
        return min(self.failed / self.packets, 1.0) if self.packets else None


def has_restarted(last: Delivered, totals: Delivered) -> bool:
    """Whether any total has fallen since `last`, which means that the destination counts from 0 again."""
    return totals.packets < last.packets or totals.failed < last.failed or totals.bytes < last.bytes


class Totals:
    """Turns the destination's running totals into what is new in each report. Nothing is counted twice."""

    def __init__(self) -> None:
        self._last: OrderedDict[str, Delivered] = OrderedDict()
        self._newest: Report | None = None
        self._doubted_s: float | None = None

    def news(self, report: Report, now_s: float) -> dict[str, Delivered] | None:
        """What each user has had since its last totals, or None if the report is an old one or has none.

        A user's first totals are only the starting point: nobody knows what time they cover.
        """
        if report.delivered is None or self._is_old(report, now_s):
            return None
        self._newest, self._doubted_s = report, None
        news = {}
        for user, totals in report.delivered.items():
            last = self._last.pop(user, totals)
            self._last[user] = totals
            if has_restarted(last, totals):
                last = NOTHING
            news[user] = Delivered(
                totals.packets - last.packets,
                totals.failed - last.failed,
                totals.bytes - last.bytes,
                totals.snr_db,
            )
        while len(self._last) > MAX_NODES:
            self._last.popitem(last=False)
        return news

    def _is_old(self, report: Report, now_s: float) -> bool:
        newest = self._newest
        if not newest or newest.sent_us is None or report.sent_us is None:
            return False
        seqs_ahead = 0 if report.seq is None or newest.seq is None else report.seq - newest.seq
        if report.sent_us >= newest.sent_us or 0 < seqs_ahead <= _NEAR_SEQS:
            return False
        if self._doubted_s is None:
            self._doubted_s = now_s
        return now_s - self._doubted_s < _REBOOT_S
