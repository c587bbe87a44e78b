"""What a reader has to say about a file that it could read."""

from collections import Counter

from relayd.formatting import count
from relayd.inputs.table import Table

ROWS = "<rows>"
"""Stands for their number in a sentence about some rows."""


class Remarks:
    """One sentence for each kind of thing, however many rows it concerns."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._first_lines: dict[str, int | None] = {}
        self._counts: Counter[str] = Counter()

    def say(self, sentence: str, instead_of: str = "") -> None:
        """Something about the whole file, which may make an earlier remark needless."""
        self._first_lines.pop(instead_of, None)
        self._first_lines[sentence] = None

    def count(self, sentence: str, rows: int = 1, line: int | None = None) -> None:
        """Something about the row that was read last, or about `rows` rows from `line` on."""
        self._first_lines.setdefault(sentence, line or self._table.line)
        self._counts[sentence] += rows

    def sentences(self) -> list[str]:
        """All that was said, each with the file and its first line."""
        said = []
        for sentence, line in self._first_lines.items():
            place = self._table.path if line is None else f"{self._table.path}:{line}"
            said.append(f"{place}: {sentence.replace(ROWS, count(self._counts[sentence], 'row'))}")
        return said
