"""The blocks that act on slots: a user's gate, and the receivers' instructions."""

from __future__ import annotations

import time

import pmt

from .base import Pmt, SlotBlock, with_fields
from .bursts import BurstQueue, Modem, Payload
from .wire import FrameSlots, TimedSlot

_COUNTS_EVERY_S = 1.0


class SlotGate(SlotBlock):
    """Queues payload PDUs, and releases each into one of this user's slots, ahead of time.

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
        super().__init__("relayd Slot Gate", lead_us, {"pdus": self.on_pdu}, ["bursts", "counts"])
        self._queue = BurstQueue(Modem(max_bps, samp_rate, overhead_us), capacity, bursts_a_slot)
        self._takes_samples = samp_rate > 0
        self._dropped_invalid = 0
        self._counts_due_s = 0.0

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

    def on_pdu(self, pdu: Pmt) -> None:
        """Queue a payload."""
        data = pmt.cdr(pdu) if pmt.is_pdu(pdu) else pmt.PMT_NIL
        modulated = self._takes_samples and pmt.is_c32vector(data)
        if (modulated or pmt.is_u8vector(data)) and pmt.length(data):
            dropped_before = self._queue.dropped_full
            self._queue.add(Payload(pdu, pmt.length(data), modulated))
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
        """Publish the waiting payloads that fit the frame's slots."""
        dropped_before = self._queue.dropped_too_long
        for burst in self._queue.release(frame.slots):
            metadata = with_fields(
                pmt.car(burst.payload.pdu),
                tx_time=self.tx_time(burst.start_us),
                burst_us=burst.burst_us,
                frame=frame.frame,
                **{
                    name: getattr(burst.slot, name)
                    for name in ("slot", "slot_us", "rate_bps", "mcs", "snr_db")
                },
            )
            self.publish("bursts", pmt.cons(metadata, pmt.cdr(burst.payload.pdu)))
        if self._queue.dropped_too_long > dropped_before:
            slot = frame.slots[0]
            self.warn(
                "dropped a payload that is too long (%d so far); a slot has %d us at up to %.0f b/s",
                self._queue.dropped_too_long,
                slot.slot_us,
                slot.rate_bps,
            )
        self._publish_counts()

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
