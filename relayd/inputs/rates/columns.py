"""Which column of a rate table is which, by the words of its header."""

import re
from typing import NamedTuple

from relayd.errors import InputError, shown
from relayd.inputs.table import SPACE, Split, Table
from relayd.inputs.text import number_or_none, words

BPS = {"bps": 1.0, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9}
"""The units of a bit rate."""
_BIT_RATE_UNIT = re.compile(r" ([kmg]?) ?(?:bps|b s|bits? (?:per )?s(?:ec|econd)?|(?<=[kmg])bits?) ")
# Each is searched for in a header's words, which are joined by spaces and have one at each end. The first
# that is found gives the column's kind.
_KINDS = {
    "other": r" (max|maximum|upper) (snr|sinr)|(snr|sinr) (db )?(max|upper|high) | (margin|delta|gap|type) ",
    "ebn0": r" eb ?n ?[0o] ",
    "sensitivity": r"^(?!.* si?nr ).* (dbm|sensitivity|rssi) ",
    "threshold": r" (min|req|required)?(snr|sinr|snir|cnr|cinr|es ?n ?[0o]|c n|s n|threshold|thr)(db|min)? ",
    "other rate": r" (error|loss|ber|bler|sample|symbol|chip) rate ",
    "bandwidth": r"^ (channel )?(bandwidth|bw|width)( [km]? ?hz)? $",
    "code": r"(?<!modulation)(?<! and) (code|coding|coderate|codingrate|fec|ldpc|cr|ecr) |^ r( x)?( 1024)? $",
    "efficiency": r" (effici\w*|eff|se|eta|(bps|bits?|b)( per)?( s| sec)?( per)? hz) ",
    "bits": r" (qm|q m|bits?( per)? sym\w*|bpscs?) ",
    "order": r" mod\w* order |^ m $",
    "bit rate": r" (rate|datarate|bitrate|throughput|goodput|speed) |" + _BIT_RATE_UNIT.pattern,
    "modulation": r" (modulation|mod|constellation) ",
    "name": r"^ (\w+ )?(name|mcs|cqi|modcod|mode|scheme|label|sf|factor|dr|index|id)( \w+)? $",
}


class RateColumns(NamedTuple):
    """A rate table's header, and for each kind of column the indexes of those that it has."""

    header: Split
    found: dict[str, list[int]]

    def first(self, *kinds: str) -> int | None:
        """The first column of the first of these kinds that is there."""
        return next((self.found[kind][0] for kind in kinds if kind in self.found), None)

    def title(self, index: int) -> str:
        """A column's header, for a message."""
        return shown(self.header.titles[index].strip())

    def threshold(self) -> int | None:
        """The column of the lowest SNRs."""
        return self.first("threshold", "ebn0")

    def may_have_rate(self) -> bool:
        """Whether some column gives a rate, or is one that may name a modulation."""
        return self.first("efficiency", "bit rate", "modulation", "bits", "order", "name") is not None


def bit_rate_unit(text: str) -> str | None:
    """The key of `BPS` that a header or the end of a cell spells. Bytes are not taken for bits.

    >>> [bit_rate_unit(text) for text in ("Rate (Mbit/s)", "rate_kbps", "b/s", "MB/s", "rate")]
    ['mbps', 'kbps', 'bps', None, None]
    """
    found = _BIT_RATE_UNIT.search(_spaced(text))
    return f"{found[1]}bps" if found and not re.search("[kKMG]B/s|[kKMG]Bps", text) else None


def find_columns(table: Table) -> RateColumns:
    """The header with a threshold and a rate. If there is none, the error says what is missing."""

    def fitness(columns: RateColumns) -> tuple[bool, bool, int, bool]:
        parts = (columns.threshold() is not None) + columns.may_have_rate()
        cells = row_below(columns.header)
        heads_numbers = any(number_or_none(cell.partition(" ")[0]) is not None for cell in cells)
        return (
            _is_exact(columns.header),
            heads_numbers and parts > 0,
            parts,
            len(cells) == len(columns.header.cells),
        )

    def row_below(header: Split) -> list[str]:
        below = table.below(header)
        return below.cells if below else []

    columns = max(map(_columns, table.headers()), key=fitness, default=None)
    if columns is None:
        raise table.error("no header; a rate table starts with a line like name,snr_db,bits_per_hz")
    for name in ("name", "snr_db", "bits_per_hz"):
        table.index(columns.header, name)  # which refuses two columns of that name
    if columns.threshold() is None:
        sensitivity = columns.first("sensitivity")
        cause = "no column snr_db, with the lowest SNR for each rate"
        if sensitivity is not None:
            cause += f" ({columns.title(sensitivity)} is a power: subtract the receiver's noise from it)"
        raise refusal(table, columns, cause)
    header = columns.header
    widest = max((len(row.cells) for row in table.all_below(header)), default=len(header.cells))
    if header.delimiter == SPACE and widest < len(header.cells) and not _is_exact(header):
        raise refusal(table, columns, "there are more headers than columns; write each header as one word")
    return columns


def refusal(table: Table, columns: RateColumns, cause: str) -> InputError:
    """An error about the header, which lists the columns."""
    return table.error(f"{cause}; the columns here are {columns.header.listed()}", columns.header.line)


def _is_exact(header: Split) -> bool:
    return {"snr_db", "bits_per_hz"} <= set(header.names)


def _columns(header: Split) -> RateColumns:
    found: dict[str, list[int]] = {}
    for index, title in enumerate(header.titles):
        text = _spaced(title)
        kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text)), "other")
        if kind == "efficiency" and "%" in title:  # a share of something, and no rate
            kind = "other"
        found.setdefault(kind, []).append(index)
    for indexes in found.values():  # relayd's own headers come first
        indexes.sort(key=lambda index: header.names[index] not in ("name", "snr_db", "bits_per_hz"))
    return RateColumns(header, found)


def _spaced(text: str) -> str:
    return f" {' '.join(words(text))} "
