"""The `relayd` command. Each command imports what it needs when it runs, so the light ones start quickly."""

import io
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from relayd import __version__
from relayd.cli.commands import compare, files, gnuradio, journal, mock, offline, operate, service, web
from relayd.cli.common import complain
from relayd.cli.views.help import PlainCommand, PlainGroup
from relayd.errors import InputError, InUse
from relayd.protocol import NoReply, Refusal
from relayd.protocol.keys import KeyFileError

app = typer.Typer(cls=PlainGroup, no_args_is_help=True, pretty_exceptions_enable=False)
_PANELS: dict[str, Sequence[Callable[..., None]]] = {
    "Without hardware": (*mock.COMMANDS, *compare.COMMANDS, *offline.COMMANDS),
    "The daemon": (*service.COMMANDS, *operate.COMMANDS, *web.COMMANDS),
    "Its journal": journal.COMMANDS,
    "Your own radios": (*gnuradio.COMMANDS, *files.COMMANDS),
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(_command.__name__.rstrip("_"), cls=PlainCommand, rich_help_panel=_panel)(_command)


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Max-min optimal schedules for a full-duplex relay testbed."""
    if version:
        print(f"relayd {__version__}")
        raise typer.Exit


def main() -> None:
    """Run the command, and turn each error that a user can mend into a line and an exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="relayd")
    except (InUse, NoReply) as error:
        complain(error)
        sys.exit(1)
    except (InputError, KeyFileError, Refusal) as error:
        complain(error)
        sys.exit(2)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else error)
        sys.exit(2 if error.filename else 1)
