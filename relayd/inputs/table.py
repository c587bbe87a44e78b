"""CSV and its dialects, streamed."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from relayd.errors import InputError, shown
from relayd.inputs.text import read_lines

MAX_TITLE_LINES = 100
_MAX_EMPTY_ROWS = 2**20  # a spreadsheet's height
_MAX_CELLS_SHOWN = 20
_COMMENT_MARKS = ("#", "%")
# A comma comes last, since between the others it may be a decimal one.
_DELIMITERS = ";\t|,"
SPACE = " "


@dataclass(frozen=True)
class Split:
    """One way to cut one of a file's first lines into cells."""

    line: int
    delimiter: str
    cells: list[str]
    commented: bool

    @cached_property
    def names(self) -> list[str]:
        """The cells as the names of columns."""
        return [column_name(cell) for cell in self.cells]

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

    def above(self, split: Split) -> Split | None:
        """The nearest line above that is not empty, cut in the same way."""
        splits = (self._split(line, split.delimiter) for line in range(split.line - 1, 0, -1))
        return next((each for each in splits if any(each.cells)), None)

    def below(self, split: Split) -> Split | None:
        """The nearest of the first lines below that is neither empty nor a comment, cut in the same way."""
        lines = range(split.line + 1, len(self._first_lines) + 1)
        splits = (self._split(line, split.delimiter) for line in lines if not self._is_commented(line))
        return next((each for each in splits if any(each.cells)), None)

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
                    raise self.error("a quote opens here and swallows the rows below", row_start)
                if _is_empty_or_comment(row, delimiter):
                    empty_rows += 1
                    if empty_rows > _MAX_EMPTY_ROWS:
                        raise self.error(f"a table may have {_MAX_EMPTY_ROWS} empty rows at most")
                elif len(row) > width and delimiter == "," and "".join(row[width:]).strip():
                    raise self.error("more cells than the first row has; put a decimal comma in quotes")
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
        padding = [""] * full_width
        header = ["" if index is None else column_name(first.cells[index]) for index in indexes]
        heading = "" if indexes[0] is None else first.cells[indexes[0]].lower()
        for row in self.rows(first.line + 1 if is_header else first.line, first.delimiter, width):
            if len(row) < full_width:
                row += padding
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


def _with_plain_spaces(line: str) -> str:
    return line.replace("\t", SPACE).strip()


def _is_empty_or_comment(row: list[str], delimiter: str) -> bool:
    if not row:
        return True
    if row[0].startswith(_COMMENT_MARKS):
        # A name may start with such a mark too, but then it has cells beside it.
        return not any(row[1:]) or (delimiter == SPACE and row[0] in _COMMENT_MARKS)
    return not row[0].strip() and not "".join(row).strip()
