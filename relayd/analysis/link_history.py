"""Follows a recording's links, and gives a `History` those and the baselines that follow from them."""

from relayd.control.links.admission import admit
from relayd.control.links.estimates import link_snr
from relayd.control.links.link_table import LinkTable, Snrs
from relayd.control.settings.types import Settings
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.network import to_db
from relayd.model.nodes import Pair
from relayd.plot.history import History
from relayd.protocol.messages import Report

_SHORTEST_BASELINE_S = 0.1
"""The baselines are worked out once in a step of the history, but no more often than this."""


class LinkHistory:
    """Keeps the `live` estimates. Times are seconds on one steady clock."""

    def __init__(self) -> None:
        self.live = LinkTable()
        self._history: History | None = None
        self._baselines_due_s = 0.0

    def begin(self, history: History, now_s: float) -> None:
        """From now on fill `history`, starting with the estimates that are still live."""
        self._history = history
        self._chart(self.live.snrs, now_s)

    def pass_time(self, start_s: float, end_s: float, settings: Settings, relay_is_down: bool) -> None:
        """Let time go by, in which no report comes."""
        if self._history and end_s > self._baselines_due_s:
            now_s = max(start_s, self._baselines_due_s)
            self._baselines_due_s = now_s + max(self._history.step_s, _SHORTEST_BASELINE_S)
            self._history.baselines(now_s, *self._baselines(settings, relay_is_down))
        for pair, expired_s in self.live.drop_expired(end_s, settings.stale_ms / 1000).items():
            self._drop(pair, max(expired_s, start_s))

    def take(self, report: Report, now_s: float, settings: Settings) -> Snrs:
        """Take a report's links, and return them."""
        snrs = self.live.store({(link.tx, link.rx): link_snr(link, settings) for link in report.links}, now_s)
        self._chart(snrs, now_s)
        return snrs

    def leave(self, node: str, now_s: float) -> None:
        """Drop the links of a node that has left."""
        for pair in self.live.drop_node(node):
            self._drop(pair, now_s)

    def _chart(self, snrs: Snrs, now_s: float) -> None:
        if self._history:
            for (tx, rx), snr in snrs.items():
                self._history.link(now_s, tx, rx, to_db(snr))

    def _drop(self, pair: Pair, now_s: float) -> None:
        if self._history:
            self._history.link(now_s, *pair, None)
            if not self.live.snrs:
                self._history.baselines(now_s, None, None)

    def _baselines(self, settings: Settings, relay_is_down: bool) -> tuple[float | None, float | None]:
        """The minimum rates of direct TDMA and of half duplex. The second needs a relay that works."""
        admission = admit(self.live.snrs, settings.options(), settings.min_snr_db, settings.bandwidth_hz)
        network, options = admission.network, admission.options
        if not network.users:
            return None, None
        has_relay = not (relay_is_down or options.direct_only)
        return direct_bps(network, options), half_duplex_bps(network, options) if has_relay else None
