"""The figure of a run, for the mock and for a recording. matplotlib is loaded only to draw it."""

from collections.abc import Sequence
from pathlib import Path

from relayd.errors import InputError
from relayd.extras import need_extra
from relayd.plot.history import History
from relayd.protocol.messages import Notice

SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150
"""Sharp across a page of a paper."""


def check_path(path: Path) -> None:
    """Raise now what would stop `save`, since a run is long. No file is changed or left behind."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"--plot: {path} must end in .png, .svg or .pdf")
    need_extra("plot")
    existed = path.exists()
    path.open("ab").close()
    if not existed:
        path.unlink()


def save(history: History, path: Path, notices: Sequence[Notice] = ()) -> None:
    """Draw `history` in the format that `path` ends in. The marks among `notices` are labelled."""
    from relayd.plot.figure import save_figure

    save_figure(history, notices, path, _DOTS_PER_INCH)
