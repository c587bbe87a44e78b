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


def iso_date(unix_us: int) -> str:
    """A Unix time in UTC, as the tables write it."""
    return _date_of(unix_us).isoformat(timespec="microseconds")


def parse_offset(text: str, length_us: int) -> int | None:
    """The microseconds after a recording's start that a length names, or None if `text` is no length.

    >>> [parse_offset(text, 10**9) // 10**6 for text in ("90", "2m", "-10s")]
    [90, 120, 990]
    """
    length = _LENGTH.fullmatch(text.strip().lower())
    if not length:
        return None
    sign, number, unit = length.groups()
    offset_us = round(1e6 * float(number) * _UNIT_S[unit])
    if sign == "-":
        return length_us - offset_us
    return None if not unit and float(number) >= _FIRST_UNIX_S else offset_us


def parse_date(text: str, first_us: int) -> int:
    """The Unix time in microseconds of a date, of Unix seconds, or of a time of day after `first_us`.

    >>> [parse_date(text, 0) // 10**6 for text in ("00:05", "1970-01-01T01:00+01", "1790000000")]
    [300, 0, 1790000000]
    """
    text = text.strip()
    if seconds := _LENGTH.fullmatch(text):
        return min(round(1e6 * float(seconds[2])), _LAST_US)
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
    first = _date_of(first_us).astimezone(zone).replace(second=0, microsecond=0)
    moment = datetime.combine(first.date(), wanted, zone)
    return moment if moment >= first else moment + timedelta(days=1)


def _date_of(unix_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=unix_us)
