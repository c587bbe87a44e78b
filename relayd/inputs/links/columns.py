"""Which column of a link table is which."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from relayd.errors import InputError, shown
from relayd.inputs.links import advice
from relayd.inputs.links.levels import is_level
from relayd.inputs.links.options import HEADERS, LEVELS, Level, LinkOptions
from relayd.inputs.links.times import TICKS_A_SECOND
from relayd.inputs.table import MAX_TITLE_LINES, Split, Table, column_name

_OWN_HEADER = {"tx": "tx", "rx": "rx", "snr_db": "snr_db"}
_K7_HEADER = {"tx": "src", "rx": "dst", "rssi_dbm": "mean_rssi", "time_s": "datetime"}
_TIMES = tuple(TICKS_A_SECOND)
_NEEDED = (("tx",), ("rx",), LEVELS)
"""A link table has one column of each."""


class Row(NamedTuple):
    """The cells of one measurement. Those that the file does not have are empty."""

    tx: str
    rx: str
    level: str
    date: str = ""
    time: str = ""
    channel: str = ""
    pdr: str = ""
    noise_dbm: str = ""


class Layout(NamedTuple):
    """What kind of link file this is, and its rows."""

    rows: Iterator[Row]
    level: Level
    headers: Mapping[str, str]
    """For each key of `HEADERS` that the file has, what the file calls it."""
    delimiter: str = ","
    is_k7: bool = False
    is_own: bool = False
    """It has relayd's own `tx` and `rx`, so it was written for this network, and is no survey of a site."""
    guesses: Sequence[str] = ()
    """A sentence for each guess that had to be made. It is complete once the rows have been read."""
    passed_over: Sequence[tuple[str, str]] = ()
    """The header of each unused column that would change the SNR, and the key that it seems to be."""


def link_table(table: Table, options: LinkOptions) -> Layout:
    """The layout that the header and `--columns` give. If they do not, the error says what would."""
    given = options.columns
    if _is_complete(given) and all(isinstance(column, int) for column in given.values()):
        return _by_numbers(table, options)
    # A title may happen to hold the other usual headers, so these two kinds are looked for first.
    headers = list(table.headers())
    for header in headers:
        if _exact_kind(header) and _fits(header, given):
            return _layout(table, header, given, is_header=True)
    for header in headers:
        if _fits(header, given):
            return _layout(table, header, given, is_header=True)
    raise _no_header(table, given)


def _exact_kind(header: Split) -> Mapping[str, str]:
    names = set(header.names)
    return next((kind for kind in (_OWN_HEADER, _K7_HEADER) if names.issuperset(kind.values())), {})


def _given_indexes(header: Split, given: Mapping[str, int | str]) -> dict[str, int]:
    """Where the columns of `--columns` are, as far as they are there."""
    indexes = {}
    names = header.names
    for key, column in given.items():
        if isinstance(column, int):
            if column <= len(names):
                indexes[key] = column - 1
        elif column in header.cells:
            indexes[key] = header.cells.index(column)
        elif column_name(column) and column_name(column) in names:
            indexes[key] = names.index(column_name(column))
    return indexes


def _indexes(header: Split, given: Mapping[str, int | str]) -> dict[str, int]:
    """Where each column is: as given, or else under a usual header. At most one level and one time."""
    indexes = _given_indexes(header, given)
    names = header.names
    exact = [(key, (name,)) for key, name in _exact_kind(header).items()]
    for key, usual in (*exact, *HEADERS.items()):
        rivals = next((keys for keys in (LEVELS, _TIMES) if key in keys), (key,))
        if any(rival in indexes or rival in given for rival in rivals):
            continue
        free = [names.index(name) for name in usual if name in names]
        free = [index for index in free if index not in indexes.values()]
        if free:
            indexes[key] = free[0]
    return indexes


def _is_complete(columns: Mapping[str, object]) -> bool:
    return all(any(key in columns for key in keys) for keys in _NEEDED)


def _fits(header: Split, given: Mapping[str, int | str]) -> bool:
    indexes = _indexes(header, given)
    return _is_complete(indexes) and indexes.keys() >= given.keys()


