"""What a run measured."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from relayd.errors import shown
from relayd.mock.phy.air import Packet
from relayd.mock.phy.packet import RUNGS
from relayd.mock.testbed import FrameRecord
from relayd.model.network import to_db
from relayd.protocol.messages import Schedule

log = logging.getLogger(__name__)


@dataclass
class _Sums:
    frames: int = 0
    packets: int = 0
    failed: int = 0
    measured: int = 0
    predicted_db: float = 0.0
    measured_db: float = 0.0
    rate_bps: float = 0.0
    goodput_bps: float = 0.0


class Tally:
    """Sums over the frames of a run. docs/mock.md explains each."""

    def __init__(self) -> None:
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
        )
        self._users: dict[str, _Sums] = defaultdict(_Sums)
        self._highest_seqs: dict[str, int] = {}

    def add(self, record: FrameRecord) -> None:
        """Count one more frame."""
        counts = self.counts
        counts["frames"] += 1
        counts["collisions"] += record.frame.collisions
        followed = {(each.run, each.seq): each for each in record.schedules.values() if each}
        if len(followed) > 1:
            counts["split_frames"] += 1
        for (run, seq), each in sorted(followed.items()):
            if seq > self._highest_seqs.get(run, 0) and each.slots:
                counts["schedules"] += 1
                self._highest_seqs[run], self.schedule = seq, each
        for packet in record.frame.packets:
            self._add_packet(packet)
        for user, goodput_bps in record.goodputs_bps().items():
            # From its first turn on, a user who is switched on but left out counts as getting nothing.
            if user in self._users:
                sums, schedule = self._users[user], record.schedules[user]
                sums.frames += 1
                sums.goodput_bps += goodput_bps
                if schedule and user in schedule.users:
                    sums.rate_bps += schedule.users[user].rate_bps

    def summary(self) -> dict[str, Any]:
        """The fields of `--json` that the radios measured."""
        users = {
            user: {
                "predicted_snr_db": sums.predicted_db / sums.measured if sums.measured else None,
                "measured_snr_db": sums.measured_db / sums.measured if sums.measured else None,
                "predicted_rate_bps": sums.rate_bps / sums.frames,
                "goodput_bps": sums.goodput_bps / sums.frames,
                "packets": sums.packets,
                "packet_error_rate": sums.failed / sums.packets,
            }
            for user, sums in self._users.items()
        }
        lowest = min((sums.goodput_bps / sums.frames for sums in self._users.values()), default=0.0)
        return {**self.counts, "min_goodput_bps": lowest, "users": users}

    def _add_packet(self, packet: Packet) -> None:
        counts, sums, slot = self.counts, self._users[packet.user], packet.slot
        sums.packets += 1
        if not packet.arrived:
            sums.failed += 1
            if packet.received is not None:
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
