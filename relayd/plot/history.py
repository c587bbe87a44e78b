"""A run over time, thinned to fit in memory. The figure and the page are both drawn from it."""

from dataclasses import dataclass, field
from math import ceil, inf
from sys import intern
from typing import Literal, NamedTuple

from relayd.model import fairness
from relayd.model.nodes import DEST, LOWEST_DB, MAX_USERS, RELAY
from relayd.plot.series import Curve, StepSeries
from relayd.protocol.messages import Schedule
from relayd.wording.minimum import has_waiting_users, min_promise_bps, promise_bps

UserQuantity = Literal["promised_bps", "delivered_bps", "offered_bps", "busy", "to_dest_db", "to_relay_db"]
"""Kept for each user. The relay has the last two: its link, and its self-interference.

`busy` is 1 while a scheduled user wants more than it gets, and 0 while it is satisfied.
"""
Quantity = UserQuantity | Literal["min_rate_bps", "direct_bps", "half_duplex_bps", "users_on_air"]

SHORTEST_STEP_S = 1 / 128
"""About a frame. A power of two, so that doubling it comes to whole seconds."""
MAX_STEPS = 4096
"""A few for each pixel of a wide screen, which leaves something to zoom into."""
MIN_STEPS = 256
MAX_VALUES = 500_000
"""Steps are halved to stay under this, down to `MIN_STEPS`. It sets the size of a report's file."""
MAX_SERIES = 12 * MAX_USERS
"""Room for twice the users that can be on the air. Names that come and go cannot fill the memory."""
SHORTEST_POOL_S, LONGEST_POOL_S = 0.2, 1.0
"""Deliveries are pooled for a step, within these limits: one lost packet is no outage, but a second is."""
_SHORTEST_REST_S = 0.08
"""What is left of a pool at the end is dropped if it is shorter than this."""


class _Key(NamedTuple):
    quantity: Quantity
    name: str = ""


class _Current(NamedTuple):
    since_s: float
    value: float


@dataclass
class _Pool:
    start_s: float
    end_s: float
    bytes: float = 0.0


@dataclass
class _User:
    """What is known of a user who has been scheduled, besides its curves."""

    weight: float = 1.0
    excused_s: float = -inf
    """When it last had no turn or nothing to send. It is inf while that lasts."""
    delivering: bool = False
    outages: set[int] = field(default_factory=set)


