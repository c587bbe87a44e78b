"""Commands for GNU Radio."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relayd.cli import common
from relayd.cli.common import Broadcast, ConfigFile, Control, KeyFile, clients
from relayd.errors import InputError

_MAX_FRAMES_AHEAD = 50
"""The bridge queues only a few more frames than this for a flowgraph."""


def bridge(
    node: Annotated[str, Option(metavar="NAME", help="Who the flowgraph is: a user, relay or dest.")],
    reports: Annotated[
        str, Option(help="Where its relayd Bridge block, or its ZMQ PUSH Message Sink, binds.")
    ] = "tcp://127.0.0.1:5580",
    schedules: Annotated[
        str, Option(help="Where that block, or its ZMQ SUB Message Source, connects.")
    ] = "tcp://127.0.0.1:5581",
    ahead: Annotated[
        int,
        Option(
            min=1,
            max=_MAX_FRAMES_AHEAD,
            metavar="FRAMES",
            help="How early the blocks get each frame. The daemon's lead_frames must be higher.",
        ),
    ] = 1,
    config: ConfigFile = None,
    control: Control = None,
    broadcast: Broadcast = None,
    key: KeyFile = None,
) -> None:
    """Join a GNU Radio flowgraph to the daemon."""
    from relayd.model.nodes import check_name
    from relayd.radio.gnuradio import bridge

    try:
        check_name(node)
    except ValueError as error:
        raise InputError(f"--node: {error}") from None
    with clients(config, control, broadcast, key)() as client:
        bridge.run(node, client, reports, schedules, common.until_interrupted(), frames_ahead=ahead)


def blocks(
    folder: Annotated[
        Path | None, Argument(help="A folder in GRC_BLOCKS_PATH, if not Companion's own.", show_default=False)
    ] = None,
) -> None:
    """Put relayd's blocks where GNU Radio Companion finds them."""
    from relayd.radio.gnuradio.install import companion_folder, install

    package = install(folder or companion_folder())
    print(f"The blocks are in {package}. Restart Companion, and look under relayd.")


COMMANDS = (blocks, bridge)
