"""What a run measured."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from relayd.analysis.accounts import is_satisfied
from relayd.errors import shown
from relayd.mock.flows import FlowRecord
from relayd.mock.phy.air import Packet
from relayd.mock.phy.packet import RUNGS
from relayd.mock.testbed import FrameRecord
from relayd.model.fairness import weakest
from relayd.model.network import to_db
from relayd.protocol.messages import Schedule
from relayd.traffic.codel import MAX_PACKETS

log = logging.getLogger(__name__)
_DELAY_STEP = 1.01
"""Delays are counted in bins, each this much wider than the last, so that a long run needs little memory."""


@dataclass
class _UserSums:
    """One user's sums over the frames that count for it."""

    frames: int = 0
    seconds: float = 0.0
    packets: int = 0
    failed: int = 0
    measured: int = 0
    predicted_db: float = 0.0
    measured_db: float = 0.0
    rate_bps: float = 0.0
    goodput_bps: float = 0.0
    capacity_bps: float = 0.0
    wait_s: float = 0.0
    longest_wait_s: float = 0.0
    offered_bytes: int | None = None
    dropped_bytes: int = 0
    stuck_bytes: int = 0
    """What waits now in a queue that has not drained for long."""
    backlogged_s: float = 0.0
    delay_bins: Counter[int] = field(default_factory=Counter)

    def add_flow(self, flow: FlowRecord, length_s: float) -> None:
        self.stuck_bytes = flow.stuck_bytes
        if flow.is_backlogged:
            self.backlogged_s += length_s
        self.offered_bytes = (self.offered_bytes or 0) + flow.offered_bytes
        self.dropped_bytes += flow.dropped_bytes
        self.delay_bins.update(round(math.log(1000 * delay_s, _DELAY_STEP)) for delay_s in flow.delays_s)

    def results(self) -> dict[str, Any]:
        frames = max(self.frames, 1)
        return {
            "predicted_snr_db": self.predicted_db / self.measured if self.measured else None,
            "measured_snr_db": self.measured_db / self.measured if self.measured else None,
            "predicted_rate_bps": self.rate_bps / frames,
            "goodput_bps": self.goodput_bps / frames,
            "capacity_bps": self.capacity_bps / frames,
            "packets": self.packets,
            "packet_error_rate": self.failed / max(self.packets, 1),
            "longest_wait_ms": round(1000 * self.longest_wait_s, 3),
            "offered_bps": None if self.offered_bytes is None else 8 * self.offered_bytes / self.seconds,
            "dropped_bytes": self.dropped_bytes,
            "delay_ms": self._delay_ms(0.5),
            "delay_p95_ms": self._delay_ms(0.95),
            "satisfied": self._is_satisfied(),
        }

    def _is_satisfied(self) -> bool:
        if self.offered_bytes is None:
            return False
        missing_bytes = self.dropped_bytes + self.stuck_bytes
        return is_satisfied(self.offered_bytes, missing_bytes, self.backlogged_s / self.seconds)

    def _delay_ms(self, quantile: float) -> float | None:
        rank = quantile * self.delay_bins.total()
        for index, count in sorted(self.delay_bins.items()):
            rank -= count
            if rank <= 0:
                return round(_DELAY_STEP**index, 1)
        return None


