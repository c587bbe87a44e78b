"""Reads a configuration with its keys, and finds what would go wrong with it on this machine."""

import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from relayd.config import Config, load_config
from relayd.daemon.auth.authenticator import SECRET_FILE, Keys, read_secret
from relayd.protocol.endpoints import TCP, check_host, is_loopback
from relayd.protocol.keys import read_owners

SOCKETS = ("control", "broadcast")
ADDRESSES = (*SOCKETS, "metrics")


class ConfigAndKeys(NamedTuple):
    """A configuration, and the keys in its `keys_dir` if it has one."""

    config: Config
    keys: Keys | None


def load_config_and_keys(path: Path | None) -> ConfigAndKeys:
    """Read a configuration and its keys. Raises `InputError` or `KeyFileError`."""
    config = load_config(path)
    folder = Path(config.keys_dir) if config.keys_dir else None
    return ConfigAndKeys(config, Keys(read_secret(folder), read_owners(folder)) if folder else None)


def foreign_addresses(config: Config) -> list[str]:
    """A sentence for each address that this machine lacks. An unknown host raises `InputError`."""
    sentences = [check_host(key, getattr(config, key)) for key in ADDRESSES if getattr(config, key)]
    return [sentence for sentence in sentences if sentence]


def risks(config: Config) -> list[str]:
    """A sentence for each thing that is allowed, and is probably not wanted."""
    sentences = config.warnings()
    reaching = [key for key in SOCKETS if _reaches_other_hosts(key, getattr(config, key))]
    if reaching and config.lease_ms is None:
        sentences.append(
            f"other hosts can reach {' and '.join(reaching)}, and there is no lease, so a node that misses "
            "a schedule may send over the others; set lease_ms, for example to 300 (see docs/hosts.md)"
        )
    if config.keys_dir:
        secret = Path(config.keys_dir, SECRET_FILE)
        with suppress(OSError):
            if os.stat(secret).st_mode & (stat.S_IRGRP | stat.S_IROTH):
                sentences.append(
                    f"others than its owner can read the daemon's secret key {secret}; "
                    "give it to the daemon's user with chown, and then run chmod 600 on it"
                )
    return sentences


def _reaches_other_hosts(key: str, endpoint: str) -> bool:
    return endpoint.startswith(TCP) and not is_loopback(key, endpoint.removeprefix(TCP))
