"""The blocks that act on slots: a user's gate, and the receivers' instructions."""

from __future__ import annotations

import time

import pmt

from .base import BRIDGE_ALIAS, Pmt, SlotBlock, field, unix_us, with_fields
from .bursts import BurstQueue, Modem, Payload
from .watchdog import Watchdog
from .wire import HEARTBEAT_S, FrameSlots, TimedSlot

_COUNTS_EVERY_S = 1.0


class SlotGate(SlotBlock):
    """Queues payload PDUs, and releases each into one of this user's slots, ahead of time.

    It reports its queue, and a transmitter that has stopped, to the Bridge block whose frames it gets.

    Args:
        capacity: How many payloads may wait.
        bursts_a_slot: The most payloads that share a slot.
        lead_us: How long a burst needs from here to the device. A slot that starts sooner is late.
        max_bps: The modem's highest or only rate, or 0 if it sends at the slot's.
        samp_rate: Samples a second, for PDUs of complex samples.
        overhead_us: What the modem adds to each burst.
    """

    def __init__(
        self,
        capacity: int = 256,
        bursts_a_slot: int = 1,
        lead_us: int = 2000,
        max_bps: float = 0,
        samp_rate: float = 0,
        overhead_us: float = 0,
    ) -> None:
        super().__init__("relayd Slot Gate", lead_us, {"pdus": self.on_pdu}, ["bursts", "counts", "report"])
        self._queue = BurstQueue(Modem(max_bps, samp_rate, overhead_us), capacity, bursts_a_slot)
        self._capacity = capacity
        self._takes_samples = samp_rate > 0
        self._dropped_invalid = 0
        self._counts_due_s = self._check_due_s = 0.0
        self._has_had_samples = False
        self._largest = 0
        self._ahead_s = 0.0
        self._bridge: str | None = None
        self._watchdog = Watchdog(self.alias, "bursts", self.warn)
        self._fault: str | None = None
        self._reported_waiting = 0

    def start(self) -> bool:
        """GNU Radio calls this when the flowgraph starts or is unlocked, and so may have other blocks."""
        self._watchdog.forget()
        return True

    def counts(self) -> dict[str, int]:
        """What has become of the payloads and the frames so far."""
        return {
            "released": self._queue.released,
            "queued": len(self._queue),
            "late_frames": self.late_frames,
            "dropped_full": self._queue.dropped_full,
            "dropped_too_long": self._queue.dropped_too_long,
            "dropped_invalid": self._dropped_invalid,
        }

    def on_frame(self, pdu: Pmt) -> None:
        """Handle a frame, and connect the hidden output `report` to the Bridge block that it came from."""
        bridge = field(pdu, BRIDGE_ALIAS)
        if isinstance(bridge, str) and bridge != self._bridge:
            self._bridge = bridge
            self.message_port_sub(pmt.intern("report"), pmt.cons(pmt.intern(bridge), pmt.intern("reports")))
        super().on_frame(pdu)

    def on_pdu(self, pdu: Pmt) -> None:
        """Queue a payload."""
        data = pmt.cdr(pdu) if pmt.is_pdu(pdu) else pmt.PMT_NIL
        modulated = self._takes_samples and pmt.is_c32vector(data)
        if (modulated or pmt.is_u8vector(data)) and pmt.length(data):
            dropped_before = self._queue.dropped_full
            self._queue.add(Payload(pdu, pmt.length(data), modulated))
            self._has_had_samples |= modulated
            if not self._reported_waiting:  # an idle user has no slot until the daemon hears of this
                self._report()
            if self._queue.dropped_full > dropped_before:
                self.warn("the queue is full, so it drops its oldest (%d so far)", self._queue.dropped_full)
        else:
            self._dropped_invalid += 1
            self.warn("a payload is a PDU with bytes, or with complex samples if the sample rate is set")
        self._publish_counts()

    def wants(self, slot: TimedSlot) -> bool:
        """Whether this user sends in the slot."""
        return slot.own

    def use(self, frame: FrameSlots) -> None:
        """Publish the waiting payloads that fit the frame's slots, and report."""
        is_due = time.monotonic() >= self._check_due_s
        if is_due:
            self._check_due_s = time.monotonic() + HEARTBEAT_S
            self._fault = self._watchdog.check(self._queue.released, self._largest, self._ahead_s)
            if self._fault:
                self.warn("%s", self._fault)
        # Behind a block that has stopped, the bursts would pile up for ever.
        if not self._fault or self._watchdog.waiting_messages() < self._capacity:
            self._release(frame)
        if is_due or self._queue.waiting_size != self._reported_waiting:
            self._report()
        self._publish_counts()

    def _release(self, frame: FrameSlots) -> None:
        dropped_before = self._queue.dropped_too_long
        for payload, slot, start_us, burst_us in self._queue.release(frame.slots):
            metadata = with_fields(
                pmt.car(payload.pdu),
                tx_time=self.tx_time(start_us),
                burst_us=burst_us,
                frame=frame.frame,
                **{name: getattr(slot, name) for name in ("slot", "slot_us", "rate_bps", "mcs", "snr_db")},
            )
            self.publish("bursts", pmt.cons(metadata, pmt.cdr(payload.pdu)))
            self._largest = max(self._largest, payload.size)
            self._ahead_s = (start_us - unix_us()) / 1e6
        if self._queue.dropped_too_long > dropped_before:
            slot = frame.slots[0]
            self.warn(
                "dropped a payload that is too long (%d so far); a slot has %d us at up to %.0f b/s",
                self._queue.dropped_too_long,
                slot.slot_us,
                slot.rate_bps,
            )
            if self._has_had_samples:  # there is no queue in the report to say so
                self._report(fault="it drops bursts of samples that are longer than its slots")

    def _report(self, fault: str | None = None) -> None:
        """Send the queue and any fault. With PDUs of samples there is no queue, for want of their bytes."""
        queue = self._queue
        report: dict[str, object] = {"links": [], "fault": self._fault or fault}
        if not (self._has_had_samples or (self._takes_samples and not queue.offered_size)):
            report["queue"] = {
                "offered_bytes": queue.offered_size,
                "waiting_bytes": queue.waiting_size,
                "dropped_bytes": queue.dropped_size,
                "oversize_bytes": queue.too_long_size,
            }
        self._reported_waiting = queue.waiting_size
        self.publish("report", pmt.to_pmt(report))

    def _publish_counts(self) -> None:
        if time.monotonic() >= self._counts_due_s:
            self._counts_due_s = time.monotonic() + _COUNTS_EVERY_S
            self.publish("counts", pmt.to_pmt(self.counts()))


class SlotInstructions(SlotBlock):
    """Gives the relay or the destination one message for each slot, ahead of time.

    Args:
        lead_us: How long the flowgraph needs to act on one. A slot that starts sooner is late.
    """

    def __init__(self, lead_us: int = 2000) -> None:
        super().__init__("relayd Slot Instructions", lead_us, {}, ["slots"])

    def wants(self, slot: TimedSlot) -> bool:
        """True, since a receiver acts on every slot."""
        return True

    def use(self, frame: FrameSlots) -> None:
        """Publish each slot."""
        for slot in frame.slots:
            fields = slot._asdict()
            del fields["own"]
            tx_time = self.tx_time(fields.pop("start_us"))
            self.publish("slots", with_fields(pmt.make_dict(), tx_time=tx_time, frame=frame.frame, **fields))
