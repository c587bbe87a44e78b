"""The configuration. config/relayd.yaml explains each key."""

import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, structs

from relayd.control.settings.types import Settings
from relayd.errors import FieldError, shown
from relayd.inputs.rates import rates_named
from relayd.inputs.yaml.loader import Converters, load_with_keys
from relayd.protocol.endpoints import is_loopback
from relayd.protocol.messages import BROADCAST, CONTROL
from relayd.schedulers.loader import located

_LONGEST_IPC_PATH = 107
SERVICE_CONFIG, SERVICE_STATE = Path("/etc/relayd"), Path("/var/lib/relayd")
"""The folders of systemd/relayd.service. Only the service itself is told the second."""


class Config(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """relayd's configuration file."""

    control: str = CONTROL
    broadcast: str = BROADCAST
    metrics: str | None = None
    state_dir: str | None = None
    keys_dir: str | None = None
    allow_network_without_keys: bool = False
    journal_mb: Annotated[int, Meta(ge=1, le=10**7)] = 2000
    journal_commit_ms: Annotated[int, Meta(ge=200, le=600_000)] = 200
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_resting()
        for key in ("control", "broadcast"):
            endpoint: str = getattr(self, key)
            if endpoint.startswith("ipc://"):
                if not 0 < len(os.fsencode(endpoint[6:])) <= _LONGEST_IPC_PATH:
                    raise FieldError(f"{key}: an ipc path has 1 to {_LONGEST_IPC_PATH} bytes", key)
            elif not endpoint.startswith("tcp://"):
                raise FieldError(f"{key}: {shown(endpoint)} is not like {CONTROL} or ipc:///a/path", key)
            elif not (is_loopback(key, endpoint[6:]) or self.keys_dir or self.allow_network_without_keys):
                raise FieldError(
                    f"{key}: {endpoint} reaches beyond loopback, where anybody could command the testbed; "
                    "set keys_dir (see `relayd keygen`) or allow_network_without_keys: true",
                    key,
                )
        if self.control == self.broadcast:
            raise FieldError("control and broadcast need different endpoints", "broadcast")
        if self.metrics and not (is_loopback("metrics", self.metrics) or self.allow_network_without_keys):
            raise FieldError(
                "metrics: it has no keys, so beyond loopback it needs allow_network_without_keys: true",
                "metrics",
            )

    def settings(self) -> Settings:
        """The part that the controller needs."""
        return Settings(**{name: getattr(self, name) for name in Settings.__struct_fields__})

    def state_path(self) -> Path:
        """The folder in which a daemon that is started here keeps its journal."""
        if folder := self.state_dir or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
            return Path(folder)
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "relayd"


def load_config(path: Path | None) -> Config:
    """With no file, the defaults. Relative folders are taken from the file's own."""
    if path is None:
        return Config()
    config, _ = _read(path)
    folders = {key: getattr(config, key) for key in ("state_dir", "keys_dir")}
    home = path.absolute().parent
    return structs.replace(
        config, **{key: str(home / os.path.expanduser(f)) for key, f in folders.items() if f}
    )


def journal_folder(path: Path | None) -> Path:
    """Where to read the journal of the daemon that runs with this file, which may be the system's service."""
    config = load_config(path)
    names_folder = config.state_dir or os.environ.get("STATE_DIRECTORY")
    if path and not names_folder and path.absolute().parent.resolve() == SERVICE_CONFIG.resolve():
        return SERVICE_STATE
    return config.state_path()


def shipped(name: str) -> Path:
    """`config` or `systemd`: inside an installed package, or beside it in a clone."""
    package = Path(__file__).parent
    return package / "shipped" / name if (package / "shipped").is_dir() else package.parent / name


def given_settings(path: Path) -> dict[str, Any]:
    """The settings that a configuration file names, and no others."""
    config, keys = _read(path)
    return {name: getattr(config, name) for name in Settings.__struct_fields__ if name in keys}


def converters(folder: Path) -> Converters:
    """What finishes the keys that name other files, for a YAML file in `folder`."""
    return {"rates": partial(rates_named, folder=folder), "schedulers": partial(located, folder=folder)}


def _read(path: Path) -> tuple[Config, set[str]]:
    return load_with_keys(path, Config, converters(path.parent))
