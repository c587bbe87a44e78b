"""The blocks that turn what a flowgraph measures into reports."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from threading import Event, Lock, Thread

import pmt

from .base import MessageBlock, Pmt, field, number
from .wire import HEARTBEAT_S


class Estimate(MessageBlock):
    """Reports each level that it is given as an estimate of one link.

    A level is a number, or a dict or PDU with one under the unit's name. Its `tx`, if any, is the sender.

    Args:
        tx: The sender. Empty means this node.
        rx: The receiver. Empty means this node.
        unit: snr_db, snr, gain_db or rssi_dbm.
    """

    def __init__(self, tx: str = "", rx: str = "", unit: str = "snr_db") -> None:
        super().__init__("relayd Estimate", {"level": self.on_level}, ["report"])
        self._tx, self._rx, self._unit = tx, rx, unit

    def on_level(self, message: Pmt) -> None:
        """Report one level."""
        level = number(message)
        if level is None:
            level = field(message, self._unit)
        if not isinstance(level, float):
            self.warn("a level is a number, or a dict or PDU with a number under `%s`", self._unit)
            return
        ends = {"tx": field(message, "tx") or self._tx, "rx": self._rx}
        link = {end: name for end, name in ends.items() if name}
        self.publish("report", pmt.to_pmt({"links": [{**link, self._unit: level}]}))


@dataclass
class _Tally:
    """One user's running totals, and its SNRs since the last report."""

    packets: int = 0
    failed: int = 0
    bytes: int = 0
    snrs_db: list[float] = dataclass_field(default_factory=list)

    def take_report(self) -> dict[str, float]:
        report: dict[str, float] = {"packets": self.packets, "failed": self.failed, "bytes": self.bytes}
        if self.snrs_db:
            report["snr_db"] = sum(self.snrs_db) / len(self.snrs_db)
            self.snrs_db.clear()
        return report


class Delivery(MessageBlock):
    """Counts the PDUs that the destination has decoded or failed to, and reports each user's totals.

    Args:
        user: Whose packets they are, unless a PDU's metadata says so under `user`.
    """

    def __init__(self, user: str = "") -> None:
        super().__init__("relayd Delivery", {"ok": self.on_ok, "fail": self.on_fail}, ["report"])
        self._user = user
        self._tallies: dict[str, _Tally] = defaultdict(_Tally)
        self._lock = Lock()

    def on_ok(self, pdu: Pmt) -> None:
        """Count a packet that arrived whole."""
        if pmt.is_pdu(pdu) and pmt.is_u8vector(pmt.cdr(pdu)):
            self._count(pdu, failed=0, size=pmt.length(pmt.cdr(pdu)))
        else:
            self.warn("`ok` takes PDUs with the payload's bytes")

    def on_fail(self, message: Pmt) -> None:
        """Count a packet that was expected and did not arrive whole."""
        self._count(message, failed=1, size=0)

    def start(self) -> bool:
        """Start reporting. GNU Radio calls this when the flowgraph starts or is unlocked."""
        self._stopping = Event()
        self._thread = Thread(target=self._report_until, args=(self._stopping,), daemon=True)
        self._thread.start()
        return True

    def stop(self) -> bool:
        """Stop reporting. GNU Radio calls this when the flowgraph stops or is locked."""
        self._stopping.set()
        self._thread.join()
        return True

    def _report_until(self, stopping: Event) -> None:
        """Publish the totals ten times a second, however many packets come."""
        while not stopping.wait(HEARTBEAT_S):
            with self._lock:
                delivered = {user: tally.take_report() for user, tally in self._tallies.items()}
            if delivered:
                self.publish("report", pmt.to_pmt({"delivered": delivered}))

    def _count(self, message: Pmt, failed: int, size: int) -> None:
        user, snr_db = field(message, "user") or self._user, field(message, "snr_db")
        if not user or not isinstance(user, str):
            self.warn("a packet was not counted: name its user in the block, or under `user` in its metadata")
            return
        with self._lock:
            tally = self._tallies[user]
            tally.packets += 1
            tally.failed += failed
            tally.bytes += size
            if isinstance(snr_db, float) and math.isfinite(snr_db):
                tally.snrs_db.append(snr_db)
