"""Link tables and K7 files, as the SNRs of one relay, one destination and their users over time."""

from array import array
from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from math import inf
from pathlib import Path

from relayd.errors import InputError, shown
from relayd.inputs.table import Table
from relayd.inputs.text import legible, parse_number
from relayd.model.network import from_db
from relayd.protocol.messages import DEST, MAX_USERS, RELAY, check_name
from relayd.protocol.settings import HIGHEST_DB, LOWEST_DB

_LINK_TABLE = ("tx", "rx", "snr_db")
_K7 = ("datetime", "src", "dst", "mean_rssi")
MAX_SAMPLES = 10_000_000


@dataclass
class _Series:
    times_s: "array[float]" = field(default_factory=lambda: array("d"))
    snrs: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("I"))


@dataclass
class Trace:
    """A link holds its last value, and before its first sample it has that sample's."""

    users: list[str]
    duration_s: float
    warnings: list[str]
    _start_s: float
    _series: dict[tuple[str, str], _Series]

    def at(self, time_s: float) -> dict[tuple[str, str], float]:
        """The linear SNR of each measured link, `time_s` after the first sample."""
        return {
            link: series.snrs[max(bisect_right(series.times_s, self._start_s + time_s) - 1, 0)]
            for link, series in self._series.items()
        }


def read_trace(
    path: Path, relay: str = RELAY, dest: str = DEST, channel: int | None = None, noise_dbm: float = -100
) -> Trace:
    """Only the links that end at `relay` or `dest` are kept, so a long file needs little memory."""
    if relay == dest:
        raise InputError(f"the relay and the destination cannot both be {shown(relay)}")
    if not -300 <= noise_dbm <= 100:
        raise InputError(f"--noise-dbm must lie between -300 and 100, not {noise_dbm}")
    table = Table(path, [_LINK_TABLE, _K7])
    k7 = table.layout == _K7
    timed = k7 or table.column("time_s") is not None
    names = ("src", "dst", "mean_rssi", "datetime") if k7 else (*_LINK_TABLE, "time_s")
    roles = _Roles(relay, dest)
    series: dict[tuple[str, str], _Series] = {}
    users: dict[str, None] = {}
    channels: set[float] = set()
    foreign = first_foreign = samples = 0
    for tx, rx, level, when, on in table.rows(*names, "channel"):
        try:
            if not (tx and rx):
                if k7:  # there, a row about no link in particular
                    continue
                raise ValueError("a row needs both tx and rx")
            if roles.of(rx) is None or roles.of(tx) == DEST:
                foreign, first_foreign = foreign + 1, first_foreign or table.line
                continue
            if on and (k7 or channel is not None) and not _on_channel(on, channel, channels):
                continue
            link = roles.of(tx) or _user(tx, users), roles.of(rx) or ""
            if not level:
                continue
            if (samples := samples + 1) > MAX_SAMPLES:
                raise ValueError(f"a trace may have {MAX_SAMPLES} samples of the links in use at most")
            each = series.get(link) or series.setdefault(link, _Series())
            each.snrs.append(_snr(level, noise_dbm if k7 else 0, names[2]))
            each.times_s.append(_time_s(when, k7, table.delimiter == ";") if timed else 0)
            each.lines.append(table.line)
        except ValueError as error:
            raise table.error(error) from None

    if k7:  # every node hears some others; the users are those that the relay hears
        users = {user: None for user in users if (user, RELAY) in series}
        series = {link: each for link, each in series.items() if link[0] == RELAY or link[0] in users}
    if not any(tx != RELAY for tx, _ in series):
        where = f" on channel {channel}" if channel is not None else ""
        raise InputError(
            f"{path}: no measured link from a user to the relay {shown(relay)}"
            + ("" if k7 else f" or the destination {shown(dest)}")
            + f"{where}; --relay and --dest name those nodes"
        )
    warnings = []
    if foreign and not k7:
        warnings.append(
            f"{path}:{first_foreign}: passed over {foreign} row(s) not to the relay or destination"
        )
    if not any(rx == DEST for _, rx in series):
        raise InputError(f"{path}: no measured link to the destination {shown(dest)}; --dest names it")
    series = {link: _in_order(path, link, each) for link, each in series.items()}
    start_s = min(each.times_s[0] for each in series.values())
    end_s = max(each.times_s[-1] for each in series.values())
    return Trace(list(users), end_s - start_s, warnings, start_s, series)


class _Roles:
    """The fixed names are known in any letter case. Any other name is taken as typed."""

    def __init__(self, relay: str, dest: str) -> None:
        self._typed = {relay: RELAY, dest: DEST}
        self._fixed = {name: role for name, role in self._typed.items() if name in (RELAY, DEST)}

    def of(self, name: str) -> str | None:
        return self._typed.get(name) or self._fixed.get(name.lower())


def _user(name: str, users: dict[str, None]) -> str:
    if name not in users:
        check_name(legible(name))
        if name in (RELAY, DEST):
            raise ValueError(f"a user cannot be called {name}, since --{name} names another node")
        if len(users) == MAX_USERS:
            raise ValueError(f"a network may have {MAX_USERS} users at most")
        users[name] = None
    return name


def _on_channel(cell: str, channel: int | None, seen: set[float]) -> bool:
    try:
        number = parse_number(cell.strip("[]"))
    except ValueError as error:
        raise ValueError(f"channel: {error}") from None
    if channel is None:
        seen.add(number)
        if len(seen) > 1:
            raise ValueError(
                f"both channel {min(seen):g} and {max(seen):g} are here; choose one with --channel"
            )
    return channel in (None, number)


def _snr(cell: str, noise_dbm: float, column: str) -> float:
    try:
        # No level in decibels reaches the thousands, so a comma is a decimal one.
        snr_db = -inf if cell.lower() in ("-inf", "\u2212inf") else parse_number(cell, True) - noise_dbm
    except ValueError as error:
        raise ValueError(f"{column}: {error}; leave the cell empty for a missing measurement") from None
    if snr_db > HIGHEST_DB or -inf < snr_db < LOWEST_DB:
        raise ValueError(f"{column}: an SNR of {snr_db:g} dB is outside {LOWEST_DB} to {HIGHEST_DB}")
    return from_db(snr_db)


@lru_cache(maxsize=64)
def _time_s(cell: str, dated: bool, comma_is_decimal: bool) -> float:
    try:
        if not dated:
            return parse_number(cell, comma_is_decimal)
        when = datetime.fromisoformat(cell.upper().replace("/", "-"))
    except ValueError as error:
        cause = f"datetime: {shown(cell)} is not like 2018-01-11 16:32:22" if dated else f"time_s: {error}"
        raise ValueError(cause) from None
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def _in_order(path: Path, link: tuple[str, str], series: _Series) -> _Series:
    times, snrs, lines = series.times_s, series.snrs, series.lines
    if any(times[i - 1] > times[i] for i in range(1, len(times))):
        order = sorted(range(len(times)), key=times.__getitem__)
        times, snrs = (array("d", (column[i] for i in order)) for column in (times, snrs))
        lines = array("I", (lines[i] for i in order))
    for i in range(1, len(times)):
        if times[i - 1] == times[i] and snrs[i - 1] != snrs[i]:
            raise InputError(
                f"{path}:{lines[i]}: {shown(link[0])} to {link[1]} has another value on line {lines[i - 1]}"
            )
    return _Series(times, snrs)
