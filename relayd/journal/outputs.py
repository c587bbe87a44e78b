"""The files that `export` and `report` write tables to, by the endings of their names."""

import gzip
import sys
from pathlib import Path
from typing import TextIO

from relayd.errors import InputError

_LINES_ENDINGS = (".jsonl", ".ndjson")
_OTHER_FORMATS = {
    *(".parquet", ".pq", ".feather", ".arrow", ".orc", ".avro", ".h5", ".hdf5", ".hdf", ".nc", ".mat"),
    *(".npy", ".npz", ".pkl", ".pickle", ".rds", ".xlsx", ".xls", ".ods", ".tsv", ".sqlite", ".db"),
    *(".xml", ".yaml", ".yml", ".html", ".pdf", ".png", ".svg"),
    *(".zip", ".bz2", ".xz", ".zst", ".lz4", ".7z", ".tar", ".tgz"),
}
"""Other programs would trust such a name, and fail on the file. Any other name may hold either format."""


def ending_of(path: Path) -> str:
    """The ending that names the format, which is the one before any `.gz`."""
    return (path.with_suffix("") if _is_packed(path) else path).suffix.lower()


def writes_lines(path: Path | None, format: str | None) -> bool:
    """Whether an export is JSON Lines and not CSV. Raises `InputError` if the name promises neither."""
    ending = ending_of(path) if path else ""
    if ending in _OTHER_FORMATS or (ending == ".json" and format != "jsonl"):
        raise InputError(
            f"--output: relayd writes no {ending} file; give .csv or .jsonl, with or without .gz"
        )
    return format == "jsonl" if format else ending in _LINES_ENDINGS


def open_text(path: Path | None) -> TextIO:
    """Open a file for a table, or standard output. A name that ends in `.gz` is compressed."""
    if path and _is_packed(path):
        return gzip.open(path, "wt", compresslevel=6, encoding="utf-8", newline="")
    return open(path or sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=bool(path))


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"
