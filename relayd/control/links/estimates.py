"""The newest estimate of each link, and whether it is time to solve again."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from relayd.control.links.link_table import LinkTable, Snrs
from relayd.control.settings.types import NodeSettings, Settings
from relayd.model.network import from_db
from relayd.model.nodes import DEST, HIGHEST_DB, MAX_USERS, RELAY, Pair
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Link

if TYPE_CHECKING:
    from relayd.control.links.forecast import Forecaster

_COMMON = NodeSettings()
_ROUNDING = 1 + 1e-12
"""So that a change of exactly `change_db` is not more than it."""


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
        raise Refusal(
            "invalid",
            f"{link.tx!r} to {link.rx!r} comes to an SNR of {snr_db:g} dB, above the limit of {HIGHEST_DB}",
        )
    return from_db(snr_db)


class Estimates(LinkTable):
    """The controller's link table. `changed` is set when it has moved away from what was last solved.

    While they are being forecast, it is the forecasts that are solved and compared. `snrs` stays as reported.
    """

    def __init__(self) -> None:
        super().__init__()
        self.users: set[str] = set()
        """Those with a live estimate."""
        self.changed = False
        self.unforecast: Snrs = {}
        """The estimates that wait for `forecast`, which takes many far faster than one at a time."""
        self._forecaster: Forecaster | None = None
        self._solved: Snrs = {}

    def update(self, snrs: Snrs, made_s: float, change_db: float) -> list[str]:
        """Take all of the estimates, which were made at `made_s`, or none. Returns the users who are new."""
        joining = []
        if not snrs.keys() <= self.snrs.keys():
            joining = list(dict.fromkeys(tx for tx, _ in snrs if tx != RELAY and tx not in self.users))
            if len(self.users) + len(joining) > MAX_USERS:
                raise Refusal("too_many_users", f"the daemon takes {MAX_USERS} users at most")
            self.users.update(joining)
            self.changed = True
        snrs = self.store(snrs, made_s)
        if self._forecaster:
            self.unforecast.update(snrs)
        elif not self.changed:
            solved, ratio = self._solved, from_db(change_db) * _ROUNDING
            self.changed = any(
                snr > solved[pair] * ratio or snr * ratio < solved[pair] for pair, snr in snrs.items()
            )
        return joining

    def set_forecasting(self, wanted: bool) -> None:
        """Start or stop forecasting. Nothing is learnt while it is off, so that it then costs nothing."""
        if wanted == bool(self._forecaster):
            return
        self._forecaster, self.unforecast, self.changed = None, {}, True
        if wanted:
            # It loads numpy, which the loop is otherwise spared.
            from relayd.control.links.forecast import Forecaster

            self._forecaster, self.unforecast = Forecaster(), self.snrs.copy()

    def forecast(self, on_air_s: float, change_db: float) -> None:
        """Bring the forecasts up to date, for a schedule that would start at `on_air_s`."""
        if self._forecaster:
            self.changed |= self._forecaster.update(self.unforecast, self.times_s, on_air_s, change_db)
            self.unforecast = {}

    def take(self) -> Snrs:
        """The SNRs to solve for. Later changes are measured from these."""
        self._solved = self._forecaster.take() if self._forecaster else self.snrs.copy()
        self.changed = False
        return self._solved

    def forget(self, node: str) -> list[str]:
        """Drop every link that `node` is an end of. Returns the users who are left with none."""
        return self._after_dropping(self.drop_node(node))

    def expire(self, now_s: float, stale_s: float) -> list[str]:
        """Drop the estimates that are `stale_s` old. Returns the users who are left with none."""
        return self._after_dropping(self.drop_expired(now_s, stale_s))

    def _after_dropping(self, pairs: Iterable[Pair]) -> list[str]:
        gone = []
        for tx, rx in pairs:
            self.changed = True
            if self._forecaster:
                self._forecaster.forget((tx, rx))
                self.unforecast.pop((tx, rx), None)
            if tx in self.users and (tx, RELAY) not in self.snrs and (tx, DEST) not in self.snrs:
                self.users.remove(tx)
                gone.append(tx)
        return gone
