"""One mock node: a radio, the real agent, and a connection and a clock that may be faulty."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relayd.mock.faults import FaultyConnection
from relayd.mock.flows import Flow, FlowRecord
from relayd.mock.phy.air import Packet
from relayd.mock.phy.medium import View
from relayd.mock.scenario import ScenarioEvent
from relayd.model.network import to_db
from relayd.model.nodes import HIGHEST_DB
from relayd.protocol.messages import Delivered, Link, Queue, Schedule, Slot
from relayd.radio.agent import Connection, NodeAgent
from relayd.traffic.receiver import Receiver


def _slots_to_send(schedule: Schedule) -> list[Slot]:
    """A turn that reaches no row of the rate table carries nothing, so it is neither sent nor forwarded."""
    slots, was_empty = [], False
    for slot in schedule.slots:
        has_no_rate = slot.tx in schedule.users and not schedule.users[slot.tx].rate_bps
        is_empty = slot.tx is not None and not slot.mcs and (has_no_rate or bool(schedule.mcs_bits_per_hz))
        slots.append(
            Slot(None if is_empty else slot.tx, None if was_empty else slot.relay, slot.snr_db, slot.mcs)
        )
        was_empty = is_empty
    return slots


@dataclass
class _UserTotals:
    """What the destination has had from one user since it booted, and the SNRs since its last report."""

    packets: int = 0
    arrived: int = 0
    bytes: float = 0.0
    measured: int = 0
    measured_db: float = 0.0


class MockRadio:
    """A `Radio` whose signals the testbed works out, together with those of the others."""

    def __init__(self, flow: Flow | None) -> None:
        self.flow = flow
        """A user's traffic, unless it always has data."""
        self.receivers: dict[str, Receiver] = defaultdict(Receiver)
        """The destination's, by user."""
        self.schedule: Schedule | None = None
        self.slots: Sequence[Slot] = ()
        """The schedule's, without the turns that carry nothing."""
        self.estimates: list[Link] = []
        self._totals: dict[str, _UserTotals] = defaultdict(_UserTotals)

    def measure(self) -> Sequence[Link]:
        """The estimates of the last sounding, once."""
        estimates, self.estimates = self.estimates, []
        return estimates

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        """Keep the schedule for the testbed to act on."""
        if schedule is not self.schedule:
            self.schedule, self.slots = schedule, _slots_to_send(schedule) if schedule else ()

    def queue(self) -> Queue | None:
        """The queue of a user with traffic."""
        return self.flow.sender.queue() if self.flow else None

    def count(
        self, packets: Sequence[Packet], users: Collection[str], flows: Mapping[str, FlowRecord]
    ) -> None:
        """As the destination, add a frame to the totals of these users.

        A turn in which nothing arrives has failed, unless its user had nothing to send.
        """
        if not self.schedule:
            return
        turns = Counter(slot.tx for slot in self.slots if slot.tx and slot.tx in users)
        turns.subtract(packet.user for packet in packets if packet.is_padding and packet.snr is not None)
        for user, count in turns.items():
            self._totals[user].packets += count if user not in flows or flows[user].had_data else 0
        for packet in packets:
            if packet.snr is None:
                continue
            sums = self._totals[packet.user]
            sums.measured += 1
            sums.measured_db += min(to_db(packet.snr), HIGHEST_DB)
            if packet.arrived and not packet.is_padding:
                sums.arrived += 1
            if packet.arrived and packet.user not in flows:
                sums.bytes += packet.capacity_bps(self.schedule) * self.schedule.frame_us / 8e6
        for user, flow in flows.items():
            if flow.arrived:
                self._totals[user].bytes += flow.arrived_bytes

    def delivered(self) -> dict[str, Delivered] | None:
        """The destination's running totals, with the bytes scaled to the bandwidth as the goodput is."""
        totals = {}
        for user, sums in self._totals.items():
            snr_db = sums.measured_db / sums.measured if sums.measured else None
            failed = sums.packets - sums.arrived
            totals[user] = Delivered(sums.packets, failed, int(sums.bytes), snr_db)
            sums.measured, sums.measured_db = 0, 0.0
        return totals or None


class MockNode:
    """A node that is switched on. `clock_us` gives the true Unix time."""

    def __init__(
        self,
        name: str,
        connection: Connection,
        clock_us: Callable[[], int],
        rng: np.random.Generator,
        flow: Flow | None,
    ) -> None:
        self.radio = MockRadio(flow)
        self._link = FaultyConnection(connection, rng)
        self._offset_us = self._late_us = 0
        self.agent = NodeAgent(name, self.radio, self._link, clock_us=lambda: clock_us() + self._offset_us)

    def step(self, start_us: int, frame_us: int, time_s: float, events: Sequence[ScenarioEvent]) -> None:
        """Let the agent prepare the frame that truly starts at `start_us`, under the events that hold."""
        self._link.advance(time_s, events)
        self._offset_us = round(1000 * sum(event.offset_ms or 0 for event in events))
        # Of the frames by its own clock, this is the one that begins nearest to the true one.
        ahead_us = round(self._offset_us / frame_us) * frame_us
        self._late_us = ahead_us - self._offset_us
        # The mock's air waits for its nodes, so only a frame that is skipped is missed.
        self.agent.step(start_us + ahead_us, time_s, deadline_us=sys.maxsize)

    def view(self) -> View | None:
        """The frame as this node will act on it, or None if it is silent."""
        schedule = self.radio.schedule
        if not schedule:
            return None
        return View(
            self.radio.slots,
            guard=schedule.guard_us / schedule.frame_us,
            reserved=schedule.reserved_us / schedule.frame_us,
            late=self._late_us / schedule.frame_us,
            bits_per_hz=schedule.mcs_bits_per_hz,
        )
