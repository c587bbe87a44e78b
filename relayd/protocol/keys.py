"""CURVE key files, in ZeroMQ's certificate format, and the folder that says whose they are."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

import zmq
from zmq.utils import z85

from relayd.protocol.messages import check_name

_FIELD = re.compile(rb'^\s*([a-z]+)-key\s*=\s*"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40})"', re.MULTILINE)


class KeyFileError(ValueError):
    pass


class Owner(NamedTuple):
    name: str
    operator: bool


def read_keys(path: Path, *kinds: str) -> list[bytes]:
    """The keys of these kinds (public, secret, server) from one file, in Z85."""
    try:
        with path.open("rb") as file:
            found = dict(_FIELD.findall(file.read(65536).replace(b"\0", b"")))  # NULs: saved as UTF-16
    except OSError as error:
        raise KeyFileError(f"{path}: {error.strerror}") from None
    for kind in kinds:
        try:
            z85.decode(found[kind.encode()])
        except Exception:  # noqa: BLE001 - z85 does not say what it raises
            raise KeyFileError(
                f"{path}: no valid {kind}-key in it; `relayd keygen` writes such files"
            ) from None
    return [found[kind.encode()] for kind in kinds]


def read_owners(folder: Path) -> dict[str, Owner]:
    """The owner of each public key."""
    owners: dict[str, Owner] = {}
    for role in ("nodes", "operators"):
        try:
            names = os.listdir(folder / role)
        except FileNotFoundError:
            continue
        except OSError as error:
            raise KeyFileError(f"{folder / role}: {error.strerror}") from None
        for path in sorted(folder / role / name for name in names if name.endswith(".key")):
            key = read_keys(path, "public")[0].decode()
            if key in owners:
                raise KeyFileError(f"{path}: this key also belongs to {owners[key].name!r}")
            owners[key] = Owner(unquote(path.stem), role == "operators")
    return owners


def generate(folder: Path, nodes: Sequence[str], operators: Sequence[str]) -> list[Path]:
    """Make a key for each name, and the daemon's own if it has none. Returns the new secret files."""
    stems = [_stem(folder / "nodes", name) for name in dict.fromkeys(nodes)]
    stems += [_stem(folder / "operators", name) for name in dict.fromkeys(operators)]
    server = folder / "server.key_secret"
    # The daemon's user reads its secret through the folder's group.
    made = [] if server.exists() else [_write_pair(folder / "server", 0o640, None)]
    (server_key,) = read_keys(server, "public")
    return made + [_write_pair(stem, 0o600, server_key) for stem in stems]


def _stem(folder: Path, name: str) -> Path:
    try:
        check_name(name)
    except ValueError as error:
        raise KeyFileError(str(error)) from None
    stem = folder / "".join(quote(c, safe="").replace(".", "%2E") if c.isascii() else c for c in name)
    if (public := Path(f"{stem}.key")).exists():
        raise KeyFileError(f"{public} exists; delete it first, which revokes it")
    return stem


def _write_pair(stem: Path, mode: int, server_key: bytes | None) -> Path:
    public, secret = zmq.curve_keypair()
    shared = b'curve\n    public-key = "%s"\n' % public
    private = b'metadata\n    server-key = "%s"\n' % server_key if server_key else b""
    path = Path(f"{stem}.key_secret")
    stem.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # that of a revoked key
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(private + shared + b'    secret-key = "%s"\n' % secret)
    Path(f"{stem}.key").write_bytes(shared)
    return path
