"""Commands that talk to a running daemon."""

import time
from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from relayd.cli import common
from relayd.cli.common import ConfigFile, Control, Json, KeyFile, clients, number, print_json
from relayd.cli.settings import Given, parse_pairs, with_settings
from relayd.control import overrides
from relayd.errors import InputError, printable
from relayd.protocol import NoReply


def status(
    config: ConfigFile = None, control: Control = None, key: KeyFile = None, json: Json = False
) -> None:
    """Show the schedule, the users and what is wrong."""
    with clients(config, control, None, key)(timeout_s=1.5) as client:
        state = client.status()
    if json:
        print_json(state)
    else:
        from relayd.cli import views

        views.console.print(views.status(state))


def watch(
    config: ConfigFile = None,
    control: Control = None,
    key: KeyFile = None,
    every_s: Annotated[float, number(0.05, 3600, "Seconds between updates.")] = 0.5,
    json: Annotated[bool, Option("--json", help="Print a line of JSON for each update.")] = False,
) -> None:
    """Show the status live, until Ctrl-C."""
    from rich.live import Live

    from relayd.cli import views

    with clients(config, control, None, key)(timeout_s=1.5) as client, suppress(KeyboardInterrupt):
        state, trouble = client.status(), None
        on_screen = views.console.is_terminal and not json
        with Live(console=views.console, screen=on_screen, auto_refresh=False, redirect_stdout=False) as live:
            while True:
                if on_screen:
                    live.update(views.status(state, views.console.height, trouble), refresh=True)
                elif trouble:
                    common.complain(trouble)
                elif json:
                    print_json(state)
                else:
                    views.console.print(views.status(state), "")
                time.sleep(every_s)
                try:
                    state, trouble = client.status(), None
                except NoReply as error:  # it may be restarting
                    trouble = str(error)


@with_settings(*overrides.NAMES)
def set_(
    given: Given,
    pairs: Annotated[list[str] | None, Argument(metavar="[KEY=VALUE]...", help="As in: mode=df")] = None,
    config: ConfigFile = None,
    control: Control = None,
    key: KeyFile = None,
    json: Json = False,
) -> None:
    """Change settings live. They outlast a restart."""
    wanted = given | parse_pairs(pairs or [], overrides.NAMES)
    if not wanted:
        raise InputError("nothing to set; try --mode df, or --help")
    with clients(config, control, None, key)() as client:
        note = client.set(**wanted)
    if json:
        print_json({"set": wanted, "note": note})
    else:
        print("set", ", ".join(f"{name} to {value}" for name, value in wanted.items()))
        if note:
            print(printable(note))


COMMANDS = (status, watch, set_)
