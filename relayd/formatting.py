"""Numbers as they are shown. What is not known is a dash."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from msgspec import UNSET

from relayd.model.nodes import LOWEST_DB
from relayd.model.ratetable import RateTable

UNKNOWN = "-"
_TWO_DIGITS_BPS = 1e5
"""Under this rate, two decimals of a megabit would leave fewer than two digits."""
NAMES_LISTED = 4
"""A sentence names this many, and counts the others."""


def megabits(rate_bps: float | None) -> str:
    """A rate in Mb/s, without the unit.

    >>> megabits(8_412_000), megabits(2000), megabits(0)
    ('8.41', '0.0020', '0.00')
    """
    if rate_bps is None:
        return UNKNOWN
    if 0 < rate_bps < _TWO_DIGITS_BPS:
        return f"{rate_bps / 1e6:#.2g}"
    return f"{rate_bps / 1e6:.2f}"


def kilobytes(bytes_: int | None) -> str:
    """A size in kB, without the unit. A few bytes are never shown as none."""
    if bytes_ is None:
        return UNKNOWN
    return f"{max(bytes_ / 1000, 0.1):.1f}" if bytes_ else "0"


def decibels(snr_db: float | None) -> str:
    """An SNR, without the unit."""
    if snr_db is None:
        return UNKNOWN
    return "unheard" if snr_db <= LOWEST_DB else f"{snr_db:.1f}"


def percent(share: float | None) -> str:
    """A share of 1."""
    return UNKNOWN if share is None else f"{share:.1%}"


def duration(seconds: float) -> str:
    """A length of time, in its two largest units.

    >>> duration(0.04), duration(2.5), duration(119.9), duration(7200), duration(90_000)
    ('40 ms', '2.5 s', '2 min', '2 h', '1 d 1 h')
    """
    if 0 < seconds < 1:
        return f"{1000 * seconds:.0f} ms"
    if seconds < 60:
        return f"{round(seconds, 1):g} s"
    minutes, whole_s = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    parts = [(days, "d"), (hours, "h"), (minutes, "min"), (whole_s, "s")]
    largest = next(place for place, (number, _) in enumerate(parts) if number)
    return " ".join(f"{number} {unit}" for number, unit in parts[largest : largest + 2] if number)


def date(unix_us: int) -> str:
    """A moment in UTC, which is also what the journal's exports and selections use."""
    return datetime.fromtimestamp(unix_us / 1e6, UTC).strftime("%Y-%m-%d %H:%M:%S")


def count(number: int, noun: str) -> str:
    """A number with its noun, as in "1 user" and "1,000 users"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(names: Sequence[str], most: int = NAMES_LISTED) -> str:
    """One or more names, as a sentence has them. Beyond the first `most`, they are only counted.

    >>> listed(["a"]), listed(["a", "b", "c"]), listed(list("abcdef"), 3)
    ('a', 'a, b and c', 'a, b, c and 3 others')
    """
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} others"]
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def in_words(value: object) -> str:
    """A setting's value, as a file would spell it. Weights are spelt as `--weight` takes them."""
    if isinstance(value, RateTable):
        return value.name
    if isinstance(value, Mapping):
        return listed([f"{user}={in_words(weight)}" for user, weight in value.items()] or ["all 1"])
    if value is None or value is UNSET:
        return "none"
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
