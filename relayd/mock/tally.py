"""What a run measured."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from relayd.mock.phy.packet import SYMBOLS
from relayd.mock.testbed import FrameRecord
from relayd.model.network import to_db
from relayd.protocol.messages import Schedule


def goodputs_bps(moment: FrameRecord) -> dict[str, float]:
    """Each sender's payload in this frame. A slot's samples stand for all of its length."""
    goodputs: dict[str, float] = defaultdict(float)
    for packet in moment.frame.packets:
        schedule = moment.schedules[packet.user]
        bandwidth_hz = (schedule and schedule.bandwidth_hz) or 22e6
        bits = 8 * len(packet.payload) * (packet.received == packet.payload)
        goodputs[packet.user] += bandwidth_hz * bits / (SYMBOLS * packet.slots)
    return goodputs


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
        )
        self._users: dict[str, _Sums] = defaultdict(_Sums)
        self._highest: dict[str, int] = {}

    def add(self, moment: FrameRecord) -> None:
        counts, followed = self.counts, {(s.run, s.seq): s for s in moment.schedules.values() if s}
        counts["frames"] += 1
        counts["collisions"] += moment.frame.collisions
        counts["split_frames"] += len(followed) > 1
        for (run, seq), each in sorted(followed.items()):
            if seq > self._highest.get(run, 0) and each.slots:
                counts["schedules"] += 1
                self._highest[run], self.schedule = seq, each
        for packet in moment.frame.packets:
            sums = self._users[packet.user]
            sums.packets += 1
            sums.failed += packet.received != packet.payload
            counts["wrong_payloads"] += packet.received not in (None, packet.payload)
            counts["relay_failures"] += packet.relay_failed
            if packet.snr is not None and packet.predicted_snr_db is not None:
                sums.measured += 1
                sums.predicted_db += packet.predicted_snr_db
                sums.measured_db += to_db(packet.snr)
        goodputs = goodputs_bps(moment)
        for user, schedule in moment.schedules.items():
            # From its first turn on, a user who is switched on but left out counts as getting nothing.
            if user in self._users:
                sums = self._users[user]
                sums.frames += 1
                sums.goodput_bps += goodputs.get(user, 0)
                sums.rate_bps += schedule.users[user].rate_bps if schedule and user in schedule.users else 0

    def summary(self) -> dict[str, Any]:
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
