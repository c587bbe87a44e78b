"""Reads a rate table from a file, and notes what it had to assume."""

import os
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import log2, log10
from pathlib import Path
from typing import NamedTuple, TypeVar

from relayd.errors import InputError, printable, shown
from relayd.formatting import listed
from relayd.inputs.rates.cells import bits_per_symbol, fraction_in, quantity
from relayd.inputs.rates.columns import BPS, RateColumns, bit_rate_unit, find_columns, refusal
from relayd.inputs.table import Table
from relayd.inputs.text import NO_VALUE, is_linear, legible, words
from relayd.inputs.warnings import ROWS, Warnings
from relayd.model.nodes import MAX_NAME_LENGTH
from relayd.model.ratetable import MAX_BITS_PER_HZ, MAX_ROWS, Rate, RateTable
from relayd.model.terms import DEFAULT_BANDWIDTH_HZ

_MAX_MIB = 1  # the daemon reads it between two frames, on a reload
_MAX_LINES = 4 * MAX_ROWS  # with those that repeat or have no rate
_BLANKS = NO_VALUE | {"-", "--", "\u2013", "\u2014"}
_UNUSED = {"out of range", "reserved", "not valid", "invalid"}
"""How 3GPP's and IEEE's tables mark an index that has no rate."""
_LONGEST_HEADER = 80
_CODE_RATE_SCALE = 1024
_MOST_BITS_PER_SYMBOL = 12
_UNITS = ", ".join(BPS)
_NO_RATE = "no column bits_per_hz or mbps, nor a modulation with its code rate"
Parsed = TypeVar("Parsed")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_rate_table(path: Path) -> RateTable:
    """The table in a file with a threshold and a rate in each row. A fault raises `InputError`.

    Rates in bits a second are divided by the default bandwidth, which `RateTable.at` replaces.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path}: a rate table must be a regular file")  # a pipe could block for ever
    name = printable(path.name)  # which may hold bytes that are no text
    table = Table(path, _MAX_MIB)
    table.warnings = Warnings(name, lambda: table.line)
    reader = _Reader(table, find_columns(table))
    rates = reader.rates()
    bandwidth_hz = DEFAULT_BANDWIDTH_HZ if reader.kind == "bit rate" else None
    return RateTable(rates, name, bandwidth_hz, tuple(table.warnings.sentences()))


class _Reader:
    """Holds the rows, since some units show only in a whole column.

    Attributes:
        kind: What gives the rates: "efficiency", "bit rate" or "modulation".
    """

    def __init__(self, table: Table, columns: RateColumns) -> None:
        self._table, self._columns, self._warnings = table, columns, table.warnings
        threshold = columns.threshold()
        assert threshold is not None
        self._threshold = threshold
        self._rows: list[_Row] = []
        for cells in table.columns(columns.header, range(len(columns.header.cells)), is_header=True):
            self._rows.append(_Row(table.line, cells))
            if len(self._rows) > _MAX_LINES:
                raise table.error(f"a rate table may have {MAX_ROWS} rows at most")
        if not self._rows:
            raise table.error("there are no rates below the header")
        self._highests: dict[int, float] = {}
        self._code = self._code_column()
        self.kind, self._rate = self._rate_column()

    def rates(self) -> tuple[Rate, ...]:
        """The rows that have a rate, each once and with a name of its own."""
        rates: dict[tuple[str, float, float], Rate] = {}
        for line, cells in self._rows:
            self._table.line = line
            try:
                if rate := self._rate_of(cells):
                    rates.setdefault((self._name(cells), rate.snr_db, rate.bits_per_hz), rate)
            except ValueError as error:
                raise self._table.error(error) from None
            if len(rates) > MAX_ROWS:
                raise self._table.error(f"a rate table may have {MAX_ROWS} rows at most")
        if not rates:
            raise self._table.error("no row has both a threshold and a rate")
        self._note_other_columns()
        names = self._numbered([name for name, _, _ in rates])
        return tuple(replace(rate, name=name) for name, rate in zip(names, rates.values(), strict=True))

    def _code_column(self) -> int | None:
        """The column of code rates. One that only names the code, as "LDPC" does, has no digit."""
        indexes = self._columns.found.get("code", [])
        numbered = [index for index in indexes if any(map(str.isdigit, "".join(self._cells(index))))]
        return max(numbered, key=lambda index: bool(self._highest(index)), default=None)

    def _rate_column(self) -> tuple[str, int]:
        """The column that gives the rates most directly."""
        found = self._columns.found
        if "efficiency" in found:
            return "efficiency", found["efficiency"][0]
        unitless = []
        for index in found.get("bit rate", []):
            if any(map(bit_rate_unit, [self._columns.header.titles[index], *self._cells(index)])):
                return "bit rate", index
            unitless.append(index)
        if self._code is None:  # a bare "rate" may be one
            self._code = next((index for index in unitless if 0 < self._highest(index) <= 1), None)
        for kind in ("modulation", "bits", "order", "name"):
            for index in found.get(kind, []):
                names_one = any(_parsed(bits_per_symbol, cell) for cell in self._cells(index))
                is_coded = self._code is not None or any(map(fraction_in, self._cells(index)))
                if (names_one or (kind != "name" and self._highest(index))) and (is_coded or not unitless):
                    return "modulation", index
        cause = _NO_RATE
        if unitless:
            cause = f"{self._columns.title(unitless[0])} has no unit; call it bits_per_hz, or one of {_UNITS}"
        raise refusal(self._table, self._columns, cause)

    def _rate_of(self, cells: list[str]) -> Rate | None:
        """A row's rate, or None if it has none. Raises `ValueError`."""
        name, threshold, rate = self._name(cells), cells[self._threshold].lower(), cells[self._rate].lower()
        if {name.lower(), cells[0].lower()} & {"total", "sum"}:
            raise ValueError("this looks like a spreadsheet's sum, not a rate; remove or rename it")
        is_blank = not (threshold or rate) or _BLANKS & {threshold, rate}
        numbers = [_parsed(quantity, cell) for cell in (rate, threshold)]
        has_numbers = self.kind != "modulation" and all(numbers)
        is_unused = not has_numbers and _UNUSED & {cell.lower() for cell in cells}
        bits_per_hz = 0.0 if is_blank or is_unused else self._in_column(self._rate, self._bits_per_hz, cells)
        if bits_per_hz and self.kind == "modulation":
            bits_per_hz *= self._in_column(
                self._rate if self._code is None else self._code, self._code_rate, cells
            )
        if not bits_per_hz:
            self._warnings.count(f"passed over {ROWS} without a rate or a threshold")
            return None
        if bits_per_hz > MAX_BITS_PER_HZ and self.kind == "efficiency":
            raise ValueError(f"{bits_per_hz:g} is too high for bit/s/Hz; call its column one of {_UNITS}")
        snr_db = self._in_column(self._threshold, self._threshold_db, cells)
        if "threshold" not in self._columns.found:
            if self.kind == "bit rate":
                raise ValueError("beside a bit rate, give the threshold as snr_db and not as Eb/N0")
            self._warnings.add("each Eb/N0 is turned into an SNR, by adding its row's bit/s/Hz in dB")
            snr_db += 10 * log10(abs(bits_per_hz))
        return Rate(name or "unnamed", snr_db, bits_per_hz)

    def _in_column(self, index: int, read: Callable[[list[str]], float], cells: list[str]) -> float:
        try:
            return read(cells)
        except ValueError as error:
            raise ValueError(
                f"{printable(self._columns.header.names[index][:_LONGEST_HEADER])}: {error}"
            ) from None

    def _threshold_db(self, cells: list[str]) -> float:
        value, unit = quantity(cells[self._threshold])
        said = words(f"{self._columns.header.titles[self._threshold]} {unit}")
        if unit.lower() not in ("", "db"):
            raise ValueError(f"{shown(cells[self._threshold])} is not an SNR in dB")
        if is_linear(self._columns.header.titles[self._threshold]):
            if value <= 0:
                raise ValueError(f"a linear SNR is above 0, not {value:g}")
            return 10 * log10(value)
        if not any(word.endswith("db") for word in said):
            self._warnings.add(f"{self._columns.title(self._threshold)} is taken for the lowest SNR, in dB")
        return value

    def _bits_per_hz(self, cells: list[str]) -> float:
        """What the rate's column gives. For a modulation, that is before its code rate."""
        cell = cells[self._rate]
        if self.kind == "modulation":
            return self._modulation_bits(cell)
        # Bits a second reach the thousands, so only there can a comma mark them.
        value, unit = quantity(cell, self.kind == "efficiency" or self._columns.header.delimiter == ";")
        if self.kind == "efficiency":
            if unit and "hz" not in unit.lower():
                raise ValueError(f"{shown(cell)} is not a rate in bit/s/Hz")
            return value
        known = bit_rate_unit(unit or self._columns.header.titles[self._rate])
        if value and not known:
            raise ValueError(f"{shown(cell)} needs one of the units {_UNITS}")
        return value * BPS[known or "bps"] / DEFAULT_BANDWIDTH_HZ

    def _modulation_bits(self, cell: str) -> float:
        """From a name, or from a number of bits (3GPP's modulation order) or of points."""
        title = self._columns.title(self._rate)
        self._warnings.add(
            f"each rate is the bits of a symbol of {title} times "
            f"{'the code rate in it, if any' if self._code is None else self._columns.title(self._code)}, "
            "at one symbol a second for each hertz, with no pilots or headers"
        )
        if not self._highest(self._rate):
            return bits_per_symbol(cell)
        number = quantity(cell)[0]
        is_points = (
            self._highest(self._rate) > _MOST_BITS_PER_SYMBOL or self._columns.header.names[self._rate] == "m"
        )
        self._warnings.add(f"{title} is taken for the {'points' if is_points else 'bits'} of a symbol")
        return log2(number) if is_points and number >= 1 else number

    def _code_rate(self, cells: list[str]) -> float:
        if self._code is None:
            rate = fraction_in(cells[self._rate]) or fraction_in(self._name(cells)) or 1.0
        elif cells[self._code].lower() in ("none", "uncoded"):
            rate = 1.0
        elif not _parsed(quantity, cells[self._code]) and (within := fraction_in(cells[self._code])):
            rate = within
        else:
            rate, title = quantity(cells[self._code])[0], self._columns.title(self._code)
            if "%" in title:
                rate /= 100
            elif self._highest(self._code) > 1:
                self._warnings.add(f"{title} is taken for the code rate times {_CODE_RATE_SCALE}")
                rate /= _CODE_RATE_SCALE
        if not 0 <= rate <= 1:
            raise ValueError(f"a code rate is from 0 to 1, not {rate:g}")
        return rate

    def _name(self, cells: list[str]) -> str:
        """The row's own name or index, or else its modulation and code rate, or else R's name for the row."""
        columns = self._columns
        if (named := columns.first("name")) is not None:
            return legible(cells[named])
        if (modulation := columns.first("modulation")) is not None:
            return legible(f"{cells[modulation]} {'' if self._code is None else cells[self._code]}".strip())
        return "" if columns.header.cells[0] else legible(cells[0])

    def _numbered(self, names: list[str]) -> list[str]:
        """The names, with its place in the table after each that is empty or is there twice."""
        counts, unique = Counter(names), []
        for place, name in enumerate(names, 1):
            if not name or counts[name] > 1:
                name = f"{name[: MAX_NAME_LENGTH - 8]} {place}".strip()
                while name in counts or name in unique:
                    name += "'"
            unique.append(name)
        repeated = [shown(name) for name, count in counts.items() if name and count > 1]
        if repeated:
            self._warnings.add(f"several rows are called {listed(repeated)}, so each gets its number too")
        return unique

    def _note_other_columns(self) -> None:
        """Warn of a column that could have been used as well, and of rows for several bandwidths."""
        columns = self._columns
        for used, kinds in ((self._threshold, ["threshold"]), (self._rate, ["efficiency", "bit rate"])):
            rivals = [each for kind in kinds for each in columns.found.get(kind, [])]
            others = [columns.title(each) for each in rivals if each not in (used, self._code)]
            if others and columns.header.names[used] not in ("snr_db", "bits_per_hz"):
                self._warnings.add(f"{columns.title(used)} is used, and not {listed(others)}")
        for index in columns.found.get("bandwidth", []):
            if len(set(self._cells(index))) > 1:
                self._warnings.add(
                    f"its rows differ in {columns.title(index)}, and all are used; keep only your radio's"
                )

    def _cells(self, index: int) -> list[str]:
        return [row.cells[index] for row in self._rows if row.cells[index]]

    def _highest(self, index: int) -> float:
        """The highest plain number or fraction in a column, or 0 if it has none."""
        if index not in self._highests:
            numbers = (_parsed(quantity, cell) for cell in self._cells(index))
            self._highests[index] = max((each[0] for each in numbers if each and not each[1]), default=0.0)
        return self._highests[index]


def _parsed(parse: Callable[[str], Parsed], cell: str) -> Parsed | None:
    with suppress(ValueError):
        return parse(cell)
    return None
