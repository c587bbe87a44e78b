"""The options of every command that reads a link file."""

import functools
import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from relayd.cli.common import complain, number
from relayd.cli.settings import Command
from relayd.control.settings import Settings
from relayd.errors import InputError
from relayd.inputs.linkoptions import LinkOptions as LinkOptions
from relayd.protocol.messages import DEST, RELAY

if TYPE_CHECKING:
    from relayd.inputs.traces import Trace

RelayId = Annotated[str, Option(metavar="ID", help="The relay's name in the file.")]
DestId = Annotated[str, Option(metavar="ID", help="The destination's name in the file.")]
Channel = Annotated[int | None, Option(metavar="N", help="Which channel of a K7 file.")]
NoiseDbm = Annotated[float, number(-300, 100, "The noise floor for a K7 file's RSSI.")]


def _link_options(
    relay: RelayId = RELAY,
    dest: DestId = DEST,
    channel: Channel = None,
    noise_dbm: Annotated[float | None, number(-300, 100, "The noise floor. Default: -100.")] = None,
) -> LinkOptions:
    return LinkOptions(relay, dest, channel, noise_dbm)


def with_link_options(command: Command) -> Command:
    """Give a command the options for a link file, in place of its parameter `links`."""
    options = inspect.signature(_link_options).parameters

    @functools.wraps(command)
    def with_links(**arguments: Any) -> None:
        typed = {name: arguments.pop(name) for name in options}
        command(**arguments, links=_link_options(**typed))

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "links"]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *options.values())]
    with_links.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_links.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_links


def read_links(path: Path, links: LinkOptions, settings: Settings | None = None) -> "Trace":
    """Read a link file, and print its warnings. `settings` has the noise that no option gave."""
    from relayd.inputs.traces import read_trace

    noise_dbm = (settings or Settings()).noise_dbm if links.noise_dbm is None else links.noise_dbm
    trace = read_trace(path, links.relay, links.dest, links.channel, noise_dbm)
    for warning in trace.warnings:
        complain(warning)
    return trace


def without_file(links: LinkOptions) -> None:
    """For a command that was given no link file, where these options are a mistake."""
    if (links.relay, links.dest, links.channel) != (RELAY, DEST, None):
        raise InputError("--relay, --dest and --channel need --trace")
