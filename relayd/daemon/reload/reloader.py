"""A reload: the files are read in a thread, and then taken whole or refused."""

import logging
import socket
from collections.abc import Callable
from pathlib import Path
from threading import Thread

from relayd.config import Config
from relayd.control.clock import Now
from relayd.daemon.checks import ADDRESSES, ConfigAndKeys, foreign_addresses, load_config_and_keys, risks
from relayd.daemon.listeners import Listeners
from relayd.daemon.reload import channel
from relayd.daemon.reload.channel import ReloadResult
from relayd.daemon.reload.fallback import Fallback
from relayd.daemon.systemd import Systemd
from relayd.errors import InputError, printable
from relayd.protocol.keys import KeyFileError, Owner, scan_owners

log = logging.getLogger(__name__)
_LONGEST_READING_S = 10.0
_LONGEST_PROBLEM = 1000
_NEEDING_RESTART = (*ADDRESSES, "state_dir")


class _Reading(Thread):
    """Reads the files, so that the loop never waits for a huge one, a dead file server or a host's name."""

    def __init__(self, path: Path | None, running: Config, wake: Callable[[], None]) -> None:
        super().__init__(name="reload", daemon=True)
        self._path, self._running, self._wake = path, running, wake
        self.listed: dict[str, Owner] | None = None
        """The keys that are still in the folder in force."""
        self.outcome: ConfigAndKeys | str | None = None
        """What was read, or what is wrong with it."""
        self.warnings: list[str] = []

    def run(self) -> None:
        try:
            if self._running.keys_dir:
                self.listed, _ = scan_owners(Path(self._running.keys_dir))
            loaded = load_config_and_keys(self._path)
            if any(getattr(loaded.config, key) != getattr(self._running, key) for key in ADDRESSES):
                # Or the operator would be told to restart into a mistyped host.
                foreign = foreign_addresses(loaded.config)
                if foreign:
                    raise InputError(foreign[0])
            self.warnings = risks(loaded.config)
            self.outcome = loaded
        except Exception as error:  # noqa: BLE001 - no file may end the daemon
            self.outcome = _cause(error)
        self._wake()


class Reloader:
    """Carries out reloads, one at a time.

    Args:
        path: The configuration file.
        listeners: What the daemon was started with.
        systemd: Is told of each reload.
        fallback: Is given the configuration in force after each.
        apply: Puts a configuration in force, or raises `InputError` and changes nothing.
        wake: Is called, from another thread, when `step` has something to do.
    """

    def __init__(
        self,
        path: Path | None,
        listeners: Listeners,
        systemd: Systemd,
        fallback: Fallback,
        apply: Callable[[Config, Now], None],
        wake: Callable[[], None],
    ) -> None:
        self.problem: str | None = None
        self._path, self._config = path, listeners.config
        self._authenticator, self._subscribers = listeners.authenticator, listeners.subscribers
        self._systemd, self._fallback, self._apply, self._wake = systemd, fallback, apply, wake
        self._wanted = False
        self._reading: _Reading | None = None
        self._deadline_s = 0.0
        # Who asks during a reading may have changed the file since, and waits for the next one.
        self._callers: list[socket.socket] = []
        self._next_callers: list[socket.socket] = []

    def request(self, caller: socket.socket | None = None) -> None:
        """Ask for a reload. `caller` is told what comes of it."""
        self._wanted = True
        if caller:
            self._next_callers.append(caller)

    def note(self, problem: str | None) -> None:
        """Set what is wrong with the file, for `status` and for the start after a crash."""
        self.problem = problem and printable(problem)[:_LONGEST_PROBLEM]
        if self.problem:
            log.error("%s", self.problem)
        self._fallback.keep(self._config, self.problem)

    def step(self, now: Now) -> None:
        """Begin or end a reload, if one is due."""
        if self._reading and (self._reading.outcome or now.s > self._deadline_s):
            reading, self._reading = self._reading, None
            result = self._conclude(reading, now)
            self._systemd.ready(self.problem or "")
            while self._callers:
                channel.answer(self._callers.pop(), result)
        if self._wanted and not self._reading:
            self._wanted = False
            self._callers, self._next_callers = self._next_callers, []
            self._systemd.reloading()
            self._deadline_s = now.s + _LONGEST_READING_S
            self._reading = _Reading(self._path, self._config, self._wake)
            self._reading.start()

    def _conclude(self, reading: _Reading, now: Now) -> ReloadResult:
        outcome = reading.outcome or f"it could not be read within {_LONGEST_READING_S:g} s"
        if isinstance(outcome, ConfigAndKeys):
            try:
                self._refuse_what_needs_a_restart(outcome)
                self._apply(outcome.config, now)
            except Exception as error:  # noqa: BLE001 - no file may end the daemon
                outcome = _cause(error)
        if isinstance(outcome, str):
            self.note(f"the last reload was refused, and the old configuration stays: {outcome}")
            return ReloadResult(self.problem, self._revoke_unlisted(reading.listed))
        self._config = outcome.config
        self.note(None)
        log.info("reloaded the configuration")
        for warning in reading.warnings:
            log.warning("%s", warning)
        revoked = self._let_in(outcome.keys.owners) if outcome.keys else []
        return ReloadResult(None, revoked, [printable(warning) for warning in reading.warnings])

    def _refuse_what_needs_a_restart(self, new: ConfigAndKeys) -> None:
        changed = [key for key in _NEEDING_RESTART if getattr(self._config, key) != getattr(new.config, key)]
        old_secret = self._authenticator.secret if self._authenticator else None
        new_secret = new.keys.secret if new.keys else None
        if new_secret != old_secret:
            changed.append("the daemon's own key")
        if changed:
            raise InputError(f"a change of {', '.join(changed)} needs a restart")

    def _revoke_unlisted(self, listed: dict[str, Owner] | None) -> list[str]:
        """Revoke the keys that are no longer `listed`, which is safe even when all the rest is refused."""
        if not self._authenticator or listed is None:
            return []
        owners = self._authenticator.owners
        return self._let_in({key: owner for key, owner in owners.items() if listed.get(key) == owner})

    def _let_in(self, owners: dict[str, Owner]) -> list[str]:
        """Shut all other keys out. Returns their owners' names."""
        assert self._authenticator
        assert self._subscribers
        before, self._authenticator.owners = self._authenticator.owners, owners
        self._subscribers.sweep()
        names = sorted(printable(owner.name) for key, owner in before.items() if key not in owners)
        if names:
            log.info("revoked the key of %s", ", ".join(names))
        return names


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | KeyFileError) else repr(error)
