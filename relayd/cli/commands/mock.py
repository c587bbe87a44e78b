"""Commands that run the mock radios."""

from pathlib import Path
from typing import Annotated

from typer import Option

from relayd.cli.commands.mock_options import RunOptions
from relayd.cli.common import Broadcast, ConfigFile, Control, clients
from relayd.cli.link_options import LinkOptions, with_link_options
from relayd.cli.option_groups import option_group
from relayd.cli.settings import Given, SettingsFile, with_settings
from relayd.control.settings.overrides import WEIGHTS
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


@with_settings(*LIVE_SETTINGS, WEIGHTS, *_FILE_SETTINGS)
@with_link_options
@option_group("run", RunOptions)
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
@option_group("run", RunOptions)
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
