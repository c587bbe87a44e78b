"""The times in a link file, as seconds."""

import re
from datetime import UTC, datetime

from relayd.errors import shown
from relayd.inputs.text import number_or_none, parse_number
from relayd.inputs.warnings import Warnings

TICKS_A_SECOND = {"time_s": 1.0, "time_ms": 1e3, "time_us": 1e6}
"""For each kind of time column."""
_UNIX_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_UNIX_2001_S, _UNIX_2100_S = 1e9, 4.1e9
_SHEET_2001_DAYS, _SHEET_2050_DAYS = 36_892, 54_789
_MAX_TICKS = 1e20  # more than Unix time in nanoseconds, and small enough to subtract
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)", re.ASCII)
# With dots the day always comes first. With slashes or dashes, either may.
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})", re.ASCII)
_EITHER_FIRST = re.compile(r"(\d\d?)([/-])(\d\d?)\2(\d{4})", re.ASCII)
_MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NAMED_MONTH = re.compile(rf"(\d\d?)[- ]({'|'.join(_MONTH_NAMES)})[- ](\d{{4}})", re.ASCII)
_HALF_DAY = re.compile(r"(?<=[ T])(\d\d?)(:[\d:.]+) ?([AP])M", re.ASCII)
_COMPACT = re.compile(r"(19|20)\d{12}", re.ASCII)
"""Like 20230625105959. Unix time has 14 digits in no unit."""
_MONTHS = len(_MONTH_NAMES)
_CLOCK = re.compile(r"(?P<hour>\d\d?)(:(?=\d\d)|[-.](?=\d\d[-.]\d\d))(?P<minute>\d\d)(\2(?=\d\d))?", re.ASCII)


class Times:
    """Reads the times of one file. `key` is one of `TICKS_A_SECOND`, and `column` is the file's header."""

    def __init__(self, key: str, column: str, comma_is_decimal: bool, warnings: Warnings) -> None:
        self._ticks_a_second = TICKS_A_SECOND[key]
        self._unit_is_stated = column.endswith(("_s", "_ms", "_us"))
        self._column = column
        self._comma_is_decimal = comma_is_decimal
        self._warnings = warnings
        self._last_text: str | None = None  # since rows come in runs with one time
        self._last_s = 0.0
        self._is_day_first: bool | None = None
        self._first_date: str | None = None

    def seconds(self, date: str, time: str) -> float:
        """The time of a row with these cells. `date` is empty unless the day has a column of its own."""
        ticks = number_or_none(time) if date else None
        if ticks is not None and ticks < _UNIX_2001_S:
            self._warnings.add(f"{self._column} is taken for a running time, and the dates are passed over")
        has_own_date = not date or _YEAR_FIRST.match(time) or ticks is not None
        text = (time or date) if has_own_date else f"{date} {time}".strip()
        if text != self._last_text:
            try:
                self._last_s = self._parse(text)
            except ValueError as error:
                raise ValueError(f"{self._column}: {error}") from None
            self._last_text = text
        return self._last_s

    def _parse(self, text: str) -> float:
        if _COMPACT.fullmatch(text):
            text = f"{text[:8]}T{text[8:]}"
        number = number_or_none(text)
        # Under a header that promises a date, any other number is a spreadsheet's days, or is 20210304.
        if number is not None and (number > _UNIX_2001_S or not self._column.startswith("date")):
            return self._from_ticks(parse_number(text, self._comma_is_decimal))
        text = text.upper().removesuffix("UTC").strip()
        text = _HALF_DAY.sub(_as_24_hours, f" {self._year_first(text)}").strip()
        date = _YEAR_FIRST.match(text) or _DAY_FIRST.match(text)
        if date:
            day = f"{date['year']}-{date['month']:0>2}-{date['day']:0>2}"
            clock = text[date.end() + 1 :].strip()
            iso = f"{day}T{_iso_clock(clock)}" if clock else day
        elif _CLOCK.match(text) and ":" in text:
            self._warnings.add("the times have no date, so all are taken to lie in one day")
            iso = f"2000-01-01T{_iso_clock(text)}"
        else:
            iso = text
        try:
            when = datetime.fromisoformat(iso)
        except ValueError:
            raise ValueError(f"{shown(text)} is not like 2018-01-11 16:32:22, nor Unix time") from None
        return when.replace(tzinfo=when.tzinfo or UTC).timestamp()

    def _year_first(self, text: str) -> str:
        """The text with a date like 25-JUN-2023 or 25/06/2023 turned round.

        The file's first date must show which number is the day, unless all its rows are of that one day.
        """
        if named := _NAMED_MONTH.match(text):
            return f"{named[3]}-{_MONTH_NAMES.index(named[2]) + 1}-{named[1]}{text[named.end() :]}"
        date = _EITHER_FIRST.match(text)
        if not date:
            return text
        first, second = int(date[1]), int(date[3])
        if self._last_text is None:
            self._first_date = date[0]
            if max(first, second) > _MONTHS:
                self._is_day_first = first > _MONTHS
        if self._is_day_first is None and date[0] != self._first_date:
            raise ValueError(
                f"in {self._first_date or date[0]}, the order of day and month cannot be told; "
                "save the dates with the year first, like 2023-06-25"
            )
        day, month = (second, first) if self._is_day_first is False else (first, second)
        if month > _MONTHS:
            raise ValueError(f"{date[0]} has day and month in another order than {self._first_date}")
        return f"{date[4]}-{month}-{day}{text[date.end() :]}"

    def _from_ticks(self, ticks: float) -> float:
        if abs(ticks) > _MAX_TICKS:
            raise ValueError(f"{ticks:g} is too large for a time")
        if self._ticks_a_second == 1 and not self._unit_is_stated:
            if self._last_text is None and _SHEET_2001_DAYS < ticks < _SHEET_2050_DAYS:
                self._warnings.add(
                    f"{self._column} is taken for seconds, though it may be a spreadsheet's days"
                )
            for unit, a_second in _UNIX_UNITS.items():
                if _UNIX_2001_S < ticks / a_second < _UNIX_2100_S:
                    self._warnings.add(f"{self._column} is taken for Unix time in {unit}")
                    return ticks / a_second
        return ticks / self._ticks_a_second


def _as_24_hours(clock: re.Match[str]) -> str:
    return f"{int(clock[1]) % 12 + (12 if clock[3] == 'P' else 0)}{clock[2]}"


def _iso_clock(text: str) -> str:
    """A time of day as Python reads it.

    >>> _iso_clock("9.05.30.25"), _iso_clock("10-00-00"), _iso_clock("10:00:00 +01:00")
    ('09:05:30.25', '10:00:00', '10:00:00+01:00')
    """
    clock = _CLOCK.match(text)
    if not clock:
        return text
    rest = text[clock.end() :].replace(" ", "")
    return f"{clock['hour']:0>2}:{clock['minute']}{':' if rest[:1].isdigit() else ''}{rest}"
