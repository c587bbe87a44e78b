"""A square table of levels, with the senders down the side and the receivers along the top."""

from collections import Counter
from collections.abc import Iterator, Sequence

from relayd.errors import shown
from relayd.inputs.columns import Layout, Row
from relayd.inputs.levels import is_level
from relayd.inputs.linkoptions import Level, LinkOptions
from relayd.inputs.table import SPACE, Split, Table, without_empty_end
from relayd.inputs.text import number_or_none


def matrix(table: Table, level: Level, options: LinkOptions) -> Layout:
    """The layout of a matrix. Its rows, its columns or both may be without names."""
    top, second = _top_rows(table)
    if _has_no_names(top, second, options.missing):
        receivers = [str(number) for number in range(1, len(top.cells) + 1)]
        rows = _links(table, top.line, top.delimiter, receivers, rows_are_named=False)
        return Layout(rows, level, {}, doubt="the matrix has no names, so its nodes are numbered from 1")
    names = without_empty_end(top.cells)
    corner, first_cell = names[0], second.cells[0]
    rows_are_named = not corner or first_cell in names or not _could_be_level(first_cell, options.missing)
    has_corner = rows_are_named and (not corner or len(without_empty_end(second.cells)) <= len(names))
    if has_corner and first_cell == corner:  # the rows are named, and this one leaves out its last cell
        has_corner = False
    receivers = names[1:] if has_corner else names
    name, count = Counter(receivers).most_common(1)[0]
    if "" in receivers:
        raise table.error("a column of the matrix has no name", top.line)
    if count > 1:
        raise table.error(f"two columns are called {shown(name)}", top.line)
    return Layout(_links(table, top.line + 1, top.delimiter, receivers, rows_are_named), level, {})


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
    raise table.error("this is no matrix: that has the receivers' names in a row, then a row for each sender")


def _could_be_level(cell: str, missing: Sequence[str]) -> bool:
    return not cell or is_level(cell, missing)


def _has_no_names(top: Split, second: Split, missing: Sequence[str]) -> bool:
    """Whether the top row already holds levels. Whole numbers in rising order are taken for names."""
    if len(second.cells) > len(top.cells) or not all(
        _could_be_level(cell, missing) for cell in top.cells[1:]
    ):
        return False
    names = without_empty_end(top.cells)[1:]
    if not all(name.isdecimal() for name in names):
        return True
    if not top.cells[0] or not is_level(top.cells[0], missing):  # a corner, such as "tx\rx"
        return False
    numbers = [float(name) for name in names]
    return numbers != [numbers[0] + step for step in range(len(numbers))]


def _links(
    table: Table, first_line: int, delimiter: str, receivers: list[str], rows_are_named: bool
) -> Iterator[Row]:
    """A row of a link table for each cell."""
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
        if levels[: len(receivers)] != receivers:  # or it is the header again, as in files that were joined
            for receiver, level in zip(receivers, levels, strict=False):
                yield Row(sender, receiver, level)
    if not rows_are_named and count < len(receivers):
        raise table.error(not_square)
