"""Who may connect, and what each key may ask for."""

import logging
from pathlib import Path
from typing import NamedTuple

from zmq.utils import z85

from relayd.protocol.codec import Refusal
from relayd.protocol.keys import Owner, read_keys
from relayd.protocol.messages import Leave, Mark, Report, Request, Set

log = logging.getLogger(__name__)
SECRET_FILE = "server.key_secret"


class Keys(NamedTuple):
    """The daemon's own secret key, and the owner of each public key that it lets in."""

    secret: bytes
    owners: dict[str, Owner]


def read_secret(folder: Path) -> bytes:
    """The daemon's own key. Raises `KeyFileError`."""
    (secret,) = read_keys(folder / SECRET_FILE, "secret")
    return secret


class Authenticator:
    """Judges connections and requests. A reload replaces its `owners`."""

    def __init__(self, keys: Keys) -> None:
        self.secret, self.owners = keys

    def authenticate(self, request: list[bytes]) -> list[bytes]:
        """Answer ZeroMQ's question about a new connection (ZAP, RFC 27). The key becomes its `User-Id`."""
        version, number, _domain, address, _identity, mechanism, *credentials = request
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if key.decode() in self.owners:
            return [version, number, b"200", b"OK", key, b""]
        log.warning("refused a connection from %s: its key is unknown", address.decode() or "this host")
        return [version, number, b"400", b"unknown key", b"", b""]

    def check(self, key: str, request: Request) -> None:
        """Raise `Refusal` unless the key may make this request. Even a revoked key can stay connected."""
        owner = self.owners.get(key)
        if owner is None:
            raise Refusal("forbidden", "this key has been revoked")
        if owner.operator:
            return
        if isinstance(request, Report | Leave):
            if request.node != owner.name:
                message = f"this key belongs to {owner.name!r}, and cannot speak for {request.node!r}"
                raise Refusal("forbidden", message)
        elif isinstance(request, Set | Mark):
            verb = request.__struct_config__.tag
            message = f"only an operator may {verb}, and this key belongs to the node {owner.name!r}"
            raise Refusal("forbidden", message)
