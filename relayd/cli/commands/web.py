"""The command that serves the live page."""

import errno
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

from relayd.cli import common
from relayd.cli.commands.operate import STATUS_TIMEOUT_S
from relayd.cli.common import ConfigFile, Control, KeyFile, clients, number
from relayd.errors import InputError, InUse, shown
from relayd.extras import need_extra
from relayd.protocol import Client, endpoints
from relayd.protocol.endpoints import Address

if TYPE_CHECKING:
    from relayd.web.server import PageServer

DEFAULT_ADDRESS = Address("127.0.0.1", 5590)


def web(
    config: ConfigFile = None,
    control: Control = None,
    key: KeyFile = None,
    listen: Annotated[
        str, Option(metavar="[HOST:]PORT", help="Where to serve the page. Port 0 takes any free one.")
    ] = f"{DEFAULT_ADDRESS.host}:{DEFAULT_ADDRESS.port}",
    allow_remote: Annotated[
        bool, Option("--allow-remote", help="Let --listen reach beyond this host. There is no password.")
    ] = False,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Another name under which browsers ask for the page. May be repeated."),
    ] = None,
    every_s: Annotated[float, number(0.1, 60, "Seconds between updates.")] = 1.0,
) -> None:
    """Serve a live, read-only page of the testbed, until Ctrl-C."""
    need_extra("web")
    from relayd.web.server import serving

    address, names = listen_address(listen, allow_remote)
    connect = partial(clients(config, control, None, key), timeout_s=STATUS_TIMEOUT_S)
    stop = common.until_interrupted()
    server = listening(address, [*names, *(allow_host or [])], every_s)
    with serving(server, connect):
        print(f"The page is at {server.url} (Ctrl-C ends it)", flush=True)
        stop.wait()


@contextmanager
def serving_page(connect: Callable[[], Client]) -> Iterator[str]:
    """Serve the page on loopback for a while, on the usual port if it is free. Gives its address."""
    from relayd.web.server import serving

    try:
        server = listening(DEFAULT_ADDRESS, [])
    except InUse:
        server = listening(DEFAULT_ADDRESS._replace(port=0), [])
    with serving(server, connect):
        yield server.url


def listen_address(listen: str, allow_remote: bool) -> tuple[Address, list[str]]:
    """Where to bind, and the names that then stand for this server."""
    if listen.isdecimal():
        listen = f"{DEFAULT_ADDRESS.host}:{listen}"
    any_port = listen.endswith(":0")
    if any_port:  # which an endpoint may not have
        listen = f"{listen.removesuffix(':0')}:{DEFAULT_ADDRESS.port}"
    host = endpoints.host_and_port("--listen", listen).host
    names = []
    if not endpoints.is_loopback("--listen", listen):
        if not allow_remote:
            raise InputError(
                f"--listen: other hosts can reach {shown(host)}, and the page has no password. "
                "Add --allow-remote if you mean that, or use an SSH tunnel"
            )
        own = socket.gethostname()
        names = [host, own, f"{own.partition('.')[0]}.local"]
    address = endpoints.resolve("--listen", listen)
    return address._replace(port=0) if any_port else address, names


def listening(address: Address, names: list[str], every_s: float = 1.0) -> "PageServer":
    """A server that has bound `address`, or an error that says why it cannot."""
    from relayd.web.server import PageServer

    try:
        return PageServer(address, names, every_s)
    except OSError as error:
        where = f"port {address.port} of {address.host}"
        if error.errno == errno.EADDRINUSE:
            raise InUse(f"{where} is in use; choose another with --listen") from None
        raise InputError(f"--listen: cannot use {where}: {error.strerror}") from None


COMMANDS = (web,)
