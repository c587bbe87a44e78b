"""Follows a recording's links, and the baselines that they give, for the page and the plot."""

from collections import OrderedDict

from relayd.control.links.admission import admit
from relayd.control.links.estimates import Pair, Snrs, link_snr
from relayd.control.settings.types import Settings
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.network import to_db
from relayd.plot.history import History
from relayd.protocol.messages import Leave, Report

_SHORTEST_BASELINE_S = 0.1
"""The baselines are worked out once in a step of the history, but no more often than this."""


class Links:
    """Tells `history` the live estimates, from `begin` on. Times are seconds on its clock."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._snrs: Snrs = {}
        self._heard_s: OrderedDict[Pair, float] = OrderedDict()  # oldest first
        self._telling = False
        self._baselines_due_s = 0.0

    def begin(self, now_s: float) -> None:
        """The selection starts, with the estimates that are still live."""
        self._telling = True
        for (tx, rx), snr in self._snrs.items():
            self._history.link(now_s, tx, rx, to_db(snr))

    def pass_time(self, start_s: float, end_s: float, settings: Settings) -> None:
        """Let time go by, in which no report comes."""
        if self._telling and end_s > self._baselines_due_s:
            self._tell_baselines(max(start_s, self._baselines_due_s), settings)
        while self._heard_s:
            pair, heard_s = next(iter(self._heard_s.items()))
            expiry_s = max(heard_s + settings.stale_ms / 1000, start_s)
            if expiry_s > end_s:
                break
            self._drop(pair, expiry_s)

    def take(self, body: Report | Leave, now_s: float, settings: Settings) -> None:
        """Take a report or a leave."""
        if isinstance(body, Leave):
            for pair in [pair for pair in self._snrs if body.node in pair]:
                self._drop(pair, now_s)
            return
        for link in body.links:
            pair = link.tx, link.rx
            self._snrs[pair] = snr = link_snr(link, settings)
            self._heard_s[pair] = now_s
            self._heard_s.move_to_end(pair)
            if self._telling:
                self._history.link(
                    now_s, link.tx, link.rx, to_db(snr) if link.snr_db is None else link.snr_db
                )

    def _drop(self, pair: Pair, now_s: float) -> None:
        del self._snrs[pair], self._heard_s[pair]
        if self._telling:
            self._history.link(now_s, *pair, None)
            if not self._snrs:
                self._history.baselines(now_s, None, None)

    def _tell_baselines(self, now_s: float, settings: Settings) -> None:
        self._baselines_due_s = now_s + max(self._history.step_s, _SHORTEST_BASELINE_S)
        admission = admit(self._snrs, settings.options(), settings.min_snr_db, settings.bandwidth_hz)
        network, options = admission.network, admission.options
        if network.users:
            self._history.baselines(now_s, direct_bps(network, options), half_duplex_bps(network, options))
        else:
            self._history.baselines(now_s, None, None)
