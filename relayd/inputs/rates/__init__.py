"""A radio's rate table: by its name, from a CSV file, or from rows."""

import logging
import os
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from relayd.errors import InputError, shown
from relayd.inputs.rates.reader import read_rate_table
from relayd.model.ratetable import BUILT_IN, RATE_NAMES, Rate, RateTable

log = logging.getLogger("relayd")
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


def _rate(row: Rate | tuple[str, float, float] | Mapping[str, Any]) -> Rate:
    if isinstance(row, Rate):
        return row
    return Rate(**row) if isinstance(row, Mapping) else Rate(*row)
