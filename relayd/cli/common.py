"""Options and output that several commands share."""

import logging
import signal
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import Event, Thread
from typing import Annotated, Any

import msgspec
from typer import BadParameter, Option

from relayd.config import load_config
from relayd.errors import InputError, printable, stderr_is_journal
from relayd.inputs.text import parse_number
from relayd.protocol import Client


def number(low: float, high: float, help: str) -> Any:
    """An option that takes a number in a range. The usual range check lets NaN through."""

    def parse(text: str | float) -> float:
        try:
            value = parse_number(str(text))
        except ValueError as error:
            raise BadParameter(str(error)) from None
        if not low <= value <= high:
            raise BadParameter(f"{text} is outside {low:g} to {high:g}")
        return value

    return Option(parser=parse, metavar="NUMBER", help=help)


Json = Annotated[bool, Option("--json", help="Print JSON.")]
ConfigFile = Annotated[
    Path | None, Option("--config", "-c", envvar="RELAYD_CONFIG", help="The daemon's YAML file.")
]
Control = Annotated[
    str | None, Option(metavar="ENDPOINT", help="The control endpoint, if not the configuration's.")
]
Broadcast = Annotated[
    str | None, Option(metavar="ENDPOINT", help="The broadcast endpoint, if not the configuration's.")
]
KeyFile = Annotated[Path | None, Option("--key", envvar="RELAYD_KEY", help="A .key_secret file from keygen.")]


def clients(
    config: Path | None, control: str | None, broadcast: str | None, key: Path | None
) -> Callable[..., Client]:
    """What makes connections to the daemon that the options point to."""
    settings = load_config(config)
    make = partial(Client, control or settings.control, broadcast or settings.broadcast, key_file=key)
    try:
        with make() as trial:
            if broadcast:
                trial.receive()
    except ValueError as error:
        raise InputError(str(error)) from None
    return make


def print_json(value: object) -> None:
    """One line of JSON in UTF-8, whatever the terminal's encoding."""
    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")
    sys.stdout.buffer.flush()


def complain(message: object) -> None:
    """One line on standard error, marked as an error if systemd reads it."""
    print("<3>" if stderr_is_journal() else "relayd: ", printable(str(message)), sep="", file=sys.stderr)


def until_interrupted() -> Event:
    """For a command that runs until SIGINT or SIGTERM, and then ends in good order."""
    logging.basicConfig(format="relayd: %(message)s")
    stop = Event()
    # A handler that took the event's lock could deadlock with the wait that it interrupts.
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, lambda *_: Thread(target=stop.set).start())
    return stop


def end_on_hangup() -> None:
    """Let a lost terminal end the command as SIGTERM does, so that it clears up. `nohup` still holds."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
