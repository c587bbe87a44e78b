"""What is asked of a plan, and the rules on which settings go together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from numbers import Real

from relayd.model.ratetable import RateTable
from relayd.model.terms import DEFAULT_FRAME_US, MAX_SLOTS, MODES, SOLVERS, Mode, Solver

MAX_BACKOFF_DB = 100
MAX_MARGIN_DB = 100
MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e6
_LONGEST_US = 1e12
_BY_USER = {
    "weights": (MIN_WEIGHT, MAX_WEIGHT, 1),
    "user_margins_db": (-MAX_MARGIN_DB, MAX_MARGIN_DB, 0),
    "demands_bps": (0, inf, inf),
}
"""The settings that go by user, each with its lowest and highest value and its default."""


class OptionError(ValueError):
    """A setting that cannot be used. `key` is its name."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True, kw_only=True)
class Options:
    """The scheduling settings, under the names of the configuration's keys. docs/model.md explains them."""

    mode: Mode = "auto"
    solver: Solver = "auto"
    max_slots: int | None = None
    relay_backoff_db: float = 0.0
    """It rests while the mode is not `hybrid`: see `resting`."""
    rates: RateTable | None = None
    """None stands for Shannon rates."""
    margin_db: float = 0.0
    guard_us: float = 0
    reserved_us: float = 0
    frame_us: float = DEFAULT_FRAME_US
    weights: Mapping[str, float] = field(default_factory=dict, hash=False)
    """By user. Whoever is not named has 1."""
    user_margins_db: Mapping[str, float] = field(default_factory=dict, hash=False)
    """By user, added to `margin_db`. They may be negative."""
    demands_bps: Mapping[str, float] = field(default_factory=dict, hash=False)
    """By user. Whoever is not named wants all that it can get, and a user with 0 is idle."""
    direct_only: bool = False
    """There is no relay to use, so every turn is direct whatever the mode and the solver."""

    def __post_init__(self) -> None:
        self._check_each()
        for key, (lowest, highest, default) in _BY_USER.items():
            by_user = getattr(self, key)
            if not isinstance(by_user, Mapping):
                raise OptionError(f"{key} must map users' names to numbers, not {by_user!r:.80}", key)
            for user, value in by_user.items():
                _check_range(key, value, lowest, highest, user)
            # A copy, so that the caller's later changes stay out.
            kept = {user: float(value) for user, value in by_user.items() if value != default}
            object.__setattr__(self, key, kept)
        if self.max_slots is not None:
            object.__setattr__(self, "max_slots", int(self.max_slots))
        self._check_airtime()
        if self.solver == "paper":
            self._check_paper()

    def airtime(self, slots: int) -> float:
        """The share of a frame of `slots` slots in which one slot's sender transmits.

        >>> round(Options(frame_us=10_000, reserved_us=1000, guard_us=50).airtime(9), 6)
        0.095
        """
        if not slots:
            return 0.0
        sending_us = self.frame_us - self.reserved_us - slots * self.guard_us
        return sending_us / self.frame_us / slots if sending_us > 0 else 0.0

    @cached_property
    def least_power(self) -> float:
        """The lowest share of its full power at which the relay may send."""
        return 10 ** (-self.relay_backoff_db / 10) if self.half_duplex else 1.0

    @cached_property
    def backs_off(self) -> bool:
        """Whether the relay's power is to be chosen."""
        return self.least_power < 1

    @cached_property
    def half_duplex(self) -> bool:
        """Whether half-duplex turns are allowed."""
        return self.mode == "hybrid" and not self.direct_only

    @property
    def resting(self) -> str | None:
        """A sentence on a setting that has no effect in this mode, if there is one.

        That is no error, or an operator could not try another mode without clearing the back-off first.
        """
        if self.relay_backoff_db and self.mode != "hybrid":
            return f"relay_backoff_db works only in mode hybrid, and the mode is {self.mode}"
        return None

    def refuse_resting(self) -> None:
        """For settings that were written down together, where one without effect is a mistake."""
        if self.resting:
            raise OptionError(self.resting, "relay_backoff_db")

    def _check_each(self) -> None:
        for key, choices in (("mode", MODES), ("solver", SOLVERS)):
            value = getattr(self, key)
            if value not in choices:
                raise OptionError(f"{key} must be one of {', '.join(choices)}, not {value!r}", key)
        if self.max_slots is not None and self.max_slots not in range(1, MAX_SLOTS + 1):
            message = f"max_slots must be a whole number from 1 to {MAX_SLOTS}, not {self.max_slots!r}"
            raise OptionError(message, "max_slots")
        if not isinstance(self.rates, RateTable | None):
            raise OptionError(f"rates must be a rate table or None, not {self.rates!r:.80}", "rates")
        _check_range("relay_backoff_db", self.relay_backoff_db, 0, MAX_BACKOFF_DB)
        _check_range("margin_db", self.margin_db, 0, MAX_MARGIN_DB)
        _check_range("guard_us", self.guard_us, 0, _LONGEST_US)
        _check_range("reserved_us", self.reserved_us, 0, _LONGEST_US)
        _check_range("frame_us", self.frame_us, 1, _LONGEST_US)

    def _check_airtime(self) -> None:
        if self.airtime(1):
            return
        key = "reserved_us" if self.reserved_us >= self.frame_us else "guard_us"
        raise OptionError(
            f"guard_us {self.guard_us:.10g} and reserved_us {self.reserved_us:.10g} leave no airtime in a "
            f"frame of {self.frame_us:.10g} us; lower {key} or raise frame_us",
            key,
        )

    def _check_paper(self) -> None:
        unknown = [f"mode {self.mode}"] if self.mode in ("mixed", "hybrid") else []
        keys = ("max_slots", "rates", "margin_db", "guard_us", "reserved_us", "weights", "demands_bps")
        unknown += [key for key in keys if getattr(self, key)]
        if unknown:
            if self.relay_backoff_db:
                unknown.append("relay_backoff_db")
            raise OptionError(f"solver paper does not know {' or '.join(unknown)}; use solver auto", "solver")


def _check_range(key: str, value: object, lowest: float, highest: float, user: str | None = None) -> None:
    if not (isinstance(value, Real) and lowest <= float(value) <= highest):
        what = key if user is None else f"{key}[{user!r}]"
        raise OptionError(f"{what} must be a number from {lowest:g} to {highest:g}, not {value!r:.80}", key)
