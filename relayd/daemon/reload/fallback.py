"""Keeps the configuration in force on disk, so that a bad file cannot keep a crashed service down."""

import logging
import os
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec

from relayd.config import Config
from relayd.daemon.auth.authenticator import Keys, read_secret
from relayd.daemon.checks import ConfigAndKeys, load_config_and_keys
from relayd.daemon.listeners import Listeners, open_listeners
from relayd.errors import InputError, InUse
from relayd.protocol.keys import KeyFileError, scan_owners

log = logging.getLogger(__name__)
_FILE_NAME = "running-config.json"


class _Copy(msgspec.Struct):
    config: Config
    problem: str | None
    """Why the file was refused, if it was."""


class Fallback:
    """A copy of the configuration in force, from which the daemon can start after a crash.

    An orderly stop deletes it, so a restart always takes the file. It lies in systemd's state folder, which
    is known without reading the file. Outside systemd nothing restarts the daemon, and there is no copy.
    """

    def __init__(self) -> None:
        folder = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
        self._path = Path(folder, _FILE_NAME) if folder else None

    def start(self, stack: ExitStack, file: Path | None) -> tuple[Listeners, str | None]:
        """Listen as the file says, or else as the copy does. With the copy, also returns why."""
        copy = self._read()
        if copy and copy.problem:
            # A refused file may well start, at the cost of the operator's settings or the radios' endpoints.
            listeners = _try_to_open(stack, copy.config)
            if listeners:
                return listeners, copy.problem
        try:
            return open_listeners(stack, load_config_and_keys(file)), None
        except Exception as error:
            listeners = _try_to_open(stack, copy.config) if copy else None
            if not listeners:
                raise
            return listeners, f"the file was refused after a crash, and the old configuration stays: {error}"

    def keep(self, config: Config, problem: str | None) -> None:
        """Note the configuration in force, and what is wrong with the file."""
        if not self._path:
            return
        draft = self._path.with_suffix(".new")
        try:
            # For us alone: whoever could write it could turn the keys off.
            with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as out:
                out.write(msgspec.json.encode(_Copy(config, problem)))
            draft.replace(self._path)
        except (OSError, UnicodeError) as error:
            log.warning("no copy of the configuration is kept for a restart after a crash: %s", error)
            self.discard()

    def discard(self) -> None:
        """Delete the copy, when the daemon is told to stop."""
        if self._path:
            with suppress(OSError):
                self._path.unlink()

    def _read(self) -> _Copy | None:
        if not self._path or not os.path.exists(self._path):
            return None
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=_Copy)
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning("%s is ignored: %s", self._path, error)
            return None


def _try_to_open(stack: ExitStack, config: Config) -> Listeners | None:
    try:
        keys = None
        if config.keys_dir:
            # Read afresh, so that a revoked key stays out. A bad key file may be the very fault.
            owners, _ = scan_owners(Path(config.keys_dir))
            keys = Keys(read_secret(Path(config.keys_dir)), owners)
        return open_listeners(stack, ConfigAndKeys(config, keys))
    except (InputError, InUse, KeyFileError) as error:
        log.warning("the configuration from before the crash cannot be used: %s", error)
        return None
