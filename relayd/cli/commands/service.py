"""Commands that run the daemon or prepare it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relayd.cli.common import ConfigFile, Json, complain, print_json
from relayd.errors import InputError, printable


def run(config: ConfigFile = None, until_eof: Annotated[bool, Option(hidden=True)] = False) -> None:
    """Run the daemon. SIGHUP reloads it; SIGTERM or Ctrl-C stops it."""
    from relayd.daemon import server

    server.run(config, until_eof)


def check(
    config: ConfigFile = None,
    here: Annotated[bool, Option("--here", help="Also refuse an address that this machine lacks.")] = False,
    json: Json = False,
) -> None:
    """Check a configuration, its keys, its hosts, and that the service can see its files."""
    from relayd.daemon.checks import foreign_addresses, load_config_and_keys, risks
    from relayd.daemon.sandbox import check_visibility

    if config is None:
        raise InputError("check needs --config FILE")
    loaded = load_config_and_keys(config).config
    try:
        foreign, hidden = foreign_addresses(loaded), check_visibility(config, loaded)
        if foreign and here:
            raise InputError(foreign[0])
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    for warning in foreign + hidden + risks(loaded):
        complain(f"warning: {warning}")
    if json:
        print_json(loaded)
    else:
        print(f"{printable(str(config))} is valid")


def reload(
    pid: Annotated[int, Argument(help="The daemon's process id.", min=1)],
    json: Json = False,
) -> None:
    """Have a daemon read its file and keys again, and fail if it refuses them."""
    from relayd.daemon.reload.channel import ask

    result = ask(pid)
    for warning in result.warnings:
        complain(f"warning: {warning}")
    if json:
        print_json(result)
    elif result.revoked:
        print(f"These keys are revoked: {', '.join(result.revoked)}")
    if result.problem:
        raise InputError(result.problem)


def keygen(
    nodes: Annotated[list[str] | None, Argument(help="Users, relay or dest.", show_default=False)] = None,
    operator: Annotated[
        list[str] | None, Option(metavar="NAME", help="A key that may also set and mark.")
    ] = None,
    keys_dir: Annotated[Path, Option(help="The configuration's keys_dir.")] = Path("keys"),
    json: Json = False,
) -> None:
    """Make keys for nodes and operators, and the daemon's own."""
    from relayd.protocol.keys import generate

    made = [str(path) for path in generate(keys_dir, nodes or [], operator or [])]
    if json:
        print_json({"secret_files": made})
    elif made:
        print(*made, "Move each node's and operator's file to its owner, and reload the daemon.", sep="\n")
    else:
        raise InputError("the daemon's key exists already; name a node to make a key for, or an --operator")


COMMANDS = (run, check, reload, keygen)
