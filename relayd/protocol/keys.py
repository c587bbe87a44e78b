"""CURVE key files, in ZeroMQ's certificate format, and the folder that says whose they are."""

import os
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

import zmq
from zmq.utils import z85

from relayd.model.nodes import check_name

_FIELD = re.compile(rb'^[ \t]*([a-z]+)-key\s*=\s*"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40})"', re.MULTILINE)
_MAX_FILE_BYTES = 65536
_PUBLIC_MODE = 0o644
_SECRET_MODE = 0o600
"""Only its owner reads a secret. That holds for the daemon's too, since operators share its group."""


class KeyFileError(ValueError):
    """A key file or folder that cannot be used. The message names it."""


class Owner(NamedTuple):
    """Whose a key is, and whether it is an operator's or only a node's."""

    name: str
    operator: bool


def read_keys(path: Path, *kinds: str) -> list[bytes]:
    """The keys of these kinds (public, secret, server) from one file, in Z85."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise KeyFileError(f"{path}: {error.strerror}") from None
    # NULs come from saving as UTF-16, and lone carriage returns from old editors.
    found = dict(_FIELD.findall(text.replace(b"\0", b"").replace(b"\r", b"\n")))
    keys = [found.get(kind.encode(), b"") for kind in kinds]
    for kind, key in zip(kinds, keys, strict=True):
        if not _is_key(key):
            raise KeyFileError(f"{path}: no valid {kind}-key in it; `relayd keygen` writes such files")
    return keys


def read_owners(folder: Path) -> dict[str, Owner]:
    """The owner of each public key. The first fault raises `KeyFileError`."""
    owners, faults = scan_owners(folder)
    if faults:
        raise faults[0]
    return owners


def scan_owners(folder: Path) -> tuple[dict[str, Owner], list[KeyFileError]]:
    """The owner of each public key that can be read, and what is wrong with the others.

    A key that is there twice keeps its first owner, and nodes come first: a copy never makes an operator.
    """
    owners: dict[str, Owner] = {}
    faults: list[KeyFileError] = []
    for role in ("nodes", "operators"):
        try:
            names = sorted(os.listdir(folder / role))
        except FileNotFoundError:
            continue
        except OSError as error:
            faults.append(KeyFileError(f"{folder / role}: {error.strerror}"))
            continue
        for path in (folder / role / name for name in names if name.endswith(".key")):
            try:
                if os.path.exists(path) and not os.path.isfile(path):  # a named pipe would hang the daemon
                    raise KeyFileError(f"{path}: not a file")
                key = read_keys(path, "public")[0].decode()
            except KeyFileError as error:
                faults.append(error)
                continue
            if key in owners:
                faults.append(KeyFileError(f"{path}: this key also belongs to {owners[key].name!r}"))
            else:
                owners[key] = Owner(unquote(path.stem), operator=role == "operators")
    return owners, faults


def generate(folder: Path, nodes: Sequence[str], operators: Sequence[str]) -> list[Path]:
    """Make a key for each name, and the daemon's own if it has none. Returns the new secret files.

    What root makes for the daemon to read goes to the folder's owner. The other secrets stay root's.
    """
    stems = [_stem(folder / "nodes", name) for name in dict.fromkeys(nodes)]
    stems += [_stem(folder / "operators", name) for name in dict.fromkeys(operators)]
    server = folder / "server.key_secret"
    made = []
    if not server.exists():
        made.append(_write_pair(folder, folder / "server", None))
    (server_key,) = read_keys(server, "public")
    return made + [_write_pair(folder, stem, server_key) for stem in stems]


def _is_key(text: bytes) -> bool:
    try:
        return bool(z85.decode(text))
    except struct.error:  # five letters that stand for more than 32 bits
        return False


def _stem(folder: Path, name: str) -> Path:
    """The path of a name's files, less the suffix. No name can lead out of the folder."""
    try:
        check_name(name)
    except ValueError as error:
        raise KeyFileError(str(error)) from None
    letters = (quote(letter, safe="").replace(".", "%2E") if letter.isascii() else letter for letter in name)
    stem = folder / "".join(letters)
    public = Path(f"{stem}.key")
    if public.exists():
        raise KeyFileError(f"{public} exists; delete it first, which revokes it")
    return stem


def _write_pair(folder: Path, stem: Path, server_key: bytes | None) -> Path:
    """Write a client's two files, or without a `server_key` the daemon's own. Returns the secret one."""
    public, secret = zmq.curve_keypair()
    shared = b'curve\n    public-key = "%s"\n' % public
    metadata = b'metadata\n    server-key = "%s"\n' % server_key if server_key else b""
    secret_path, public_path = Path(f"{stem}.key_secret"), Path(f"{stem}.key")
    for_the_daemon = [public_path] if server_key else [public_path, secret_path]
    if not stem.parent.exists():
        stem.parent.mkdir(parents=True)
        for_the_daemon.append(stem.parent)
    _write_new(secret_path, metadata + shared + b'    secret-key = "%s"\n' % secret, _SECRET_MODE)
    _write_new(public_path, shared, _PUBLIC_MODE)
    if os.name == "posix" and os.geteuid() == 0:
        owner = folder.stat()
        for path in for_the_daemon:
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
    return secret_path


def _write_new(path: Path, text: bytes, mode: int) -> None:
    """Replace whatever is there, such as a revoked key's secret, and never write through a link."""
    path.unlink(missing_ok=True)
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(text)
