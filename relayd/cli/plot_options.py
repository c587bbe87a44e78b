"""The options of a figure: its width, and the check of its path."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from relayd.errors import InputError, shown
from relayd.inputs.text import parse_number

_NAMED_IN = {"column": 3.5, "page": 7.16}
"""One column of an IEEE paper, and both."""
_UNITS_IN = {"mm": 1 / 25.4, "cm": 1 / 2.54, "in": 1.0}
_NARROWEST_IN, _WIDEST_IN = 3.0, 20.0


def parse_width(text: str) -> float:
    """A width in inches, from its name or from a length with its unit."""
    spelt = text.strip().lower()
    if spelt in _NAMED_IN:
        return _NAMED_IN[spelt]
    try:
        width_in = parse_number(spelt[:-2].strip()) * _UNITS_IN[spelt[-2:]]
    except (KeyError, ValueError):
        raise BadParameter(f"{shown(text)} is not column, page, or a length such as 84mm or 3.3in") from None
    if not _NARROWEST_IN <= width_in <= _WIDEST_IN:
        raise BadParameter(f"{text} is outside {_NARROWEST_IN:g} to {_WIDEST_IN:g} in (77 to 508 mm)")
    return width_in


PlotWidth = Annotated[
    float | None,
    Option(
        parser=parse_width,
        metavar="WIDTH",
        help="Draw --plot for a paper: column, page, or a length such as 84mm.",
    ),
]


def check_plot(path: Path | None, width_in: float | None) -> None:
    """Raise now whatever would stop the figure from being drawn at the end of a long command."""
    from relayd.plot import check_path

    if path:
        check_path(path)
    elif width_in:
        raise InputError("--plot-width has no effect without --plot")
