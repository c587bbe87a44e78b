"""Fits payloads into slots. It needs neither GNU Radio nor a clock."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from .wire import TimedSlot

_GAP_US, _GAP_SAMPLES = 10, 2
"""Between two bursts there is at least this much. UHD drops a timed burst that touches the one before."""


class Payload(NamedTuple):
    """A PDU, and its length: `size` counts samples if it is `modulated`, and otherwise bytes."""

    pdu: Any
    size: int
    modulated: bool = False


class TimedBurst(NamedTuple):
    """A payload, and the part of a slot that is set aside for it."""

    payload: Payload
    slot: TimedSlot
    start_us: int
    burst_us: int


@dataclass(frozen=True)
class Modem:
    """How long a payload is on the air.

    Attributes:
        max_bps: The modem's highest or only rate. 0 means that it sends at whatever rate the slot has.
        samp_rate: Samples a second, for payloads that are already modulated.
        overhead_us: What is added to each burst: a preamble, a filter's tail, padding.
    """

    max_bps: float = 0.0
    samp_rate: float = 0.0
    overhead_us: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} is 0 or more, not {value}")

    @property
    def gap_us(self) -> int:
        """The least silence between two bursts."""
        return max(_GAP_US, math.ceil(1e6 * _GAP_SAMPLES / (self.samp_rate or math.inf)))

    def burst_us(self, payload: Payload, slot: TimedSlot) -> float:
        """Whole microseconds, or infinity if the payload cannot be sent at all."""
        if payload.modulated:
            units, units_a_second = payload.size, self.samp_rate
        else:
            units, units_a_second = 8 * payload.size, min(slot.rate_bps, self.max_bps or math.inf)
        if units_a_second <= 0:
            return math.inf
        return math.ceil(self.overhead_us + 1e6 * units / units_a_second)


class BurstQueue:
    """A bounded queue that empties into slots, in order.

    Attributes:
        released: Payloads that were given a slot.
        dropped_full: Those that made room for a newer one.
        dropped_too_long: Those that fitted none of a frame's slots, and would have blocked the others.
        offered_size: The sum of the sizes of all the payloads that were added.
        waiting_size: The same for those in the queue.
        dropped_size: The same for those that were dropped, for either reason.
        too_long_size: The same for those that were too long.
    """

    def __init__(self, modem: Modem, capacity: int, bursts_a_slot: int) -> None:
        if capacity < 1 or bursts_a_slot < 1:
            raise ValueError(f"capacity and bursts_a_slot are 1 or more, not {capacity} and {bursts_a_slot}")
        self._modem, self._capacity, self._bursts_a_slot = modem, capacity, bursts_a_slot
        self._waiting: deque[Payload] = deque()
        self._free_from_us = 0
        self.released = self.dropped_full = self.dropped_too_long = 0
        self.offered_size = self.waiting_size = self.dropped_size = self.too_long_size = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, payload: Payload) -> None:
        """Queue a payload. If the queue is full, the oldest goes."""
        if len(self._waiting) == self._capacity:
            self.dropped_size += self._take().size
            self.dropped_full += 1
        self._waiting.append(payload)
        self.offered_size += payload.size
        self.waiting_size += payload.size

    def release(self, slots: list[TimedSlot]) -> list[TimedBurst]:
        """The bursts for one frame's slots. Each leaves a gap after the one before, in any slot."""
        bursts = []
        for slot in slots:
            # The limit matters only after the clock was set back.
            start_us = min(max(slot.start_us, self._free_from_us), slot.start_us + self._modem.gap_us)
            for _ in range(self._bursts_a_slot):
                self._drop_too_long(slots)
                if not self._waiting:
                    break
                burst_us = self._modem.burst_us(self._waiting[0], slot)
                if start_us + burst_us > slot.start_us + slot.slot_us:
                    break
                bursts.append(TimedBurst(self._take(), slot, start_us, int(burst_us)))
                start_us = self._free_from_us = start_us + int(burst_us) + self._modem.gap_us
        self.released += len(bursts)
        return bursts

    def _drop_too_long(self, slots: list[TimedSlot]) -> None:
        while self._waiting and all(self._modem.burst_us(self._waiting[0], s) > s.slot_us for s in slots):
            size = self._take().size
            self.dropped_too_long += 1
            self.dropped_size += size
            self.too_long_size += size

    def _take(self) -> Payload:
        payload = self._waiting.popleft()
        self.waiting_size -= payload.size
        return payload
