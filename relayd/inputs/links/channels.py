"""The channels in a link file: one to a row, a list or a range of them, or none for all."""

import re
from enum import IntEnum
from functools import lru_cache

from relayd.errors import printable, shown
from relayd.formatting import listed
from relayd.inputs.text import NO_VALUE, number_or_none

_MAX_CHANNELS = 1024
_LONGEST_SHOWN = 80
_CLOSING = {"[": "]", "(": ")", "{": "}"}
_RANGE = re.compile(r"(\d{1,9}) *(?:-|\u2013|\.\.) *(\d{1,9})", re.ASCII)


class Coverage(IntEnum):
    """How many channels a row speaks for. At one time, the narrowest rows of a link count."""

    ONE = 0
    SEVERAL = 1
    ALL = 2


class Channels:
    """Picks the rows of the `chosen` channel. With none chosen, it notices rows that have none in common."""

    def __init__(self, chosen: float | None) -> None:
        self.mixed = False
        self._chosen = chosen
        self._common: frozenset[float | str] | None = None
        self._met: dict[str, None] = {}

    def coverage(self, cell: str) -> Coverage | None:
        """Note a used row's channels. Returns its coverage, or None if it is on another channel."""
        channels = _parse(cell)
        if not channels:
            return Coverage.ALL
        if len(self._met) < _MAX_CHANNELS:
            self._met[cell[:_LONGEST_SHOWN]] = None
        if self._chosen is None:
            self._common = channels if self._common is None else self._common & channels
            self.mixed = not self._common
        elif cell in channels:
            raise ValueError(f"channel: {shown(cell)} is not like 11, 11-26 or [11;12]")
        elif self._chosen not in channels:
            return None
        return Coverage.ONE if len(channels) == 1 else Coverage.SEVERAL

    def covers(self, cell: str) -> bool:
        """Whether a row is on the chosen channel, without noting it."""
        if self._chosen is None:
            return True
        channels = _parse(cell)
        return not channels or self._chosen in channels

    def met(self) -> str:
        """The channels of the rows in use, for a message, or nothing."""
        if not self._met:
            return ""
        return listed(sorted(map(printable, self._met), key=lambda cell: (len(cell), cell)))


@lru_cache(maxsize=128)
def _parse(cell: str) -> frozenset[float | str]:
    """The numbers of the channels, or none for all. Text that is no such list stands for itself.

    >>> sorted(_parse("[11; 15-17]")), _parse("11,0"), _parse("north")
    ([11.0, 15, 16, 17], frozenset({11.0}), frozenset({'north'}))
    """
    if cell.lower() in NO_VALUE or cell.lower() == "all":
        return frozenset()
    if re.fullmatch(r"\d+,0", cell):  # a decimal comma, and no list
        return _parse(cell[:-2])
    bare = cell[1:-1] if cell and _CLOSING.get(cell[0]) == cell[-1] else cell
    channels: set[float | str] = set()
    for first, last in _RANGE.findall(bare):
        if not 0 <= int(last) - int(first) <= _MAX_CHANNELS - len(channels):
            return frozenset({cell})
        channels.update(range(int(first), int(last) + 1))
    for part in re.findall(r"[^\s,;|]+", _RANGE.sub(" ", bare)):
        number = number_or_none(part)
        if number is None:
            return frozenset({cell})
        channels.add(number)
    return frozenset(channels)
