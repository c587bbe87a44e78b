"""Max-min fairness over a window, by max-weight scheduling. docs/adapting.md has the method.

Each user has a *shortfall*: how far its service is behind that of the median user. Its *price* rises
exponentially with that, over its usual rate. A frame goes to the few users whose price times present rate is
highest, so a user sends while its channel is good for it, and sends the more the further it is behind.
"""

from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import exp, expm1, inf
from statistics import median

from relayd.control.scheduling.promises import PromiseMeter
from relayd.model.network import Network, without
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.schedulers.builtin import maxmin
from relayd.schedulers.interface import Situation
from relayd.solver.plan import Plan
from relayd.solver.schemes import allowed_actions

_STEPS_PER_WINDOW = 20
"""The users are chosen afresh this often in a window, and whenever their links change."""
_GAIN = 3.0
"""The price's exponent is this times the shortfall, in units of the service that one window gives."""
_LARGEST_SHORTFALL = 1.0
"""In the same units. What a user loses beyond this is not made up to it, so it cannot starve the others."""
_USUAL_WINDOWS = 2.0
"""A user's usual rate is its mean over about this many windows."""
_LEAST_DELIVERED = 1 / 3
"""A user who keeps getting less of its promise is cut off or has nothing to send, and is charged in full."""
_SIZES = (1, 2)
_WAIT_SHARE = 0.75


@dataclass(slots=True)
class _Account:
    """One user's standing."""

    served_s: float
    """When it was last given a turn."""
    usual_bps: float = 0.0
    """What it could send in a frame of its own."""
    shortfall_bits: float = 0.0
    """Over its weight."""
    is_failing: bool = False


class Fairness:
    """Chooses who sends next, so that all get the same over about `window_s`."""

    def __init__(self, window_s: float, now_s: float) -> None:
        self.window_s = window_s
        self.step_s = window_s / _STEPS_PER_WINDOW
        self.promises = PromiseMeter(now_s)
        self._accounts: dict[str, _Account] = {}
        self._weights: Mapping[str, float] = {}
        self._history: deque[tuple[float, Counter[str]]] = deque()
        self._chosen: Mapping[str, float] = {}
        """The rates in the last plan."""

    def correct(self, promised_bits: Mapping[str, float], delivered_bits: Mapping[str, float]) -> None:
        """Charge the users for what arrived in some interval, in place of what they were promised for it."""
        for user, promised in promised_bits.items():
            account, delivered = self._accounts.get(user), delivered_bits.get(user, 0.0)
            if account and promised:
                was_failing, account.is_failing = account.is_failing, delivered < _LEAST_DELIVERED * promised
                if not (was_failing and account.is_failing):
                    account.shortfall_bits += (promised - delivered) / self._weights.get(user, 1.0)

    def window_bps(self) -> dict[str, float]:
        """Each user's mean promise over the last window."""
        seconds = sum(seconds for seconds, _ in self._history)
        bits = sum((bits for _, bits in self._history), Counter())
        return {user: bits[user] / seconds if seconds else 0.0 for user in self._accounts}

    def choose(
        self, situation: Situation, absent: Iterable[str], now_s: float, notice_s: float
    ) -> tuple[Network, Plan]:
        """The users who are to send `notice_s` from now, and their max-min plan.

        `absent` are the users who cannot be scheduled just now. They keep their standing.
        """
        network, demands = situation.network, situation.demands_bps
        self._weights = situation.options.weights
        model = RateModel(network, situation.options)
        snrs = best_snrs(network, allowed_actions(situation.options))
        alone_bps = {
            name: model.slot_hz(1) * model.bits(user, snrs[user]) for user, name in enumerate(network.users)
        }
        self._update(alone_bps, absent, now_s)
        wanting = [user for user in network.users if demands.get(user, inf) and alone_bps[user]]
        level_bps = self._level_bps(wanting)
        light = {user for user in wanting if demands.get(user, inf) < level_bps * self._weight(user)}
        busy = [user for user in wanting if user not in light]
        prices = self._prices(busy, level_bps * self.window_s, notice_s)
        ranked = sorted(busy, key=lambda user: -prices[user] * alone_bps[user])
        patience_s = _WAIT_SHARE * self.window_s - notice_s
        overdue = [user for user in ranked if now_s - self._accounts[user].served_s >= patience_s]
        ranked = overdue + [user for user in ranked if user not in overdue]

        candidates = []
        for size in sorted({max(size, len(overdue)) for size in _SIZES}):
            chosen = without(network, set(network.users) - light - set(ranked[:size]))
            candidates.append((chosen, maxmin(replace(situation, network=chosen))))
        chosen, plan = max(
            candidates, key=lambda each: sum(prices.get(u, 0) * rate for u, rate in each[1].rates_bps.items())
        )
        self._chosen = plan.rates_bps
        return chosen, plan

    def _update(self, alone_bps: Mapping[str, float], absent: Iterable[str], now_s: float) -> None:
        """Bring the accounts up to now. A newcomer starts level with the median user."""
        seconds, promised_bits = self.promises.take(now_s)
        self._accounts = {user: self._accounts.get(user) or _Account(now_s) for user in (*alone_bps, *absent)}
        kept = -expm1(-seconds / (_USUAL_WINDOWS * self.window_s))
        for user, account in self._accounts.items():
            if alone_bps.get(user):
                account.usual_bps += (alone_bps[user] - account.usual_bps) * (
                    kept if account.usual_bps else 1
                )
            if promised_bits.get(user):
                account.served_s = now_s
                account.shortfall_bits -= promised_bits[user] / self._weight(user)
        if not self._history or self._history[-1][0] >= self.step_s:
            self._history.append((0.0, Counter()))
        earlier_s, bits = self._history.pop()
        bits.update(promised_bits)
        self._history.append((earlier_s + seconds, bits))
        while sum(seconds for seconds, _ in self._history) - self._history[0][0] >= self.window_s:
            self._history.popleft()

    def _level_bps(self, users: Iterable[str]) -> float:
        """The rate over weight that these users would get from taking turns alone at their usual rates."""
        return 1 / (sum(self._weight(user) / self._accounts[user].usual_bps for user in users) or inf)

    def _prices(self, busy: list[str], unit_bits: float, notice_s: float) -> dict[str, float]:
        """What a bit is worth to each busy user. It also measures all shortfalls from their median."""
        if not busy:
            return {}
        middle_bits = median(self._accounts[user].shortfall_bits for user in busy)
        limit_bits = _LARGEST_SHORTFALL * unit_bits
        for account in self._accounts.values():
            account.shortfall_bits = min(max(account.shortfall_bits - middle_bits, -limit_bits), limit_bits)
        prices = {}
        for user in busy:
            account = self._accounts[user]
            coming_bits = self._chosen.get(user, 0.0) * notice_s / self._weight(user)
            prices[user] = exp(_GAIN * (account.shortfall_bits - coming_bits) / unit_bits) / account.usual_bps
        return prices

    def _weight(self, user: str) -> float:
        return self._weights.get(user, 1.0)
