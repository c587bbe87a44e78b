"""Commands that run the mock radios."""

from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Option

from relayd.cli.common import Broadcast, ConfigFile, Control, Json, clients, number
from relayd.cli.link_options import LinkOptions, with_link_options
from relayd.cli.option_groups import option_group
from relayd.cli.settings import Given, SettingsFile, with_settings
from relayd.control.settings.overrides import WEIGHTS
from relayd.mock.scenario import LONGEST_S, MAX_SEED, SHORTEST_S
from relayd.protocol.settings import LIVE_SETTINGS

_FILE_SETTINGS = (
    "bandwidth_hz",
    "frame_us",
    "lead_frames",
    "time_limit_ms",
    "stale_ms",
    "hold_ms",
    "lease_ms",
)


class RunOptions(NamedTuple):
    """The options that `demo` and `mock` share."""

    seconds: Annotated[float | None, number(SHORTEST_S, LONGEST_S, "How long to run.")] = None
    scenario: Annotated[
        str | None, Option(metavar="FILE", help="A file, or paper, walking, indoor or everything.")
    ] = None
    trace: Annotated[Path | None, Option(help="Take the channels from a K7 file or a link table.")] = None
    seed: Annotated[
        int | None, Option(min=0, max=MAX_SEED, metavar="N", help="In place of the scenario's.")
    ] = None
    plot: Annotated[Path | None, Option(help="Draw the run into this .png, .svg or .pdf file.")] = None
    sigmf: Annotated[Path | None, Option(help="Record the destination's samples under this name.")] = None
    json: Json = False


with_run_options = option_group("run", RunOptions)


@with_settings(*LIVE_SETTINGS, WEIGHTS, *_FILE_SETTINGS)
@with_link_options
@with_run_options
def demo(
    run: RunOptions,
    links: LinkOptions,
    given: Given,
    config: SettingsFile = None,
    simulated: Annotated[
        bool, Option("--simulated", help="Use simulated time: no sockets, and repeatable.")
    ] = False,
    web: Annotated[
        bool, Option("--web", help="Serve the live page, and run until Ctrl-C or for --seconds.")
    ] = False,
) -> None:
    """Run a daemon and mock radios together, and show what they delivered."""
    from relayd.cli.commands import mock_run

    mock_run.demo(run, links, given, config, simulated, web)


@with_link_options
@with_run_options
def mock(
    run: RunOptions,
    links: LinkOptions,
    config: ConfigFile = None,
    control: Control = None,
    broadcast: Broadcast = None,
    key: Annotated[
        Path | None, Option(envvar="RELAYD_KEY", help="An operator's key, which all nodes use.")
    ] = None,
) -> None:
    """Run mock radios against a running daemon, until Ctrl-C or a trace's end."""
    from relayd.cli.commands import mock_run

    mock_run.mock(run, links, clients(config, control, broadcast, key))


COMMANDS = (demo, mock)