class History:
    """Rates, links and frames over time. Feed it roughly in order, and `advance` it before reading it.

    Args:
        step_s: The first length of a step. It doubles whenever there are too many steps.
        window_s: Keep only this much of the latest time. By default all of it is kept.

    Attributes:
        start_s: When the first step starts, on the caller's clock.
        end_s: The latest time that it was told of.
        overflowed: Whether some users are missing, because there were too many.
        has_waiting_users: Whether users took turns across frames at any time.
    """

    def __init__(self, step_s: float = SHORTEST_STEP_S, window_s: float | None = None) -> None:
        self.step_s = step_s
        self.start_s = self.end_s = 0.0
        self.overflowed = self.has_waiting_users = False
        self._window_s = window_s
        self._started = False
        self._max_steps = MAX_STEPS
        self._series: dict[_Key, StepSeries] = {}
        self._held: dict[_Key, _Current] = {}
        self._pools: dict[str, _Pool] = {}
        self._on_air: Schedule | None = None
        self._frames: list[tuple[str | None, ...]] = []
        self._users: dict[str, _User] = {}
        self._satisfied: set[str] = set()

    def schedule(self, time_s: float, schedule: Schedule | None) -> None:
        """From `time_s` on, this schedule is on the air. With None, nothing is."""
        self._reach(time_s)
        if schedule is self._on_air:
            return
        self._note_frame(time_s)
        before, shares = self._on_air.users if self._on_air else {}, schedule.users if schedule else {}
        self._on_air = schedule
        if schedule and not self.has_waiting_users:
            self.has_waiting_users = has_waiting_users(schedule)
        for user in before.keys() - shares.keys():
            self._change(_Key("promised_bps", user), time_s, 0.0)
            self._change(_Key("busy", user), time_s, None)
            self._change(_Key("offered_bps", user), time_s, None)
            if user in self._users:
                self._note_outage(time_s, self._users[user])
        for user, share in shares.items():
            self._change(_Key("promised_bps", user), time_s, promise_bps(share))
            if not self.overflowed:
                self._users.setdefault(user, _User()).weight = share.weight
            self._note_need(time_s, user)
        self._change(_Key("min_rate_bps"), time_s, min_promise_bps(schedule) if schedule else 0.0)
        self._change(_Key("users_on_air"), time_s, len(shares))

    def link(self, time_s: float, tx: str, rx: str, snr_db: float | None) -> None:
        """From `time_s` on, the link from `tx` to `rx` has this SNR. With None, it is not known."""
        self._reach(time_s)
        if snr_db is not None and snr_db <= LOWEST_DB:
            snr_db = None
        self._change(_Key("to_dest_db" if rx == DEST else "to_relay_db", tx), time_s, snr_db)

    def baselines(self, time_s: float, direct_bps: float | None, half_duplex_bps: float | None) -> None:
        """From `time_s` on, these are the minimum rates without the relay and with a half-duplex one."""
        self._reach(time_s)
        self._change(_Key("direct_bps"), time_s, direct_bps)
        self._change(_Key("half_duplex_bps"), time_s, half_duplex_bps)

    def delivered(self, user: str, start_s: float, end_s: float, bytes_: float) -> None:
        """This many bytes arrived from `user` between the two times. Zero is worth telling too."""
        self._reach(start_s)
        self._reach(end_s)
        if not bytes_ and user not in self._users:
            return  # it has never been on the air, so this is no outage
        pool = self._pools.get(user)
        if pool and abs(start_s - pool.end_s) > SHORTEST_POOL_S:
            self._empty_pool(user)
        pool = self._pools.setdefault(user, _Pool(start_s, end_s))
        pool.end_s = end_s
        pool.bytes += bytes_
        # A user who sends in some frames only, or lightly, has a meaningful rate only over a longer time.
        pool_s = LONGEST_POOL_S if self._was_excused(user, end_s) else max(self.step_s, SHORTEST_POOL_S)
        if pool.end_s - pool.start_s >= min(pool_s, LONGEST_POOL_S):
            self._empty_pool(user)

    def traffic(self, time_s: float, user: str, offered_bps: float, satisfied: bool) -> None:
        """From `time_s` on, the user offers this rate, and is `satisfied` if it gets all of it."""
        self._reach(time_s)
        self._change(_Key("offered_bps", user), time_s, offered_bps)
        if satisfied and not self.overflowed:
            self._satisfied.add(user)
        else:
            self._satisfied.discard(user)
        self._note_need(time_s, user)

    def advance(self, time_s: float) -> None:
        """Carry the current values on to `time_s`."""
        self._reach(time_s)
        self._note_frame(time_s)
        for user in list(self._pools):
            self._empty_pool(user)
        for key, held in self._held.items():
            if time_s > held.since_s:
                self._add(key, held.since_s, time_s, held.value)
                self._held[key] = _Current(time_s, held.value)

    def lose_sight(self, time_s: float) -> None:
        """End every curve at `time_s`, which leaves a gap until new values come."""
        self.advance(time_s)
        self._held.clear()
        self._on_air = None

    @property
    def steps(self) -> int:
        """How many steps there are."""
        return ceil((self.end_s - self.start_s) / self.step_s)

    def users(self) -> list[str]:
        """Every user of whom something is known, in the order in which they came."""
        return list(dict.fromkeys(key.name for key in self._series if key.name not in ("", RELAY)))

    def curve(self, quantity: Quantity, name: str = "") -> Curve | None:
        """A quantity of the user `name`, of the relay, or of the whole testbed. None if it was never told."""
        series = self._series.get(_Key(quantity, name))
        return series.curve(self.steps) if series else None

    def outages(self, user: str) -> list[int]:
        """The steps in which the user went off the air, or its turns stopped bringing anything."""
        known, steps = self._users.get(user), self.steps
        return sorted(step for step in known.outages if step < steps) if known else []

    def weakest(self) -> str | None:
        """The user with the lowest mean rate for its weight while it was there. The satisfied come last."""
        rates_bps, demands_bps = {}, {}
        for user in self.users():
            rate = self.curve("delivered_bps", user) or self.curve("promised_bps", user)
            busy = self.curve("busy", user)
            present = busy, self.curve("to_dest_db", user), self.curve("to_relay_db", user)
            steps = {step for curve in present if curve for step in curve.known_steps()}
            rates_bps[user] = rate.mean(steps) if rate else 0.0
            if busy and busy.mean(busy.known_steps()) < 0.5:
                demands_bps[user] = rates_bps[user]
        weights = {name: user.weight for name, user in self._users.items()}
        return fairness.weakest(rates_bps, weights, demands_bps)

    @property
    def is_weighted(self) -> bool:
        """Whether any user has a weight other than 1."""
        return any(user.weight != 1 for user in self._users.values())

    def frames(self) -> list[tuple[str | None, ...]]:
        """The sender of each slot, as each step began."""
        return self._frames[: self.steps]

    def min_delivered(self) -> list[float | None]:
        """In each step, the lowest delivered rate over weight among the scheduled users who want more."""
        rates_bps: list[dict[str, float]] = [{} for _ in range(self.steps)]
        for user in self._users:
            busy, delivered = self.curve("busy", user), self.curve("delivered_bps", user)
            if busy and delivered:
                for by_user, always_busy, rate_bps in zip(rates_bps, busy.lows, delivered.means, strict=True):
                    if always_busy and rate_bps is not None:
                        by_user[user] = rate_bps
        weights = {name: user.weight for name, user in self._users.items()}
        return [fairness.weakest_bps(by_user, weights) if by_user else None for by_user in rates_bps]

    def _change(self, key: _Key, time_s: float, value: float | None) -> None:
        held = self._held.get(key)
        if held:
            if held.value == value:
                return
            self._add(key, held.since_s, time_s, held.value)
        if value is None:
            self._held.pop(key, None)
        elif held or self._series_for(key):
            self._held[key] = _Current(time_s, value)

    def _add(self, key: _Key, start_s: float, end_s: float, value: float) -> None:
        series = self._series_for(key)
        if series:
            series.add((start_s - self.start_s) / self.step_s, (end_s - self.start_s) / self.step_s, value)

    def _series_for(self, key: _Key) -> StepSeries | None:
        if key not in self._series:
            if len(self._series) >= MAX_SERIES:
                self.overflowed = True
                return None
            self._series[key] = StepSeries()
            self._max_steps = min(max(MAX_VALUES // len(self._series), MIN_STEPS), MAX_STEPS)
        return self._series[key]

    def _empty_pool(self, user: str) -> None:
        pool = self._pools.pop(user)
        seconds = pool.end_s - pool.start_s
        # A moment at the very end is neither an outage nor, with a whole frame's bytes in it, a peak.
        if seconds >= SHORTEST_POOL_S or (seconds >= _SHORTEST_REST_S and pool.bytes):
            self._add(_Key("delivered_bps", user), pool.start_s, pool.end_s, 8 * pool.bytes / seconds)
            known = self._users.get(user)
            if known and pool.bytes:
                known.delivering = True
            elif known and known.delivering and known.excused_s <= pool.start_s:
                known.delivering = False
                if self._on_air and user in self._on_air.users:  # or else its leaving was the outage
                    self._note_outage(pool.start_s, known)

    def _note_outage(self, time_s: float, user: _User) -> None:
        user.outages.add(max(0, int((time_s - self.start_s) / self.step_s)))

    def _note_need(self, time_s: float, user: str) -> None:
        """Note whether a scheduled user wants more, and whether anything is to be expected from it."""
        share = self._on_air.users.get(user) if self._on_air else None
        known = self._users.get(user)
        if share and known:
            satisfied = user in self._satisfied or share.demand_bps is not None
            self._change(_Key("busy", user), time_s, 0 if satisfied else 1)
            known.excused_s = inf if satisfied or not share.rate_bps else min(known.excused_s, time_s)

    def _was_excused(self, user: str, time_s: float) -> bool:
        return user in self._users and self._users[user].excused_s > time_s - LONGEST_POOL_S

    def _note_frame(self, until_s: float) -> None:
        missing = ceil((until_s - self.start_s) / self.step_s) - len(self._frames)
        if missing > 0:
            slots = self._on_air.slots if self._on_air else []
            self._frames += [tuple(slot.tx and intern(slot.tx) for slot in slots)] * missing

    def _reach(self, time_s: float) -> None:
        """Make room for what happens at `time_s`."""
        if not self._started:
            self._started, self.start_s, self.end_s = True, time_s, time_s
        if time_s <= self.end_s:
            return
        self.end_s = time_s
        if self._window_s and time_s - self.start_s >= self._window_s + self.step_s:
            self._drop(int((time_s - self.start_s - self._window_s) / self.step_s))
        while time_s - self.start_s > self._max_steps * self.step_s:
            self.step_s *= 2
            del self._frames[1::2]
            for user in self._users.values():
                user.outages = {step // 2 for step in user.outages}
            for series in self._series.values():
                series.halve()

    def _drop(self, steps: int) -> None:
        """Forget the first `steps`, and the users of whom nothing is left then."""
        self.start_s += steps * self.step_s
        del self._frames[:steps]
        for user in self._users.values():
            user.outages = {step - steps for step in user.outages if step >= steps}
        for key, series in list(self._series.items()):
            series.drop(steps)
            held = self._held.get(key)
            on_air = self._on_air and key.name in self._on_air.users
            if key.name and not on_air and not (held and held.value) and series.is_blank():
                del self._series[key]
                self._held.pop(key, None)
                self._users.pop(key.name, None)
                self._satisfied.discard(key.name)
                self.overflowed = False
