"""A square table of levels, with the senders down the side and the receivers along the top."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from relayd.errors import shown
from relayd.inputs.links.columns import Layout, Row
from relayd.inputs.links.levels import is_level
from relayd.inputs.links.options import Level, LinkOptions
from relayd.inputs.table import SPACE, Split, Table, without_empty_end
from relayd.inputs.text import number_or_none


class _Shape(NamedTuple):
    first_line: int
    delimiter: str
    receivers: list[str]
    rows_are_named: bool


def matrix(table: Table, level: Level, options: LinkOptions) -> Layout:
    """The layout of a matrix. Its rows, or its rows and columns, may be without names."""
    top, second = _top_rows(table)
    guesses = []
    has_names = not _has_no_names(top, second, options.markers)
    if not has_names and _is_headed_by_numbers(table, top, options):
        has_names = True
        guesses.append("the first row and column are taken for the nodes' names, and not for levels")
    if not has_names:
        numbers = [str(number) for number in range(1, len(top.cells) + 1)]
        shape = _Shape(top.line, top.delimiter, numbers, rows_are_named=False)
        guesses.append("the matrix has no names, so its nodes are numbered from 1")
    else:
        shape = _named_shape(top, second, options.markers)
    name, count = Counter(shape.receivers).most_common(1)[0]
    if "" in shape.receivers:
        raise table.error("a column of the matrix has no name", top.line)
    if count > 1:
        raise table.error(f"two columns are called {shown(name)}", top.line)
    return Layout(_links(table, shape, guesses), level, {}, guesses=guesses)


def _named_shape(top: Split, second: Split, missing: Sequence[str]) -> _Shape:
    """The top row has names. It may start with a corner cell, which stands above the rows' names."""
    names = without_empty_end(top.cells)
    corner, first_cell = names[0], second.cells[0]
    is_longer = len(without_empty_end(second.cells)) > len(names)
    if not corner:
        has_corner = rows_are_named = True
    elif is_longer or (first_cell == corner and not _could_be_level(first_cell, missing)):
        has_corner, rows_are_named = False, True
    else:
        has_corner = rows_are_named = first_cell in names[1:] or not _could_be_level(first_cell, missing)
    return _Shape(top.line + 1, top.delimiter, names[1:] if has_corner else names, rows_are_named)


def _top_rows(table: Table) -> tuple[Split, Split]:
    """The first line that is no title, and the one below it."""
    for top in table.splits():
        second = table.below(top)
        if second is None or sum(map(bool, top.cells)) < 2 or len(second.cells) > len(top.cells) + 1:
            continue
        names_a_column = second.cells[0] in filter(None, top.cells)
        has_a_number = any(number_or_none(cell) is not None for cell in second.cells[1:])
        is_remark = top.commented and not names_a_column
        if (names_a_column or has_a_number) and not is_remark:
            return top, second
    raise table.error("this is no matrix, which needs a row of receivers and then a row for each sender")


def _could_be_level(cell: str, missing: Sequence[str]) -> bool:
    return not cell or is_level(cell, missing)


def _has_no_names(top: Split, second: Split, missing: Sequence[str]) -> bool:
    """Whether the top row already holds levels. Whole numbers that count up are taken for names."""
    could_be_levels = all(_could_be_level(cell, missing) for cell in top.cells[1:])
    if len(second.cells) > len(top.cells) or not could_be_levels:
        return False
    names = without_empty_end(top.cells)[1:]
    if not all(name.isdecimal() for name in names):
        return True
    if not top.cells[0] or not is_level(top.cells[0], missing):  # a corner, such as "tx\rx"
        return False
    numbers = [float(name) for name in names]
    return numbers != [numbers[0] + step for step in range(len(numbers))]


def _is_headed_by_numbers(table: Table, top: Split, options: LinkOptions) -> bool:
    """Whether a top row of whole numbers holds names, after a corner that is a number too.

    A symmetric matrix without names also repeats its first row in its first column. So the relay and the
    destination must be among the numbers, and these must rise, unless those two could not be meant otherwise.
    """
    names = without_empty_end(top.cells)[1:]
    ends = {options.relay, options.dest}
    if not (all(name.isdecimal() for name in names) and ends <= set(names) and len(set(names)) == len(names)):
        return False
    could_be_numbered = all(1 <= float(end) <= len(top.cells) for end in ends)
    repeats = all(row.cells[0] in names for row in table.all_below(top))
    return repeats and (names == sorted(names, key=float) or not could_be_numbered)


def _links(table: Table, shape: _Shape, guesses: list[str]) -> Iterator[Row]:
    """A row of a link table for each cell."""
    first_line, delimiter, receivers, rows_are_named = shape
    known = {name.lower() for name in receivers}
    width = len(receivers) + 1 if rows_are_named else len(receivers)
    not_square = (
        f"the matrix has {len(receivers)} columns and its rows have no names, so it needs as many rows"
    )
    count = 0
    for count, row in enumerate(table.rows(first_line, delimiter, width), 1):
        cells = [cell.strip() for cell in row]
        # Between spaces an empty cell cannot be seen, so nobody can tell which one a short row lacks.
        if any(cells[width:]) or (delimiter == SPACE and len(cells) < width):
            raise table.error(f"this row has {len(cells)} cells, where the matrix needs {width}")
        if rows_are_named:
            sender, *levels = cells
        elif count <= len(receivers):
            sender, levels = receivers[count - 1], cells
        else:
            raise table.error(not_square)
        if levels[: len(receivers)] == receivers:
            continue  # the header again, as in files that were joined
        if sender.lower() not in known and not guesses:
            guesses.append(f"the matrix is not square, since {shown(sender)} has a row and no column")
        for receiver, level in zip(receivers, levels, strict=False):
            yield Row(sender, receiver, level)
    if not rows_are_named and count < len(receivers):
        raise table.error(not_square)
