"""The figure of a run, for the mock and for a recording. matplotlib is loaded only to draw it."""

from collections.abc import Sequence
from pathlib import Path

from relayd.errors import InputError
from relayd.extras import need_extra
from relayd.plot.history import History
from relayd.protocol.messages import Notice

SUFFIXES = (".png", ".svg", ".pdf")


def check_path(path: Path) -> None:
    """Raise now what would stop `save`, since a run is long."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"--plot: {path} must end in .png, .svg or .pdf")
    need_extra("plot")
    check_writable(path)


def check_writable(path: Path) -> None:
    """Raise OSError if `path` cannot be written. No file is changed or left behind."""
    existed = path.exists()
    path.open("ab").close()
    if not existed:
        path.unlink()


def save(history: History, path: Path, notices: Sequence[Notice] = (), width_in: float | None = None) -> None:
    """Draw `history` in the format that `path` ends in. The marks among `notices` are labelled.

    By default the figure is as wide as suits a screen.
    """
    from relayd.plot.figure import SCREEN_WIDTH_IN, draw, styled

    width_in = width_in or SCREEN_WIDTH_IN
    with styled(width_in):
        draw(history, notices, width_in).savefig(path)