def _by_numbers(table: Table, options: LinkOptions) -> Layout:
    """The file need have no header. Its rows start at the first line that has a level in its place."""
    given = options.columns
    level = next(key for key in LEVELS if key in given)
    like_rows: dict[str, int] = {}
    for first in table.splits():
        indexes = _given_indexes(first, given)
        if first.commented or len(indexes) < len(given):
            continue
        tx, rx, cell = (first.cells[indexes[key]] for key in ("tx", "rx", level))
        if tx and rx and is_level(cell, options.markers):
            break
        if cell and {tx, rx} & {options.relay, options.dest}:
            like_rows.setdefault(first.delimiter, first.line)
    else:
        raise _no_header(table, given, f"no row has a number in column {given[level]}, with a tx and an rx")
    above = table.above(first)
    above = next(
        (each for each in table.headers() if above and each.units and each.units == above.cells), above
    )
    # A header is of use, since it may name a time or a channel too.
    if above and len(above.cells) == len(first.cells) and all(above.cells[i] for i in indexes.values()):
        layout = _layout(table, above, given, is_header=True)
    else:
        layout = _layout(table, first, given, is_header=False)
    if first.delimiter in like_rows:
        guess = f"line {like_rows[first.delimiter]} has no number for {level}, so it is taken for a header"
        return layout._replace(guesses=[guess])
    return layout


def _layout(table: Table, first: Split, given: Mapping[str, int | str], is_header: bool) -> Layout:
    indexes = _indexes(first, given) if is_header else _given_indexes(first, given)
    if len(set(indexes.values())) < len(indexes):
        raise InputError("--columns gives one column for two things")
    headers = {key: f"column {index + 1}" for key, index in indexes.items()}
    if is_header:
        names = first.names
        for key, index in indexes.items():
            if names[index] and not isinstance(given.get(key), int):
                table.index(first, names[index])  # which refuses two columns of that name
            headers[key] = names[index] or headers[key]
    level = next(key for key in LEVELS if key in indexes)
    time = next((key for key in _TIMES if key in indexes), "time_s")
    keys = Row("tx", "rx", level, "date", time, "channel", "pdr", "noise_dbm")
    wanted = [indexes.get(key) for key in keys]
    return Layout(
        map(Row._make, table.columns(first, wanted, is_header)),
        level,
        headers,
        first.delimiter,
        is_k7=(headers["tx"], headers["rx"], headers[level]) == ("src", "dst", "mean_rssi"),
        is_own=(headers["tx"], headers["rx"]) == ("tx", "rx"),
        passed_over=list(advice.passed_over(first, indexes, level)) if is_header else [],
    )


def _no_header(table: Table, given: Mapping[str, int | str], cause: str | None = None) -> InputError:
    """The columns of the line that is most like a header, and the option that would read them."""

    def likeness(split: Split) -> tuple[int, bool]:
        below = table.below(split)
        heads_rows = below is not None and len(below.cells) == len(split.cells)
        known = _indexes(split, {})
        return len(known | advice.suggested(split, below, known)), heads_rows and not split.commented

    nearest = max(table.headers(), key=likeness, default=None)
    if nearest is None:
        return table.error(
            f"no header like tx,rx,snr_db in the first {MAX_TITLE_LINES} lines, nor any columns"
        )
    found = _indexes(nearest, given)
    absent = [keys for keys in _NEEDED if not any(key in found for key in keys)]
    lost = [shown(str(column)) for key, column in given.items() if key not in found]
    if cause is None:
        if lost:
            cause = f"no column {' or '.join(lost)}, which --columns names"
        elif len(absent) == len(_NEEDED):
            cause = "no header like tx,rx,snr_db"
        else:
            cause = "no column " + ", and no column ".join(
                " or ".join(filter(HEADERS.get, keys)) for keys in absent
            )
    cure = advice.columns_option(nearest, table.below(nearest), found if absent else {})
    return table.error(f"{cause}; the columns here are {nearest.listed()}. {cure}", nearest.line)
