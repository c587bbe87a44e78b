"""CSV and its dialects, streamed."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from relayd.errors import InputError, shown
from relayd.inputs.text import number_or_none, read_lines
from relayd.inputs.warnings import ROWS, Warnings

MAX_TITLE_LINES = 100
_MAX_EMPTY_ROWS = 2**20  # a spreadsheet's height
_MAX_CELLS_SHOWN = 20
_COMMENT_MARKS = ("#", "%")
# A comma comes last, since between the others it may be a decimal one.
_DELIMITERS = ";\t|,"
SPACE = " "
_RULE = " \t-:+"
"""What the line under a header is drawn with, as in Markdown."""
_RADIO_UNIT = re.compile(r"dbm?|[kmg]?(hz|bps|b(its?)?_s(ec)?)|(bps|b(its?)?_s(ec)?)_hz")
_OTHER_UNIT = re.compile(r"[mu\u00b5]?s|sec|k?m|id|lin|linear|utc|bits?|bytes?")


@dataclass(frozen=True)
class Split:
    """One way to cut one of a file's first lines into cells.

    Attributes:
        line: Its number, from 1.
        delimiter: Where it was cut.
        cells: The cells, trimmed.
        commented: Whether it starts with a comment's mark.
        units: For a header, the cells of a row of units below it, if there is one.
    """

    line: int
    delimiter: str
    cells: list[str]
    commented: bool
    units: Sequence[str] = ()

    @cached_property
    def titles(self) -> list[str]:
        """The cells, each followed by its unit from the row below, unless it has that already."""
        if len(self.units) != len(self.cells):
            return self.cells
        return [
            cell if f"_{column_name(cell)}".endswith(f"_{column_name(unit)}") else f"{cell} {unit}"
            for cell, unit in zip(self.cells, self.units, strict=True)
        ]

    @cached_property
    def names(self) -> list[str]:
        """The titles as the names of columns."""
        return [column_name(title) for title in self.titles]

    def listed(self) -> str:
        """The cells with their numbers, for a message."""
        cells = [f"{number} {shown(cell)}" for number, cell in enumerate(self.cells, 1)]
        if len(cells) > _MAX_CELLS_SHOWN:
            cells[_MAX_CELLS_SHOWN:] = ["..."]
        return ", ".join(cells)


class Table:
    """A file of rows. The caller finds where they start among `splits`, and then reads them once."""

    def __init__(self, path: Path, max_mib: float) -> None:
        self.path = path
        self.line = 1
        """The line that was read last, which is where an error lies."""
        self.warnings = Warnings(str(path), lambda: self.line)
        self._rest = read_lines(path, max_mib)
        self._first_lines = list(itertools.islice(self._rest, MAX_TITLE_LINES))

    def splits(self) -> Iterator[Split]:
        """Each way to cut each of the first lines. Spaces come last, since any title has them."""
        for delimiters in (_DELIMITERS, SPACE):
            for line in range(1, len(self._first_lines) + 1):
                for delimiter in delimiters:
                    split = self._split(line, delimiter)
                    if len(split.cells) > 1 and any(split.cells):
                        yield split

    def headers(self) -> Iterator[Split]:
        """The same, each taken for a header: with its row of units, and a cell over R's names of rows."""
        for split in self.splits():
            below = self.below(split)
            if below and split.delimiter == SPACE and len(split.cells) > len(below.cells):
                cells = re.split(r"\t(?![(\[])", "\t".join(split.cells))  # "SNR (dB)" is one header
                split = replace(split, cells=[cell.replace("\t", SPACE) for cell in cells])
            if below and _is_units(below):
                yield replace(split, line=below.line, units=below.cells)
            elif below and self._has_quoted_row_names(split, below):
                yield replace(split, cells=["", *split.cells])
            else:
                yield split

    def above(self, split: Split) -> Split | None:
        """The nearest line above that is not empty, cut in the same way."""
        splits = (self._split(line, split.delimiter) for line in range(split.line - 1, 0, -1))
        return next((each for each in splits if any(each.cells)), None)

    def below(self, split: Split) -> Split | None:
        """The nearest of the first lines below that is neither empty nor a comment, cut in the same way."""
        return next(self.all_below(split), None)

    def all_below(self, split: Split) -> Iterator[Split]:
        """All those lines, as far as they are among the first of the file."""
        lines = range(split.line + 1, len(self._first_lines) + 1)
        splits = (self._split(line, split.delimiter) for line in lines if not self._is_commented(line))
        return (
            each for each in splits if each.cells and not _is_empty_or_comment(each.cells, each.delimiter)
        )

    def rows(self, first_line: int, delimiter: str, width: int) -> Iterator[list[str]]:
        """The cells of each row from `first_line` on, untrimmed. A row has at most `width` that count."""
        lines: Iterator[str] = itertools.chain(self._first_lines[first_line - 1 :], self._rest)
        if delimiter == SPACE:
            lines = map(_with_plain_spaces, lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        self.line = first_line - 1
        empty_rows = 0
        try:
            for row in reader:
                row_start = self.line + 1
                self.line = first_line - 1 + reader.line_num
                if self.line > row_start and any(cell.count(delimiter) >= width - 1 for cell in row):
                    raise self.error("a quote opens here and is not closed in its row", row_start)
                if _is_empty_or_comment(row, delimiter):
                    empty_rows += 1
                    if empty_rows > _MAX_EMPTY_ROWS:
                        raise self.error(f"a table may have {_MAX_EMPTY_ROWS} empty rows at most")
                elif len(row) > width and delimiter == "," and "".join(row[width:]).strip():
                    raise self.error(
                        "this row has more columns than the first; put a decimal comma in quotes"
                    )
                else:
                    yield row
        except csv.Error as error:
            raise self.error(f"{error}; is a quote left open?", self.line + 1) from None

    def columns(self, first: Split, indexes: Sequence[int | None], is_header: bool) -> Iterator[list[str]]:
        """Each row's cells at `indexes`, trimmed. One that is not there is empty.

        The rows start below `first` if that is a header, and otherwise at it.
        """
        full_width = len(first.cells)
        width = len(without_empty_end(first.cells)) if is_header else full_width
        if is_header:
            self._refuse_unquoted_row_names(first)
        padding = [""] * full_width
        header = ["" if index is None else column_name(first.cells[index]) for index in indexes]
        heading = "" if indexes[0] is None else first.cells[indexes[0]].lower()
        for row in self.rows(first.line + 1 if is_header else first.line, first.delimiter, width):
            if len(row) < full_width:
                row += padding
            elif is_header and len(row) > full_width and "".join(row[full_width:]).strip():
                self.warnings.count(f"passed over the last cells of {ROWS} with more columns than headers")
            cells = ["" if index is None else row[index].strip() for index in indexes]
            if is_header and cells[0].lower() == heading and list(map(column_name, cells)) == header:
                continue  # the header again, as in files that were joined
            if any(cells):
                yield cells

    def index(self, header: Split, name: str) -> int | None:
        """Where the column of this name is, if it is there."""
        names = header.names
        if names.count(name) > 1:
            raise self.error(f"two columns are called {name}", header.line)
        return names.index(name) if name in names else None

    def error(self, cause: object, line: int | None = None) -> InputError:
        """An error that gives the file and the line: unless one is named, the one that was read last."""
        return InputError(f"{self.path}:{line or self.line}: {cause}")

    def _first_cells_if_wider(self, header: Split) -> list[str]:
        """The rows' first cells, if they all differ and every row has one cell more than the header."""
        cells = []
        for row in self.all_below(header):
            if len(row.cells) != len(header.cells) + 1:
                return []
            cells.append(row.cells[0])
        return cells if len(set(cells)) == len(cells) else []

    def _has_quoted_row_names(self, header: Split, first_row: Split) -> bool:
        """R's `write.table` starts each row with its name in quotes, and gives that column no header."""
        if not all(self._first_lines[each.line - 1].startswith('"') for each in (header, first_row)):
            return False
        names = self._first_cells_if_wider(header)
        # Between commas, the extra cell may also come of a decimal comma, or of one at the row's end.
        is_plain = header.delimiter != "," or all(name.isdecimal() for name in names)
        return bool(names and first_row.cells[-1] and is_plain)

    def _refuse_unquoted_row_names(self, header: Split) -> None:
        """Without quotes, the numbers of rows cannot be told from a first column that counts up."""
        numbers = [
            int(cell) for cell in self._first_cells_if_wider(header) if re.fullmatch("[0-9]{1,9}", cell)
        ]
        rows = list(self.all_below(header)) if numbers else []
        counts_up = len(numbers) == len(rows) > 1 and numbers == sorted(numbers)
        if counts_up and header.delimiter != "," and number_or_none(rows[0].cells[-1]) is not None:
            raise self.error(
                f"there are more columns than headers: {len(header.cells) + 1} for {len(header.cells)}. "
                "If the first column only numbers the rows, as R and pandas write it, put a word such as "
                "row before the headers; otherwise put one after them",
                header.line,
            )

    def _split(self, line: int, delimiter: str) -> Split:
        text = self._first_lines[line - 1]
        if delimiter == SPACE:
            text = _with_plain_spaces(text).lstrip("".join(_COMMENT_MARKS))
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        return Split(line, delimiter, [cell.strip() for cell in cells], self._is_commented(line))

    def _is_commented(self, line: int) -> bool:
        return self._first_lines[line - 1].lstrip().startswith(_COMMENT_MARKS)


def column_name(cell: str) -> str:
    """A header's cell, as it is compared.

    >>> column_name("SNR (dB)")
    'snr_db'
    """
    return re.sub(r"\W+", "_", cell.lower()).strip("_")


def without_empty_end(cells: list[str]) -> list[str]:
    """The cells up to the last that is filled, since a spreadsheet pads its rows. One must be filled."""
    last = max(index for index, cell in enumerate(cells) if cell)
    return cells[: last + 1]


def _is_units(row: Split) -> bool:
    """Whether every cell is a unit or a dash. Two units like "s" and "m" might be the names of nodes."""
    others = [name for name in row.names if name and not _RADIO_UNIT.fullmatch(name)]
    has_radio_unit = any(map(_RADIO_UNIT.fullmatch, row.names))
    return all(map(_OTHER_UNIT.fullmatch, others)) and (has_radio_unit or len(others) < 2)


def _with_plain_spaces(line: str) -> str:
    return line.replace("\t", SPACE).strip()


def _is_empty_or_comment(row: list[str], delimiter: str) -> bool:
    if not row:
        return True
    if row[0].startswith(_COMMENT_MARKS):
        # A name may start with such a mark too, but then it has cells beside it.
        return not any(row[1:]) or (delimiter == SPACE and row[0] in _COMMENT_MARKS)
    if row[0].strip(_RULE):
        return False
    text = "".join(row)
    return not text.strip() or (any("---" in cell for cell in row) and not text.strip(_RULE))
