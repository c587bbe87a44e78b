"""What a study is asked to do, and the networks that it draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple

from relayd.control.links.admission import admit
from relayd.control.settings.types import NodeSettings
from relayd.errors import printable
from relayd.experiments.study.site import Site
from relayd.model.geometry import Point
from relayd.model.network import Network, from_db
from relayd.model.nodes import DEST, LOWEST_DB, RELAY
from relayd.model.options import Options
from relayd.model.terms import Mode

Row = dict[str, Any]
"""A row of a CSV file, by column."""
_USUAL_BACKOFF_DB = 30
"""About the range of a software radio's transmit gain."""


class Study(NamedTuple):
    """The site, how many networks to draw on it, and the settings that they are scheduled with."""

    site: Site
    networks: int = 1000
    seed: int = 1
    options: Options = Options()
    time_limit_s: float | None = None
    """The time limit of each solve. None leaves it to the experiment."""
    min_snr_db: float = LOWEST_DB
    nodes: Mapping[str, NodeSettings] = {}

    @property
    def extra(self) -> str | None:
        """The name of the scheme that was asked for beside the paper's, if there is one."""
        options = self.options
        if options.mode not in ("mixed", "hybrid") and not options.max_slots:
            return None
        parts: list[str] = [options.mode]
        if options.least_power < 1:
            parts.append(f"{options.relay_backoff_db:g} dB of back-off")
        if options.max_slots:
            parts.append(f"{options.max_slots} slots")
        return ", ".join(parts)

    @property
    def backoff_db(self) -> float:
        """The back-off of the scheme `hybrid_backoff`: the study's own, or else 30 dB."""
        return self.options.relay_backoff_db or _USUAL_BACKOFF_DB

    def scheme(self, mode: Mode, max_slots: int | None = None, backoff_db: float = 0) -> Options:
        """The study's radio (its rates, margin, guard times and weights) under another mode."""
        return replace(self.options, mode=mode, max_slots=max_slots, relay_backoff_db=backoff_db)

    def rng(self, users: int, number: int) -> Random:
        """The randomness of one network. It is the same in every experiment, process and run."""
        return Random(f"{self.seed}/{users}/{number}")

    def network(self, positions: Sequence[Point], relay: Point | None = None) -> Network:
        """The network of users at these positions, with the nodes' own levels."""
        network = self.site.geometry(relay).network(positions)
        if not self.nodes:
            return network
        users = network.users
        return replace(
            network,
            snr_sd=tuple(snr * self._gain(u, DEST) for u, snr in zip(users, network.snr_sd, strict=True)),
            snr_sr=tuple(snr * self._gain(u, RELAY) for u, snr in zip(users, network.snr_sr, strict=True)),
            snr_rd=network.snr_rd * self._gain(RELAY, DEST),
        )

    def admitted(self, network: Network) -> Network:
        """The network less the users whom no mode can serve, so that all schemes have the same users."""
        if not self.options.rates and self.min_snr_db == LOWEST_DB:
            return network
        snrs = {(RELAY, DEST): network.snr_rd, (RELAY, RELAY): network.self_interference}
        for user, sd, sr in zip(network.users, network.snr_sd, network.snr_sr, strict=True):
            snrs |= {(user, DEST): sd, (user, RELAY): sr}
        any_action = replace(self.options, mode="mixed", solver="auto")
        return admit(snrs, any_action, self.min_snr_db, network.bandwidth_hz).network

    def unknown_nodes(self) -> list[str]:
        """The nodes that have settings of their own, and are in none of the study's networks."""
        site = self.site
        most = max(site.user_count(), *site.user_counts)
        known = {RELAY, DEST, *site.geometry().network([site.relay] * most).users}
        return [printable(name) for name in self.nodes if name not in known]

    def _gain(self, tx: str, rx: str) -> float:
        """What the two nodes' own levels add to a link, beyond the site's."""
        sender, receiver = self.nodes.get(tx, NodeSettings()), self.nodes.get(rx, NodeSettings())
        gain_db = 0.0
        if sender.tx_power_dbm is not None:
            gain_db += sender.tx_power_dbm - self.site.tx_power_dbm
        if receiver.noise_dbm is not None:
            gain_db += self.site.noise_dbm - receiver.noise_dbm
        return from_db(gain_db)