class Tally:
    """Sums over the frames of a run, from `settle_s` on. docs/mock.md explains each.

    A user's frames count while it is switched on, with a turn or without. For a user who always has data,
    the time that it takes to join is left out: until a schedule names it, or at the start, names anybody.
    """

    def __init__(self, settle_s: float = 0.0) -> None:
        self._settle_s = settle_s
        self.schedule: Schedule | None = None
        """The newest that any node followed."""
        self.counts = Counter(
            frames=0,
            skipped_frames=0,
            schedules=0,
            collisions=0,
            split_frames=0,
            relay_failures=0,
            wrong_payloads=0,
            unknown_rates=0,
            limited_frames=0,
        )
        self.schedulers: Counter[str] = Counter()
        """For each scheduler, the number of frames in which a node followed slots that it had made."""
        self.failed_nodes: set[str] = set()
        self._users: dict[str, _UserSums] = defaultdict(_UserSums)
        self._joined: set[str] = set()
        self._highest_seqs: dict[str, int] = {}

    def add(self, record: FrameRecord) -> None:
        """Count one more frame."""
        followed = {(each.run, each.seq): each for each in record.schedules.values() if each}
        for each in followed.values():
            if not self._joined and (each.users or each.excluded):
                self._joined.update(record.schedules)
            self._joined.update(each.users, each.excluded)
        if record.time_s < self._settle_s:
            return
        counts = self.counts
        counts["frames"] += 1
        counts["collisions"] += record.frame.collisions
        self.failed_nodes.update(record.failed)
        self.schedulers.update({each.scheduler for each in followed.values() if each.slots})
        if len(followed) > 1:
            counts["split_frames"] += 1
        for (run, seq), each in sorted(followed.items()):
            if seq > self._highest_seqs.get(run, 0) and each.slots:
                counts["schedules"] += 1
                self._highest_seqs[run], self.schedule = seq, each
        for packet in record.frame.packets:
            self._add_packet(packet)
        if any(flow.limited for flow in record.flows.values()):
            if not counts["limited_frames"]:
                log.warning(
                    "the mock is the limit, and not the air: it takes %d packets a frame from a user, and "
                    "the turns have room for more; lower frame_us or bandwidth_hz",
                    MAX_PACKETS,
                )
            counts["limited_frames"] += 1
        self._add_users(record)

    def summary(self) -> dict[str, Any]:
        """The fields of `--json` that the radios measured. `min_goodput_bps` takes no account of weights."""
        users = {user: sums.results() for user, sums in self._users.items()}
        name = self.weakest({})
        return {
            **self.counts,
            "schedulers": dict(self.schedulers),
            "failed_nodes": sorted(self.failed_nodes),
            "min_goodput_bps": users[name]["goodput_bps"] if name else 0.0,
            "users": users,
        }

    def weakest(self, weights: Mapping[str, float]) -> str | None:
        """The user with the lowest goodput for its weight. Those who got what they offered come last."""
        users = {user: sums.results() for user, sums in self._users.items()}
        goodputs_bps = {name: user["goodput_bps"] for name, user in users.items()}
        met_bps = {name: user["goodput_bps"] for name, user in users.items() if user["satisfied"]}
        return weakest(goodputs_bps, weights, met_bps)

    def _add_users(self, record: FrameRecord) -> None:
        senders, capacities_bps = {packet.user for packet in record.frame.packets}, record.capacities_bps()
        for user, goodput_bps in record.goodputs_bps().items():
            sums, schedule, flow = self._users[user], record.schedules[user], record.flows.get(user)
            if flow:
                sums.add_flow(flow, record.length_s)
            elif user not in self._joined:
                continue
            sums.frames += 1
            sums.seconds += record.length_s
            sums.goodput_bps += goodput_bps
            sums.capacity_bps += capacities_bps[user]
            if schedule and user in schedule.users:
                sums.rate_bps += schedule.users[user].rate_bps
            waits = user not in senders and (not flow or flow.had_data)
            sums.wait_s = sums.wait_s + record.length_s if waits else 0.0
            sums.longest_wait_s = max(sums.longest_wait_s, sums.wait_s)

    def _add_packet(self, packet: Packet) -> None:
        counts, sums, slot = self.counts, self._users[packet.user], packet.slot
        if not packet.is_padding:
            sums.packets += 1
            if not packet.arrived:
                sums.failed += 1
        if packet.received is not None and not packet.arrived:
            counts["wrong_payloads"] += 1
        if packet.relay_failed:
            counts["relay_failures"] += 1
        if packet.snr is not None and slot.snr_db is not None:
            sums.measured += 1
            sums.predicted_db += slot.snr_db
            sums.measured_db += to_db(packet.snr)
        if slot.mcs is not None and slot.mcs not in RUNGS:
            if not counts["unknown_rates"]:
                log.warning(
                    "the mock has no rate called %s; for such a row it sends at its nearest rate that is no "
                    "faster, so it may deliver less than is promised (`rates: mock` has its own rates)",
                    shown(slot.mcs),
                )
            counts["unknown_rates"] += 1
