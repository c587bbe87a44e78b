"""The configuration. config/relayd.yaml explains each key."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, structs

from relayd.control.settings import Settings
from relayd.errors import FieldError, shown
from relayd.inputs.yamlfile import load
from relayd.protocol.messages import BROADCAST, CONTROL

_HOST_AND_PORT = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.*-]+):(\d{1,5})", re.ASCII)
_LONGEST_IPC_PATH = 107


class Config(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """relayd's configuration file."""

    control: str = CONTROL
    broadcast: str = BROADCAST
    metrics: str | None = None
    state_dir: str | None = None
    keys_dir: str | None = None
    allow_network_without_keys: bool = False
    journal_mb: Annotated[int, Meta(ge=1, le=10**7)] = 2000
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("control", "broadcast"):
            endpoint: str = getattr(self, key)
            if endpoint.startswith("ipc://"):
                if not 0 < len(os.fsencode(endpoint[6:])) <= _LONGEST_IPC_PATH:
                    raise FieldError(f"{key}: an ipc path has 1 to {_LONGEST_IPC_PATH} bytes", key)
            elif not endpoint.startswith("tcp://"):
                raise FieldError(f"{key}: {shown(endpoint)} is not like {CONTROL} or ipc:///a/path", key)
            elif not (_is_loopback(key, endpoint[6:]) or self.keys_dir or self.allow_network_without_keys):
                raise FieldError(
                    f"{key}: {endpoint} reaches beyond loopback, where anybody could command the testbed; "
                    "set keys_dir (see `relayd keygen`) or allow_network_without_keys: true",
                    key,
                )
        if self.control == self.broadcast:
            raise FieldError("control and broadcast need different endpoints", "broadcast")
        if self.metrics and not (_is_loopback("metrics", self.metrics) or self.allow_network_without_keys):
            raise FieldError(
                "metrics: it has no keys, so beyond loopback it needs allow_network_without_keys: true",
                "metrics",
            )

    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.__struct_fields__})

    def state_path(self) -> Path:
        if folder := self.state_dir or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
            return Path(folder)
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "relayd"


def load_config(path: Path | None) -> Config:
    """With no file, the defaults. Relative folders are taken from the file's own."""
    if path is None:
        return Config()
    config = load(path, Config)
    folders = {key: getattr(config, key) for key in ("state_dir", "keys_dir")}
    home = path.absolute().parent
    return structs.replace(
        config, **{key: str(home / os.path.expanduser(f)) for key, f in folders.items() if f}
    )


def host_and_port(key: str, address: str) -> tuple[str, int]:
    match = _HOST_AND_PORT.fullmatch(address)
    if not match or not 0 < int(match[2]) < 65536:
        raise FieldError(f"{key}: {shown(address)} is not a host and a port, like 127.0.0.1:5570", key)
    host = match[1].strip("[]")
    return "127.0.0.1" if host == "localhost" else host, int(match[2])


def _is_loopback(key: str, address: str) -> bool:
    host, _ = host_and_port(key, address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "lo"
