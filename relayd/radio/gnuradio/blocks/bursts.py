"""Fits payloads into slots. It needs neither GNU Radio nor a clock."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from .wire import TimedSlot


class Payload(NamedTuple):
    """A PDU, and its length: `size` counts samples if it is `modulated`, and otherwise bytes."""

    pdu: Any
    size: int
    modulated: bool = False


class Burst(NamedTuple):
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
    """

    def __init__(self, modem: Modem, capacity: int, bursts_a_slot: int) -> None:
        if capacity < 1 or bursts_a_slot < 1:
            raise ValueError(f"capacity and bursts_a_slot are 1 or more, not {capacity} and {bursts_a_slot}")
        self._modem, self._capacity, self._bursts_a_slot = modem, capacity, bursts_a_slot
        self._waiting: deque[Payload] = deque()
        self.released = self.dropped_full = self.dropped_too_long = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, payload: Payload) -> None:
        """Queue a payload. If the queue is full, the oldest goes."""
        if len(self._waiting) == self._capacity:
            self._waiting.popleft()
            self.dropped_full += 1
        self._waiting.append(payload)

    def release(self, slots: list[TimedSlot]) -> list[Burst]:
        """The bursts for one frame's slots. Those that share a slot follow each other without a gap."""
        bursts = []
        for slot in slots:
            used_us = 0
            for _ in range(self._bursts_a_slot):
                self._drop_too_long(slots)
                if not self._waiting:
                    break
                burst_us = self._modem.burst_us(self._waiting[0], slot)
                if used_us + burst_us > slot.slot_us:
                    break
                bursts.append(Burst(self._waiting.popleft(), slot, slot.start_us + used_us, int(burst_us)))
                used_us += int(burst_us)
        self.released += len(bursts)
        return bursts

    def _drop_too_long(self, slots: list[TimedSlot]) -> None:
        while self._waiting and all(self._modem.burst_us(self._waiting[0], s) > s.slot_us for s in slots):
            self._waiting.popleft()
            self.dropped_too_long += 1
