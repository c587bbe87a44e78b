"""When each burst is on the air, and what a receiver then hears.

Times are shares of a frame. A frame is worked out alone, so what runs over its end comes in at its start.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relayd.mock.phy.modem import Samples
from relayd.model.ladder import PACKET_SYMBOLS
from relayd.protocol.messages import Slot

_TOUCHING = 1e-9
"""Bursts that share less of a frame than this only touch, and the rest is rounding."""
_SYMBOL_MIDDLES = (np.arange(PACKET_SYMBOLS) + 0.5) / PACKET_SYMBOLS


class View(NamedTuple):
    """A frame's slots and timing, as one node has them from its schedule and its clock."""

    slots: Sequence[Slot]
    guard: float = 0.0
    reserved: float = 0.0
    late: float = 0.0
    """How long after the true time the node's frame starts, for its clock's error."""
    bits_per_hz: Mapping[str, float] = {}
    """What each rate that the slots name carries."""

    @property
    def pitch(self) -> float:
        """From the start of one slot to that of the next."""
        return (1 - self.reserved) / len(self.slots)

    @property
    def airtime(self) -> float:
        """How long a slot's sender transmits."""
        return max(self.pitch - self.guard, 0.0)

    def start(self, index: int) -> float:
        """When a slot begins."""
        return self.late + index * self.pitch

    def finds(self, sender: "View") -> bool:
        """Whether a receiver locks on to the sender's bursts: they are within half a slot of their place."""
        alike = len(self.slots) == len(sender.slots) and self.airtime == sender.airtime
        return alike and abs(self.late - sender.late) < self.pitch / 2


class Burst(NamedTuple):
    """What one node sends in one of its slots, pilots first."""

    node: str
    view: View
    slot: int
    samples: Samples

    @property
    def start(self) -> float:
        """When it begins."""
        return self.view.start(self.slot)


def hear(view: View, bursts: Sequence[Burst], gains: Mapping[str, complex]) -> Samples:
    """A row of samples, without noise, for each of a receiver's slots. `gains` is by sender."""
    rows = np.zeros((len(view.slots), PACKET_SYMBOLS), np.complex128)
    if not view.slots:
        return rows
    found = [view.finds(burst.view) for burst in bursts]
    starts = [view.start(index) for index in range(len(view.slots))]
    for burst, is_found in zip(bursts, found, strict=True):
        if is_found:
            rows[burst.slot] += gains[burst.node] * burst.samples
            if burst.node == view.slots[burst.slot].tx:
                starts[burst.slot] = burst.start
    if all(found) and all(burst.view.late == view.late for burst in bursts):
        return rows  # everybody keeps the same time, so nothing strays into another slot

    row_starts = np.array(starts)
    for burst, is_found in zip(bursts, found, strict=True):
        leads = (burst.start - row_starts) % 1
        overlapped = (leads < view.airtime - _TOUCHING) | (1 - leads < burst.view.airtime - _TOUCHING)
        if is_found:
            overlapped[burst.slot] = False
        for row in np.flatnonzero(overlapped):
            into_burst = (_SYMBOL_MIDDLES * view.airtime - leads[row]) % 1
            during = into_burst < burst.view.airtime
            symbols = (into_burst[during] / burst.view.airtime * PACKET_SYMBOLS).astype(int)
            rows[row, during] += gains[burst.node] * burst.samples[symbols]
    return rows


def collisions(bursts: Sequence[Burst]) -> int:
    """How many of these bursts begin while another is on the air."""
    spans = sorted((burst.start % 1, burst.start % 1 + burst.view.airtime) for burst in bursts)
    count = 0
    busy_until = max((end for _, end in spans), default=0.0) - 1
    for start, end in spans:
        if start < busy_until - _TOUCHING:
            count += 1
        busy_until = max(busy_until, end)
    return count
