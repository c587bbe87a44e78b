"""Who may connect, and what each key may ask for."""

import logging
from pathlib import Path

from zmq.utils import z85

from relayd.protocol.codec import Refusal
from relayd.protocol.keys import read_keys, read_owners
from relayd.protocol.messages import Leave, Report, Request, Set

log = logging.getLogger(__name__)


class Authenticator:
    """The keys as they were when it was made. A reload makes a new one."""

    def __init__(self, folder: Path) -> None:
        (self.secret,) = read_keys(folder / "server.key_secret", "secret")
        self._owners = read_owners(folder)

    def authenticate(self, request: list[bytes]) -> list[bytes]:
        """Answer ZeroMQ's question about a new connection (ZAP, RFC 27)."""
        version, number, _, address, _, mechanism, *credentials = request
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if key.decode() in self._owners:
            return [version, number, b"200", b"OK", key, b""]
        log.warning("refused a connection from %s: its key is unknown", address.decode() or "this host")
        return [version, number, b"400", b"unknown key", b"", b""]

    def check(self, key: str, request: Request) -> None:
        """For each message, because a revoked key stays connected."""
        owner = self._owners.get(key)
        if owner is None:
            raise Refusal("forbidden", "this key has been revoked")
        if not owner.operator:
            if isinstance(request, Set):
                raise Refusal(
                    "forbidden", f"only an operator may set, and this key is the node {owner.name!r}'s"
                )
            if isinstance(request, Report | Leave) and request.node != owner.name:
                raise Refusal(
                    "forbidden", f"this key is {owner.name!r}'s, and cannot speak for {request.node!r}"
                )
