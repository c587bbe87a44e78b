"""A radio's own rate table, from a CSV file."""

from pathlib import Path

from relayd.errors import InputError
from relayd.inputs.table import Table
from relayd.inputs.text import legible, parse_number
from relayd.model.ratetable import MAX_ROWS, Rate, RateTable

_COLUMNS = ("name", "snr_db", "bits_per_hz")


def read_rate_table(path: Path) -> RateTable:
    """The rows of a file with the columns name, snr_db and bits_per_hz. A fault raises `InputError`."""
    table = Table(path, [_COLUMNS])
    rows: list[Rate] = []
    for name, snr_db, bits_per_hz in table.rows(*_COLUMNS):
        try:
            if len(rows) == MAX_ROWS:
                raise ValueError(f"a rate table may have {MAX_ROWS} rows at most")
            rows.append(Rate(legible(name), parse_number(snr_db, True), parse_number(bits_per_hz, True)))
        except ValueError as error:
            raise table.error(error) from None
    try:
        return RateTable(tuple(rows), path.name)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
