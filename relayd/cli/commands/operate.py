"""Commands that talk to a running daemon."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event
from typing import Annotated

from typer import Argument, Option

from relayd.cli import common
from relayd.cli.common import ConfigFile, Control, Json, KeyFile, clients, number, print_json
from relayd.cli.settings import Given, parse_pairs, with_settings
from relayd.control.settings.overrides import NAMES, WEIGHTS
from relayd.errors import InputError, printable, shown
from relayd.formatting import count, in_words
from relayd.inputs.rates import rate_table
from relayd.model.ratetable import RateTable
from relayd.protocol import NoReply, Status

Display = Callable[[Status, str | None], None]
"""Shows a status, and why it is out of date if it is."""
STATUS_TIMEOUT_S = 1.5
"""A daemon answers in milliseconds. A person should not wait long to hear that there is none."""
_PROMPT_LINES = 1


def status(
    config: ConfigFile = None,
    control: Control = None,
    key: KeyFile = None,
    everything: Annotated[bool, Option("--all", help="Do not cut the lists to fit the screen.")] = False,
    json: Json = False,
) -> None:
    """Show what is wrong, the users and the schedule."""
    with clients(config, control, None, key)(timeout_s=STATUS_TIMEOUT_S) as client:
        state = client.status()
    if json:
        print_json(state)
        return
    from relayd.cli.views import status_screen, terminal

    height = terminal.console.height - _PROMPT_LINES if sys.stdout.isatty() and not everything else None
    terminal.show(terminal.lines(*status_screen.status_lines(state, height)))


def watch(
    config: ConfigFile = None,
    control: Control = None,
    key: KeyFile = None,
    every_s: Annotated[float, number(0.05, 3600, "Seconds between updates.")] = 0.5,
    json: Annotated[bool, Option("--json", help="Print a line of JSON for each update.")] = False,
) -> None:
    """Show the status live. The arrow keys scroll, and q or Ctrl-C ends it."""
    stop = common.until_interrupted()
    with clients(config, control, None, key)(timeout_s=STATUS_TIMEOUT_S) as client:
        state = client.status()
        with _display(json, stop) as display:
            display(state, None)
            while not stop.wait(every_s):
                try:
                    state = client.status()
                except NoReply as error:  # it may be restarting
                    display(state, str(error))
                else:
                    display(state, None)


@contextmanager
def _display(json: bool, stop: Event) -> Iterator[Display]:
    """The whole screen if there is one, and otherwise one status after another."""
    from relayd.cli.views import pager, status_screen, terminal

    def print_next(state: Status, trouble: str | None) -> None:
        if trouble:
            common.complain(trouble)
        elif json:
            print_json(state)
        else:
            terminal.show(terminal.lines(*status_screen.status_lines(state)), "")

    if json or not sys.stdout.isatty() or terminal.console.is_dumb_terminal:
        yield print_next
        return
    with pager.paging(stop) as update:

        def redraw(state: Status, trouble: str | None) -> None:
            alert = count(len(state.problems), "problem") if state.problems else ""
            update(status_screen.status_lines(state, None, trouble), "no daemon" if trouble else alert)

        yield redraw


@with_settings(*NAMES, offline=False)
def set_(
    given: Given,
    pairs: Annotated[list[str] | None, Argument(metavar="[KEY=VALUE]...", help="As in: mode=df")] = None,
    unset: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Let the file decide a setting, or weights, again. May be repeated."),
    ] = None,
    config: ConfigFile = None,
    control: Control = None,
    key: KeyFile = None,
    json: Json = False,
) -> None:
    """Change settings live. They outlast a restart, until --unset drops them."""
    wanted = _merged(given, parse_pairs(pairs or [], NAMES))
    dropped = list(dict.fromkeys(_unset_name(name, wanted) for name in unset or []))
    if not wanted and not dropped:
        raise InputError("nothing to set; try --mode df, or --help")
    with clients(config, control, None, key)() as client:
        before = client.status()
        if isinstance(wanted.get("rates"), RateTable):
            wanted["rates"] = rate_table(wanted["rates"], before.schedule.bandwidth_hz)
            for warning in wanted["rates"].warnings():
                common.complain(warning)
        note = client.set(**wanted, unset=dropped)
        if json:
            print_json({"set": wanted, "unset": dropped, "note": note})
            return
        said = _dropped(dropped, before, client.status()) if dropped else []
    for sentence in (*said, *_changed(wanted, before), note):
        if sentence:
            print(printable(sentence))


def _merged(options: Given, pairs: Given) -> Given:
    merged = options | pairs
    if WEIGHTS in merged:
        merged[WEIGHTS] = options.get(WEIGHTS, {}) | pairs.get(WEIGHTS, {})
    return merged


def _unset_name(typed: str, wanted: Given) -> str:
    name = typed.lower().replace("-", "_")
    if name == "weight":
        name = WEIGHTS
    if name not in NAMES:
        raise InputError(f"--unset takes one of {', '.join(NAMES)}, not {shown(typed)}")
    # With weights the two together make sense: the new ones then replace all that were set before.
    if name in wanted and name != WEIGHTS:
        raise InputError(f"{name} is both set and unset; give only one of the two")
    return name


def _dropped(names: list[str], before: Status, after: Status) -> list[str]:
    said = []
    for name in names:
        value = in_words(getattr(after, name))
        if name not in before.overrides:
            said.append(f"No operator had set {name}, so there was nothing to drop.")
        elif name in after.overrides:
            said.append(f"The {name} that were set before are dropped.")
        else:
            said.append(f"The file decides {name} again: {value}.")
    return said


def _changed(wanted: Given, before: Status) -> list[str]:
    def change(what: str, new: object, old: object) -> str:
        if new == old:
            return f"{what} stays {in_words(new)}."
        return f"{what} is now {in_words(new)}; it was {in_words(old)}."

    said = [change(name, new, getattr(before, name)) for name, new in wanted.items() if name != WEIGHTS]
    known = {*before.schedule.users, *before.schedule.excluded}
    for user, weight in wanted.get(WEIGHTS, {}).items():
        said.append(change(f"The weight of {user}", weight, before.weights.get(user, 1.0)))
        if user not in known:
            said.append(f"No user is called {user} at present. The weight is kept for when one joins.")
    return said


COMMANDS = (status, watch, set_)
