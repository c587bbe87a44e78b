"""A history as the numbers that the page's charts are drawn from."""

from collections.abc import Iterable

from msgspec import Struct

from relayd.formatting import duration
from relayd.model.nodes import RELAY
from relayd.plot.history import History
from relayd.plot.series import Curve

Values = list[float | None]
"""One for each step. Rates are in Mb/s."""


class Lines(Struct, frozen=True):
    """The curves of one user or of the whole testbed, and the steps in which there was an outage."""

    curves: dict[str, Values]
    outages: list[int]


class Overview(Struct, frozen=True):
    """The time axis, and the curves of the whole testbed and of the relay."""

    start_ms: float
    step_ms: float
    steps: int
    caption: str
    weighted: bool
    """Whether the weakest user's rates are over its weight."""
    testbed: Lines


def overview(history: History, to_unix_s: float = 0.0) -> Overview:
    """`to_unix_s` is what must be added to the history's clock to get Unix time."""
    on_air = history.curve("users_on_air")
    curves = {
        "min_rate": _megabits(history.curve("min_rate_bps")),
        "min_delivered": _in_megabits(history.min_delivered()),
        "direct": _megabits(history.curve("direct_bps")),
        "half_duplex": _megabits(history.curve("half_duplex_bps")),
        "fewest_on_air": on_air.lows if on_air else [],
        "to_dest": _decibels(history.curve("to_dest_db", RELAY)),
        "to_relay": _decibels(history.curve("to_relay_db", RELAY)),
    }
    outages = sorted({step for user in history.users() for step in history.outages(user)})
    return Overview(
        start_ms=1000 * (history.start_s + to_unix_s),
        step_ms=1000 * history.step_s,
        steps=history.steps,
        caption=f"In UTC. Each point is a mean over {duration(history.step_s)}.",
        weighted=history.is_weighted,
        testbed=Lines(curves, outages),
    )


def user_lines(history: History, users: Iterable[str]) -> dict[str, Lines]:
    """The rates and the links of each of these users."""

    def lines(user: str) -> Lines:
        curves = {
            "promised": _megabits(history.curve("promised_bps", user)),
            "delivered": _megabits(history.curve("delivered_bps", user)),
            "offered": _megabits(history.curve("offered_bps", user)),
            "to_dest": _decibels(history.curve("to_dest_db", user)),
            "to_relay": _decibels(history.curve("to_relay_db", user)),
        }
        return Lines(curves, history.outages(user))

    return {user: lines(user) for user in users}


def _megabits(curve: Curve | None) -> Values:
    return _in_megabits(curve.means) if curve else []


def _in_megabits(rates_bps: Values) -> Values:
    """Four digits are more than a chart can show, and keep a day's report small."""
    return [None if rate is None else float(f"{rate / 1e6:.4g}") for rate in rates_bps]


def _decibels(curve: Curve | None) -> Values:
    return [None if mean is None else round(mean, 1) for mean in curve.means] if curve else []
