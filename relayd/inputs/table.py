"""CSV and its dialects, streamed."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from relayd.errors import InputError
from relayd.inputs.text import read_lines

MAX_MIB = 2048
_MOST_TITLE_LINES = 100
_MOST_EMPTY_ROWS = 2**20  # a spreadsheet's height


class Table:
    """A file whose header has all the columns of one of `layouts`. Other columns are passed over."""

    def __init__(self, path: Path, layouts: Sequence[Sequence[str]]) -> None:
        self.path = path
        self._lines = read_lines(path, MAX_MIB)
        self.line, self.delimiter, self._header, self.layout = _find_header(path, self._lines, layouts)

    def column(self, name: str) -> int | None:
        if self._header.count(name) > 1:
            raise self.error(f"two columns are called {name}")
        return self._header.index(name) if name in self._header else None

    def rows(self, *names: str) -> Iterator[list[str]]:
        """The named cells of each row, trimmed. A cell or column that is not there is empty."""
        width = max(index for index, name in enumerate(self._header, 1) if name)
        full_width = len(self._header)
        columns = [full_width if (index := self.column(name)) is None else index for name in names]
        header = [self._header[index] if index < full_width else "" for index in columns]
        reader = csv.reader(self._lines, delimiter=self.delimiter, skipinitialspace=True, strict=False)
        start, empty = self.line, 0
        try:
            for row in reader:
                first, self.line = self.line + 1, start + reader.line_num
                if self.line > first and any(cell.count(self.delimiter) >= width - 1 for cell in row):
                    self.line = first
                    raise self.error("a quote opens here and swallows the rows below")
                if len(row) > width and self.delimiter == "," and any(map(str.strip, row[width:])):
                    raise self.error("more cells than the header has; put a decimal comma in quotes")
                row = row[:full_width] + [""] * (full_width + 1 - min(len(row), full_width))
                cells = [row[index].strip() for index in columns]
                if not any(cells) or (row[0].startswith("#") and not any(row[1:])):
                    if (empty := empty + 1) > _MOST_EMPTY_ROWS:
                        raise self.error(f"a table may have {_MOST_EMPTY_ROWS} empty rows at most")
                elif cells[0].lower() != header[0] or list(map(_column_name, cells)) != header:
                    yield cells  # else the header again, as in files that were joined
        except csv.Error as error:
            self.line += 1
            raise self.error(f"{error}; is a quote left open?") from None

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.path}:{self.line}: {cause}")


def _find_header(
    path: Path, lines: Iterator[str], layouts: Sequence[Sequence[str]]
) -> tuple[int, str, list[str], Sequence[str]]:
    wanted = " or ".join(",".join(layout) for layout in layouts)
    most_found, fault = 1, f"1: no header with the columns {wanted} in the first {_MOST_TITLE_LINES} lines"
    for line, text in enumerate(itertools.islice(lines, _MOST_TITLE_LINES), 1):
        for delimiter, layout in itertools.product(",;\t| ", layouts):
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            header = [_column_name(cell) for cell in cells]
            if not (missing := [name for name in layout if name not in header]):
                return line, delimiter, header, layout
            if (found := len(layout) - len(missing)) > most_found:
                most_found, fault = found, f"{line}: no column {', '.join(missing)}; a header is {wanted}"
    raise InputError(f"{path}:{fault}")


def _column_name(cell: str) -> str:
    """`SNR (dB)` is `snr_db`."""
    return re.sub(r"\W+", "_", cell.lower()).strip("_")
