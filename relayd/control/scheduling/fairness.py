"""Max-min fairness over a window, by max-weight scheduling. docs/adapting.md has the method.

Each user has a *shortfall*: how far its service is behind that of the median user. Its *price* rises
exponentially with that, over its usual rate. Each frame is the one that is worth most at those prices, so
a user sends while its channel is good for it, and sends the more the further it is behind.
"""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from heapq import nlargest
from math import exp, expm1, inf
from statistics import median

from relayd.control.scheduling.promises import PromiseMeter
from relayd.model.frame import assignments_of
from relayd.model.network import Assignment, without
from relayd.model.options import MIN_WEIGHT
from relayd.model.scoring import RateModel, score
from relayd.schedulers.builtin import maxmin
from relayd.schedulers.interface import Situation
from relayd.solver.max_weight import max_weight_frame
from relayd.solver.plan import Plan
from relayd.solver.schemes import allowed_actions

_STEPS_PER_WINDOW = 20
"""The users are chosen afresh this often in a window, and whenever their links change."""
_LARGEST_SHORTFALL = 3.0
"""Shortfalls are in units of one window's service, so this lets a price rise or fall 20-fold."""
_LARGEST_WHILE_AWAY = 0.5
"""A user who cannot send, or has nothing to, falls no further behind than this: enough for a deep fade."""
_USUAL_WINDOWS = 2.0
"""A user's usual rate is its mean over about this many windows."""
_LEAST_DELIVERED = 1 / 3
"""A user who keeps getting less of its promise is cut off or has nothing to send, and is charged in full."""
_KEPT_PER_REPORT = 0.6
"""That is judged over a few reports, since a turn and its bytes may fall on either side of one."""
_CONTENDERS = 8
"""A frame is searched for among this many users: those whose price times rate is highest."""
_WAIT_SHARE = 0.75
"""A user who has waited this share of the window gets a turn, whatever its channel."""
_ONE_TURN_BPS = 1.0
"""A demand that any one turn meets."""


@dataclass(slots=True)
class _Account:
    """One user's standing."""

    served_s: float
    """When it was last given a turn."""
    usual_bps: float = 0.0
    """What it could send in a frame of its own."""
    shortfall_bits: float = 0.0
    """Over its weight."""
    promised_bits: float = 0.0
    delivered_bits: float = 0.0
    """These two are over the last few reports in which it had a turn."""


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
        for user, account in self._accounts.items():
            promised, delivered = promised_bits.get(user, 0.0), delivered_bits.get(user, 0.0)
            if promised or delivered:
                account.promised_bits = _KEPT_PER_REPORT * account.promised_bits + promised
                account.delivered_bits = _KEPT_PER_REPORT * account.delivered_bits + delivered
            if account.delivered_bits >= _LEAST_DELIVERED * account.promised_bits:
                account.shortfall_bits += (promised - delivered) / self._weight(user)

    def window_bps(self) -> dict[str, float]:
        """Each user's mean promise over the last window."""
        seconds = sum(seconds for seconds, _ in self._history)
        bits = sum((bits for _, bits in self._history), Counter())
        return {user: bits[user] / seconds if seconds else 0.0 for user in self._accounts}

    def frame(
        self, situation: Situation, absent: Collection[str], now_s: float, notice_s: float
    ) -> Sequence[Assignment]:
        """The frame that is to start `notice_s` from now.

        `absent` are the users who cannot send just now. They keep their standing.
        """
        network, demands = situation.network, situation.demands_bps
        self._weights = situation.options.weights
        model = RateModel(network, situation.options)
        fresh_bits = model.fresh_bits(tuple(allowed_actions(situation.options)))
        alone_bps = {
            user: model.slot_hz(1) * bits for user, bits in zip(network.users, fresh_bits, strict=True)
        }
        self._update(alone_bps, absent, now_s)
        wanting = [
            user
            for user in network.users
            if user not in absent and demands.get(user, inf) and alone_bps[user]
        ]
        level_bps = self._level_bps(wanting)
        # A user who wants less than its share has its demand in every frame, and needs no price.
        needs_bps = {u: demands[u] for u in wanting if demands.get(u, inf) < level_bps * self._weight(u)}
        busy = [user for user in wanting if user not in needs_bps]
        prices = self._prices(busy, level_bps * self.window_s, notice_s)
        contenders = nlargest(_CONTENDERS, busy, key=lambda user: prices[user] * alone_bps[user])
        steps = max_weight_frame(model, {network.users.index(user): prices[user] for user in contenders})
        frame = assignments_of(network.users, steps, [None] * len(steps))
        self._chosen = score(network, frame, situation.options).rates_bps

        patience_s = _WAIT_SHARE * self.window_s - notice_s
        for user in busy:
            if now_s - self._accounts[user].served_s >= patience_s and not self._chosen[user]:
                needs_bps[user] = _ONE_TURN_BPS
        if needs_bps:
            plan = _with_needs(situation, self._chosen, needs_bps)
            frame, self._chosen = plan.assignments, plan.rates_bps
        return frame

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
        prices = dict.fromkeys(busy, 0.0)
        for user, account in self._accounts.items():
            highest_bits = limit_bits
            if user not in prices:
                highest_bits = max(account.shortfall_bits, _LARGEST_WHILE_AWAY * unit_bits)
            account.shortfall_bits = min(max(account.shortfall_bits - middle_bits, -limit_bits), highest_bits)
        for user in busy:
            account = self._accounts[user]
            coming_bits = self._chosen.get(user, 0.0) * notice_s / self._weight(user)
            prices[user] = exp((account.shortfall_bits - coming_bits) / unit_bits) / account.usual_bps
        return prices

    def _weight(self, user: str) -> float:
        return self._weights.get(user, 1.0)


def _with_needs(situation: Situation, rates_bps: Mapping[str, float], needs_bps: Mapping[str, float]) -> Plan:
    """A plan that meets `needs_bps`, and shares the rest in the proportions of `rates_bps`."""
    highest_bps = max(rates_bps.values())
    weights = {user: max(rate / highest_bps, MIN_WEIGHT) for user, rate in rates_bps.items() if rate}
    others = {user for user in rates_bps if user not in weights and user not in needs_bps}
    options = replace(situation.options, weights=weights, demands_bps=needs_bps)
    return maxmin(replace(situation, network=without(situation.network, others), options=options))
