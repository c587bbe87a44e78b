"""The newest estimate of each link, and what each node last said."""

from collections import OrderedDict
from dataclasses import dataclass
from math import inf

from relayd.control.settings import NodeSettings, Settings
from relayd.model.network import from_db
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import DEST, MAX_USERS, RELAY, Link, Report
from relayd.protocol.settings import HIGHEST_DB

Pair = tuple[str, str]
Snrs = dict[Pair, float]
_COMMON = NodeSettings()


def link_snr(link: Link, settings: Settings) -> float:
    """A reported link's linear SNR."""
    if link.snr_db is not None:
        return from_db(link.snr_db)
    if link.snr is not None:
        return link.snr
    received_dbm = link.rssi_dbm
    if received_dbm is None:
        assert link.gain_db is not None
        power_dbm = settings.nodes.get(link.tx, _COMMON).tx_power_dbm
        received_dbm = link.gain_db + (settings.tx_power_dbm if power_dbm is None else power_dbm)
    noise_dbm = settings.nodes.get(link.rx, _COMMON).noise_dbm
    snr_db = received_dbm - (settings.noise_dbm if noise_dbm is None else noise_dbm)
    if snr_db > HIGHEST_DB:
        raise Refusal("invalid", f"{link.tx!r} to {link.rx!r} comes to {snr_db:g} dB, above {HIGHEST_DB}")
    return from_db(snr_db)


class Estimates:
    """`changed` is set when they have moved away from those last taken to be solved."""

    def __init__(self) -> None:
        self.snrs: Snrs = {}
        self.times_s: OrderedDict[Pair, float] = OrderedDict()  # oldest first, so expiry never scans
        self.changed = False
        self._solved: Snrs = {}
        self._users: set[str] = set()

    def update(self, snrs: Snrs, now_s: float, change_db: float) -> None:
        """All or nothing."""
        if not snrs.keys() <= self.snrs.keys():
            joining = {tx for tx, _ in snrs if tx != RELAY and tx not in self._users}
            if len(self._users) + len(joining) > MAX_USERS:
                raise Refusal("too_many_users", f"the daemon takes {MAX_USERS} users at most")
            self._users |= joining
            self.changed = True
        self.snrs.update(snrs)
        times_s, solved, ratio = self.times_s, self._solved, from_db(change_db) * (1 + 1e-12)
        for pair, snr in snrs.items():
            times_s[pair] = now_s
            times_s.move_to_end(pair)
            if not self.changed and (snr > solved[pair] * ratio or snr * ratio < solved[pair]):
                self.changed = True

    def take(self) -> Snrs:
        self._solved, self.changed = self.snrs.copy(), False
        return self._solved

    def forget(self, node: str) -> None:
        pairs = list(self.snrs) if node in (RELAY, DEST) else [(node, RELAY), (node, DEST)]
        for pair in pairs:
            if node in pair and pair in self.snrs:
                self._drop(pair)

    def expire(self, before_s: float) -> None:
        while self.oldest_s() <= before_s:
            self._drop(next(iter(self.times_s)))

    def oldest_s(self) -> float:
        return next(iter(self.times_s.values()), inf)

    def _drop(self, pair: Pair) -> None:
        del self.snrs[pair], self.times_s[pair]
        self.changed = True
        if (pair[0], RELAY) not in self.snrs and (pair[0], DEST) not in self.snrs:
            self._users.discard(pair[0])


@dataclass(slots=True)
class Heard:
    at_s: float
    peer: bytes
    seq: int | None
    following: int | None
    lags: bool


class Nodes:
    """Those who have reported lately."""

    def __init__(self) -> None:
        self.heard: OrderedDict[str, Heard] = OrderedDict()

    def overtaken(self, report: Report, peer: bytes, now_s: float, stale_s: float) -> bool:
        last = self.heard.get(report.node)
        if last is None or last.seq is None or report.seq is None or report.seq > last.seq:
            return False
        started_again = report.seq <= 1 and (peer != last.peer or last.seq - report.seq >= 4)
        # If a rebooted node's first reports were lost, it is still heard again before it goes stale.
        return not started_again and now_s - last.at_s < min(2.0, stale_s / 2)

    def note(self, node: str, heard: Heard) -> None:
        self.heard[node] = heard
        self.heard.move_to_end(node)
        if len(self.heard) > 2 * MAX_USERS:
            self.heard.popitem(last=False)
