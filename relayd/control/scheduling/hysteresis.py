"""Keeps a user at the edge of the rate table from dropping out and coming back at every report."""

from dataclasses import replace
from math import inf

from relayd.control.links.admission import Admission
from relayd.model.network import without
from relayd.solver.notes import unreachable

_SPARE_DB = 3.0
"""A user who has dropped out comes back at once if it is this far above the table's lowest row."""
_STEADY_S = 1.0
"""With less to spare, it comes back once it has reached that row for this long."""


class Hysteresis:
    """Remembers who has dropped out lately."""

    def __init__(self) -> None:
        self._back_s: dict[str, float] = {}
        """When each of them may come back. It is infinite while the user reaches no row."""
        self._admitted: set[str] = set()

    @property
    def due_s(self) -> float:
        """When `apply` next lets somebody in, if nothing changes."""
        return min(self._back_s.values(), default=inf)

    def apply(self, admission: Admission, now_s: float) -> Admission:
        """The admission without those who are still held out."""
        network, options = admission.network, admission.options
        if not options.rates:
            self._back_s = {}
            return admission
        waiting = {
            user: min(self._back_s[user], now_s + _STEADY_S) for user in network.users if user in self._back_s
        }
        held = {}
        if waiting:
            margins_db = {user: options.user_margins_db.get(user, 0) + _SPARE_DB for user in waiting}
            marginal = unreachable(network, replace(options, user_margins_db=margins_db))
            held = {user: back_s for user, back_s in waiting.items() if user in marginal and now_s < back_s}
        dropped = [user for user in admission.excluded if user in self._admitted or user in self._back_s]
        self._back_s, self._admitted = dict.fromkeys(dropped, inf) | held, set(network.users)
        if not held:
            return admission
        reasons = dict.fromkeys(held, "at the edge of the rate table, and held out until it is steady")
        return admission._replace(network=without(network, held), excluded=admission.excluded | reasons)
