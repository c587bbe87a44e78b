"""Times as the journal's commands print them, and as users type them."""

import re
from datetime import UTC, datetime, time, timedelta

from relayd.errors import InputError, shown

_EPOCH = datetime.fromtimestamp(0, UTC)
_UNIT_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_LENGTH = re.compile(rf"([-+]?)([0-9]{{1,11}}(?:\.[0-9]+)?) ?({'|'.join(_UNIT_S)})")
_FIRST_UNIX_S = 10**9
"""A bare number from here on is a Unix time, since no recording lasts thirty years."""
_LAST_US = 253_402_300_799 * 10**6
"""The end of the year 9999, and of Python's dates."""


def date_of(unix_us: int) -> datetime:
    """The moment in UTC."""
    return _EPOCH + timedelta(microseconds=unix_us)


def parse_time(text: str, first_us: int, last_us: int) -> int:
    """The Unix time in microseconds that `text` names, in a recording from `first_us` to `last_us`.

    >>> [parse_time(text, 0, 10**9) // 10**6 for text in ("90", "2m", "-10s", "00:05", "1970-01-01T01:00+01")]
    [90, 120, 990, 300, 0]
    """
    text = text.strip()
    length = _LENGTH.fullmatch(text.lower())
    if length:
        sign, number, unit = length.groups()
        length_us = round(1e6 * float(number) * _UNIT_S[unit])
        if sign == "-":
            return max(last_us - length_us, 0)
        if not unit and float(number) >= _FIRST_UNIX_S:
            return min(length_us, _LAST_US)
        return min(first_us + length_us, _LAST_US)
    try:
        if ":" in text[:3]:
            moment = _next_time_of_day(time.fromisoformat(text if text[2] == ":" else f"0{text}"), first_us)
        else:
            moment = datetime.fromisoformat(text)
    except (ValueError, IndexError):
        raise InputError(
            f"{shown(text)} is not a time like 2026-03-01T14:05 or 14:05 (both UTC), "
            "10m (after the start) or -90s (before the end)"
        ) from None
    unix_us = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
    return min(max(unix_us, 0), _LAST_US)


def _next_time_of_day(wanted: time, first_us: int) -> datetime:
    """The first such time from the minute in which the recording starts."""
    zone = wanted.tzinfo or UTC
    first = date_of(first_us).astimezone(zone).replace(second=0, microsecond=0)
    moment = datetime.combine(first.date(), wanted, zone)
    return moment if moment >= first else moment + timedelta(days=1)
