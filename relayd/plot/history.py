"""A run over time, thinned to fit in memory. The figure and the page are both drawn from it."""

from dataclasses import dataclass
from math import ceil
from sys import intern
from typing import Literal, NamedTuple

from relayd.model.nodes import DEST, LOWEST_DB, MAX_USERS, RELAY
from relayd.plot.series import Curve, StepSeries
from relayd.protocol.messages import Schedule

UserQuantity = Literal["promised_bps", "delivered_bps", "to_dest_db", "to_relay_db"]
"""Kept for each user. The relay has the last two: its link, and its self-interference."""
Quantity = UserQuantity | Literal["min_rate_bps", "direct_bps", "half_duplex_bps", "users_on_air"]

SHORTEST_STEP_S = 1 / 128
"""About a frame. A power of two, so that doubling it comes to whole seconds."""
MAX_STEPS = 4096
"""A few for each pixel of a wide screen, which leaves something to zoom into."""
MIN_STEPS = 256
MAX_VALUES = 500_000
"""Steps are halved to stay under this, down to `MIN_STEPS`. It sets the size of a report's file."""
MAX_SERIES = 8 * MAX_USERS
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


class History:
    """Rates, links and frames over time. Feed it roughly in order, and `advance` it before reading it.

    Args:
        step_s: The first length of a step. It doubles whenever there are too many steps.
        window_s: Keep only this much of the latest time. By default all of it is kept.

    Attributes:
        start_s: When the first step starts, on the caller's clock.
        end_s: The latest time that it was told of.
        overflowed: Whether some users are missing, because there were too many.
    """

    def __init__(self, step_s: float = SHORTEST_STEP_S, window_s: float | None = None) -> None:
        self.step_s = step_s
        self.start_s = self.end_s = 0.0
        self.overflowed = False
        self._window_s = window_s
        self._started = False
        self._max_steps = MAX_STEPS
        self._series: dict[_Key, StepSeries] = {}
        self._held: dict[_Key, _Current] = {}
        self._pools: dict[str, _Pool] = {}
        self._on_air: Schedule | None = None
        self._frames: list[tuple[str | None, ...]] = []
        self._weights: dict[str, float] = {}

    def schedule(self, time_s: float, schedule: Schedule | None) -> None:
        """From `time_s` on, this schedule is on the air. With None, nothing is."""
        self._reach(time_s)
        if schedule is self._on_air:
            return
        self._note_frame(time_s)
        shares = schedule.users if schedule else {}
        for user in self._on_air.users if self._on_air else ():
            if user not in shares:
                self._change(_Key("promised_bps", user), time_s, 0.0)
        for user, share in shares.items():
            self._change(_Key("promised_bps", user), time_s, share.rate_bps)
            if not self.overflowed:
                self._weights[user] = share.weight
        self._change(_Key("min_rate_bps"), time_s, schedule.min_rate_bps if schedule else 0.0)
        self._change(_Key("users_on_air"), time_s, len(shares))
        self._on_air = schedule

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
        if not bytes_ and user not in self._weights:
            return  # it has never been on the air, so this is no outage
        pool = self._pools.get(user)
        if pool and abs(start_s - pool.end_s) > SHORTEST_POOL_S:
            self._empty_pool(user)
        pool = self._pools.setdefault(user, _Pool(start_s, end_s))
        pool.end_s = end_s
        pool.bytes += bytes_
        if pool.end_s - pool.start_s >= min(max(self.step_s, SHORTEST_POOL_S), LONGEST_POOL_S):
            self._empty_pool(user)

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
        """The steps in which the user went off the air, or in which nothing of it arrived for a while."""
        curves = self.curve("promised_bps", user), self.curve("delivered_bps", user)
        return sorted({step for curve in curves if curve for step in curve.outages()})

    def frames(self) -> list[tuple[str | None, ...]]:
        """The sender of each slot, as each step began."""
        return self._frames[: self.steps]

    def min_delivered(self) -> Curve | None:
        """The lowest delivered rate among the users on the air, each divided by its weight."""
        means: list[float | None] = [None] * self.steps
        lows = list(means)
        for user, weight in self._weights.items():
            promised, delivered = self.curve("promised_bps", user), self.curve("delivered_bps", user)
            if promised and delivered:
                _lower(means, delivered.means, weight, promised)
                _lower(lows, delivered.lows, weight, promised)
        return Curve(means, lows) if any(mean is not None for mean in means) else None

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
            for series in self._series.values():
                series.halve()

    def _drop(self, steps: int) -> None:
        """Forget the first `steps`, and the users of whom nothing is left then."""
        self.start_s += steps * self.step_s
        del self._frames[:steps]
        for key, series in list(self._series.items()):
            series.drop(steps)
            held = self._held.get(key)
            on_air = self._on_air and key.name in self._on_air.users
            if key.name and not on_air and not (held and held.value) and series.is_blank():
                del self._series[key]
                self._held.pop(key, None)
                self._weights.pop(key.name, None)
                self.overflowed = False


def _lower(lowest: list[float | None], values: list[float | None], weight: float, promised: Curve) -> None:
    """Bring `lowest` down to a user's `values`, in the steps in which the user was on the air at all."""
    for step, (value, promised_bps) in enumerate(zip(values, promised.means, strict=True)):
        if value is not None and promised_bps:
            so_far = lowest[step]
            if so_far is None or value / weight < so_far:
                lowest[step] = value / weight
