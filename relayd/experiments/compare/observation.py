"""Measures one live trial from the daemon's status, which is polled throughout."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from relayd.control.health.totals import NOTHING, has_restarted
from relayd.control.settings.overrides import NAMES
from relayd.experiments.compare.results import Trial
from relayd.model.fairness import weakest_bps
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Delivered, Status

_NODE_TROUBLES = {
    "quiet": "went quiet",
    "fault": "reported a fault",
    "twice": "was there twice",
    "clock": "had a wrong clock",
    "late": "missed frames",
}
_TOTALS_GAP_S = 1.0
"""A destination is taken to report its totals at least this often."""
_FAILURES = ("quiet", "fault")
"""The troubles of a node that keep a trial out of the means."""


@dataclass
class _Polled:
    """What the polls have shown of one user. All but the two times are sums over the polls."""

    served_s: float
    """When it last had a packet, or nothing to send."""
    longest_wait_s: float = 0.0
    promised_bps: float = 0.0
    turns: int = 0
    snr_db: float = 0.0
    satisfied: int = 0


def in_force(status: Status) -> dict[str, Any]:
    """The settings that a status shows."""
    shown = {name: getattr(status, name) for name in (*NAMES, "lease_ms")}
    return shown | {name: getattr(status.schedule, name) for name in ("frame_us", "bandwidth_hz")}


class Observation:
    """A trial that begins with the status `first`, and is to run under `settings`, from `in_force`."""

    def __init__(self, first: Status, settings: Mapping[str, Any]) -> None:
        self._first = self._last = first
        self._settings = settings
        self._flags: dict[str, bool] = {}
        """For each, whether it keeps the trial out of the means."""
        self._users = {user: _Polled(_counted_s(first)) for user in _users(first)}
        self._polls = 0
        self.add(first)

    def spoil(self, flag: str) -> None:
        """Keep the trial out of the means, for this reason."""
        self._flags[flag] = True

    def add(self, status: Status) -> None:
        """Take the next status."""
        self._judge(status)
        self._polls += 1
        counted_s = _counted_s(status)
        for slot in status.schedule.slots:
            if slot.tx in self._users and slot.snr_db is not None:
                self._users[slot.tx].turns += 1
                self._users[slot.tx].snr_db += slot.snr_db
        served = [user for user in self._users if _totals(status, user) != _totals(self._last, user)]
        for user, polled in self._users.items():
            if user in status.schedule.users:
                polled.promised_bps += status.schedule.users[user].rate_bps
            traffic = status.traffic.get(user)
            polled.satisfied += bool(traffic and traffic.satisfied)
            is_idle = traffic and not traffic.waiting_bytes
            if is_idle or user in served:
                polled.served_s = counted_s
            wait_s = counted_s - polled.served_s
            if served or wait_s > _TOTALS_GAP_S:  # otherwise the next totals may merely not have come yet
                polled.longest_wait_s = max(polled.longest_wait_s, wait_s)
        self._last = status

    def trial(self, arm: str, seed: int) -> Trial:
        """The figures from the first status to the last."""
        first, last = self._first, self._last
        seconds = _counted_s(last) - _counted_s(first)
        users: dict[str, dict[str, Any]] = {}
        if last.schedule.run != first.schedule.run:
            self.spoil("the daemon restarted")
        elif seconds <= 0 or not last.delivered:
            self.spoil("the destination reported no totals")
        else:
            for user, polled in self._users.items():
                before, after = _totals(first, user), _totals(last, user)
                if has_restarted(before, after):  # the daemon has dropped the user meanwhile
                    self.spoil(f"{user} left")
                    continue
                packets = after.packets - before.packets
                users[user] = {
                    "predicted_snr_db": polled.snr_db / polled.turns if polled.turns else None,
                    "predicted_rate_bps": polled.promised_bps / self._polls,
                    "goodput_bps": 8 * (after.bytes - before.bytes) / seconds,
                    "packets": packets,
                    "packet_error_rate": min((after.failed - before.failed) / max(packets, 1), 1.0),
                    "longest_wait_ms": round(1000 * polled.longest_wait_s),
                    "satisfied": polled.satisfied > self._polls / 2,
                }
        goodputs_bps = {user: figures["goodput_bps"] for user, figures in users.items()}
        met_bps = {user: goodputs_bps[user] for user, figures in users.items() if figures["satisfied"]}
        lowest_bps = weakest_bps(goodputs_bps, demands_bps=met_bps)
        return Trial(arm, seed, lowest_bps, users, list(self._flags), not any(self._flags.values()))

    def _judge(self, status: Status) -> None:
        if status.schedule.run != self._first.schedule.run:
            return  # `trial` flags the restart, and all else is its effect
        if in_force(status) != self._settings:
            self.spoil("somebody else changed the settings")
        elif status.schedule.slots and status.schedule.scheduler != status.scheduler:
            self.spoil(f"{status.schedule.scheduler} made frames in place of {status.scheduler}")
        for user in sorted(set(_users(status)) ^ set(self._users)):
            self.spoil(f"{user} left" if user in self._users else f"{user} joined")
        for name, node in status.nodes.items():
            for kind in node.trouble:
                self._flags[f"{name} {_NODE_TROUBLES.get(kind, kind)}"] = kind in _FAILURES
        for notice in status.notices:
            if notice.kind == "trouble" and not notice.node and notice not in self._first.notices:
                self._flags[notice.text] = notice.trouble == "scheduler"  # it may fail between two polls


def _users(status: Status) -> list[str]:
    return sorted({link.tx for link in status.links} - {RELAY})


def _totals(status: Status, user: str) -> Delivered:
    return status.delivered[user].totals if user in status.delivered else NOTHING


def _counted_s(status: Status) -> float:
    """The daemon's uptime at the destination's last report, which is the time that its totals are for."""
    return status.uptime_s - status.nodes[DEST].heard_ms / 1000 if DEST in status.nodes else 0.0
