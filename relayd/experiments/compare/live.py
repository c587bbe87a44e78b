"""A comparison on the air: the running daemon is given each arm's settings in turn."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from threading import Event
from time import monotonic

from msgspec import UNSET

from relayd.control.settings.overrides import NAMES, WEIGHTS
from relayd.errors import FieldError, InputError
from relayd.experiments.compare.comparison import Comparison, Keys, checking, given
from relayd.experiments.compare.observation import Observation, in_force
from relayd.experiments.compare.results import Results, Trial
from relayd.experiments.jobs import progress_bar
from relayd.formatting import in_words, listed
from relayd.model.ratetable import RateTable
from relayd.protocol import Client, NoReply, Refusal

BETWEEN_TRIALS, AFTER_TRIALS = "compare: settling", "compare: ended"
"""The journal's labels for the time that belongs to no arm."""
_SECONDS = 10.0
_POLL_S = 0.1
_TOTALS_S = 5.0
"""How long the destination gets to report its first totals."""
_RESTORE_S = 30.0
"""How long a daemon that is restarting gets to come back and take its settings."""


class LiveComparison:
    """Runs a comparison file's trials on the daemon that `client` reaches.

    Every arm starts from the daemon's configuration file: what an operator has set is put aside meanwhile.
    """

    def __init__(self, path: Path, comparison: Comparison, client: Client) -> None:
        self._path, self._comparison, self._client = path, comparison, client
        self._arms: dict[str, Keys] = {}
        for name, own in comparison.arms.items():
            with checking(path, "arms", name):
                for key in given(own).keys() - {*NAMES, "schedulers"}:
                    raise FieldError(f"{key} cannot be changed while the daemon runs", key)
            self._arms[name] = {key: value for key, value in comparison.keys_of(name).items() if key in NAMES}
        self._found = client.status()
        self._settings: dict[str, Keys] = {name: {} for name in self._arms}
        seconds = comparison.seconds or _SECONDS
        self.results = Results(True, seconds, comparison.settle_s, comparison.seeds, self._settings)

    def warnings(self) -> list[str]:
        """What the user may not expect."""
        said = []
        # A scheduler that the daemon does not know is refused when the arms are checked.
        agreed = {*NAMES, "schedulers"}
        common, shown = given(self._comparison.settings), in_force(self._found)
        if fixed := [key for key in common if key not in agreed and common[key] != shown.get(key, UNSET)]:
            said.append(f"with --live, the daemon's configuration decides {listed(fixed)}, and not this file")
        tables = {
            keys["rates"]: None for keys in self._arms.values() if isinstance(keys.get("rates"), RateTable)
        }
        said += [each for table in tables for each in table.at(self._found.schedule.bandwidth_hz).warnings()]
        if self._found.overrides:
            said.append(
                f"what an operator has set is put aside until the end: {listed(self._found.overrides)}"
            )
        if self._comparison.settle_s < (self._found.lease_ms or 0) / 1000:
            said.append(
                "settle_s is shorter than the daemon's lease, so a trial may begin on the last arm's frame"
            )
        return said

    def run(self, stop: Event) -> None:
        """Add each trial to `results` as it finishes, until `stop` is set. Then put the settings back."""
        self._await_totals(stop)
        if stop.is_set():
            return
        with self._restoring(), progress_bar() as progress:
            for name, keys in self._arms.items():
                with checking(self._path, "arms", name):
                    self._settings[name] = self._checked(keys)
            order = [
                (seed, name)
                for seed in self.results.seeds
                for name in Random(seed).sample(list(self._arms), len(self._arms))
            ]
            for seed, name in progress.track(order, description="trials"):
                trial = self._trial(name, seed, stop)
                if not trial:
                    return
                self.results.trials.append(trial)

    def _await_totals(self, stop: Event) -> None:
        until_s = monotonic() + _TOTALS_S
        while not (status := self._client.status()).delivered and not stop.wait(_POLL_S):
            if monotonic() < until_s:
                continue
            if not status.schedule.users:
                raise InputError("--live: no user is on the air; start your radios, or `relayd mock`")
            raise InputError(
                "--live: the destination reports no delivery totals, so no goodput can be measured"
            )

    def _checked(self, keys: Keys) -> Keys:
        """The settings in force with an arm's keys. Only the daemon can tell whether it takes them."""
        try:
            self._put(keys)
        except Refusal as refusal:
            if refusal.code != "invalid":
                raise
            raise InputError(f"the daemon refuses it: {refusal.message}") from None
        return in_force(self._client.status())

    def _trial(self, arm: str, seed: int, stop: Event) -> Trial | None:
        """Returns None if it was stopped."""
        client = self._client
        client.mark(BETWEEN_TRIALS)
        self._put(self._arms[arm])
        if stop.wait(self.results.settle_s):
            return None
        client.mark(arm)
        observation = Observation(client.status(), self._settings[arm])
        until_s = monotonic() + self.results.seconds
        while (left_s := until_s - monotonic()) > 0:
            if stop.wait(min(_POLL_S, left_s)):
                return None
            try:
                observation.add(client.status())
            except NoReply:
                observation.spoil("the daemon did not answer")
        return observation.trial(arm, seed)

    def _put(self, keys: Keys) -> None:
        """Make `keys` the daemon's only overrides, in one step."""
        unset = [name for name in self._client.status().overrides if name not in keys or name == WEIGHTS]
        if unset or any(value != {} for value in keys.values()):
            self._client.set(**keys, unset=unset)

    @contextmanager
    def _restoring(self) -> Iterator[None]:
        """Put the operator's settings back after the block, however it ends."""
        self._client.mark(BETWEEN_TRIALS)  # a key that is no operator's is refused here
        try:
            yield
        finally:
            until_s = monotonic() + _RESTORE_S
            while True:
                try:
                    self._restore()
                    break
                except NoReply as error:
                    if monotonic() > until_s:
                        raise NoReply(
                            f"the settings were not put back: {error}. {self._how_to_restore()}"
                        ) from None

    def _restore(self) -> None:
        found = self._found
        keys = {name: getattr(found, name) for name in found.overrides if name != WEIGHTS}
        if keys.get("relay_backoff_db") and found.mode != "hybrid":
            # The daemon keeps a back-off under another mode, but takes it only together with `hybrid`.
            self._put(keys | {"mode": "hybrid", "solver": "auto"})
            later = {name: keys[name] for name in ("mode", "solver") if name in keys}
            self._client.set(**later, unset=[name for name in ("mode", "solver") if name not in later])
        else:
            self._put(keys)
        if WEIGHTS in found.overrides:  # a status does not say which of its weights are the file's
            in_file = self._client.status().weights
            changed = [
                user for user in in_file | found.weights if in_file.get(user) != found.weights.get(user)
            ]
            if changed:
                self._client.set(weights={user: found.weights.get(user, 1.0) for user in changed})
        self._client.mark(AFTER_TRIALS)

    def _how_to_restore(self) -> str:
        before = [f"{name} {in_words(getattr(self._found, name))}" for name in self._found.overrides]
        touched = list(dict.fromkeys(key for keys in self._arms.values() for key in keys))
        unset = " ".join(f"--unset {name}" for name in touched or [WEIGHTS])
        return f"When it is back, run `relayd set {unset}`" + (
            f", and set {', '.join(before)}" if before else ""
        )
