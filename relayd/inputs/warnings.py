"""Collects the warnings about a file that could be read."""

from collections import Counter
from collections.abc import Callable

from relayd.formatting import count

ROWS = "<rows>"
"""Stands for their number in a sentence about some rows."""


class Warnings:
    """One sentence for each kind of thing, however many rows it concerns.

    Args:
        file: What the sentences call the file.
        last_line: Gives the line that was read last.
    """

    def __init__(self, file: str, last_line: Callable[[], int]) -> None:
        self._file, self._last_line = file, last_line
        self._first_lines: dict[str, int | None] = {}
        self._counts: Counter[str] = Counter()

    def add(self, sentence: str, instead_of: str = "") -> None:
        """Add a warning about the whole file, in place of the earlier warning `instead_of`."""
        self._first_lines.pop(instead_of, None)
        self._first_lines[sentence] = None

    def count(self, sentence: str, rows: int = 1, line: int | None = None) -> None:
        """Add a warning about the row that was read last, or about `rows` rows from `line` on."""
        self._first_lines.setdefault(sentence, line or self._last_line())
        self._counts[sentence] += rows

    def sentences(self) -> list[str]:
        """The warnings, each with the file and its first line."""
        said = []
        for sentence, line in self._first_lines.items():
            place = self._file if line is None else f"{self._file}:{line}"
            said.append(f"{place}: {sentence.replace(ROWS, count(self._counts[sentence], 'row'))}")
        return said
