"""A radio's rate table: by its name, from a CSV file, or from rows."""

import logging
import os
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from relayd.errors import InputError, printable, shown
from relayd.inputs.table import Split, Table
from relayd.inputs.text import legible, parse_number
from relayd.model.ratetable import BUILT_IN, MAX_ROWS, RATE_NAMES, Rate, RateTable

log = logging.getLogger("relayd")
_COLUMNS = ("name", "snr_db", "bits_per_hz")
_MAX_MIB = 1  # the daemon reads it between two frames, on a reload


Rates = (
    str | os.PathLike[str] | RateTable | Iterable[Rate | tuple[str, float, float] | Mapping[str, Any]] | None
)


def rate_table(rates: Rates, bandwidth_hz: float | None = None) -> RateTable | None:
    """The table that a Python argument `rates` stands for, or None for Shannon rates.

    Rates in bits a second are divided by `bandwidth_hz`. What is doubtful about a file or about rows is
    logged as a warning. A fault raises `InputError`.

    >>> rate_table([("slow", 3, 0.5), {"name": "fast", "snr_db": 12, "bits_per_hz": 2}]).best(10).name
    'slow'
    """
    if isinstance(rates, str) and rates.lower() in RATE_NAMES:
        return BUILT_IN.get(rates.lower())
    if rates is None:
        return None
    try:
        if isinstance(rates, RateTable):
            return rates.at(bandwidth_hz)
        if isinstance(rates, str | os.PathLike):
            table = _table_in(os.fspath(rates), Path()).at(bandwidth_hz)
        else:
            table = RateTable(tuple(map(_rate, rates)))
    except TypeError:
        raise InputError("rates: each row must be (name, snr_db, bits_per_hz)") from None
    except ValueError as error:
        raise InputError(f"rates: {error}") from None
    for sentence in table.warnings():
        _warn_once(sentence)
    return table


@lru_cache(maxsize=256)
def _warn_once(sentence: str) -> None:
    """A program may solve thousands of networks with one file."""
    log.warning("%s", sentence)


def rates_named(name: str, folder: Path) -> str | RateTable:
    """The value of `rates`: a built-in name, or the table in the file of that name, seen from `folder`."""
    return name.lower() if name.lower() in RATE_NAMES else _table_in(name, folder)


def _table_in(name: str, folder: Path) -> RateTable:
    path = folder / os.path.expanduser(name)
    if not os.path.exists(path):
        raise InputError(f"{shown(name)} is not one of {', '.join(RATE_NAMES)}, and there is no file {path}")
    return read_rate_table(path)


def read_rate_table(path: Path) -> RateTable:
    """The rows of a file with the columns name, snr_db and bits_per_hz. A fault raises `InputError`."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path}: a rate table must be a regular file")  # a pipe could block for ever
    table = Table(path, _MAX_MIB)
    header = _find_header(table)
    indexes = [table.index(header, name) for name in _COLUMNS]
    rates: dict[str, Rate] = {}
    for name, snr_db, bits_per_hz in table.columns(header, indexes, is_header=True):
        try:
            rate = Rate(legible(name), _number("snr_db", snr_db), _number("bits_per_hz", bits_per_hz))
        except ValueError as error:
            raise table.error(error) from None
        if name.lower() in ("total", "sum"):
            raise table.error(
                f"{shown(name)} looks like a spreadsheet's sum, and no rate; remove or rename it"
            )
        if rates.setdefault(name, rate) != rate:
            raise table.error(f"a row above is called {shown(name)} too; give each rate a name of its own")
        if len(rates) > MAX_ROWS:
            raise table.error(f"a rate table may have {MAX_ROWS} rows at most")
    if not rates:
        raise table.error("there are no rates below the header")
    # A file's name may hold bytes that are no text, and the table's name goes into messages.
    return RateTable(tuple(rates.values()), printable(path.name))


def _rate(row: Rate | tuple[str, float, float] | Mapping[str, Any]) -> Rate:
    if isinstance(row, Rate):
        return row
    return Rate(**row) if isinstance(row, Mapping) else Rate(*row)


def _find_header(table: Table) -> Split:
    def absent(split: Split) -> list[str]:
        names = split.names
        return [name for name in _COLUMNS if name not in names]

    wanted = ",".join(_COLUMNS)
    header = min(table.splits(), key=lambda split: len(absent(split)), default=None)
    if header is None:
        raise table.error(f"no header; a rate table starts with the line {wanted}")
    if absent(header):
        raise table.error(
            f"no column {' or '.join(absent(header))}; the columns here are {header.listed()}, "
            f"and a rate table's header is {wanted}",
            header.line,
        )
    return header


def _number(column: str, cell: str) -> float:
    try:
        # Neither decibels nor bits reach the thousands, so a comma is a decimal one.
        return parse_number(cell, comma_is_decimal=True)
    except ValueError as error:
        raise ValueError(f"{column}: {error}") from None
