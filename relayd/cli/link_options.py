"""The options of every command that reads a link file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from relayd.cli.common import complain, number
from relayd.cli.option_groups import option_group
from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.formatting import duration
from relayd.inputs.links.options import LEVELS, parse_columns
from relayd.inputs.links.options import LinkOptions as LinkOptions
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import HIGHEST_LEVEL_DB, LOWEST_LEVEL_DB

if TYPE_CHECKING:
    from relayd.inputs.links.traces import Trace

_PANEL = "Link files"


def _option(help: str, metavar: str) -> Any:
    return Option(help=help, metavar=metavar, rich_help_panel=_PANEL)


def _number(low: float, high: float, help: str, panel: str | None = _PANEL) -> Any:
    option = number(low, high, help)
    option.rich_help_panel = panel
    return option


def level(help: str, panel: str | None = None) -> Any:
    """An option that takes a power in dBm."""
    return _number(LOWEST_LEVEL_DB, HIGHEST_LEVEL_DB, help, panel)


def _link_options(
    relay: Annotated[str, _option("The relay's name in the file.", "ID")] = RELAY,
    dest: Annotated[str, _option("The destination's name in the file.", "ID")] = DEST,
    channel: Annotated[float | None, _number(-1e15, 1e15, "Read only this channel or frequency.")] = None,
    noise_dbm: Annotated[
        float | None, level("The noise floor, for levels that are no SNR. Default: -100.", _PANEL)
    ] = None,
    tx_power_dbm: Annotated[
        float | None, level("The senders' power, for gains and losses. Default: 0.", _PANEL)
    ] = None,
    columns: Annotated[
        str | None, _option("Which column is which, like rx=1,tx=2,rssi_dbm=Level.", "LIST")
    ] = None,
    missing: Annotated[
        list[str] | None, _option("A value that means no measurement. May be repeated.", "VALUE")
    ] = None,
    unheard: Annotated[
        list[str] | None, _option("A value that means tried, and not heard. May be repeated.", "VALUE")
    ] = None,
    matrix: Annotated[
        str | None,
        _option(f"The file is a square table, senders down the side, of {', '.join(LEVELS)}.", "LEVEL"),
    ] = None,
) -> LinkOptions:
    """Check the options, which are its parameters."""
    unit = next((each for each in LEVELS if each == (matrix or "").lower()), None)
    if matrix is not None and not unit:
        raise InputError(f"--matrix takes one of {', '.join(LEVELS)}, not {shown(matrix)}")
    given_columns = {} if columns is None else parse_columns(columns)
    return LinkOptions(
        relay,
        dest,
        channel,
        noise_dbm,
        tx_power_dbm,
        given_columns,
        tuple(missing or ()),
        unit,
        tuple(unheard or ()),
    )


with_link_options = option_group("links", _link_options)
"""Gives a command these options, in place of its parameter `links`."""


def read_links(path: Path, links: LinkOptions, settings: Settings | None = None) -> "Trace":
    """Read a link file or a journal for the mock to play, and print its warnings.

    The users are those that `solve` would take. `settings` has the noise and power that no option gave.
    """
    trace = _read(path, links, settings or Settings()).playable()
    for warning in (*trace.warnings, *trace.warnings_at(0)):
        complain(warning)
    return trace


def read_moment(path: Path, links: LinkOptions, settings: Settings, at_s: float | None) -> "Trace":
    """Read a link file or a journal for one solve, and print its warnings. With no `at_s`, it is averaged."""
    trace = _read(path, links, settings)
    if at_s is None:
        trace = trace.mean()
    for warning in (*trace.warnings, *trace.warnings_at(at_s or 0)):
        complain(warning)
    if at_s == 0 and trace.is_long():
        complain(
            f"{path}: only the first moment of its {duration(trace.duration_s)} is used; "
            "--mean takes each link's mean power, and --at-s another moment"
        )
    return trace


def without_file(links: LinkOptions) -> None:
    """Refuse these options, for a command that was given no link file."""
    typed = _typed(links)
    if typed == ["--noise-dbm"]:  # released versions accept it, so scripts may pass it
        complain("--noise-dbm has no effect without --trace")
    elif typed:
        raise InputError(f"without --trace there is no use for {', '.join(typed)}")


def _read(path: Path, links: LinkOptions, settings: Settings) -> "Trace":
    from relayd.inputs.links.reader import read_trace
    from relayd.journal.trace import is_recording, read_recording

    # With --columns, an export is a table like any other.
    if links.columns or not is_recording(path):
        return read_trace(path, links, settings)
    if typed := _typed(links):
        raise InputError(f"{path} is a journal or an export of one, so leave out {', '.join(typed)}")
    return read_recording(path)


def _typed(links: LinkOptions) -> list[str]:
    """The options that differ from their defaults."""
    defaults = vars(LinkOptions())
    return [f"--{name.replace('_', '-')}" for name, value in vars(links).items() if value != defaults[name]]
