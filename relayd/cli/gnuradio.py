"""Commands for GNU Radio."""

from typing import Annotated

from typer import Option

from relayd.cli import common
from relayd.cli.common import Broadcast, ConfigFile, Control, KeyFile, clients
from relayd.errors import InputError


def bridge(
    node: Annotated[str, Option(metavar="NAME", help="Who the flowgraph is: a user, relay or dest.")],
    reports: Annotated[str, Option(help="Where its ZMQ PUSH Message Sink binds.")] = "tcp://127.0.0.1:5580",
    schedules: Annotated[
        str, Option(help="Where its ZMQ SUB Message Source connects.")
    ] = "tcp://127.0.0.1:5581",
    config: ConfigFile = None,
    control: Control = None,
    broadcast: Broadcast = None,
    key: KeyFile = None,
) -> None:
    """Join a GNU Radio flowgraph to the daemon."""
    from relayd.protocol.messages import check_name
    from relayd.radio.gnuradio import bridge

    try:
        check_name(node)
    except ValueError as error:
        raise InputError(f"--node: {error}") from None
    with clients(config, control, broadcast, key)() as client:
        bridge.run(node, client, reports, schedules, common.until_interrupted())


COMMANDS = (bridge,)
